"""`ttlnet watch`: a running network, live in a terminal or on a page."""
