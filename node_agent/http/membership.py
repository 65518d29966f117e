"""Which of the other caches are up, which are in the network at all, and so who owns what."""

import time

from node_agent.http.cache.purges import PurgeLog
from node_agent.http.cache.routes import LocalRoutes
from node_agent.http.config import AgentConfig
from node_agent.http.control.neighbours import Neighbour, Neighbours
from node_agent.http.log import Log
from node_agent.http.request.choosing import Owners

# A member that is being started again may be out of DNS this long, and know of purges.
_GONE_SECONDS = 30


class Membership:
    def __init__(
        self,
        config: AgentConfig,
        routes: LocalRoutes,
        neighbours: Neighbours,
        purges: PurgeLog,
        log: Log,
    ) -> None:
        self._name, self._by_dns = config.name, config.members_by_dns
        self._routes, self._neighbours, self._purges, self._log = routes, neighbours, purges, log
        self.owners = Owners(config.pools, self._is_up)
        self._began = time.monotonic()

    def changed(self, neighbour: Neighbour) -> None:
        self.owners.changed()
        self.follow_dns()
        if neighbour.name in self._routes.others or neighbour.name in self._purges.seen:
            self._log.neighbour(neighbour)

    def follow_dns(self) -> None:
        for name, neighbour in self._neighbours.items() if self._by_dns else ():
            if not neighbour.unnamed:
                self._routes.others.add(name)
                continue
            self._routes.others.discard(name)
            if name not in self._purges.seen or time.monotonic() - self._began > _GONE_SECONDS:
                self._purges.give_up_on(name)

    def who_is_up(self) -> dict[str, bool]:
        """The later caches. One with workers is up if any of them is."""
        up: dict[str, bool] = {}
        for name in self._neighbours.keys() & self._routes.others - self._routes.fellows:
            cache = self._routes.cache_of(name)
            up[cache] = up.get(cache, False) or self._is_up(name)
        return dict(sorted(up.items()))

    def _is_up(self, name: str) -> bool:
        if (neighbour := self._neighbours.get(name)) is None:
            return name == self._name
        # Most of the members that DNS could name do not exist, so none is taken on trust.
        return not neighbour.trouble and (not self._by_dns or neighbour.clock_ahead is not None)
