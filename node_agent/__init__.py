"""One cache: its prices, its copies and timers, its neighbours."""
