"""An upgraded connection, such as a WebSocket, joined to the origin's."""

import asyncio
import time
from contextlib import suppress

from node_agent.http.transport.exchange import Responder
from node_agent.http.transport.stream import Broken, Stream
from node_agent.http.transport.upstream import Upstream

# Once one side has ended, the other has this long to finish what it is saying.
_LAST_WORD_SECONDS = 2


class Tunnel:
    """It ends when the origin does, or after `seconds` with no byte either way."""

    def __init__(self, user: Responder, origin: Upstream, seconds: float) -> None:
        self.sent = 0
        self._user, self._origin, self._seconds = user, origin, seconds
        self._used_at = time.monotonic()

    async def run(self, head: bytes, from_origin: Stream) -> None:
        """Raises Broken or ConnectionError if either side is cut off."""
        from_user = self._user.upgrade(head)
        from_user.seconds = from_origin.seconds = None
        down = asyncio.create_task(self._to_user(from_origin))
        up = asyncio.create_task(self._to_origin(from_user))
        running = {down, up}
        try:
            while down in running:
                seconds = self._seconds if up in running else min(self._seconds, _LAST_WORD_SECONDS)
                if (left := self._used_at + seconds - time.monotonic()) <= 0:
                    raise Broken(f"was quiet for {seconds:g} s", timed_out=True)
                done, running = await asyncio.wait(
                    running, timeout=left, return_when=asyncio.FIRST_COMPLETED
                )
                for task in done:
                    task.result()
        finally:
            for task in down, up:
                if not task.cancel() and not task.cancelled():
                    task.exception()

    async def _to_user(self, source: Stream) -> None:
        while piece := await source.read():
            await self._user.send(piece)
            self._used_at = time.monotonic()
            self.sent += len(piece)

    async def _to_origin(self, source: Stream) -> None:
        while piece := await source.read():
            await self._origin.send(piece)
            self._used_at = time.monotonic()
        self._used_at = time.monotonic()
        if not self._origin.transport.is_closing():
            with suppress(OSError):
                self._origin.transport.write_eof()
