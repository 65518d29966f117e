"""Agents reached over MQTT: launched for one run, or already deployed."""

import asyncio
import json
import os
import secrets
from collections.abc import AsyncIterator, Callable, Collection, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from time import monotonic

from orchestrator import defaults
from orchestrator.control.fleet import CacheLost, Fleet
from orchestrator.deploy.broker import BROKER_TITLE, start_broker
from orchestrator.deploy.deployment import Deployment
from orchestrator.deploy.processes import Processes
from orchestrator.deploy.validation import cause_to_drop
from orchestrator.names import log_name
from ttlnet.errors import RunError, listed_and_counted, printable, quoted
from ttlnet.limits import require_open_files
from ttlnet.mqtt.channel import Lost, Timeouts
from ttlnet.mqtt.connection import Connection
from ttlnet.mqtt.frames import status_topic
from ttlnet.mqtt.mailbox import Delivery, Mailbox
from ttlnet.mqtt.messages import ORCHESTRATOR, Command, Failure, Message, Setup

_POLL_SECONDS = 0.1
_MOST_NAMED = 10
_CACHES_AT_FULL_PACE = 25
_PROBE_SECONDS = 0.25


def _hosts(caches: list[str], processes: int | None) -> dict[str, list[str]]:
    """For each cache, all that share its process."""
    if processes is None:
        processes = len(caches) if len(caches) <= defaults.MOST_PROCESSES else os.cpu_count() or 1
    groups = [caches[first::processes] for first in range(min(processes, len(caches)))]
    return {cache: group for group in groups for cache in group}


def _title(caches: Collection[str]) -> str:
    return f"the agent of {listed_and_counted(list(map(quoted, caches)), _MOST_NAMED)}"


