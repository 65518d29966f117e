"""The report's tables, as text. A column that has nothing to say is left out."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

from orchestrator.results import advice
from orchestrator.results.report.drawing import MOST_SHOWN, loads
from orchestrator.results.report.goals import Goal
from orchestrator.results.report.stored import StoredResult
from ttlnet.mqtt.status import UnstoredPath
from ttlnet.scenario.units import room_text

share = "{:.1%}".format


class Table(NamedTuple):
    """A row's first `texts` cells are words, and the rest figures."""

    headings: list[str]
    rows: list[tuple[str, ...]]
    texts: int = 1


# A heading, what makes text of a value, and the values.
Column = tuple[str, Callable[[Any], str], Iterable[Any]]


def price_column(goal: Goal | None, prices: Iterable[float | None]) -> Column:
    purpose = f", for {goal.name}" if goal else ""
    return f"Price\N{NO-BREAK SPACE}ν{purpose}", "{:.3g}".format, prices


def table(heading: str, names: list[str], *columns: Column) -> Table:
    cells = {}
    for title, text, given in columns:
        values = list(given)
        if any(value is not None for value in values):
            cells[title] = ["–" if x is None else text(x) for x in values]  # noqa: RUF001
    return Table([heading, *cells], list(zip(names, *cells.values(), strict=True)))


def caches(result: StoredResult) -> Table:
    plans, counts, names = result.caches.values(), result.measured, list(result.caches)
    room = partial(room_text, in_bytes=result.unit == "bytes", form=",g")
    mean = partial(room, form=",.1f")
    sized = counts.bytes if counts else None
    by_bytes = {c: n / max(sized.requested, 1) for c, n in sized.hits.items()} if sized else {}
    return table(
        "Cache",
        names,
        ("Capacity", room, (plan.capacity for plan in plans)),
        price_column(Goal(result.objective, result.online, result.unit), (x.price for x in plans)),
        ("Planned share", share, (plan.hit_ratio for plan in plans)),
        ("Measured share", share, map(loads(result).get, names) if counts else []),
        ("Share of bytes", share, map(by_bytes.get, names)),
        ("Planned occupancy", mean, (plan.occupancy for plan in plans)),
        ("Mean occupancy", mean, map(counts.mean_occupancy.get, names) if counts else []),
        ("Peak", room, map(counts.peak_occupancy.get, names) if counts else []),
    )


def unstored(paths: list[UnstoredPath]) -> Table:
    rows: list[tuple[str, ...]] = [(x.path, advice.why(x), f"{x.count:,}") for x in paths]
    return Table(["Path", "Why", "Requests"], rows, texts=2)


def pools(result: StoredResult) -> Table | None:
    if not (stored := result.pools):
        return None
    members, load = stored.members.values(), loads(result)
    return table(
        "Pool",
        list(stored.members),
        ("Members", ", ".join, members),
        (
            "A hop's cost",
            "{:g}".format,
            map(stored.hop_cost.get, stored.members) if result.online else [],
        ),
        ("Share served", share, (sum(load.get(cache, 0) for cache in own) for own in members)),
    )


def links(result: StoredResult) -> Table | None:
    """The busiest, if there are many."""
    if not ((counts := result.measured) and counts.links):
        return None
    busiest = sorted(counts.links, key=lambda x: -x.responses - x.hand_offs)[:MOST_SHOWN]
    amount = partial(room_text, in_bytes=counts.bytes is not None, form=",.0f")
    return table(
        "Link",
        [f"{x.inner} → {'the origin' if x.outer is None else x.outer}" for x in busiest],
        ("Responses, toward the users", amount, (x.responses for x in busiest)),
        ("Hand-offs, toward the origin", amount, (x.hand_offs or None for x in busiest)),
    )
