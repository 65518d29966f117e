"""Where a running network's status comes from: its folder, or its broker."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import suppress
from pathlib import Path

from pydantic import ValidationError

from node_agent.http.control.telemetry import Telemetry, telemetry_topic
from orchestrator.control.status_board import STATUS_FILE
from orchestrator.serve import counts
from ttlnet.errors import InputError, RunError, quoted
from ttlnet.mqtt.connection import Connection
from ttlnet.mqtt.frames import Address, status_topic
from ttlnet.mqtt.link import Link
from ttlnet.mqtt.status import Status
from ttlnet.tasks import background

_POLL_SECONDS = 0.2
# A run shows itself twice a second, so this much silence means that it has died.
_SILENCE_SECONDS = 15
# HTTP agents show themselves every second.
_ROLL_CALL_SECONDS, _AWAY_SECONDS = 1.5, 4


class _HttpAgents:
    """Those of one network, as the broker tells of them. No orchestrator need be there."""

    def __init__(self, network: str) -> None:
        self._network, self._first_heard = network, time.monotonic()
        self._lives: dict[str, dict[float, Telemetry]] = {}
        self._heard: dict[str, float] = {}
        self._history = counts.History()

    def hear(self, telemetry: Telemetry) -> None:
        self._lives.setdefault(telemetry.cache, {})[telemetry.started] = telemetry
        self._heard[telemetry.cache] = time.monotonic()

    def status(self) -> Status | None:
        """None until every agent has had time to show itself."""
        now = time.monotonic()
        lives = {cache: list(own.values()) for cache, own in sorted(self._lives.items())}
        stopped = {cache for cache, own in lives.items() if own[-1].state == "stopped"}
        up = {cache for cache, heard in self._heard.items() if now - heard < _AWAY_SECONDS}
        if now - self._first_heard < _ROLL_CALL_SECONDS:
            return None
        self._history.note(lives)
        status = counts.status_of(self._network, lives, up - stopped, self._history)
        status.finished = bool(stopped) and up <= stopped
        return status


async def from_folder(folder: Path) -> AsyncGenerator[Status, None]:
    """Follows the run in `folder`, or the newest in a folder of runs; it waits for one to begin."""
    if (folder / "result.json").exists():
        raise InputError(f"{folder}: that run is over; `ttlnet report` shows it")
    file, status = None, None
    while True:
        with suppress(OSError, ValidationError):
            found = [*folder.glob(STATUS_FILE), *folder.glob(f"*/{STATUS_FILE}")]
            live = [each for each in found if time.time() - each.stat().st_mtime < _SILENCE_SECONDS]
            file = file or max(live, key=lambda each: each.parent.stat().st_ctime, default=None)
            if file in live and file:
                status = Status.model_validate_json(file.read_bytes())
                yield status
            elif file and file.exists():
                raise RunError(f"the run in {file.parent} has been silent for {_SILENCE_SECONDS} s")
            elif file and status:
                yield status.model_copy(update={"finished": True})
        await asyncio.sleep(_POLL_SECONDS)


async def from_broker(connection: Connection, network: str | None) -> AsyncGenerator[Status, None]:
    """Follows the first run, or network of HTTP agents, that shows itself."""
    latest: dict[str, tuple[float, Callable[[], Status | None]]] = {}
    agents: dict[str, _HttpAgents] = {}

    def hear(topic: str, payload: bytes) -> None:
        name, _, sender, _ = Address.of(topic)
        is_http = topic == telemetry_topic(name, sender)
        if latest and (name if is_http else topic) not in latest:
            return
        with suppress(ValidationError):
            if is_http:
                telemetry = Telemetry.model_validate_json(payload)
                agents.setdefault(name, _HttpAgents(name)).hear(telemetry)
                latest[name] = time.monotonic(), agents[name].status
            else:
                status = Status.model_validate_json(payload)
                latest[topic] = time.monotonic(), lambda: status

    topics = [status_topic(network, None), telemetry_topic(network, None)]
    link = Link(connection, topics, hear, lambda trouble: None)
    began = time.monotonic()
    async with background(link.run()) as linked:
        while not linked.done():
            for heard, present in list(latest.values()):
                if time.monotonic() - heard > _SILENCE_SECONDS:
                    raise RunError(f"the run has been silent for {_SILENCE_SECONDS} s")
                if status := present():
                    yield status
            if link.trouble and not latest and time.monotonic() - began > _SILENCE_SECONDS:
                raise RunError(f"cannot reach the broker at {connection}: {link.trouble}")
            await asyncio.sleep(_POLL_SECONDS)


async def only_network(connection: Connection) -> str:
    """The name of the one network of HTTP agents on a broker."""
    heard: dict[str, float] = {}

    def hear(topic: str, payload: bytes) -> None:
        heard.setdefault(Address.of(topic).network, time.monotonic())

    link = Link(connection, telemetry_topic(None, None), hear, lambda trouble: None)
    silence = time.monotonic() + _AWAY_SECONDS
    async with background(link.run()) as linked:
        while not linked.done():
            first_heard = min(heard.values(), default=silence)
            if time.monotonic() >= first_heard + _ROLL_CALL_SECONDS:
                break
            await asyncio.sleep(_POLL_SECONDS)
    if len(heard) > 1:
        names = ", ".join(map(quoted, sorted(heard)))
        raise InputError(f"several networks are serving; pick one with --network: {names}")
    if not heard:
        cause = link.trouble or "no HTTP agent shows itself there"
        raise RunError(f"the broker at {connection}: {cause}")
    return next(iter(heard))
