"""Agents reached over MQTT: launched for one run, or already deployed."""

import asyncio
import json
import os
import secrets
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic
from typing import NamedTuple

from orchestrator import defaults
from orchestrator.broker import start_broker
from orchestrator.fleet import CacheLost, Fleet
from orchestrator.names import log_name
from orchestrator.processes import Processes
from orchestrator.vetting import objection
from ttlnet.channel import Lost, Patience
from ttlnet.connection import Connection
from ttlnet.errors import RunError, printable, quoted
from ttlnet.logs import LogFormat
from ttlnet.messages import ORCHESTRATOR, Command, Failure, Message, Setup
from ttlnet.post import Letter, Post
from ttlnet.wire import status_topic

_POLL_SECONDS = 0.1
_MOST_NAMED = 10
_CACHES_AT_FULL_PACE = 25
_PROBE_SECONDS = 0.25


class Deployment(NamedTuple):
    """Without a `connection`, embed a broker. Without a `network`, launch the agents.

    `hosts` gives, for each cache, all that share its process.
    """

    connection: Connection | None
    network: str | None
    hosts: dict[str, list[str]]
    timeout: float
    patience: float
    log_format: LogFormat


def hosts_for(caches: list[str], processes: int | None) -> dict[str, list[str]]:
    if processes is None:
        processes = len(caches) if len(caches) <= defaults.MOST_PROCESSES else os.cpu_count() or 1
    groups = [caches[first::processes] for first in range(min(processes, len(caches)))]
    return {cache: group for group in groups for cache in group}


def _title(caches: Collection[str]) -> str:
    more = f" and {len(caches) - _MOST_NAMED} more" * (len(caches) > _MOST_NAMED)
    return f"the agent of {', '.join(map(quoted, islice(caches, _MOST_NAMED)))}{more}"


class RemoteFleet(Fleet):
    def __init__(
        self,
        deployment: Deployment,
        connection: Connection,
        processes: Processes,
        logs: Path,
        progress: Callable[[str, str], None],
    ) -> None:
        super().__init__()
        self.run = secrets.token_hex(4)
        self._network = deployment.network or f"run-{self.run}"
        self.post = Post(connection, self._network, ORCHESTRATOR, progress, self._vet, run=self.run)
        self._deployment, self._processes, self._logs = deployment, processes, logs
        self._progress = progress
        self._epoch = -1
        self._setups: Mapping[str, Setup] = {}
        self._awaited: dict[str, Command] = {}
        self._began, self._next_probe = monotonic(), 0.0

    def publish_status(self, payload: bytes) -> None:
        self.post.link.publish(status_topic(self._network, self.run), payload)

    async def connected(self, seconds: float) -> None:
        while self.post.last_echo is None:
            await self._next_letter(seconds, "cannot reach")

    async def begin(self, setups: Mapping[str, Setup]) -> None:
        _, network, hosts, timeout, patience, _ = self._deployment
        self._epoch += 1
        self.post.end(self.run)
        self.post.present.clear()
        # A large network answers slowly, and hasty repeats would slow it further.
        pace = min(max(len(hosts) / _CACHES_AT_FULL_PACE, 1), 100)
        patience += pace - 1
        fresh = [cache for cache, setup in setups.items() if setup.fresh and not network]
        launched = [hosts[cache] for cache in fresh if self._launch(hosts[cache])]
        for cache in setups:
            first_word = timeout if hosts[cache] in launched or not self._epoch else patience
            # Many processes starting at once share the cores.
            first_word += len(launched) + pace - 1
            limits = Patience(
                first_word + timeout, first_word, patience, (timeout + patience) / 6, pace
            )
            self.post.open(self.run, self._epoch, cache, limits)
        # An agent gives up on a neighbour only after the orchestrator has had its say.
        times = {"timeout": timeout + 2 * patience, "patience": patience, "pace": pace}
        self._setups = {cache: setup.model_copy(update=times) for cache, setup in setups.items()}
        await super().begin(self._setups)

    async def stop(self, cache: str) -> None:
        self.post.end(self.run, "stop", only=cache)
        await self.post.link.flush()
        if self._deployment.hosts[cache] == [cache]:
            self._processes.kill(_title([cache]))

    def returned(self, lost: set[str]) -> set[str]:
        if lost and monotonic() >= self._next_probe:
            self._next_probe = monotonic() + _PROBE_SECONDS
            for cache in lost:
                self.post.signal(self.run, cache, "probe")
        return lost & self.post.present

    def _launch(self, caches: list[str]) -> bool:
        if self._processes.is_running(_title(caches)):
            return False
        connection, log = self.post.link.connection, self._logs / log_name(caches[0])
        # As JSON, since the locale may have no bytes for a name.
        names = json.dumps([str(self._logs), *caches])
        arguments = ["agent", names, str(connection), self._network, self._deployment.log_format]
        self._processes.launch(_title(caches), arguments, log, connection.environment())
        return True

    def _vet(self, run: str, cache: str, message: Message) -> str | None:
        return objection(self._setups.get(cache), self._awaited.get(cache), message)

    async def _exchange(self, commands: Mapping[str, Command]) -> Mapping[str, Message]:
        self._awaited = dict(commands)
        for cache, command in commands.items():
            self.post.send(self.run, self._epoch, cache, command)
        reports: dict[str, Message] = {}
        while self._awaited:
            letter = await self._next_letter(self._deployment.timeout, "lost")
            if letter is None:
                self._look_around()
            elif letter.epoch == self._epoch:
                reports[letter.sender] = self._report(letter.sender, letter.message)
                self._awaited.pop(letter.sender, None)
        return reports

    async def _next_letter(self, seconds: float, verb: str) -> Letter | None:
        """None after a short while. Raises RunError if the broker has been away for `seconds`."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_POLL_SECONDS):
                return await self.post.receive()
        if death := self._processes.death("the embedded broker"):
            raise RunError(death)
        if monotonic() - (self.post.last_echo or self._began) > seconds:
            link = self.post.link
            cause = link.trouble or "it passes on no messages; may this login use the topics?"
            raise RunError(f"{verb} the broker at {link.connection}: {cause}")
        return None

    def _starting(self) -> bool:
        return not self._epoch and any(isinstance(c, Setup) for c in self._awaited.values())

    def _look_around(self) -> None:
        if self._starting():
            self._progress("agents", f"waiting for {_title(self._awaited)}")
        for cache in self.caches:
            if death := self._processes.death(_title(self._deployment.hosts[cache])):
                raise RunError(death) if self._starting() else CacheLost(cache, death)

    def _report(self, cache: str, message: Message | Lost) -> Message:
        if isinstance(message, Failure):
            raise RunError(f"{_title([cache])} failed: {printable(message.reason)}")
        if not isinstance(message, Lost):
            return message
        # One that never came is more likely a mistake than a fault.
        if message.kind == "gone" and self._starting() and cache in self._awaited:
            raise RunError(f"{_title(self._awaited)} {message.reason}")
        if message.kind == "gone":
            raise CacheLost(cache, f"{_title([cache])} {message.reason}")
        raise RunError(f"{_title([cache])} {message.reason}")


@asynccontextmanager
async def remote_fleet(
    deployment: Deployment, logs: Path | None, progress: Callable[[str, str], None]
) -> AsyncIterator[RemoteFleet]:
    async with AsyncExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="ttlnet-")))
        processes = stack.enter_context(Processes())
        connection = deployment.connection or await start_broker(processes, scratch)
        fleet = RemoteFleet(deployment, connection, processes, logs or scratch, progress)
        await stack.enter_async_context(fleet.post.running())
        await fleet.connected(deployment.timeout)
        yield fleet
