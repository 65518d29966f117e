"""What the command shows: progress on standard error, the result on standard output."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from orchestrator.result import Result
from ttlnet.errors import printable

_LOG_SECONDS = 3


@contextmanager
def progress_display() -> Iterator[Callable[[str, str], None]]:
    """One live line on a terminal. In a log, a line for each stage and then every few seconds."""
    console = Console(stderr=True)
    if console.is_interactive:
        with console.status("starting") as status:
            yield lambda stage, text: status.update(Text(printable(text)))
        return
    last_stage, last_text, last_time = "", "", 0.0

    def log(stage: str, text: str) -> None:
        nonlocal last_stage, last_text, last_time
        if stage != last_stage or (text != last_text and monotonic() - last_time > _LOG_SECONDS):
            last_stage, last_text, last_time = stage, text, monotonic()
            print(printable(text), file=sys.stderr, flush=True)

    yield log


def show_result(result: Result) -> None:
    workload, measured = result.workload, result.measured
    lines = [f"{workload.trace}: {note}" for note in workload.notes] if workload else []
    verdict = "optimal" if result.optimal else f"{100 * result.gap:.3g}% below the ceiling"
    outcome = "converged" if result.converged else "NOT converged"
    lines.append(f"{result.scenario}: {outcome} in {result.rounds} rounds, {verdict}")
    lines.append(f"utility {result.utility:.8g}, ceiling {result.ceiling:.8g}")
    if workload and measured:
        seen = ", which the plan has seen" if workload.trace else ""
        lines.append(
            f"measured utility {measured.utility:.8g} over {measured.requests:,} requests{seen}"
        )
    print("\n".join(map(printable, lines)))
    Console(highlight=False).print(_table(result))


def _table(result: Result) -> Table:
    caches, measured = result.caches.values(), result.measured
    planned_ratio = [cache.hit_ratio for cache in caches]
    columns = [
        ("capacity", "g", [cache.capacity for cache in caches]),
        ("hit ratio\nplanned", ".4f", planned_ratio),
        ("occupancy\nplanned", ".2f", [cache.occupancy for cache in caches]),
    ]
    if measured:
        ratio = [hits / measured.requests for hits in measured.hits.values()]
        columns.insert(2, ("hit ratio\nmeasured", ".4f", ratio))
        columns.append(("occupancy\nmeasured", ".2f", list(measured.mean_occupancy.values())))
    table = Table(box=box.SIMPLE, show_footer=True)
    table.add_column("cache", "total", overflow="fold")
    for title, form, values in columns:
        table.add_column(title, format(sum(values), form), justify="right")
    table.add_column("price ν", justify="right")
    for row, (name, cache) in enumerate(result.caches.items()):
        cells = (format(values[row], form) for _, form, values in columns)
        table.add_row(Text(printable(name)), *cells, f"{cache.price:.3g}")
    return table
