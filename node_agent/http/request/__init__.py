"""A request as a cache takes it on, and the answer that it is to get."""
