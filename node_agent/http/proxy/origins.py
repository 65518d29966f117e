"""Asking a path's origin, and what a response from it becomes."""

import secrets
import ssl
import time
from collections.abc import Callable

from node_agent.http.cache.routes import LocalRoutes
from node_agent.http.config import AgentConfig, Origin
from node_agent.http.proxy.answer import Answer, Failure, answer_of
from node_agent.http.proxy.query import Query
from node_agent.http.rules.fields import Headers, format_date, parse_date
from node_agent.http.rules.freshness import generation_time
from node_agent.http.rules.key import SAFE_METHODS
from node_agent.http.rules.redirects import turned_back
from node_agent.http.transport.client import Client, Unreachable
from node_agent.http.transport.stream import Broken
from node_agent.http.transport.upstream import Outgoing
from ttlnet.errors import InputError


class Origins:
    """`down` says what is wrong with each that could not be reached when it was last tried.

    `note` takes an event's name and its text, for the log.
    """

    def __init__(
        self, config: AgentConfig, routes: LocalRoutes, note: Callable[[str, str], None]
    ) -> None:
        self.requests = 0
        self.down: dict[str, str] = {}
        self._note = note
        origins = {route.origin: Origin.parse(route.origin) for route in routes.by_demand.values()}
        tls = _tls_context(config) if any(each.tls for each in origins.values()) else None
        self.clients = {
            url: Client(origin.address, config.limits, tls if origin.tls else None)
            for url, origin in origins.items()
        }
        self._own_names = {
            url: origin.authority.encode()
            for url, origin in origins.items()
            if config.rewrite_host or (origin.is_a_site and not config.preserve_host)
        }

    async def ask(self, query: Query, start: bytes, outgoing: Outgoing) -> Answer:
        """`start` is the request line. Raises Failure."""
        url, host = query.route.origin, query.key.host
        names = b"Host: %b\r\nX-Forwarded-Host: %b\r\n" % (self._own_names.get(url, host), host)
        self.requests += 1
        asked_at = time.time()
        try:
            response = await self.clients[url].send(outgoing.after(start + names))
        except Broken as error:
            if isinstance(error, Unreachable) and url not in self.down:
                self.down[url] = str(error)
                self._note("origin-down", f"the origin {url} {error}")
            # Users are not told the origin's address.
            cause = "cannot be reached" if isinstance(error, Unreachable) else error
            raise Failure(504 if error.timed_out else 502, f"the origin {cause}") from None
        if self.down.pop(url, None):
            self._note("origin-up", f"the origin {url} answers again")
        now, fields = time.time(), response.headers.fields
        generated_at = generation_time(fields, asked_at, now)
        answer = answer_of(response, generated_at, query.route.origin_level)
        answer.headers = turned_back(answer.headers, query.key, url)
        if parse_date(fields.get(b"date")) is None:
            lines = answer.headers.without((b"date",))
            answer.headers = Headers([*lines, (b"Date", format_date(int(now)))])
        if query.request.method not in SAFE_METHODS and answer.status < 400:
            answer.change = secrets.token_hex(12).encode()
        return answer


def _tls_context(config: AgentConfig) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=config.ca_file)
    except ssl.SSLError:
        raise InputError(f"{config.ca_file}: holds no certificate in PEM form") from None
    except OSError as error:
        raise InputError(f"{config.ca_file}: cannot read it: {error.strerror}") from None
