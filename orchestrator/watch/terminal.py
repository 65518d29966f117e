"""A running network in the terminal."""

from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from orchestrator.results.advice import why
from orchestrator.results.report.goals import Goal
from ttlnet.errors import printable
from ttlnet.mqtt.status import Status, UnstoredPath
from ttlnet.scenario.units import room_text

# A terminal has few rows; the page and the report show more.
_MOST_UNSTORED = 5


async def show(statuses: AsyncGenerator[Status, None], once: bool) -> None:
    """On a terminal, redraw in place. Elsewhere print each new state."""
    console, shown = Console(highlight=False), None
    with Live(
        Text("waiting for a run"), console=console, transient=not console.is_interactive
    ) as live:
        async with aclosing(statuses):
            async for status in statuses:
                if console.is_interactive:
                    live.update(_view(status))
                elif status != shown:
                    console.print(_view(status))
                shown = status
                if once or status.finished:
                    break
        if not console.is_interactive:
            live.update("")


def _timers(seconds: Collection[float]) -> str:
    """From the shortest to the longest. A class whose timer is 0 is not kept."""
    if not (kept := [each for each in seconds if each > 0]):
        return ""
    shortest, longest = (float(f"{each:.2g}") for each in (min(kept), max(kept)))
    return f"{shortest:,g} s" if shortest == longest else f"{shortest:,g} to {longest:,g} s"


def _view(status: Status) -> Group:
    table = Table("cache", "state", box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False)
    learning = any(cache.timers for cache in status.caches.values())
    for title in ("price ν", "timers" if learning else "residual", "hits", "holds"):
        table.add_column(title, justify="right", no_wrap=True)
    table.add_column("")
    for name, cache in status.caches.items():
        if not cache.up:
            table.add_row(Text(printable(name)), Text("down", "red"), "", "", f"{cache.hits:,}")
            continue
        table.add_row(
            Text(printable(name)),
            "up",
            f"{cache.price:.3g}",
            _timers(cache.timers.values()) if learning else f"{cache.residual:.0e}",
            f"{cache.hits:,}",
            f"{room_text(cache.occupancy, cache.in_bytes, '.1f')} of "
            f"{room_text(cache.capacity, cache.in_bytes)}",
            ProgressBar(cache.capacity or 1, cache.occupancy, width=12),
        )
    activity = "finished" if status.finished else status.activity
    parts: list[RenderableType] = [Text(printable(f"{status.scenario}: {activity}"), "bold"), table]
    if goal := Goal.of(status):
        parts.append(Text(printable(f"ν is the price of room, for {goal.name}"), "dim"))
    for name, cache in status.caches.items():
        if cache.up and cache.disk:
            parts.append(Text(printable(f"the disk of {name}: {cache.disk}")))
    if status.unstored:
        parts.append(_unstored(status.unstored[:_MOST_UNSTORED]))
    return Group(*parts)


def _unstored(paths: list[UnstoredPath]) -> Table:
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False)
    table.add_column("could not be stored", overflow="fold")
    table.add_column("why")
    table.add_column("requests", justify="right", no_wrap=True)
    for each in paths:
        table.add_row(Text(printable(each.path)), Text(printable(why(each))), f"{each.count:,}")
    return table
