"""A broker in memory, in place of the MQTT client and all beyond it."""

import asyncio
import contextvars

from aiomqtt import Topic

from tests.mqtt.relay import Loss
from tests.soak.virtual import OWNER
from ttlnet.mqtt.session import Disconnected, Silent

_NOTICE_SECONDS = 4


class MemoryBroker:
    def __init__(self, draw):
        self.up, self.sessions, self.loss = True, [], Loss(draw, share=0)
        self.latency = draw.choice([0.001, 0.005, 0.02])

    def session(self, _connection, _client_id, on_message):
        return _Session(self, on_message)

    def stop(self):
        self.up = False
        for session in list(self.sessions):
            session.cut(Disconnected("connection lost"))

    def silence(self, cache):
        for session in list(self.sessions):
            if cache is None or (session.owner and session.owner.name == cache):
                session.cut(Silent("the connection went silent"), _NOTICE_SECONDS)


class _Session:
    is_sending = False

    def __init__(self, broker, on_message):
        self.owner, self._broker, self._on_message = OWNER.get(), broker, on_message
        self._loop, self._context = asyncio.get_running_loop(), contextvars.copy_context()
        self._ended, self._closed, self._matches = asyncio.Queue(), False, {}

    async def open(self, filters, _seconds):
        await asyncio.sleep(self._broker.latency)
        if not self._broker.up:
            raise Disconnected("connection refused")
        self._filters = filters
        self._broker.sessions.append(self)

    async def watch(self):
        raise await self._ended.get()

    def publish(self, topic, payloads):
        broker = self._broker
        if self not in broker.sessions or (self.owner and self.owner.dead):
            return
        for session in [each for each in broker.sessions if each._wants(topic)]:
            for payload in payloads:
                for delay in broker.loss.delays():
                    arrival = session._receive, topic, payload
                    self._loop.call_later(
                        broker.latency + delay, *arrival, context=session._context
                    )

    def cut(self, error, unnoticed_seconds=0):
        self._broker.sessions.remove(self)
        self._loop.call_later(unnoticed_seconds, self._ended.put_nowait, error)

    def close(self):
        self._closed = True
        if self in self._broker.sessions:
            self._broker.sessions.remove(self)

    def _wants(self, topic):
        if topic not in self._matches:
            self._matches[topic] = any(Topic(topic).matches(each) for each in self._filters)
        return self._matches[topic]

    def _receive(self, topic, payload):
        if not self._closed:
            self._on_message(topic, payload)
