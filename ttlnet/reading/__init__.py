"""What the readers of traces and graphs share: finding a format and a header, and refusing."""
