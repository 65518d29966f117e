"""Defaults that the command and the Python API share."""

REQUESTS = 300_000
MAX_ROUNDS = 5_000
MAX_PAPER_ROUNDS = 20_000
K = 3
RESTARTS = 40
TIMEOUT = 30.0
# People start deployed agents by hand, and that takes longer.
DEPLOYED_TIMEOUT = 120.0
PATIENCE = 10.0
MOST_PROCESSES = 32
