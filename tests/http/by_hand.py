"""Both ends of an exchange in progress, for tests in which the order of its steps matters."""

import asyncio
import socket
import struct
from contextlib import suppress

from tests.http.wire import Origin, encode, read_body, read_head

CHUNKED = {"Transfer-Encoding": "chunked"}
LAST_CHUNK = b"0\r\n\r\n"


def head(headers, status=200):
    return encode(f"HTTP/1.1 {status} Some", headers)


def chunk(piece):
    return b"%x\r\n%b\r\n" % (len(piece), piece)


def soon(awaitable):
    """Well within the default limits, so that none of them can be what ended the wait."""
    return asyncio.wait_for(awaitable, 15)


class End:
    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer

    def send(self, *pieces):
        self.writer.write(b"".join(pieces))

    async def hear(self, text):
        await soon(self.reader.readuntil(text))

    async def closed(self):
        """Waits for the other end to go."""
        with suppress(ConnectionError):
            while await soon(self.reader.read(2**16)):
                pass

    def close(self):
        self.writer.close()

    def cut(self):
        """Over TLS, this sends no close_notify."""
        self.writer.transport.abort()

    def reset(self):
        if not self.writer.is_closing():
            link = self.writer.get_extra_info("socket")
            link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.cut()


class Call(End):
    """A request at the origin, with its body unread. Its connection serves no other."""

    def __init__(self, reader, writer, request):
        super().__init__(reader, writer)
        self.request = request

    def begin(self, headers, body=b"", status=200):
        self.send(head({"Connection": "close"} | headers, status), body)


class ManualOrigin(Origin):
    """Leaves it to the test to answer the requests that carry `By-Hand`."""

    def __init__(self):
        super().__init__()
        self.calls = asyncio.Queue()

    async def _exchange(self, reader, writer):
        request = await read_head(reader)
        self.requests.append(request)
        if request["By-Hand"]:
            self.calls.put_nowait(Call(reader, writer, request))
            await asyncio.Event().wait()
        request.body = await read_body(reader, request)
        reply = self.reply(request)
        writer.write(reply.partition(b"\r\n\r\n")[0] + b"\r\n\r\n" if is_head(request) else reply)
        return True


def is_head(request):
    return request.start[0] == "HEAD"


class Visit(End):
    """A user who has sent a request."""

    message = None

    @classmethod
    async def open(cls, address, target, headers, method="GET", window=None, version="1.1"):
        """A small `window` stands for a slow line."""
        link = socket.socket()
        link.setblocking(False)
        if window:
            link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, window)
        await asyncio.get_running_loop().sock_connect(link, tuple(address))
        visit = cls(*await asyncio.open_connection(sock=link, limit=window or 2**16))
        visit.send(encode(f"{method} {target} HTTP/{version}", {"Host": "site.test"} | headers))
        return visit

    async def head(self):
        self.message = self.message or await soon(read_head(self.reader))
        return self.message

    async def body(self):
        """What is left of it, or None if it was cut off."""
        try:
            return await soon(read_body(self.reader, await self.head(), until_closed=True))
        except (ConnectionError, asyncio.IncompleteReadError):
            return None
