"""The orchestrator's one way to reach the agents, and its form without a broker."""

import asyncio
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterable, Mapping
from typing import TypeVar, cast

from node_agent.agent import Agent
from ttlnet.messages import ORCHESTRATOR, Command, Message, Report, Setup

R = TypeVar("R", bound=Report)


class Fleet(ABC):
    """The agents of one run, one for each cache."""

    def __init__(self, caches: Iterable[str]) -> None:
        self.caches = list(caches)

    async def ask(self, commands: Command | Mapping[str, Command], _: type[R]) -> dict[str, R]:
        """Give all agents one command, or each its own, and wait for every report."""
        if not isinstance(commands, Mapping):
            commands = dict.fromkeys(self.caches, commands)
        reports = await self._exchange(commands)
        # In the scenario's order, not the order of arrival, so that sums round the same way.
        return {cache: cast(R, reports[cache]) for cache in self.caches}

    @abstractmethod
    async def _exchange(self, commands: Mapping[str, Command]) -> Mapping[str, Message]: ...


class LocalFleet(Fleet):
    """Agents in this process, with a queue for a broker."""

    def __init__(self, caches: Iterable[str]) -> None:
        super().__init__(caches)
        self._agents: dict[str, Agent] = {}

    async def _exchange(self, commands: Mapping[str, Command]) -> Mapping[str, Message]:
        reports: dict[str, Message] = {}
        queue: deque[tuple[str, str, Message]] = deque(
            (ORCHESTRATOR, cache, command) for cache, command in commands.items()
        )
        while queue:
            sender, recipient, message = queue.popleft()
            if recipient == ORCHESTRATOR:
                reports[sender] = message
                continue
            if isinstance(message, Setup):
                self._agents[recipient] = Agent(recipient, message)
            replies = self._agents[recipient].handle(sender, message)
            queue.extend((recipient, target, reply) for target, reply in replies)
            await asyncio.sleep(0)  # Lets Ctrl-C in.
        return reports
