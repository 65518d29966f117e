"""One cache on several cores: a pool of processes that looks like one agent from outside."""
