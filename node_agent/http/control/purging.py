"""Asking a network's caches to drop a URL, all that begin with a prefix, or all with a tag."""

import asyncio
import secrets
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import NamedTuple

from node_agent.http.config import host_name
from node_agent.http.control.telemetry import Telemetry
from node_agent.http.messages import Purge, PurgeOrder, PurgeReceipt, Scope, http_topic
from node_agent.http.rules.key import LONGEST_TARGET, escaped, host_of, split_absolute
from ttlnet.errors import InputError, RunError, quoted
from ttlnet.mqtt.connection import Connection
from ttlnet.mqtt.frames import Address
from ttlnet.mqtt.link import Link
from ttlnet.mqtt.messages import ORCHESTRATOR
from ttlnet.tasks import background

_RESEND_SECONDS = 0.25
_SOFT: dict[Scope, Scope] = {"url": "soft-url", "prefix": "soft-prefix", "tag": "soft-tag"}


class Purged(NamedTuple):
    """The copies that each cache dropped. Those `away` hear of it from the others on return."""

    dropped: dict[str, int]
    away: list[str]


def purge_of(url: str, prefix: bool) -> Purge:
    """`url` may be a bare path, for every host. Raises InputError."""
    host, target = None, url.partition("#")[0].encode(errors="surrogateescape")
    if parts := split_absolute(target):
        authority, target = parts
        if not authority.isascii():
            authority = host_name(authority.decode(errors="replace").partition(":")[0]).encode()
        host = host_of(authority)
    if (parts and not host) or not target.startswith(b"/"):
        raise InputError(f"expected http://HOST/PATH, or /PATH for every host; got {quoted(url)}")
    target = escaped(target)
    if len(target) > LONGEST_TARGET:
        raise InputError(f"no URL over {LONGEST_TARGET:,} bytes is ever stored")
    return Purge(secrets.token_hex(12), "prefix" if prefix else "url", host, target)


def purges_of(
    urls: Iterable[str], prefixes: Iterable[str], tags: Iterable[str], *, soft: bool
) -> list[Purge]:
    """Raises InputError."""
    purges = [purge_of(url, False) for url in urls] + [purge_of(url, True) for url in prefixes]
    for tag in tags:
        word = tag.encode(errors="surrogateescape")
        if word.replace(b",", b" ").split() != [word] or len(word) > LONGEST_TARGET:
            raise InputError(f"a tag is one word, with no space or comma; got {quoted(tag)}")
        purges.append(Purge(secrets.token_hex(12), "tag", None, word))
    return [each._replace(scope=_SOFT[each.scope]) for each in purges] if soft else purges


async def purge(
    connection: Connection,
    network: str,
    url: str | Purge,
    prefix: bool = False,
    caches: Iterable[str] | None = None,
    seconds: float = 5,
    on_unsafe: Callable[[str], None] | None = None,
) -> Purged:
    """Without `caches`, the first telemetry names them. Raises RunError if none answers.

    `on_unsafe` hears of each cache whose disk could not record it.
    """
    order = PurgeOrder(purge=url if isinstance(url, Purge) else purge_of(url, prefix))
    known = set(caches or ())
    dropped: dict[str, int] = {}
    safe: dict[str, bool] = {}
    news = asyncio.Event()

    def all_answered() -> bool:
        return bool(known) and known <= dropped.keys()

    def on_message(topic: str, payload: bytes) -> None:
        _, _, sender, subject = Address.of(topic)
        with suppress(ValueError):
            if subject == "http-telemetry" and caches is None:
                if new := set(Telemetry.model_validate_json(payload).caches) - known:
                    known.update(new)
                    news.set()
            elif subject == "http-purged":
                receipt = PurgeReceipt.decode(payload)
                if receipt.id == order.purge.id:
                    dropped[sender], safe[sender] = receipt.dropped, receipt.safe
                if all_answered():
                    news.set()

    subscription = http_topic(network, ORCHESTRATOR, None, None)
    link = Link(connection, subscription, on_message, lambda _: news.set())
    async with background(link.run()) as connected:
        deadline = (clock := asyncio.get_running_loop().time)() + seconds
        while clock() < deadline and not connected.done() and not all_answered():
            news.clear()
            for cache in known - dropped.keys():
                link.publish(http_topic(network, cache, ORCHESTRATOR, "purge"), order.encode())
            with suppress(TimeoutError):
                async with asyncio.timeout(_RESEND_SECONDS):
                    await news.wait()
    if not dropped:
        cause = link.trouble or f"no cache of the network {quoted(network)} answered"
        raise RunError(f"nothing was purged: the broker at {connection}: {cause}")
    for cache in sorted(safe):
        if on_unsafe and not safe[cache]:
            on_unsafe(cache)
    return Purged(dict(sorted(dropped.items())), sorted(known - dropped.keys()))
