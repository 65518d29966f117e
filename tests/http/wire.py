"""A scripted origin and a client on real sockets, which share no code with the agents."""

import asyncio
import inspect
from contextlib import suppress
from dataclasses import dataclass, field

FRESH = {"Cache-Control": "max-age=600"}


@dataclass
class Message:
    start: list
    headers: dict
    body: bytes = b""
    interim: list = field(default_factory=list)

    @property
    def status(self):
        return int(self.start[1])

    @property
    def target(self):
        return self.start[1]

    @property
    def text(self):
        return self.body.decode()

    def __getitem__(self, name):
        return self.headers.get(name.lower())


def encode(start, headers):
    lines = [start, *(f"{name}: {value}" for name, value in headers.items() if value is not None)]
    return ("\r\n".join(lines) + "\r\n\r\n").encode("latin-1")


def response(body="", headers=FRESH, status=200):
    body = body.encode() if isinstance(body, str) else body
    return encode(f"HTTP/1.1 {status} Some", {"Content-Length": len(body)} | headers) + body


async def read_head(reader):
    start, *lines = (await reader.readuntil(b"\r\n\r\n")).decode("latin-1").split("\r\n")[:-2]
    headers = {}
    for name, _, value in (line.partition(":") for line in lines):
        earlier = headers.get(name.lower())
        headers[name.lower()] = value.strip() if earlier is None else f"{earlier}, {value.strip()}"
    return Message(start.split(" ", 2), headers)


async def read_body(reader, message, until_closed=False):
    if message["transfer-encoding"] == "chunked":
        pieces = []
        while size := int(await reader.readuntil(b"\r\n"), 16):
            pieces.append((await reader.readexactly(size + 2))[:-2])
        await reader.readexactly(2)
        return b"".join(pieces)
    if message["content-length"] is None:
        return await reader.read() if until_closed else b""
    return await reader.readexactly(int(message["content-length"]))


async def read_response(reader, method="GET"):
    interim = []
    while (message := await read_head(reader)).status < 200:
        interim.append(message)
    message.interim = interim
    if method != "HEAD" and message.status not in (204, 304):
        message.body = await read_body(reader, message, until_closed=True)
    return message


async def send(address, data, method="GET"):
    """One response to these bytes."""
    reader, writer = await asyncio.open_connection(*address, limit=2**20)
    try:
        writer.write(data)
        return await asyncio.wait_for(read_response(reader, method), 30)
    finally:
        writer.close()


async def ask(address, target="/x", headers=None, method="GET", body=b""):
    if hasattr(address, "ask"):
        return await address.ask(target, headers, method, body)
    headers = {"Host": "site.test", "Content-Length": len(body) or None} | (headers or {})
    return await send(address, encode(f"{method} {target} HTTP/1.1", headers) + body, method)


class Origin:
    """`reply(request)` gives bytes, or an async iterator of them in which None closes.

    By default each body is new: the target, and the number of requests so far.
    """

    def __init__(self):
        self.requests, self.connections = [], 0
        self.headers = FRESH
        self.reply = self.numbered
        self.gate = asyncio.Event()
        self.gate.set()
        self._tasks = set()

    def numbered(self, request):
        return response(f"{request.target} {len(self.requests)}", self.headers)

    async def start(self, tls=None, host="127.0.0.1"):
        self._server = await asyncio.start_server(self._serve, host, 0, ssl=tls)
        self.address = self._server.sockets[0].getsockname()
        self.url = f"http{'s' if tls else ''}://{host}:{self.address[1]}"
        return self

    async def stop(self):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks)

    async def _serve(self, reader, writer):
        self.connections += 1
        self._tasks.add(asyncio.current_task())
        with suppress(OSError, EOFError, asyncio.CancelledError):
            while await self._exchange(reader, writer):
                pass
        writer.close()

    async def _exchange(self, reader, writer):
        request = await read_head(reader)
        request.body = await read_body(reader, request)
        self.requests.append(request)
        reply = self.reply(request)
        await self.gate.wait()
        if not inspect.isasyncgen(reply):
            head, gap, _ = reply.partition(b"\r\n\r\n")
            writer.write(head + gap if request.start[0] == "HEAD" else reply)
            return True
        async for piece in reply:
            if piece is None:
                return False
            writer.write(piece)
            await writer.drain()
        return True
