"""A run whose agents are reached over MQTT, with its status and its logs."""

import asyncio
from pathlib import Path

from node_agent.log_format import log_line
from orchestrator.control.controller import Controller
from orchestrator.control.inputs import Planning, Progress
from orchestrator.control.status_board import StatusBoard
from orchestrator.deploy.deployment import Deployment
from orchestrator.deploy.remote import remote_fleet
from orchestrator.names import log_name
from orchestrator.results.result import Result
from orchestrator.workload.resolve import Requests
from ttlnet.tasks import background


class MqttRun:
    def __init__(
        self, source: Requests, planning: Planning, deployment: Deployment, progress: Progress
    ) -> None:
        self._source, self._deployment = source, deployment
        self._board = StatusBoard(source.network.scenario, progress)
        self._controller = Controller(source, planning, self._board.progress)

    def result(self, interrupted: str | None = None) -> Result:
        return self._controller.result(interrupted)

    async def run(self, folder: Path | None) -> None:
        board, caches = self._board, list(self._source.network.scenario.caches)
        if logs := folder and folder / "logs":
            logs.mkdir()
        async with remote_fleet(self._deployment, caches, logs, board.progress) as fleet:
            fleet.observer = board.observe
            showing = board.show(folder, fleet.publish_status, self._controller.over_time)
            try:
                async with background(showing):
                    await self._controller.run(fleet)
            except asyncio.CancelledError:
                # Being stopped is how endless requests end.
                if self._source.workload.requests is not None:
                    raise
        if logs and self._deployment.network:
            self._copy_logs(fleet.run, logs)

    def _copy_logs(self, run: str, logs: Path) -> None:
        """Deployed agents log on their own hosts, so the run's folder gets a copy."""
        form = self._deployment.log_format
        for cache, farewell in self._controller.run_logs.items():
            lines = (log_line(form, cache, run, event) + "\n" for event in farewell.story)
            (logs / log_name(cache)).write_text("".join(lines), encoding="utf-8")
