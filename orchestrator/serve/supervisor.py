"""Starts an agent process for each cache, starts it again if it dies, and reads its counters."""

import asyncio
import os
import signal
import sys
from collections.abc import Callable, Collection, Mapping
from contextlib import closing, suppress
from pathlib import Path
from time import monotonic

from node_agent.http.config import AgentConfig, Origin, Ports
from node_agent.http.control.telemetry import Telemetry
from node_agent.http.workers.layout import names_of
from orchestrator.deploy.processes import Processes
from orchestrator.names import cache_slug
from orchestrator.serve import launched
from orchestrator.serve.ports import reachable
from orchestrator.serve.traffic.client import Client, Unanswered
from ttlnet.errors import RunError, quoted

_TICK_SECONDS = 0.05
_POLL_SECONDS = 0.5
_ANSWER_SECONDS = 3
# The first agent on a machine compiles the learner.
_START_SECONDS = 300
_FIRST_DELAY, _LONGEST_DELAY = 0.5, 30
_EXIT_SECONDS = 5


class Agent:
    """`lives` has the last counters of each process that has been this cache, oldest first."""

    pid: int
    ports: Ports

    def __init__(self, config: AgentConfig, processes: Processes, private: Path) -> None:
        self.config, self._processes = config, processes
        self.title = f"the agent of {quoted(config.name)}"
        self._files = private / cache_slug(config.name)
        self.lives: dict[float, Telemetry] = {}
        self.answering = False

    @property
    def running(self) -> bool:
        return self._processes.is_running(self.title)

    async def launch(self) -> None:
        """Until it has its ports, which it keeps from then on. Raises RunError."""
        assert self.config.log_file
        self._files.with_suffix(launched.PORTS).unlink(missing_ok=True)
        launched.put(self._files.with_suffix(launched.CONFIG), started_with := self.config)
        arguments = ["module", launched.__name__, str(self._files)]
        self._processes.launch(self.title, arguments, self.config.log_file)
        deadline = monotonic() + _START_SECONDS
        while (ports := launched.get(self._files.with_suffix(launched.PORTS))) is None:
            self.raise_if_dead()
            if monotonic() > deadline:
                raise RunError(f"{self.title} did not start within {_START_SECONDS} s")
            await asyncio.sleep(_TICK_SECONDS)
        # Only now, since a new pid in endpoints.json says that the agent listens.
        self.pid, self.ports = self._processes.pid(self.title), ports
        if self.config is not started_with:
            self.reload(self.config)
        fixed = {
            "neighbour_listen": ports.neighbours,
            "admin_listen": ports.admin,
            "worker_listen": ports.workers,
        }
        self.config = self.config.model_copy(
            update=fixed | {"listen": ports.users or self.config.listen}
        )

    def reload(self, new: AgentConfig) -> None:
        """One that is not running yet gets the settings at its start, or once it listens."""
        self.config = self.config.reloaded(new)
        launched.put(self._files.with_suffix(launched.CONFIG), self.config)
        if self.running:
            with suppress(ProcessLookupError):
                os.kill(self._processes.pid(self.title), signal.SIGHUP)

    def raise_if_dead(self) -> None:
        if death := self._processes.death(self.title):
            raise RunError(death)

    async def keep(self, say: Callable[[str], None], on_restart: Callable[[], None]) -> None:
        """Until cancelled. One that keeps dying is started ever less often."""
        delay = _FIRST_DELAY
        while True:
            began = monotonic()
            await self._poll_while_running()
            if monotonic() - began > _LONGEST_DELAY:
                delay = _FIRST_DELAY
            if death := self._processes.death(self.title):
                say(f"{death}; starting it again")
            await asyncio.sleep(delay)
            delay = min(2 * delay, _LONGEST_DELAY)
            try:
                await self.launch()
            except (RunError, OSError) as error:
                if not self._processes.death(self.title):
                    say(f"cannot start {self.title}: {error}")
            else:
                on_restart()

    async def _poll_while_running(self) -> None:
        admin = reachable(self.ports.admin)
        with closing(Client(Origin(admin, False, str(admin)), _ANSWER_SECONDS)) as client:
            while self.running:
                body = bytearray()
                try:
                    await client.get("/status", body.extend)
                    self._note(Telemetry.model_validate_json(body))
                    self.answering = True
                except (Unanswered, ValueError):
                    self.answering = False
                await asyncio.sleep(_POLL_SECONDS)
        self.answering = False
        self.read_final()

    def _note(self, telemetry: Telemetry) -> None:
        known = self.lives.get(telemetry.started)
        if known is None or known.state != "stopped":
            self.lives[telemetry.started] = telemetry

    def read_final(self) -> None:
        if final := launched.get(self._files.with_suffix(launched.FINAL)):
            self._note(final)

    def terminate(self) -> None:
        self._processes.terminate(self.title)
        # A frozen one could not drain.
        if self.running and sys.platform != "win32":
            with suppress(ProcessLookupError):
                os.kill(self._processes.pid(self.title), signal.SIGCONT)


async def start_all(agents: Mapping[str, Agent], private: Path) -> None:
    """A core's worth at a time, so that the later ones find the learner compiled."""
    waiting = iter(agents.values())

    async def launch_some() -> None:
        for agent in waiting:
            await agent.launch()

    try:
        async with asyncio.TaskGroup() as group:
            for _ in range(os.cpu_count() or 1):
                group.create_task(launch_some())
    except ExceptionGroup as failures:
        raise failures.exceptions[0] from None
    neighbours = {cache: agent.ports.neighbours for cache, agent in agents.items()}
    for cache, agent in agents.items():
        workers = agent.ports.workers
        neighbours.update(zip(names_of(cache, len(workers)), workers, strict=True))
    launched.put(private / launched.NEIGHBOURS, neighbours)


async def drain_all(agents: Collection[Agent]) -> None:
    """Edges first, since their requests in flight need the rest."""
    for edges in (True, False):
        group = [agent for agent in agents if agent.config.is_edge == edges]
        for agent in group:
            agent.terminate()
        began = monotonic()
        for agent in group:
            deadline = began + agent.config.limits.drain_seconds + _EXIT_SECONDS
            while agent.running and monotonic() < deadline:
                await asyncio.sleep(_TICK_SECONDS)
            agent.read_final()
