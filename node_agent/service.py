"""An agent on a broker: it takes part in any number of runs, each with its own state."""

import asyncio
import time
from collections.abc import Callable
from functools import partial

from node_agent.agent import Agent
from node_agent.run_log import RunLog
from node_agent.validation import cause_to_drop
from ttlnet.errors import quoted
from ttlnet.mqtt.channel import Lost, Timeouts
from ttlnet.mqtt.connection import Connection
from ttlnet.mqtt.mailbox import Delivery, Mailbox
from ttlnet.mqtt.messages import (
    ORCHESTRATOR,
    Batch,
    Event,
    Failure,
    Finish,
    Iterate,
    Logged,
    Message,
    Outgoing,
    Setup,
)

# Past this many, the run that was set up longest ago is forgotten.
_MOST_RUNS = 32


class Service:
    """`log` hears each event, and the run that it belongs to."""

    def __init__(
        self,
        cache: str,
        connection: Connection,
        network: str,
        log: Callable[[str | None, Event], None],
    ) -> None:
        self._cache, self._log = cache, log
        note = partial(self._note, None)
        self._mailbox = Mailbox(connection, network, cache, note, self._validate, plans=self._plans)
        self._agents: dict[str, Agent] = {}

    async def serve(self) -> None:
        """Work until cancelled, or until the broker refuses this agent."""
        async with self._mailbox.running() as mailbox:
            while True:
                delivery = await mailbox.receive()
                if isinstance(delivery.message, Lost):
                    outgoing = self._lose(delivery.run, delivery.sender, delivery.message)
                else:
                    outgoing = await self._handle(delivery, delivery.message)
                for recipient, reply in outgoing:
                    mailbox.send(
                        delivery.run, delivery.epoch, recipient, self._with_log(delivery.run, reply)
                    )

    def _with_log(self, run: str, reply: Message) -> Message:
        if isinstance(reply, Logged) and (lines := self._agents[run].run_log.news()):
            return reply.model_copy(update={"log": lines})
        return reply

    def _validate(self, run: str, sender: str, message: Message) -> str | None:
        agent = self._agents.get(run)
        return cause_to_drop(agent.setup if agent else None, sender, message)

    def _plans(self) -> dict[str, float]:
        return {run: agent.cache_price for run, agent in self._agents.items()}

    async def _handle(self, delivery: Delivery, message: Message) -> list[Outgoing]:
        run = delivery.run
        try:
            if isinstance(message, Setup):
                await self._set_up(run, delivery.epoch, message)
            if run not in self._agents:
                return []
            agent = self._agents.pop(run) if isinstance(message, Finish) else self._agents[run]
            if agent.is_quick and isinstance(message, Batch | Iterate):
                return agent.handle(delivery.sender, message)
            # On a thread, so that long array work does not silence the link.
            return await asyncio.to_thread(agent.handle, delivery.sender, message)
        except Exception as error:  # One run's failure must not end the others.
            return self._fail(run, f"{type(error).__name__}: {error}")

    async def _set_up(self, run: str, epoch: int, setup: Setup) -> None:
        previous = self._agents.pop(run, None)
        run_log = previous.run_log if previous else RunLog(partial(self._log, run))
        self._agents[run] = await asyncio.to_thread(Agent, self._cache, setup, run_log, previous)
        for neighbour in setup.neighbours():
            self._mailbox.open(run, epoch, neighbour, Timeouts(setup.timeout, pace=setup.pace))
        for forgotten in list(self._agents)[:-_MOST_RUNS]:
            del self._agents[forgotten]
            self._mailbox.end(forgotten)

    def _lose(self, run: str, peer: str, loss: Lost) -> list[Outgoing]:
        if peer != ORCHESTRATOR:
            return (
                self._fail(run, f"neighbour {quoted(peer)} {loss.reason}")
                if run in self._agents
                else []
            )
        if loss.kind == "stop" and run in self._agents:
            del self._agents[run]
            self._note(run, "stopped", "stopped by an event; its copies are gone")
        elif agent := self._agents.get(run):
            text = f"the orchestrator {loss.reason}; keeping the plan, at ν {agent.cache_price:.4g}"
            self._note(run, "abandoned", text)
        return []

    def _fail(self, run: str, reason: str) -> list[Outgoing]:
        self._agents.pop(run, None)
        self._note(run, "failed", f"failed: {reason}")
        return [(ORCHESTRATOR, Failure(reason=reason))]

    def _note(self, run: str | None, event: str, text: str) -> None:
        self._log(run, Event(time=time.time(), event=event, text=text, fields={}))
