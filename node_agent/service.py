"""An agent on a broker: it takes part in any number of runs, each with its own state."""

import asyncio
import time
from collections.abc import Callable
from functools import partial

from node_agent.agent import Agent
from ttlnet.errors import quoted
from ttlnet.link import Broker
from ttlnet.messages import ORCHESTRATOR, Event, Failure, Finish, Message, Outgoing, Setup
from ttlnet.post import Lost, Post


class Service:
    """`log` hears each event, and the run that it belongs to."""

    def __init__(
        self, cache: str, broker: Broker, network: str, log: Callable[[str | None, Event], None]
    ) -> None:
        self._cache, self._log = cache, log
        self._post = Post(broker, network, cache, partial(self._note, None))
        self._agents: dict[str, Agent] = {}

    async def serve(self) -> None:
        """Work until cancelled."""
        async with self._post.running() as post:
            while True:
                run, sender, message = await post.inbox.get()
                if isinstance(message, Lost):
                    outgoing = self._lose(run, sender, message.reason)
                else:
                    outgoing = await self._handle(run, sender, message)
                for recipient, reply in outgoing:
                    post.send(run, recipient, reply)

    async def _handle(self, run: str, sender: str, message: Message) -> list[Outgoing]:
        try:
            # On a thread, so that long array work does not silence the link.
            if isinstance(message, Setup) and sender == ORCHESTRATOR:
                log = partial(self._log, run)
                self._agents[run] = await asyncio.to_thread(Agent, self._cache, message, log)
                for neighbour in self._agents[run].neighbours:
                    self._post.open(run, neighbour, message.timeout)
            if run not in self._agents:
                return []
            agent = self._agents.pop(run) if isinstance(message, Finish) else self._agents[run]
            return await asyncio.to_thread(agent.handle, sender, message)
        except Exception as error:  # One run's failure must not end the others.
            return self._fail(run, f"{type(error).__name__}: {error}")

    def _lose(self, run: str, peer: str, reason: str) -> list[Outgoing]:
        if peer == ORCHESTRATOR:
            self._post.end(run)
            if self._agents.pop(run, None):
                self._note(run, "abandoned", f"abandoned: the orchestrator {reason}")
            return []
        return self._fail(run, f"neighbour {quoted(peer)} {reason}") if run in self._agents else []

    def _fail(self, run: str, reason: str) -> list[Outgoing]:
        self._agents.pop(run, None)
        self._note(run, "failed", f"failed: {reason}")
        return [(ORCHESTRATOR, Failure(reason=reason))]

    def _note(self, run: str | None, event: str, text: str) -> None:
        self._log(run, Event(time=time.time(), event=event, text=text, fields={}))
