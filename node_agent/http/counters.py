"""What an edge counts of its users' requests, and its access log."""

import json
import time
from collections.abc import Callable

from node_agent.http.advice import Advice
from node_agent.http.cache.routes import LocalRoute, LocalRoutes
from node_agent.http.config import AgentConfig
from node_agent.http.control.telemetry import Outcomes
from node_agent.http.request.query import Query
from node_agent.http.rules.key import host_of
from node_agent.http.rules.storing import Objection
from ttlnet.errors import InputError


class Counters:
    """`note` takes an event's name and its text, for the log."""

    def __init__(
        self, config: AgentConfig, routes: LocalRoutes, note: Callable[[str, str], None]
    ) -> None:
        self._name, self._routes, self._note = config.name, routes.beginning_here, note
        # By demand and level: the caches, then the origin, and last the unserved.
        self._requests = {route.demand: [0] * (route.origin_level + 2) for route in self._routes}
        self._bytes = {demand: list(levels) for demand, levels in self._requests.items()}
        self._path = config.access_log if self._routes else None
        self.advice = Advice()
        self._lines: list[str] = []
        self._failing = False
        try:
            self._append("")
        except OSError as error:
            raise InputError(f"{self._path}: cannot write it: {error.strerror}") from None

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
            return
        self._requests[route.demand][level] += 1
        self._bytes[route.demand][level] += sent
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
                "served_by": (self._name, *route.later, None, None)[level],
                "seconds": round(now - query.time, 6),
                "lifetime": _lifetime(verdict),
            }
            self._lines.append(json.dumps(record) + "\n")

    def outcomes(self) -> tuple[dict[int, Outcomes], dict[int, Outcomes]]:
        """Requests and bytes, by demand."""

        def of(route: LocalRoute, levels: list[int]) -> Outcomes:
            *hits, misses, unserved = levels
            by_cache = dict(zip((self._name, *route.later), hits, strict=True))
            return Outcomes(hits=by_cache, misses=misses, unserved=unserved)

        requests, sizes = (
            {route.demand: of(route, counts[route.demand]) for route in self._routes}
            for counts in (self._requests, self._bytes)
        )
        return requests, sizes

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
