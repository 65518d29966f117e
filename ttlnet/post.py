"""One process's mail: a reliable channel to each peer of each run, over one MQTT link."""

import asyncio
import secrets
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from time import monotonic
from typing import NamedTuple, Self

from ttlnet.channel import Channel
from ttlnet.link import Broker, Link
from ttlnet.messages import ORCHESTRATOR, Message, Setup
from ttlnet.tasks import background
from ttlnet.wire import Address, Frame, topic

_TICK_SECONDS = 0.1


class Lost(NamedTuple):
    """Stands in for a message when its sender has been given up on."""

    reason: str


class Letter(NamedTuple):
    run: str
    sender: str
    message: Message | Lost


class Post:
    """`run` limits it to one run's mail. `log` hears an event's name and a line of text."""

    def __init__(
        self,
        broker: Broker,
        network: str,
        name: str,
        log: Callable[[str, str], None],
        run: str | None = None,
    ) -> None:
        self.inbox: asyncio.Queue[Letter] = asyncio.Queue()
        self.link = Link(broker, topic(network, name, None, run), self._receive, self._report)
        self._network, self._name, self._log = network, name, log
        self._process = secrets.token_hex(4)
        self._channels: dict[tuple[str, str], Channel] = {}
        # So that a late repeat of a Setup does not start a finished run again.
        self._ended: deque[str] = deque(maxlen=1000)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[Self]:
        async with background(self.link.run()), background(self._tick()):
            try:
                yield self
            finally:
                for run in {run for run, _ in self._channels}:
                    self.end(run)
                await self.link.flush()

    def open(self, run: str, peer: str, timeout: float) -> None:
        """Start a channel. Frames from peers without one are ignored."""
        transmit = partial(self.link.publish, topic(self._network, peer, self._name, run))
        watched = ORCHESTRATOR in (peer, self._name)
        self._channels[run, peer] = Channel(self._process, transmit, monotonic(), timeout, watched)

    def send(self, run: str, peer: str, message: Message) -> None:
        """To a peer that was lost, nothing is sent: the inbox already says so."""
        if channel := self._channels.get((run, peer)):
            channel.send(message, monotonic())

    def end(self, run: str) -> None:
        """Forget a run. Neighbours hear of it from the orchestrator, not from each other."""
        self._ended.append(run)
        for peer in [peer for its_run, peer in self._channels if its_run == run]:
            channel = self._channels.pop((run, peer))
            if ORCHESTRATOR in (peer, self._name):
                channel.close()

    def _receive(self, topic: str, payload: bytes) -> None:
        _, _, sender, run = Address.of(topic)
        try:
            frame = Frame.decode(payload)
        except ValueError as error:
            self._log("dropped", f"dropped a message on {topic}: {error}")
            return
        is_new = (run, sender) not in self._channels and run not in self._ended
        if is_new and sender == ORCHESTRATOR and isinstance(frame.body, Setup):
            self.open(run, sender, frame.body.timeout)
        if channel := self._channels.get((run, sender)):
            for message in channel.receive(frame, monotonic()):
                self.inbox.put_nowait(Letter(run, sender, message))

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            for (run, peer), channel in list(self._channels.items()):
                if channel.lost:
                    del self._channels[run, peer]
                    self.inbox.put_nowait(Letter(run, peer, Lost(channel.lost)))
                else:
                    channel.tick(monotonic())

    def _report(self, trouble: str | None) -> None:
        if trouble is None:
            self._log("connected", f"connected to {self.link.broker}")
        else:
            self._log("waiting", f"waiting for the broker at {self.link.broker}: {trouble}")
