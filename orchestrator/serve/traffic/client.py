"""GETs over one kept connection. It shares no code with the agents, whose answers it checks."""

import asyncio
import os
import ssl
from collections.abc import Callable
from functools import cache

import httptools

from node_agent.http.config import Origin

_READ_BYTES = 262_144


class Unanswered(Exception):
    """No whole response came. The message says why, in a few words."""


class Response:
    """Header names are in lower case, and repeated ones are joined."""

    def __init__(self, on_body: Callable[[bytes], object]) -> None:
        self.on_body = on_body
        self.status = 0
        self.headers: dict[bytes, bytes] = {}
        self.begun = self.complete = self.keep_alive = False
        self.parser = httptools.HttpResponseParser(self)

    def on_message_begin(self) -> None:
        self.begun, self.headers = True, {}

    def on_header(self, name: bytes, value: bytes) -> None:
        earlier = self.headers.get(name := name.lower())
        self.headers[name] = value if earlier is None else b"%b, %b" % (earlier, value)

    def on_headers_complete(self) -> None:
        self.status, self.keep_alive = (
            self.parser.get_status_code(),
            self.parser.should_keep_alive(),
        )

    def on_message_complete(self) -> None:
        self.complete = self.status >= 200

    @property
    def ends_at_close(self) -> bool:
        framing = {b"content-length", b"transfer-encoding"}
        return self.status >= 200 and framing.isdisjoint(self.headers)


class Client:
    """It gives up on a server that is silent for `seconds`.

    An https server's certificate must be for `name`, by default its own, unless it is `trusted`.
    """

    def __init__(
        self, server: Origin, seconds: float, name: str | None = None, trusted: bool = False
    ) -> None:
        self._server, self._seconds = server, seconds
        self._tls = _context(trusted) if server.tls else None
        self._name = name.strip("[]") if name and server.tls else None
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None

    async def get(
        self, target: str, on_body: Callable[[bytes], object], host: str | None = None
    ) -> Response:
        """Raises Unanswered."""
        request = (
            f"GET {target} HTTP/1.1\r\nHost: {host or self._server.authority}\r\n\r\n".encode()
        )
        while True:
            reused, response = self._streams is not None, Response(on_body)
            try:
                await self._exchange(request, response)
                return response
            except TimeoutError:
                raise Unanswered(f"silent for {self._seconds:g} s") from None
            except (httptools.HttpParserError, httptools.HttpParserUpgrade):
                raise Unanswered("not HTTP") from None
            except (OSError, EOFError) as error:
                # A server may close an idle connection just as a request sets out.
                if response.begun or not reused:
                    raise Unanswered(_cause(error, response)) from None
            finally:
                del response.parser
                if not (response.complete and response.keep_alive):
                    self.close()

    async def _exchange(self, request: bytes, response: Response) -> None:
        now = asyncio.get_running_loop().time
        async with asyncio.timeout(self._seconds) as limit:
            if self._streams is None:
                self._streams = await asyncio.open_connection(
                    *self._server.address,
                    ssl=self._tls,
                    server_hostname=self._name,
                    limit=_READ_BYTES,
                )
            reader, writer = self._streams
            writer.write(request)
            while data := await reader.read(_READ_BYTES):
                response.parser.feed_data(data)
                if response.complete:
                    return
                limit.reschedule(now() + self._seconds)
        if not response.ends_at_close:
            raise EOFError

    def close(self) -> None:
        if self._streams:
            self._streams[1].transport.abort()
        self._streams = None


@cache
def _context(trusted: bool) -> ssl.SSLContext:
    context = ssl.create_default_context()
    if trusted:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


def _cause(error: OSError | EOFError, response: Response) -> str:
    if isinstance(error, EOFError) or response.begun:
        return "cut off" if response.begun else "closed with no answer"
    if isinstance(error, ssl.SSLError) or (error.errno or 0) <= 0:
        return error.strerror or str(error)
    return os.strerror(error.errno or 0).lower()
