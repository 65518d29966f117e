"""`ttlnet serve`: a whole network on this machine, from its start to its result."""

import asyncio
import os
import secrets
import shutil
from collections import Counter
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic
from typing import NamedTuple

from node_agent.http.config import Address, AgentConfig
from node_agent.http.control.telemetry import Telemetry
from orchestrator.control.status_board import STATUS_FILE
from orchestrator.deploy.broker import BROKER_TITLE, start_broker
from orchestrator.deploy.processes import Processes
from orchestrator.names import log_name
from orchestrator.results.files import claimed, whole, written
from orchestrator.results.result import Result
from orchestrator.serve import counts
from orchestrator.serve.configs import AgentOptions, make_log_folder
from orchestrator.serve.endpoints import ENDPOINTS_FILE, LOGIN_FILE, Endpoints
from orchestrator.serve.ports import reachable, upward_from
from orchestrator.serve.supervisor import Agent, drain_all, start_all
from ttlnet.errors import InputError, RunError, quoted
from ttlnet.mqtt.connection import Connection
from ttlnet.scenario.format import Scenario
from ttlnet.scenario.loading import is_built_in
from ttlnet.scenario.units import byte_text
from ttlnet.tasks import background

_STATUS_SECONDS = 0.5
_READY_SECONDS = 60
# Serving needs no broker, but a purge straight after the start should find every agent.
_BROKER_SECONDS = 5
# An idle agent's own memory, without the libraries that all share.
_AGENT_BYTES = 100_000_000


class Site(NamedTuple):
    """Where a network runs. Ports count upward from these. Without a `broker`, one is embedded."""

    out: str
    users: Address
    admin: Address
    broker: Connection | None = None
    network: str | None = None


