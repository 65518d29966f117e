"""Feeds requests to a policy's kernel."""

import asyncio
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from orchestrator.control.epochs import EpochRecord
from orchestrator.control.inputs import Progress
from orchestrator.simulator.counters import Serve, new_counters, start_measuring, tally_of
from orchestrator.workload.events import Stage
from orchestrator.workload.flows import Flows
from orchestrator.workload.network import Network
from orchestrator.workload.pools import shared_out, to_owners
from orchestrator.workload.resolve import Requests
from ttlnet.arrays import locate


class Engine:
    """`epochs` has each stage's counts. Only demand may change from one stage to the next."""

    def __init__(self, source: Requests, progress: Progress) -> None:
        self._source, self._progress = source, progress
        self._stages = stages = [s._replace(network=shared_out(s.network)) for s in source.stages]
        self.network = stages[0].network if len(stages) == 1 else _all_flows(stages)
        self.counters = new_counters(self.network, source.has_lifetimes)
        self.now = 0.0
        self.epochs: list[EpochRecord] = []
        self._segment = next(source.segments, None)

    def stages(self) -> Iterator[Stage]:
        """Those that the requests reach. Each must be played before the next is taken."""
        return (stage for stage in self._stages if self._segment or not stage.at)

    async def play(self, stage: Stage, serve: Serve) -> None:
        """Serve a stage's requests, and keep the counts even if cancelled."""
        source, whole = self._source, self.network
        end = next((later.at for later in source.stages if later.at > stage.at), math.inf)
        columns = {
            d: locate(whole.flows[d].content, f.content) for d, f in stage.network.flows.items()
        }
        injected = 0
        try:
            while (segment := self._segment) and segment.before < end:
                if not injected:
                    start_measuring(self.counters, segment.start)
                requests = to_owners(stage.network, segment.requests)
                if whole is not stage.network:
                    for demand, column in columns.items():
                        own = requests.demand == demand
                        requests.flow[own] = column[requests.flow[own]]
                self.counters.lifetime[: len(segment.lifetime)] = segment.lifetime
                serve(requests)
                self.now = segment.end
                if segment.before >= source.workload.warmup:
                    injected += len(requests.time)
                self._progress("serving", source.workload.served(segment.injected))
                await asyncio.sleep(0)  # Lets Ctrl-C in.
                self._segment = next(source.segments, None)
        finally:
            tally = replace(
                tally_of(self.counters, whole, self.now), network=stage.network, injected=injected
            )
            tally.requests, tally.hits, tally.moves = (
                {demand: counts[demand][..., column] for demand, column in columns.items()}
                for counts in (tally.requests, tally.hits, tally.moves)
            )
            self.epochs.append(EpochRecord(stage.at, list(stage.causes), stage.network, tally))


def _all_flows(stages: list[Stage]) -> Network:
    """A network with every flow that any stage has. Its rates mean nothing."""
    flows = {}
    for demand in sorted({demand for stage in stages for demand in stage.network.flows}):
        own = [s.network.flows[demand].content for s in stages if demand in s.network.flows]
        content = np.unique(np.concatenate(own))
        flows[demand] = Flows(content, np.ones(len(content)))
    return replace(stages[-1].network, flows=flows)
