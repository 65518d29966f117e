"""The network's paths, as one cache sees them."""

from typing import NamedTuple

from node_agent.http.config import AgentConfig, Origin, Route
from node_agent.http.rules.key import host_of


class LocalRoute(NamedTuple):
    """A path through this cache. `earlier` are the caches nearer the user, edge first.

    A hit here saves `worth` of what a miss costs. The last three are as in `Route`.
    """

    demand: int
    earlier: tuple[str, ...]
    later: tuple[str, ...]
    site: str
    host: str | None
    worth: float
    path: int
    owners: tuple[tuple[str, str], ...]
    counts_as: int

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


def _local(config: AgentConfig, route: Route) -> LocalRoute:
    earlier, later = route.caches[: route.caches.index(config.name)], config.after(route)
    # A copy of what another member owns saves only the hop to that member.
    own, ahead = {config.name, config.cache_of(config.name)}, {*later, *map(config.cache_of, later)}
    worths = [
        config.pools[pool].hop_cost
        for pool, owner in route.owners
        if owner in ahead - own and not own.isdisjoint(config.pools[pool].members)
    ]
    return LocalRoute(
        route.demand,
        earlier,
        later,
        config.site_of(route),
        route.host,
        min(worths, default=1.0),
        route.demand if route.path is None else route.path,
        route.owners,
        route.demand if route.counts_as is None else route.counts_as,
    )


class LocalRoutes:
    """The learner knows a neighbour by its place in `numbers`, where 0 is the users.

    It knows the rest of a path, from some later cache on, by its index in `rests`.

    `siblings` are the later caches that share a pool with this one, and `fellows` the other workers
    of its own cache. `others` are all that are in the network now.
    """

    def __init__(self, config: AgentConfig) -> None:
        self.by_demand = {route.demand: _local(config, route) for route in config.own_routes}
        routes = self.by_demand.values()
        self.beginning_here = [route for route in routes if not route.earlier]
        self.earlier = {name for route in routes for name in route.earlier}
        self.later = {name for route in routes for name in route.later}
        self.numbers = {name: n for n, name in enumerate(sorted(self.earlier | self.later), 1)}
        rests = {route.later[n:]: route.demand for route in routes for n in range(len(route.later))}
        self.rests = [Rest(caches, demand) for caches, demand in rests.items()]
        self.rest_index = {caches: index for index, caches in enumerate(rests)}
        self.known = {name for route in config.routes for name in route.caches} - {config.name}
        self.others = set(self.known)
        self.cache_of, cache = config.cache_of, config.cache_of(config.name)
        mates = {m for pool in config.pools.values() if cache in pool.members for m in pool.members}
        self.fellows = {name for name in self.known if self.cache_of(name) == cache}
        self.siblings = {name for name in self.later if self.cache_of(name) in {cache, *mates}}
        self.note_origins(config)

    def note_origins(self, config: AgentConfig) -> None:
        """A purge may name a site by the host of any of its backends."""
        self.origin_hosts = {
            (config.site_of(route), host_of(Origin.parse(url).authority.encode()))
            for route in {(r.host, r.origin): r for r in config.own_routes}.values()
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
