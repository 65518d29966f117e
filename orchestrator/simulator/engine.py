"""Feeds requests to a policy's kernel."""

import asyncio
from collections.abc import Callable, Iterable

from orchestrator.measurement import Tally
from orchestrator.network import Network
from orchestrator.simulator.books import Books, Serve, close_books, open_books, start_measuring
from orchestrator.workload import Stretch


async def play(
    network: Network,
    start: Callable[[Books], Serve],
    stretches: Iterable[Stretch],
    on_served: Callable[[int], None],
) -> Tally:
    books = open_books(network)
    serve, measuring, now = start(books), False, 0.0
    for stretch in stretches:
        if stretch.measured and not measuring:
            start_measuring(books, stretch.start)
            measuring = True
        serve(stretch.requests)
        now = float(stretch.requests.time[-1])
        on_served(stretch.injected)
        await asyncio.sleep(0)  # Lets Ctrl-C in.
    return close_books(books, network, now)
