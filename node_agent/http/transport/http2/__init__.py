"""HTTP/2 from users. nghttp2 does the framing, HPACK, flow control and the checks on fields."""
