"""A connection to an MQTT broker that comes back by itself. It may lose messages."""

import asyncio
import logging
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, Self
from urllib.parse import urlsplit

import aiomqtt

from ttlnet.errors import InputError, quoted
from ttlnet.tasks import background

_RETRY_SECONDS = 0.5
# Failures are reported through `on_status`; the client's log would add tracebacks.
_QUIET = logging.Logger("ttlnet.mqtt", logging.CRITICAL)


class Broker(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, url: str) -> Self:
        # Not echoed, as it may hold a password.
        if "@" in url or url.startswith("mqtts:"):
            raise InputError("--broker: logins and TLS are not supported by this version")
        with suppress(ValueError):
            parts = urlsplit(url)
            bare = parts.path in ("", "/") and not parts.query and not parts.fragment
            if parts.scheme == "mqtt" and parts.hostname and parts.port != 0 and bare:
                parts.hostname.encode("idna")
                return cls(parts.hostname, parts.port or 1883)
        raise InputError(f"--broker: expected mqtt://HOST:PORT; got {quoted(url)}")

    def __str__(self) -> str:
        return f"mqtt://{f'[{self.host}]' if ':' in self.host else self.host}:{self.port}"


class Link:
    """`on_status` hears each change: None once subscribed, else why the broker is out of reach."""

    def __init__(
        self,
        broker: Broker,
        subscription: str,
        on_message: Callable[[str, bytes], None],
        on_status: Callable[[str | None], None],
    ) -> None:
        self.broker = broker
        self.connected = asyncio.Event()
        self.trouble: str | None = "no answer"
        self._subscription, self._on_message, self._on_status = subscription, on_message, on_status
        self._outbox: asyncio.Queue[tuple[str, bytes]] = asyncio.Queue()

    def publish(self, topic: str, payload: bytes) -> None:
        if self.connected.is_set():
            self._outbox.put_nowait((topic, payload))

    async def flush(self) -> None:
        """Give what was published a moment to leave."""
        with suppress(TimeoutError):
            async with asyncio.timeout(1 if self.connected.is_set() else 0):
                await self._outbox.join()

    async def run(self) -> None:
        """Stay connected until cancelled."""
        task = asyncio.current_task()
        while task and not task.cancelling():
            try:
                await self._converse()
            except aiomqtt.MqttError as error:
                self._report("connection lost" if self.trouble is None else str(error))
            await asyncio.sleep(_RETRY_SECONDS)

    async def _converse(self) -> None:
        client = aiomqtt.Client(
            self.broker.host,
            self.broker.port,
            logger=_QUIET,
            # Nagle's algorithm would add 40 ms to every hop.
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        )
        self._outbox = asyncio.Queue()
        async with client, background(self._send(client)):
            await client.subscribe(self._subscription)
            self.connected.set()
            self._report(None)
            try:
                async for message in client.messages:
                    self._on_message(message.topic.value, message.payload)
            finally:
                self.connected.clear()

    async def _send(self, client: aiomqtt.Client) -> None:
        task = asyncio.current_task()
        while task and not task.cancelling():
            topic, payload = await self._outbox.get()
            # ValueError: over MQTT's size limit. The channel resends, and in the end says so.
            with suppress(aiomqtt.MqttError, ValueError):
                await client.publish(topic, payload)
            self._outbox.task_done()

    def _report(self, trouble: str | None) -> None:
        if trouble != self.trouble:
            self.trouble = trouble
            self._on_status(trouble)
