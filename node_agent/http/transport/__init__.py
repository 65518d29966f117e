"""Connections: HTTP/1.1 both ways, HTTP/2 from users, and TLS. Nothing here knows of caching."""
