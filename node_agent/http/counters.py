"""What an edge counts of its users' requests, and its access log."""

import json
import time
from collections import Counter
from collections.abc import Callable

from node_agent.http.advice import Advice
from node_agent.http.cache.routes import LocalRoutes
from node_agent.http.config import AgentConfig
from node_agent.http.control.telemetry import Outcomes
from node_agent.http.request.answer import UNSERVED
from node_agent.http.request.query import Query
from node_agent.http.rules.key import host_of
from node_agent.http.rules.storing import Objection
from ttlnet.errors import InputError


class Counters:
    """`note` takes an event's name and its text, for the log."""

    def __init__(
        self, config: AgentConfig, routes: LocalRoutes, note: Callable[[str, str], None]
    ) -> None:
        self._name, self._note = config.cache_of(config.name), note
        self._routes, self._fellows = routes.beginning_here, routes.fellows
        self._caches = {
            r.demand: (self._name, *map(config.cache_of, r.later)) for r in self._routes
        }
        # By demand and level: the caches, then the origin, and last the unserved.
        self._requests = {route.demand: [0] * (route.origin_level + 2) for route in self._routes}
        self._bytes = {demand: list(levels) for demand, levels in self._requests.items()}
        self._sliced: dict[Query, Counter[int]] = {}
        self._for_neighbours = 0
        self._path = config.access_log if self._routes else None
        self.advice = Advice()
        self.keeps_a_log = bool(self._path)
        self._lines: list[str] = []
        self._failing = False
        try:
            self._append("")
        except OSError as error:
            raise InputError(f"{self._path}: cannot write it: {error.strerror}") from None

    @property
    def answered(self) -> int:
        """Requests that its cache answered. What workers ask of each other counts for nothing."""
        requests = self._summed(self._requests).values()
        return self._for_neighbours + sum(each.hits[self._name] for each in requests)

    def count_slice(self, query: Query, level: int, size: int) -> None:
        """Each slice of a response may come from another level. `count` follows at its end."""
        if not query.route.earlier:
            self._sliced.setdefault(query, Counter())[level] += size

    def count_hit(self, demand: int, size: int) -> None:
        """One at this edge, unless it `keeps_a_log`."""
        self._requests[demand][0] += 1
        self._bytes[demand][0] += size

    def count(
        self,
        query: Query,
        status: int,
        level: int,
        size: int | None,
        sent: int,
        verdict: float | Objection | None,
    ) -> None:
        route = query.route
        if route.earlier:
            if level == len(route.earlier) and route.earlier[0] not in self._fellows:
                self._for_neighbours += 1
            return
        self._requests[route.demand][level] += 1
        sizes = self._bytes[route.demand]
        if (slices := self._sliced.pop(query, None)) and level != UNSERVED:
            for each, part in slices.items():
                sizes[each] += part
        else:
            sizes[level] += sent
        if isinstance(verdict, str) and query.request.method == b"GET":
            self.advice.count(query.key, verdict)
        if self._path:
            now = time.time()
            record = {
                "format": 1,
                "time": round(now, 6),
                "edge": self._name,
                "client": query.client,
                "method": query.request.method.decode(),
                "host": (host_of(query.key.host) or b"").decode(),
                "url": query.key.target.decode(errors="backslashreplace"),
                "status": status,
                "size": size,
                "sent": sent,
                "served_by": (*self._caches[route.demand], None, None)[level],
                "seconds": round(now - query.time, 6),
                "lifetime": _lifetime(verdict),
            }
            self._lines.append(json.dumps(record) + "\n")

    def outcomes(self) -> tuple[dict[int, Outcomes], dict[int, Outcomes]]:
        """Requests and bytes, by demand."""
        return self._summed(self._requests), self._summed(self._bytes)

    def _summed(self, counts: dict[int, list[int]]) -> dict[int, Outcomes]:
        sums: dict[int, Outcomes] = {}
        for route in self._routes:
            *hits, misses, unserved = counts[route.demand]
            if not (own := sums.get(route.counts_as)):
                own = sums[route.counts_as] = Outcomes()
            own.misses, own.unserved = own.misses + misses, own.unserved + unserved
            for cache, count in zip(self._caches[route.demand], hits, strict=True):
                own.hits[cache] = own.hits.get(cache, 0) + count
        return sums

    def flush(self) -> None:
        """A full disk loses lines, and is no reason to stop serving."""
        if self._lines:
            text, self._lines = "".join(self._lines), []
            try:
                self._append(text)
                self._failing = False
            except OSError as error:
                if not self._failing:
                    self._note("access-log", f"{self._path}: lines are lost: {error.strerror}")
                self._failing = True

    def _append(self, text: str) -> None:
        # Opened anew, so that it can be rotated; and in one write, so that edges can share it.
        if self._path:
            with self._path.open("ab") as file:
                file.write(text.encode())


def _lifetime(verdict: float | Objection | None) -> float | None:
    """0 for what may not be stored, and None where that is not known."""
    if isinstance(verdict, str):
        return None if verdict in ("partial", "request", "too-large") else 0
    return verdict
