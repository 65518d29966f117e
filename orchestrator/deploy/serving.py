"""HTTP agents in containers of our image, whatever starts those."""

import math
from typing import NamedTuple

from node_agent.http.config import AgentConfig
from node_agent.http.workers.layout import names_of

IMAGE_USER = 10001
USERS_PORT, NEIGHBOUR_PORT, ADMIN_PORT = 8080, 8081, 8082
# The image makes this its user's, and Docker gives a new volume the same owner.
DISK_FOLDER = "/data/disk"
TLS_FOLDER = "/secrets/tls"
# Within the containers' own network.
LISTENING = [
    *("--host=0.0.0.0", f"--port={USERS_PORT}"),
    *("--neighbour-host=0.0.0.0", f"--neighbour-port={NEIGHBOUR_PORT}"),
    *("--admin-host=0.0.0.0", f"--admin-port={ADMIN_PORT}"),
]
WITH_TLS = [f"--tls-cert={TLS_FOLDER}/tls.crt", f"--tls-key={TLS_FOLDER}/tls.key"]
# After draining, an agent closes its disk and tells the broker.
_CLOSING_SECONDS = 10


class Agents(NamedTuple):
    """`arguments` are options of `ttlnet serve` that each gets, and `config` is one agent's.

    `key_pair` has the files for TLS_FOLDER by name, if the edges speak TLS.
    """

    arguments: list[str]
    config: AgentConfig
    origin_hosts: set[str]
    key_pair: dict[str, bytes]

    @property
    def seconds_to_stop(self) -> int:
        return math.ceil(self.config.limits.drain_seconds) + _CLOSING_SECONDS

    def names_on_broker(self, cache: str) -> list[str]:
        workers = self.config.workers
        return [cache, *names_of(cache, workers)] if workers > 1 else [cache]
