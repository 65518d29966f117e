"""A client of HTTP/2 over TLS. It is built on `h2`, and shares no code with the agents."""

import asyncio
import ssl
from contextlib import asynccontextmanager, suppress

import trustme
from h2 import events
from h2.config import H2Configuration
from h2.connection import H2Connection
from h2.exceptions import ProtocolError

from node_agent.http.config import Address, KeyPair
from tests.http.wire import Message

AUTHORITY = trustme.CA()


def write_pair(folder, **options):
    """A new certificate for the edges."""
    issued = AUTHORITY.issue_cert("127.0.0.1", "localhost", "site.test", **options)
    pair = KeyPair(folder / "site.crt", folder / "site.key")
    issued.cert_chain_pems[0].write_to_path(pair.chain)
    issued.private_key_pem.write_to_path(pair.key)
    return pair


def trusting(*protocols):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    AUTHORITY.configure_trust(context)
    context.set_alpn_protocols(protocols)
    return context


class Reset(ConnectionResetError):
    """`code` is that of a RST_STREAM or a GOAWAY; None if the connection just ended."""

    def __init__(self, code):
        super().__init__(f"reset with {code}")
        self.code = code


def _message(fields):
    headers = {}
    for name, value in ((n.decode(), v.decode("latin-1")) for n, v in fields):
        headers[name] = f"{headers[name]}, {value}" if name in headers else value
    return Message(["HTTP/2", headers.pop(":status")], headers)


class Exchange:
    """One stream. Its window opens only as it is read."""

    def __init__(self, client, number):
        self.client, self.number, self.events = client, number, asyncio.Queue()
        self.sent, self.over = 0, False

    async def upload(self, body, end=True):
        client, engine, left = self.client, self.client.engine, memoryview(body)
        with suppress(ProtocolError):
            while left and not self.over:
                if (size := min(engine.local_flow_control_window(self.number), 16_384)) <= 0:
                    client.heard.clear()
                    await client.heard.wait()
                    continue
                piece, left = left[:size], left[size:]
                engine.send_data(self.number, bytes(piece))
                self.sent += len(piece)
                client.flush()
            if end and not self.over:
                engine.end_stream(self.number)
                client.flush()

    async def head(self):
        """The next one, which may be a 1xx."""
        return _message((await self._next()).headers)

    async def piece(self):
        """Empty at the end."""
        while not isinstance(event := await self._next(), events.StreamEnded):
            if event.data:
                with suppress(ProtocolError, KeyError):
                    self.client.engine.increment_flow_control_window(len(event.data), self.number)
                self.client.flush()
                return event.data
        return b""

    async def body(self):
        pieces = []
        while piece := await self.piece():
            pieces.append(piece)
        return b"".join(pieces)

    async def response(self):
        interim = []
        while (message := await self.head()).status < 200:
            interim.append(message)
        message.interim, message.body = interim, await self.body()
        return message

    def reset(self):
        with suppress(ProtocolError):
            self.client.engine.reset_stream(self.number, 8)
        self.client.flush()

    async def _next(self):
        event = await asyncio.wait_for(self.events.get(), 30)
        if isinstance(event, Reset):
            raise event
        return event


class Client:
    """It sends whatever it is given, and checks what it gets. `goaways` has (last stream, code)."""

    def __init__(self):
        config = H2Configuration(validate_outbound_headers=False, normalize_outbound_headers=False)
        self.engine, self.heard = H2Connection(config), asyncio.Event()
        self.goaways, self._exchanges = [], {}

    async def open(self, address):
        self._reader, self.writer = await asyncio.open_connection(*address, ssl=trusting("h2"))
        assert self.writer.get_extra_info("ssl_object").selected_alpn_protocol() == "h2"
        self.engine.initiate_connection()
        self.engine.increment_flow_control_window(2**30)
        self.flush()
        self.reading = asyncio.create_task(self._read())
        return self

    def close(self):
        self.writer.transport.abort()
        self.reading.cancel()

    def flush(self):
        if (data := self.engine.data_to_send()) and not self.writer.is_closing():
            self.writer.write(data)

    def send(self, fields, end=True):
        number = self.engine.get_next_available_stream_id()
        self.engine.send_headers(number, fields, end_stream=end)
        self.flush()
        self._exchanges[number] = Exchange(self, number)
        return self._exchanges[number]

    def start(self, target="/x", headers=None, method="GET", end=True):
        fields = {name.lower(): str(v) for name, v in (headers or {}).items() if v is not None}
        first = {":method": method, ":scheme": "https", ":path": target}
        first[":authority"] = fields.pop("host", "site.test")
        return self.send([(n, v.encode("latin-1")) for n, v in (first | fields).items()], end)

    async def ask(self, target="/x", headers=None, method="GET", body=b""):
        headers = {"Content-Length": len(body) or None} | (headers or {})
        exchange = self.start(target, headers, method, end=not body)
        if body:
            await exchange.upload(body)
        return await exchange.response()

    async def _read(self):
        try:
            with suppress(OSError, EOFError):
                while header := await self._reader.readexactly(9):
                    self._take(header + await self._reader.readexactly(int.from_bytes(header[:3])))
        finally:
            for exchange in self._exchanges.values():
                exchange.over = True
                exchange.events.put_nowait(Reset(self.goaways[-1][1] if self.goaways else None))
            self.heard.set()

    def _take(self, frame):
        # h2 takes any GOAWAY for the connection's end, which a graceful one is not.
        if frame[3] == 7:
            self.goaways.append((int.from_bytes(frame[9:13]), int.from_bytes(frame[13:17])))
            return
        for event in self.engine.receive_data(frame):
            exchange = self._exchanges.get(getattr(event, "stream_id", 0))
            if exchange and isinstance(event, events.StreamReset):
                exchange.over = True
                exchange.events.put_nowait(Reset(event.error_code))
            elif exchange and not isinstance(event, events.WindowUpdated):
                exchange.events.put_nowait(event)
        self.flush()
        self.heard.set()


@asynccontextmanager
async def connected(address):
    client = await Client().open(address)
    try:
        yield client
    finally:
        client.close()


class Http2Address(Address):
    """`wire.ask` speaks HTTP/2 to it."""

    async def ask(self, *request):
        async with connected(self) as client:
            return await client.ask(*request)
