"""Getting a response from a later cache or an origin, and offering it to the store."""
