"""`ttlnet compare`: policies and parameters, over seeds. See docs/compare.md."""
