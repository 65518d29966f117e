"""What one cache learns from its requests, and what it keeps. See docs/background/online.md."""
