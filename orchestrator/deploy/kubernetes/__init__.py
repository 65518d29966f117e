"""What `ttlnet kubernetes` writes. See docs/how-to/kubernetes.md."""