class HttpNetwork:
    """`source` names the scenario for `ttlnet load`. `say` hears of faults. Raises InputError."""

    result: Result
    endpoints: Endpoints
    folder: Path

    def __init__(
        self,
        scenario: Scenario,
        source: str | None,
        options: AgentOptions,
        site: Site,
        say: Callable[[str], None],
    ) -> None:
        self._scenario, self._site, self._say = scenario, site, say
        self._source = source if not source or is_built_in(source) else str(Path(source).absolute())
        self._name = site.network or f"serve-{secrets.token_hex(4)}"
        self._options, self._secret = options, secrets.token_hex(32)
        self._configs = options.configs(scenario, self._secret)
        edges = [cache for cache, config in self._configs.items() if config.is_edge]
        self._users = upward_from(site.users, edges, "--port")
        self._admin = upward_from(site.admin, list(self._configs), "--admin-port")
        self._agents: dict[str, Agent] = {}
        self._history = counts.History()
        self._down: dict[str, str] = {}
        self._told: set[tuple[str, str]] = set()
        self._replaced: Counter[tuple[str, float]] = Counter()
        self._warn_of_memory()
        self._warn_of_disk()

    def reload(self, scenario: Scenario) -> None:
        """All agents take it on, or none. Raises InputError."""
        configs = self._options.configs(scenario, self._secret)
        if configs.keys() != self._configs.keys():
            raise InputError("caches are added or removed only by a restart")
        self._configs = {
            cache: old.reloaded(configs[cache]) for cache, old in self._configs.items()
        }
        self._scenario = scenario
        self._warn_of_memory()
        for cache, agent in self._agents.items():
            agent.reload(configs[cache])

    def _warn_of_memory(self) -> None:
        own = self._configs.values()
        needed = sum(_AGENT_BYTES + each.capacity * (each.unit == "bytes") for each in own)
        # Windows has no sysconf.
        with suppress(AttributeError, ValueError):
            if needed > (there := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")):
                self._say(
                    f"once full, the agents need {byte_text(needed)} of memory, and this machine "
                    f"has {byte_text(there)}; lower --capacity, or give them hosts with --cache"
                )

    def _warn_of_disk(self) -> None:
        if not (disks := [each.disk for each in self._configs.values() if each.disk]):
            return
        needed = sum(disk.capacity for disk in disks)
        with suppress(OSError):
            folder = next(each for each in disks[0].folder.parents if each.exists())
            if needed > (there := shutil.disk_usage(folder).total):
                self._say(
                    f"once full, the disks need {byte_text(needed)}, and the file system of "
                    f"{folder} has {byte_text(there)} in all; lower --disk-capacity"
                )

    @asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        """Every agent is ready inside the block. After it they drain, and `result` is written."""
        with claimed(self._site.out) as folder:
            assert folder
            self.folder, ready = folder, False
            try:
                async with AsyncExitStack() as stack:
                    await self._start(stack)
                    ready = True
                    yield
            finally:
                for name in (ENDPOINTS_FILE, LOGIN_FILE, STATUS_FILE):
                    (folder / name).unlink(missing_ok=True)
                if ready:
                    self._write_result()
                # A start that logged nothing leaves the folder free for the next try.
                for log in () if ready else folder.glob("logs/*"):
                    if not log.stat().st_size:
                        log.unlink()

    async def _start(self, stack: AsyncExitStack) -> None:
        (self.folder / "logs").mkdir()
        private = Path(stack.enter_context(TemporaryDirectory(prefix="ttlnet-")))
        processes = stack.enter_context(Processes())
        self._broker = self._site.broker or await start_broker(processes, private)
        for cache, config in self._configs.items():
            make_log_folder(config)
            self._agents[cache] = Agent(self._placed(config), processes, private)
        await start_all(self._agents, private)
        stack.push_async_callback(drain_all, self._agents.values())
        for agent in self._agents.values():
            await stack.enter_async_context(background(agent.keep(self._say, self._restarted)))
        await self._until_ready()
        if not self._site.broker:
            with open(self.folder / LOGIN_FILE, "w", opener=_private) as file:
                file.write(f"{self._broker.username}:{self._broker.password}\n")
            await stack.enter_async_context(background(self._keep_broker(processes, private)))
        self._write_status()
        await stack.enter_async_context(background(self._keep_status()))
        self._write_endpoints()

    def _placed(self, config: AgentConfig) -> AgentConfig:
        changes = {
            "listen": self._users.get(config.name, config.listen),
            "admin_listen": self._admin[config.name],
            "broker": self._broker,
            "network": self._name,
            "log_file": self.folder / "logs" / log_name(config.name),
        }
        return config.model_copy(update=changes)

    async def _until_ready(self) -> None:
        began = monotonic()
        while True:
            for agent in self._agents.values():
                agent.raise_if_dead()
            waited = monotonic() - began
            if silent := [agent for agent in self._agents.values() if not agent.answering]:
                if waited > _READY_SECONDS:
                    raise RunError(f"{silent[0].title} did not answer within {_READY_SECONDS} s")
            elif waited > _BROKER_SECONDS or all(map(_has_settled, self._lives().values())):
                break
            await asyncio.sleep(0.05)
        if not all(own[-1].broker_connected for own in self._lives().values()):
            self._say(f"no answer from the broker at {self._broker}; serving without it")

    async def _keep_broker(self, processes: Processes, private: Path) -> None:
        while True:
            await asyncio.sleep(1)
            if death := processes.death(BROKER_TITLE):
                self._say(f"{death}; starting it again")
                with suppress(RunError, OSError):
                    await start_broker(processes, private, self._broker)

    def _lives(self) -> counts.Lives:
        return {cache: list(agent.lives.values()) for cache, agent in self._agents.items()}

    async def _keep_status(self) -> None:
        while True:
            await asyncio.sleep(_STATUS_SECONDS)
            self._write_status()

    def _write_status(self) -> None:
        lives = self._lives()
        self._history.note(lives)
        self._tell_of_origins(lives)
        self._tell_of_disks(lives)
        self._tell_of_workers(lives)
        up = {cache for cache, agent in self._agents.items() if agent.answering}
        status = counts.status_of(self._scenario.name or "", lives, up, self._history)
        status.positions = self._scenario.positions
        # A full disk is no reason to stop serving.
        with suppress(OSError):
            (partial := self.folder / "status.partial").write_bytes(
                status.model_dump_json().encode()
            )
            partial.replace(self.folder / STATUS_FILE)

    def _tell_of_origins(self, lives: counts.Lives) -> None:
        """Once, however many caches find it so."""
        down = {url: cause for own in lives.values() for url, cause in own[-1].origins_down.items()}
        for url in down.keys() - self._down.keys():
            self._say(f"the origin {url} {down[url]}")
        for url in self._down.keys() - down.keys():
            self._say(f"the origin {url} answers again")
        self._down = down

    def _tell_of_disks(self, lives: counts.Lives) -> None:
        for cache, own in lives.items():
            if (disk := own[-1].disk) and disk.trouble and (cache, disk.trouble) not in self._told:
                self._told.add((cache, disk.trouble))
                self._say(f"the disk of {quoted(cache)} costs hits: {disk.trouble}")

    def _tell_of_workers(self, lives: counts.Lives) -> None:
        for cache, (*_, now) in lives.items():
            if now.workers_replaced > self._replaced[cache, now.started]:
                self._replaced[cache, now.started] = now.workers_replaced
                self._say(f"a worker of {quoted(cache)} died, and was started again")

    def _write_endpoints(self) -> None:
        ports = {cache: agent.ports for cache, agent in self._agents.items()}
        self.endpoints = Endpoints(
            edges={
                cache: _url(own.users, self._configs[cache].scheme)
                for cache, own in ports.items()
                if own.users
            },
            pids={cache: agent.pid for cache, agent in self._agents.items()},
            admin={cache: _url(own.admin) for cache, own in ports.items()},
            broker=str(self._broker),
            network=self._name,
            scenario=self._source,
        )
        with whole(self.folder / ENDPOINTS_FILE) as file:
            file.write(self.endpoints.model_dump_json(indent=2) + "\n")

    def _restarted(self) -> None:
        try:
            self._write_endpoints()
        except OSError as error:
            self._say(f"cannot update {self.folder / ENDPOINTS_FILE}: {error.strerror}")

    def _write_result(self) -> None:
        # Importing matplotlib takes a second, and memory that serving has no use for.
        from orchestrator.results.report.page import write_report

        lives, notes = self._lives(), []
        self._history.note(lives)
        for cache, own in lives.items():
            deaths = {
                "the agent": sum(life.state != "stopped" for life in own),
                "a worker": sum(life.workers_replaced for life in own),
            }
            loss = "; requests of its last second may be uncounted" if cache in self._users else ""
            for who, count in deaths.items():
                if count:
                    times = "once" if count == 1 else f"{count} times"
                    notes.append(f"{who} of {quoted(cache)} died {times}{loss}")
        routes = next(iter(self._configs.values())).routes
        self.result = counts.result_of(self._scenario, routes, lives, self._history, notes)
        written(self.result, self.folder)
        write_report(self.folder)


def _has_settled(lives: Sequence[Telemetry]) -> bool:
    now = lives[-1]
    return now.broker_connected and (not now.disk or now.disk.state in ("ready", "off"))


def _private(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def _url(address: Address, scheme: str = "http") -> str:
    return f"{scheme}://{reachable(address)}"
