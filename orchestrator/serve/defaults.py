"""Defaults that the options' help and the commands share. It imports nothing."""

LOOPBACK = "127.0.0.1"
PORT, NEIGHBOUR_PORT, ADMIN_PORT = 8080, 8081, 8082
# Below the edges' ports, which count upward.
WATCH_PORT = 8070
LOAD_REQUESTS = 20_000
CONTENT_BYTES = 10_000
PACED_CONNECTIONS = 32
