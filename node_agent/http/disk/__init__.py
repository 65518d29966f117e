"""A cache's disk: a file for each copy, and SQLite for purges. See docs/reference/disk.md."""
