"""Asking a path's origin, and what a response from it becomes."""

import asyncio
import secrets
import ssl
import time
from collections.abc import Callable

from node_agent.http.cache.copy import Provenance, credentials_of
from node_agent.http.config import AgentConfig, Origin
from node_agent.http.fetching.backends import Backend, Backends
from node_agent.http.request.answer import Answer, Failure, answer_of
from node_agent.http.request.query import Query
from node_agent.http.rules.fields import Headers, format_date, parse_date
from node_agent.http.rules.freshness import generation_time
from node_agent.http.rules.key import SAFE_METHODS
from node_agent.http.rules.redirects import turned_back
from node_agent.http.transport.client import Client, Unreachable
from node_agent.http.transport.stream import Broken
from node_agent.http.transport.upstream import Outgoing, Response
from ttlnet.errors import InputError

_UNWELL = (502, 503, 504)
# A request that brings servers down must not bring all of them down.
_MOST_SENDINGS = 2
_HOSTS = b"Host: %b\r\nX-Forwarded-Host: %b\r\n"


class Origins:
    """`note` takes an event's name and its text, for the log."""

    def __init__(self, config: AgentConfig, note: Callable[[str, str], None]) -> None:
        self.requests = 0
        self._note = note
        self._backends: dict[str, Backend] = {}
        self._clients: set[Client] = set()
        self.configure(config)

    def configure(self, config: AgentConfig) -> None:
        """A backend that goes is left to finish its responses. Raises InputError."""
        by_site = {config.site_of(route): route.backends for route in config.own_routes}
        urls = {url for own in by_site.values() for url in own}
        tls = _tls_context(config) if any(Origin.parse(url).tls for url in urls) else None

        def backend(url: str) -> Backend:
            origin = Origin.parse(url)
            own = config.rewrite_host or (origin.is_a_site and not config.preserve_host)
            name = origin.authority.encode() if own else None
            return Backend(url, name, config.limits, tls if origin.tls else None, self._changed)

        self._backends = {url: self._backends.get(url) or backend(url) for url in urls}
        self._sites = {
            site: Backends(self._backends[url] for url in own) for site, own in by_site.items()
        }

    @property
    def down(self) -> dict[str, str]:
        """What is wrong with each backend that failed when it was last tried."""
        return {url: each.trouble for url, each in self._backends.items() if each.trouble}

    @property
    def clients(self) -> list[Client]:
        return list(self._clients)

    def urls_of(self, site: str) -> list[str]:
        return [backend.url for backend in self._sites[site]]

    async def follow_names(self) -> None:
        """For ever."""
        while True:
            await asyncio.gather(*(each.follow_name() for each in self._backends.values()))
            present = {s.client for each in self._backends.values() for s in each.servers}
            for client in self._clients - present:
                client.close_idle(0)
                if not client.busy:
                    self._clients.remove(client)
            await asyncio.sleep(1)

    async def ask(self, query: Query, start: bytes, outgoing: Outgoing) -> Answer:
        """`start` is the request line. Raises Failure."""
        servers, sendings = self._sites[query.key.site].in_order(), 0
        while True:
            server, asked_at = servers.pop(0), time.time()
            again = bool(servers) and outgoing.repeatable and sendings + 1 < _MOST_SENDINGS
            self.requests += 1
            server.is_asked()
            self._clients.add(server.client)
            names = _HOSTS % (server.backend.own_name or query.key.host, query.key.host)
            try:
                response = await server.client.send(outgoing.after(start + names))
            except Unreachable as error:
                server.did_badly(str(error), surely=True)
                if not servers:
                    # Users are not told the origin's address.
                    status = 504 if error.timed_out else 502
                    raise Failure(status, "the origin cannot be reached") from None
                continue
            except Broken as error:
                if not (query.request.body and query.request.body.error):
                    server.did_badly(str(error), surely=error.timed_out and bool(servers))
                if not again:
                    raise Failure(504 if error.timed_out else 502, f"the origin {error}") from None
            else:
                if response.status in _UNWELL and servers:
                    server.did_badly(f"answers with {response.status}", surely=False)
                else:
                    server.did_well()
                if not (response.status in _UNWELL and again and not servers[0].trouble):
                    return _answer(query, response, server.backend.url, asked_at)
                response.body.close()
            finally:
                # It may have been dropped while it was connecting.
                self._clients.add(server.client)
            sendings += 1

    def _changed(self, backend: Backend) -> None:
        if backend.trouble:
            self._note("origin-down", f"the origin {backend.url} {backend.trouble}")
        else:
            self._note("origin-up", f"the origin {backend.url} answers again")


def _answer(query: Query, response: Response, url: str, asked_at: float) -> Answer:
    now, fields = time.time(), response.headers.fields
    answer = answer_of(response, generation_time(fields, asked_at, now), query.route.origin_level)
    answer.headers = turned_back(answer.headers, query.key, url)
    answer.provenance = Provenance(max(now - asked_at, 0), credentials_of(query.fields))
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
