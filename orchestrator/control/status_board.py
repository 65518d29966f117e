"""Keeps a run's status up to date from what passes through its fleet, and shows it to watchers."""

import asyncio
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from node_agent.log_format import brief_line
from orchestrator.control.over_time import OverTime
from ttlnet.mqtt import messages
from ttlnet.mqtt.messages import Command, Message
from ttlnet.mqtt.status import LOG_LINES, CacheStatus, Status
from ttlnet.scenario.format import Scenario

STATUS_FILE = "status.json"
_SECONDS, _MOST_SECONDS = 0.5, 5
# A large network's status is large, and is shown less often so as not to load the broker.
_BYTES_A_SECOND = 200_000


class StatusBoard:
    def __init__(self, scenario: Scenario, progress: Callable[[str, str], None]) -> None:
        caches = {cache: CacheStatus(capacity=size) for cache, size in scenario.caches.items()}
        self._status = Status(
            scenario=scenario.name or "",
            caches=caches,
            paths=list(dict.fromkeys(map(tuple, scenario.paths()))),
            positions=scenario.positions,
        )
        self._progress = progress

    def progress(self, stage: str, text: str) -> None:
        self._status.activity = text
        self._progress(stage, text)

    def observe(self, commands: Mapping[str, Command], reports: Mapping[str, Message]) -> None:
        for cache, status in self._status.caches.items():
            status.up = cache in commands
            command, report = commands.get(cache), reports.get(cache)
            if isinstance(report, messages.Logged) and report.log:
                status.log = [*status.log, *map(brief_line, report.log)][-LOG_LINES:]
            if isinstance(command, messages.Setup):
                self._status.objective = "cost" if command.costs else "utility"
                self._status.online = command.online
                status.capacity, status.in_bytes = command.capacity, command.in_bytes
            elif isinstance(report, messages.Progress):
                last = report.rounds[-1]
                status.price, status.residual = last.cache_price, last.residual
                status.occupancy = status.occupancy if status.hits else last.occupancy
            elif isinstance(report, messages.Served):
                status.hits += sum(len(visit.hits) for visit in report.visits)
                status.occupancy = report.occupancy
                if report.cache_price is not None:
                    status.price, status.timers = report.cache_price, report.timers
            elif isinstance(report, messages.Summary):
                status.price = report.cache_price
            elif isinstance(report, messages.Farewell):
                status.log = list(map(brief_line, report.story[-LOG_LINES:]))

    async def show(
        self, folder: Path | None, publish: Callable[[bytes], None], over_time: OverTime
    ) -> None:
        """Until cancelled. A file reaches a host outside a compose network, and MQTT any other."""
        try:
            while True:
                text = self._text(over_time)
                publish(text)
                # A full disk is no reason to stop the run.
                with suppress(OSError):
                    if folder:
                        (folder / "status.partial").write_bytes(text)
                        (folder / "status.partial").replace(folder / STATUS_FILE)
                await asyncio.sleep(min(max(_SECONDS, len(text) / _BYTES_A_SECOND), _MOST_SECONDS))
        finally:
            self._status.finished = True
            publish(self._text(over_time))
            if folder:
                (folder / STATUS_FILE).unlink(missing_ok=True)

    def _text(self, over_time: OverTime) -> bytes:
        self._status.over_time = intervals = over_time.intervals()
        self._status.requests = intervals[-1].at if intervals else 0
        return self._status.model_dump_json().encode()