class RemoteFleet(Fleet):
    def __init__(
        self,
        deployment: Deployment,
        hosts: dict[str, list[str]],
        connection: Connection,
        processes: Processes,
        logs: Path,
        progress: Callable[[str, str], None],
    ) -> None:
        super().__init__()
        self.run = secrets.token_hex(4)
        self._network = deployment.network or f"run-{self.run}"
        self.mailbox = Mailbox(
            connection, self._network, ORCHESTRATOR, progress, self._validate, run=self.run
        )
        self._deployment, self._processes, self._logs = deployment, processes, logs
        self._hosts, self._progress = hosts, progress
        self._epoch = -1
        self._setups: Mapping[str, Setup] = {}
        self._awaited: dict[str, Command] = {}
        self._began, self._next_probe = monotonic(), 0.0

    def publish_status(self, payload: bytes) -> None:
        self.mailbox.link.publish(status_topic(self._network, self.run), payload)

    async def connected(self, seconds: float) -> None:
        while self.mailbox.last_echo is None:
            await self._next_delivery(seconds, "cannot reach")

    async def begin(self, setups: Mapping[str, Setup]) -> None:
        hosts, network = self._hosts, self._deployment.network
        timeout, patience = self._deployment.timeout, self._deployment.patience
        self._epoch += 1
        self.mailbox.end(self.run)
        self.mailbox.present.clear()
        # A large network answers slowly, and hasty repeats would slow it further.
        pace = min(max(len(hosts) / _CACHES_AT_FULL_PACE, 1), 100)
        patience += pace - 1
        fresh = [cache for cache, setup in setups.items() if setup.fresh and not network]
        launched = [hosts[cache] for cache in fresh if self._launch(hosts[cache])]
        for cache in setups:
            first_contact = timeout if hosts[cache] in launched or not self._epoch else patience
            # Many processes starting at once share the cores.
            first_contact += len(launched) + pace - 1
            limits = Timeouts(
                first_contact + timeout, first_contact, patience, (timeout + patience) / 6, pace
            )
            self.mailbox.open(self.run, self._epoch, cache, limits)
        # An agent gives up on a neighbour only after the orchestrator has had its say.
        times = {"timeout": timeout + 2 * patience, "patience": patience, "pace": pace}
        self._setups = {cache: setup.model_copy(update=times) for cache, setup in setups.items()}
        await super().begin(self._setups)

    async def stop(self, cache: str) -> None:
        self.mailbox.end(self.run, "stop", only=cache)
        await self.mailbox.link.flush()
        if self._hosts[cache] == [cache]:
            self._processes.kill(_title([cache]))

    def returned(self, lost: set[str]) -> set[str]:
        if lost and monotonic() >= self._next_probe:
            self._next_probe = monotonic() + _PROBE_SECONDS
            for cache in lost:
                self.mailbox.signal(self.run, cache, "probe")
        return {cache for cache in lost & self.mailbox.present if not self._death(cache)}

    def _launch(self, caches: list[str]) -> bool:
        if self._processes.is_running(_title(caches)):
            return False
        connection, log = self.mailbox.link.connection, self._logs / log_name(caches[0])
        # As JSON, since the locale may have no bytes for a name.
        names = json.dumps([str(self._logs), *caches])
        arguments = ["agent", names, str(connection), self._network, self._deployment.log_format]
        self._processes.launch(_title(caches), arguments, log, connection.environment())
        return True

    def _validate(self, run: str, cache: str, message: Message) -> str | None:
        return cause_to_drop(self._setups.get(cache), self._awaited.get(cache), message)

    async def _exchange(self, commands: Mapping[str, Command]) -> Mapping[str, Message]:
        self._awaited = dict(commands)
        for cache, command in commands.items():
            self.mailbox.send(self.run, self._epoch, cache, command)
        reports: dict[str, Message] = {}
        while self._awaited:
            delivery = await self._next_delivery(self._deployment.timeout, "lost")
            if delivery is None:
                self._check_processes()
            elif delivery.epoch == self._epoch:
                reports[delivery.sender] = self._report(delivery.sender, delivery.message)
                self._awaited.pop(delivery.sender, None)
        return reports

    async def _next_delivery(self, seconds: float, verb: str) -> Delivery | None:
        """None after a short while. Raises RunError if the broker has been away for `seconds`."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_POLL_SECONDS):
                return await self.mailbox.receive()
        if death := self._processes.death(BROKER_TITLE):
            raise RunError(death)
        if monotonic() - (self.mailbox.last_echo or self._began) > seconds:
            link = self.mailbox.link
            hint = "" if self.mailbox.last_echo else "; may this login use the topics?"
            cause = link.trouble or f"it passes on no messages{hint}"
            raise RunError(f"{verb} the broker at {link.connection}: {cause}")
        return None

    def _starting(self) -> bool:
        return not self._epoch and any(isinstance(c, Setup) for c in self._awaited.values())

    def _check_processes(self) -> None:
        if self._starting():
            self._progress("agents", f"waiting for {_title(self._awaited)}")
        for cache in self.caches:
            if death := self._death(cache):
                raise RunError(death) if self._starting() else self._loss(cache, death)

    def _death(self, cache: str) -> str | None:
        return self._processes.death(_title(self._hosts[cache]))

    def _loss(self, cache: str, reason: str) -> CacheLost:
        # A late answer to an earlier probe must not pass for its return.
        self.mailbox.present.discard(cache)
        return CacheLost(cache, reason)

    def _report(self, cache: str, message: Message | Lost) -> Message:
        if isinstance(message, Failure):
            raise RunError(f"{_title([cache])} failed: {printable(message.reason)}")
        if not isinstance(message, Lost):
            return message
        # One that never came is more likely a mistake than a fault.
        if message.kind == "gone" and self._starting() and cache in self._awaited:
            raise RunError(f"{_title(self._awaited)} {message.reason}")
        if message.kind == "gone":
            raise self._loss(cache, f"{_title([cache])} {message.reason}")
        raise RunError(f"{_title([cache])} {message.reason}")


@asynccontextmanager
async def remote_fleet(
    deployment: Deployment,
    caches: list[str],
    logs: Path | None,
    progress: Callable[[str, str], None],
) -> AsyncIterator[RemoteFleet]:
    hosts = _hosts(caches, deployment.processes)
    if deployment.connection is None:
        require_open_files(len(caches) + 1, f"the embedded broker of {len(caches)} caches")
    if deployment.network is None:
        launched = len({group[0] for group in hosts.values()})
        require_open_files(launched, f"launching {launched} processes")
    async with AsyncExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="ttlnet-")))
        processes = stack.enter_context(Processes())
        connection = deployment.connection or await start_broker(processes, scratch)
        fleet = RemoteFleet(deployment, hosts, connection, processes, logs or scratch, progress)
        await stack.enter_async_context(fleet.mailbox.running())
        await fleet.connected(deployment.timeout)
        yield fleet
