"""What is to be deployed: the brokers, the caches at each, and what the agents do."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from orchestrator.deploy.serving import Agents
from orchestrator.names import cache_slug
from ttlnet.errors import InputError, quoted, suggestion
from ttlnet.mqtt.messages import ORCHESTRATOR
from ttlnet.scenario.format import Scenario

NETWORK = "compose"
CENTRAL = "broker"
# How a container reaches the machine that it runs on.
DOCKER_HOST = "host.docker.internal"


class Published(NamedTuple):
    """On the host's address `host`, from the port `first` upward, or on any ports for 0."""

    host: str
    first: int

    def ports(self, option: str, caches: Sequence[str], kind: str) -> dict[str, int]:
        if self.first + len(caches) > 65_536:
            raise InputError(f"{option}: {len(caches)} {kind} do not fit from {self.first} upward")
        if self.first == 0:
            return dict.fromkeys(caches, 0)
        return {cache: self.first + index for index, cache in enumerate(caches)}


class Serving(NamedTuple):
    """For HTTP agents. `disks` is the host's folder for their volumes, if not Docker's own."""

    agents: Agents
    users: Published
    admin: Published | None = None
    disks: Path | None = None


@dataclass(frozen=True)
class Stack:
    """`source` is the scenario as it was named, and `checkout` what the image is built from.

    `regions` gives the caches of each bridged broker. All others use the central one.
    """

    source: str | None
    scenario: Scenario
    checkout: Path
    secure: bool
    regions: dict[str, list[str]]
    serving: Serving | None = None

    @property
    def brokers(self) -> list[str]:
        return [CENTRAL, *self.regions]

    @property
    def clients(self) -> list[str]:
        return [ORCHESTRATOR, *self.scenario.caches]

    @property
    def broker_port(self) -> int:
        return 8883 if self.secure else 1883

    def broker_of(self, client: str) -> str:
        return next((name for name, caches in self.regions.items() if client in caches), CENTRAL)

    def names_on_broker(self, client: str) -> list[str]:
        """Its own, and its workers'."""
        if self.serving and client != ORCHESTRATOR:
            return self.serving.agents.names_on_broker(client)
        return [client]

    def edge_ports(self) -> dict[str, int]:
        """On the host. Empty unless the agents serve HTTP."""
        if not self.serving:
            return {}
        used = {route.caches[0] for route in self.serving.agents.config.routes}
        edges = [cache for cache in self.scenario.caches if cache in used]
        return self.serving.users.ports("--port", edges, "edges")

    def admin_ports(self) -> dict[str, int]:
        """On the host. Empty unless they are published."""
        if not (self.serving and self.serving.admin):
            return {}
        ports = self.serving.admin.ports("--admin-port", list(self.scenario.caches), "caches")
        if both := (set(ports.values()) & set(self.edge_ports().values())) - {0}:
            raise InputError(f"--admin-port: {min(both)} would also be an edge's port")
        return ports


def username(client: str) -> str:
    return "orchestrator" if client == ORCHESTRATOR else cache_slug(client)


def name_regions(groups: Sequence[Sequence[str]], scenario: Scenario) -> dict[str, list[str]]:
    """Each group of caches, under its broker's name. Raises InputError."""
    seen = set()
    for cache in (cache for group in groups for cache in group):
        if cache not in scenario.caches:
            raise InputError(
                f"--region: no cache {quoted(cache)}{suggestion(cache, scenario.caches)}"
            )
        if cache in seen:
            raise InputError(f"--region: cache {quoted(cache)} is named twice")
        seen.add(cache)
    return {f"{CENTRAL}-{number}": list(group) for number, group in enumerate(groups, 1)}
