"""POST /purge on the admin port, for applications."""

import asyncio
import hmac
import time
from collections.abc import Awaitable, Callable
from urllib.parse import parse_qsl

from node_agent.http.cache.purges import PurgeLog
from node_agent.http.control.purging import purges_of
from node_agent.http.messages import Carried, Purge, WorkerOrder
from node_agent.http.transport.exchange import Refusal, Request, Responder, text_head
from node_agent.http.transport.stream import Broken
from ttlnet.errors import InputError, quoted

_LARGEST_FORM, _MOST_PURGES = 1_000_000, 1000
_WAIT_SECONDS, _POLL_SECONDS = 3, 0.005


CarryOut = Callable[[list[Purge], bool], Awaitable[Carried]]


async def carry_out(log: PurgeLog, purges: list[Purge], wait: bool) -> Carried:
    """With `wait`, until every cache has applied them, or for a few seconds."""
    for purge in purges:
        log.apply(purge)
    length, deadline = log.length, time.monotonic() + _WAIT_SECONDS
    settled = [await log.settled(purge, deadline - time.monotonic()) for purge in purges]
    while (away := log.without(length) if wait else []) and time.monotonic() < deadline:
        await asyncio.sleep(_POLL_SECONDS)
    return Carried(dropped=sum(each.copies for each in settled), safe=settled[-1].safe, away=away)


class PurgeApi:
    """With no `token` it is off. A worker's takes orders from its own cache instead of forms."""

    def __init__(self, carry_out: CarryOut, token: str | None, *, of_a_worker: bool = False):
        self._carry_out, self.token, self._of_a_worker = carry_out, token, of_a_worker

    async def handle(self, responder: Responder, request: Request) -> None:
        self._admit(request)
        try:
            given = await request.body.read_all(_LARGEST_FORM) if request.body else b""
            if self._of_a_worker:
                order = WorkerOrder.decode(given)
            else:
                form = b"%b&%b" % (request.target.partition(b"?")[2], given)
                order = WorkerOrder(purges=_parse(form), wait=True)
        except (InputError, ValueError, Broken) as error:
            raise Refusal(400, str(error)) from None
        done = await self._carry_out(order.purges, order.wait)
        if self._of_a_worker:
            head, body = text_head(200, b"application/msgpack"), done.encode()
        else:
            head = text_head(200 if done.safe and not done.away else 202, b"application/json")
            body = done.model_dump_json(exclude={"safe"} if done.safe else None).encode() + b"\n"
        responder.respond(head, body, len(body))

    def _admit(self, request: Request) -> None:
        if not self.token:
            raise Refusal(403, "purging over HTTP is off; --purge-token-file turns it on")
        scheme, _, given = request.headers.fields.get(b"authorization", b"").partition(b" ")
        right = hmac.compare_digest(given.strip(), self.token.encode())
        if scheme.lower() != b"bearer" or not right:
            raise Refusal(403, "expected Authorization: Bearer, with the purge token")
        if request.method != b"POST":
            raise Refusal(405, "a purge is a POST")


def _parse(form: bytes) -> list[Purge]:
    """Raises InputError."""
    text = form.decode(errors="surrogateescape")
    given: dict[str, list[str]] = {"url": [], "prefix": [], "tag": [], "soft": []}
    for name, value in parse_qsl(text, keep_blank_values=True, errors="surrogateescape"):
        if name not in given:
            raise InputError(
                f"expected a form of url, prefix, tag and soft, with each value escaped; "
                f"got {quoted(name)}"
            )
        given[name].append(value)
    *_, soft = ["0", *given.pop("soft")]
    if soft not in ("0", "1", "false", "true"):
        raise InputError(f"soft is 1 or 0; got {quoted(soft)}")
    if not 1 <= sum(map(len, given.values())) <= _MOST_PURGES:
        raise InputError(f"give from 1 to {_MOST_PURGES:,} of url, prefix and tag")
    return purges_of(given["url"], given["prefix"], given["tag"], soft=soft in ("1", "true"))
