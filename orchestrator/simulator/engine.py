"""Feeds requests to a policy's kernel."""

import asyncio
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from orchestrator.epochs import EpochRecord
from orchestrator.events import Stage
from orchestrator.inputs import Progress, Requests
from orchestrator.network import Flows, Network
from orchestrator.simulator.books import Books, Serve, close_books, open_books, start_measuring
from ttlnet.arrays import locate


async def play(
    source: Requests, start: Callable[[Books], Serve], progress: Progress, epochs: list[EpochRecord]
) -> None:
    """Add each stage's counts to `epochs`, even if cancelled. Only demand may change among them."""
    stages = source.stages
    whole = stages[0].network if len(stages) == 1 else _all_flows(stages)
    books = open_books(whole)
    serve, now = start(books), 0.0
    stretch = next(source.stretches, None)
    for stage, later in zip(stages, [*stages[1:], None], strict=True):
        if stage.at and not stretch:
            break
        columns = {
            d: locate(whole.flows[d].content, f.content) for d, f in stage.network.flows.items()
        }
        injected = 0
        try:
            while stretch and not (later and stretch.before >= later.at):
                if not injected:
                    start_measuring(books, stretch.start)
                requests = stretch.requests
                for demand, column in columns.items() if whole is not stage.network else ():
                    own = requests.demand == demand
                    requests.flow[own] = column[requests.flow[own]]
                serve(requests)
                now = stretch.end
                injected += len(requests.time) * (stretch.before >= source.workload.warmup)
                progress("serving", source.served(stretch.injected))
                await asyncio.sleep(0)  # Lets Ctrl-C in.
                stretch = next(source.stretches, None)
        finally:
            tally = replace(
                close_books(books, whole, now), network=stage.network, injected=injected
            )
            tally.requests, tally.hits, tally.moves = (
                {demand: counts[demand][..., column] for demand, column in columns.items()}
                for counts in (tally.requests, tally.hits, tally.moves)
            )
            epochs.append(EpochRecord(stage.at, list(stage.causes), stage.network, tally))


def _all_flows(stages: list[Stage]) -> Network:
    """A network with every flow that any stage has. Its rates mean nothing."""
    flows = {}
    for demand in sorted({demand for stage in stages for demand in stage.network.flows}):
        own = [s.network.flows[demand].content for s in stages if demand in s.network.flows]
        content = np.unique(np.concatenate(own))
        flows[demand] = Flows(content, np.ones(len(content)))
    return replace(stages[-1].network, flows=flows)
