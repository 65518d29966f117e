"""One connection to a broker, from the dial to its end."""

import asyncio
import logging
import math
import socket
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from ttlnet.errors import InputError
from ttlnet.mqtt.client import Client
from ttlnet.mqtt.connection import Connection

# Whole seconds without a word from the broker, after which it is pinged, and given up on.
_PING_SECONDS, _SILENT_SECONDS = 1, 3
# A ping follows so many bytes, so that answers keep coming while a backlog drains.
_PING_BYTES = 32_000
# What a client without filters pings with.
_UNUSED = "ttlnet/ping"
# What does not fit is dropped, and its channel sends it again.
MOST_QUEUED, _MOST_QUEUED_BYTES = 4096, 256_000_000
# Nagle's algorithm would add 40 ms to every hop.
_NO_DELAY = socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
# aiomqtt warns of every lost connection. The link reports those itself.
_QUIET = logging.getLogger(__name__)
_QUIET.setLevel(logging.CRITICAL)


class Disconnected(Exception):
    """The connection failed or ended. Its `__cause__` is the socket's error, if there was one."""


class Closed(Disconnected):
    """The other end closed it."""


class Silent(Disconnected):
    """The other end did not answer in time."""


class Refused(Disconnected):
    """The broker said no, in MQTT. `code` is in version 5's numbers."""

    def __init__(self, request: str, reason: Any) -> None:
        super().__init__(f"refused the {request}: {str(reason).lower()}")
        self.code: int = reason.value


class Session:
    """Call `open`, then `watch`, and always `close`."""

    def __init__(
        self, connection: Connection, client_id: str, on_message: Callable[[str, bytes], None]
    ) -> None:
        self._connection, self._client_id, self._on_message = connection, client_id, on_message
        self._client: Client | None = None
        self._filters: Sequence[str] = ()
        self._tasks: set[asyncio.Task[None]] = set()
        self._subscribed: asyncio.Future[Any] = asyncio.Future()
        self._end: asyncio.Future[Exception] = asyncio.Future()
        self._outbox: deque[tuple[str, bytes]] = deque()
        self._has_mail = asyncio.Event()
        self._queued_bytes = self._quiet_seconds = 0

    async def open(self, filters: Sequence[str], seconds: float) -> None:
        """Connect and subscribe. Raises Disconnected."""
        self._filters = filters
        self._start(self._stay_connected(seconds))
        await asyncio.wait(
            [self._subscribed, self._end], timeout=seconds, return_when=asyncio.FIRST_COMPLETED
        )
        if self._end.done():
            raise self._end.result()
        if not self._subscribed.done():
            raise Silent("it does not answer")

    async def watch(self) -> None:
        """Raises Disconnected when the connection ends, or whatever `on_message` raised."""
        # Waits are counted, not timed: while this process stands still, the broker is not silent.
        while not (await asyncio.wait([self._end], timeout=1))[0]:
            if self._quiet_seconds >= _SILENT_SECONDS:
                raise Silent("the connection went silent")
            if self._quiet_seconds == _PING_SECONDS:
                self._start(self._ping())
            self._quiet_seconds += 1
        raise self._end.result()

    def publish(self, topic: str, payloads: Sequence[bytes]) -> None:
        if len(self._outbox) < MOST_QUEUED and self._queued_bytes < _MOST_QUEUED_BYTES:
            self._outbox.extend((topic, payload) for payload in payloads)
            self._queued_bytes += sum(map(len, payloads))
            self._has_mail.set()

    @property
    def is_sending(self) -> bool:
        return self._has_mail.is_set() and not self._end.done()

    def close(self) -> None:
        self._fail(Closed())
        self._outbox.clear()
        if self._client:
            self._client.drop()
        for task in self._tasks:
            task.cancel()

    async def _stay_connected(self, seconds: float) -> None:
        to = self._connection
        self._client = Client(
            on_close=lambda: self._fail(Closed("it closed the connection")),
            timeout=seconds,
            hostname=to.host,
            port=to.port,
            username=to.username,
            password=to.password,
            identifier=self._client_id,
            tls_context=await asyncio.to_thread(to.tls_context) if to.tls else None,
            socket_options=[_NO_DELAY],
            queue_type=_handing_to(self._receive),
            logger=_QUIET,
        )
        async with self._client as client:
            self._start(self._subscribe_and_send(client))
            await self._end

    async def _subscribe_and_send(self, client: Client) -> None:
        if self._filters:
            answers: Sequence[Any] = await client.subscribe([(each, 0) for each in self._filters])
            if refusals := [answer for answer in answers if answer.is_failure]:
                raise Refused(f"subscription to {', '.join(self._filters)}", refusals[0])
        self._subscribed.set_result(None)
        await self._send(client)

    async def _send(self, client: Client) -> None:
        unpinged_bytes = 0
        # Python 3.11's wait_for can swallow the cancellation that should end this.
        while not self._end.done():
            if not self._outbox:
                self._has_mail.clear()
                await self._has_mail.wait()
                continue
            topic, payload = self._outbox.popleft()
            self._queued_bytes -= len(payload)
            # A topic over MQTT's limit. The channel resends, and in the end says so.
            with suppress(ValueError):
                await client.publish(topic, payload, timeout=math.inf)
            unpinged_bytes += len(payload)
            if unpinged_bytes >= _PING_BYTES:
                unpinged_bytes = 0
                self._start(self._ping())
                await asyncio.sleep(0)  # Lets the ping go before the next payload.

    async def _ping(self) -> None:
        """Subscribe again: every broker answers that, under any ACL, and it changes nothing.

        A keep-alive short enough to do this would have the broker drop every busy process.
        """
        if self._client:
            await self._client.subscribe(next(iter(self._filters), _UNUSED), timeout=math.inf)
            self._quiet_seconds = 0

    def _receive(self, message: aiomqtt.Message) -> None:
        self._quiet_seconds = 0
        try:
            self._on_message(message.topic.value, message.payload)
        except Exception as error:
            self._fail(error)

    def _start(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._finished)

    def _finished(self, task: asyncio.Task[None]) -> None:
        self._tasks.remove(task)
        if not task.cancelled() and isinstance(error := task.exception(), Exception):
            self._fail(_translated(error))

    def _fail(self, error: Exception) -> None:
        """It is raised in `open` or `watch`, where someone listens."""
        if not self._end.done():
            self._end.set_result(error)


def _handing_to(receive: Callable[[aiomqtt.Message], None]) -> type[asyncio.Queue[aiomqtt.Message]]:
    """A queue that holds nothing. `Client.messages` is slower than the socket, and would lag."""

    class Handover(asyncio.Queue[aiomqtt.Message]):
        def put_nowait(self, item: aiomqtt.Message) -> None:
            receive(item)

    return Handover


def _translated(error: Exception) -> Exception:
    if isinstance(error, MqttConnectError):
        return Refused("connection", error.rc)
    if not isinstance(error, aiomqtt.MqttError | InputError):
        return error
    # aiomqtt keeps the socket's error, or its own timeout, only as the context.
    cause = error.__context__
    if isinstance(cause, TimeoutError):
        return Silent("it does not answer")
    failure = Disconnected(str(error))
    failure.__cause__ = cause if isinstance(error, aiomqtt.MqttError) else error
    return failure
