"""Which of an edge's paths a URL takes, and which member of each pool on it owns the URL."""

import zlib
from collections.abc import Callable, Mapping, Sequence

from node_agent.http.cache.routes import LocalRoute
from ttlnet.rendezvous import Rendezvous
from ttlnet.scenario.pools import Pool

# URLs are dealt to members in this many lots, so that an owner is worked out once for many.
_LOTS = 16_384


class Owners:
    """`is_up` says whether a cache answers. `changed` must be called when that changes."""

    def __init__(self, pools: Mapping[str, Pool], is_up: Callable[[str], bool]) -> None:
        self._rings = {name: Rendezvous(pool.members) for name, pool in pools.items()}
        self._is_up = is_up
        self.chosen: dict[tuple[int, int], LocalRoute] = {}

    def changed(self) -> None:
        self.chosen.clear()

    def owner(self, pool: str, lot: int) -> str:
        """Only a member's own share moves when it is down."""
        order = self._rings[pool].order(lot)
        return next(filter(self._answers, order), order[0])

    def _answers(self, member: str) -> bool:
        """A cache that has workers is itself a pool."""
        workers = self._rings.get(member)
        return any(map(self._is_up, workers.members)) if workers else self._is_up(member)


class Choice:
    """Among the `routes` from this edge for one Host."""

    def __init__(self, routes: Sequence[LocalRoute], owners: Owners) -> None:
        paths: dict[int, list[LocalRoute]] = {}
        for route in routes:
            paths.setdefault(route.path, []).append(route)
        self._paths, self._owners = list(paths.values()), owners
        self.only = routes[0] if len(routes) == 1 else None

    def route(self, target: bytes) -> LocalRoute:
        path, lot = divmod(zlib.crc32(target), _LOTS)
        ways = self._paths[path % len(self._paths)]
        if len(ways) == 1:
            return ways[0]
        if not (route := self._owners.chosen.get(name := (ways[0].path, lot))):
            route = self._owners.chosen[name] = self._through_owners(ways, lot)
        return route

    def _through_owners(self, ways: list[LocalRoute], lot: int) -> LocalRoute:
        step = 0
        while len(ways) > 1:
            owner = self._owners.owner(ways[0].owners[step][0], lot)
            ways, step = [way for way in ways if way.owners[step][1] == owner], step + 1
        return ways[0]
