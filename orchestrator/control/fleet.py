"""The orchestrator's one way to reach the agents, and its form without a broker."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from time import monotonic
from typing import TypeVar, cast

from node_agent.agent import Agent
from node_agent.run_log import RunLog
from ttlnet.mqtt.messages import ORCHESTRATOR, Command, Done, Message, Report, Setup

_PAUSE_SECONDS = 0.05
R = TypeVar("R", bound=Report)


class CacheLost(Exception):
    """An agent has gone unannounced. The others need a new epoch before anything else."""

    def __init__(self, cache: str, reason: str) -> None:
        super().__init__(reason)
        self.cache = cache


class Fleet(ABC):
    """The agents of one run. `caches` are those of the present epoch."""

    def __init__(self) -> None:
        self.caches: list[str] = []
        self.observer: Callable[[Mapping[str, Command], Mapping[str, Message]], None] | None = None

    async def begin(self, setups: Mapping[str, Setup]) -> None:
        """Start an epoch with these caches."""
        self.caches = list(setups)
        await self.ask(setups, Done)

    async def ask(self, commands: Command | Mapping[str, Command], _: type[R]) -> dict[str, R]:
        """Give all agents one command, or each its own, and wait for every report."""
        if not isinstance(commands, Mapping):
            commands = dict.fromkeys(self.caches, commands)
        reports = await self._exchange(commands)
        if self.observer:
            self.observer(commands, reports)
        # In the scenario's order, not the order of arrival, so that sums round the same way.
        return {cache: cast(R, reports[cache]) for cache in self.caches}

    def returned(self, lost: set[str]) -> set[str]:
        """Which of the lost caches have shown themselves again."""
        return set()

    @abstractmethod
    async def stop(self, cache: str) -> None:
        """Make an agent lose all it holds. A later epoch that names it starts it again."""

    @abstractmethod
    async def _exchange(self, commands: Mapping[str, Command]) -> Mapping[str, Message]: ...


class LocalFleet(Fleet):
    """Agents in this process, with a list of mail for each in place of a broker."""

    def __init__(self) -> None:
        super().__init__()
        self._agents: dict[str, Agent] = {}

    async def stop(self, cache: str) -> None:
        self._agents.pop(cache, None)

    async def _exchange(self, commands: Mapping[str, Command]) -> Mapping[str, Message]:
        reports: dict[str, Message] = {}
        mail: dict[str, list[tuple[str, Message]]] = {
            cache: [(ORCHESTRATOR, command)] for cache, command in reversed(list(commands.items()))
        }
        await asyncio.sleep(0)
        pause_at = monotonic() + _PAUSE_SECONDS
        while mail:
            # Whoever was written to last goes next, while the arrays are still in the CPU's cache.
            cache, received = mail.popitem()
            for sender, message in received:
                if isinstance(message, Setup):
                    self._agents[cache] = Agent(cache, message, RunLog(), self._agents.get(cache))
                for target, reply in self._agents[cache].handle(sender, message):
                    if target == ORCHESTRATOR:
                        reports[cache] = reply
                    else:
                        mail[target] = [*mail.pop(target, []), (cache, reply)]
            if monotonic() > pause_at:
                await asyncio.sleep(0)  # Lets Ctrl-C in.
                pause_at = monotonic() + _PAUSE_SECONDS
        return reports
