"""The network's paths, as one cache sees them."""

from typing import NamedTuple

from node_agent.http.config import AgentConfig, Origin
from node_agent.http.rules.key import host_of


class LocalRoute(NamedTuple):
    """A path through this cache. `earlier` are the caches nearer the user, edge first.

    A hit here saves `worth` of what a miss costs.
    """

    demand: int
    earlier: tuple[str, ...]
    later: tuple[str, ...]
    site: str
    host: str | None
    worth: float = 1.0

    @property
    def level(self) -> int:
        """This cache's place on the path, where the edge is 0."""
        return len(self.earlier)

    @property
    def origin_level(self) -> int:
        return len(self.earlier) + 1 + len(self.later)


class Rest(NamedTuple):
    """Later caches, and one demand whose path ends with them."""

    caches: tuple[str, ...]
    demand: int


class LocalRoutes:
    """The learner knows a neighbour by its place in `numbers`, where 0 is the users.

    It knows the rest of a path, from some later cache on, by its index in `rests`.
    """

    def __init__(self, config: AgentConfig) -> None:
        self.by_demand: dict[int, LocalRoute] = {}
        for route in config.own_routes:
            earlier = route.caches[: route.caches.index(config.name)]
            later, site = config.after(route), config.site_of(route)
            self.by_demand[route.demand] = LocalRoute(
                route.demand, earlier, later, site, route.host
            )
        routes = self.by_demand.values()
        self.beginning_here = [route for route in routes if not route.earlier]
        self.earlier = {name for route in routes for name in route.earlier}
        self.later = {name for route in routes for name in route.later}
        self.numbers = {name: n for n, name in enumerate(sorted(self.earlier | self.later), 1)}
        rests = {route.later[n:]: route.demand for route in routes for n in range(len(route.later))}
        self.rests = [Rest(caches, demand) for caches, demand in rests.items()]
        self.rest_index = {caches: index for index, caches in enumerate(rests)}
        self.others = {name for route in config.routes for name in route.caches} - {config.name}
        self.note_origins(config)

    def note_origins(self, config: AgentConfig) -> None:
        """A purge may name a site by the host of any of its backends."""
        self.origin_hosts = {
            (config.site_of(route), host_of(Origin.parse(url).authority.encode()))
            for route in config.own_routes
            for url in route.backends
        }

    def rests_from(self, cache: str) -> list[int]:
        return [index for index, rest in enumerate(self.rests) if rest.caches[0] == cache]

    def from_neighbour(self, demand: int, sender: str) -> LocalRoute:
        """Raises ValueError unless that path leads from the sender to this cache."""
        route = self.by_demand.get(demand)
        if route is None or sender not in route.earlier:
            raise ValueError("no such path leads from that cache to this one")
        return route
