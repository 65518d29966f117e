"""POST /purge on the admin port, for applications."""

import asyncio
import hmac
import json
import time
from urllib.parse import parse_qsl

from node_agent.http.cache.purges import PurgeLog
from node_agent.http.control.purging import purges_of
from node_agent.http.messages import Purge
from node_agent.http.transport.exchange import Refusal, Request, Responder, text_head
from node_agent.http.transport.stream import Broken
from ttlnet.errors import InputError, quoted

_LARGEST_FORM, _MOST_PURGES = 1_000_000, 1000
_WAIT_SECONDS, _POLL_SECONDS = 3, 0.005


class PurgeApi:
    """With no `token` it is off."""

    def __init__(self, purges: PurgeLog, token: str | None) -> None:
        self._purges, self.token = purges, token

    async def handle(self, responder: Responder, request: Request) -> None:
        """It answers when every cache has applied the purge, or the wait for that is over."""
        self._admit(request)
        try:
            form = await request.body.read_all(_LARGEST_FORM) if request.body else b""
            purges = _parse(b"%b&%b" % (request.target.partition(b"?")[2], form))
        except (InputError, Broken) as error:
            raise Refusal(400, str(error)) from None
        for purge in purges:
            self._purges.apply(purge)
        length, deadline = self._purges.length, time.monotonic() + _WAIT_SECONDS
        settled = [await self._purges.settled(p, deadline - time.monotonic()) for p in purges]
        while (away := self._purges.without(length)) and time.monotonic() < deadline:
            await asyncio.sleep(_POLL_SECONDS)
        dropped = sum(each.copies for each in settled)
        body = json.dumps({"format": 1, "dropped": dropped, "away": away}).encode() + b"\n"
        status = 200 if settled[-1].safe and not away else 202
        responder.respond(text_head(status, b"application/json"), body, len(body))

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
