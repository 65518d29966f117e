"""Chooses a table's columns by their headings, checks that against the data, or asks."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from orchestrator.workload.traces.columns import cells, id_column
from orchestrator.workload.traces.columns.cells import filled, mostly
from orchestrator.workload.traces.columns.headings import named_for, role_of
from orchestrator.workload.traces.columns.time_column import time_columns
from orchestrator.workload.traces.columns.times import durations
from orchestrator.workload.traces.source import TraceFile
from orchestrator.workload.traces.table import Roles, Table
from ttlnet.errors import quoted, suggestion
from ttlnet.reading.refusal import Refusal, listed

_SIZE_WORD = re.compile(r"size|byte|größe|taille|tama[nñ]|(\b|_)(sz|tx)$", re.I)
_OTHER_SIZE = re.compile(r"req|rec[ev]|head|key|first|time|range|offset|in$|^cs", re.I)


def roles_of(table: Table, file: TraceFile, chosen: Roles | None = None) -> Roles:
    """A role with no column is left out. Raises ValueError where a guess could misread."""
    chosen = chosen or {role: _chosen(table, role, name) for role, name in file.chosen.items()}
    taken = [column for role in ("id", "time", "edge") for column in chosen.get(role, ())]
    if len(set(taken)) < len(taken):
        raise ValueError("the id, the time and the edge cannot be the same column")
    taken = [column for columns in chosen.values() for column in columns]
    roles = {role: own for role, own in table.roles.items() if not {*own} & {*taken}} | chosen
    for role, find in _finders(file).items():
        used = {column for columns in roles.values() for column in columns}
        free = [column for column in range(len(table.sample)) if column not in used]
        if role not in roles:
            found = find(table, free, roles)
            roles[role] = tuple(found if role in ("time", "host") else found[:1])
    if not roles["id"]:
        raise id_column.no_id(table)
    if "id" not in chosen:
        id_column.check_is_whole(table, roles)
    if not roles["size"] and "size" not in chosen:
        roles["size"] = tuple(_size_by_data(table, roles)[:1])
    return {role: columns for role, columns in roles.items() if columns}


def roles_after(earlier: Table, roles: Roles, table: Table, file: TraceFile) -> Roles:
    """For the table that follows. A content and a time must mean what they did before."""
    line = table.line
    kept: Roles = dict.fromkeys(["time", "edge", "count", *file.chosen], ())
    for role, columns in roles.items():
        names = [earlier.headings[column] for column in columns]
        if set(names) <= set(table.headings):
            kept[role] = tuple(map(table.headings.index, names))
        elif role in ("id", "time", "edge", "count") or (role == "host" and _sites(earlier, roles)):
            cures = [] if role == "id" else [f"--{role}-column none"]
            raise Refusal(f"{earlier.title(*columns)} is no longer a field", *cures, line=line)
    found = roles_of(table, file, kept)
    if "host" in found and "host" not in kept:
        if _sites(table, found):
            title = table.title(*found["host"])
            raise Refusal(f"{title} is a new field", "--host-column none", line=line)
        del found["host"]
    return found


def _sites(table: Table, roles: Roles) -> bool:
    """Whether it has more than one."""
    return any(len(set(map(cells.site, table.sample[column]))) > 1 for column in roles["host"])


def description(table: Table, roles: Roles, unit: str) -> str:
    parts = [
        f"{role} from column {table.title(*columns)}"
        + f" in {unit}" * (role == "time" and unit != "s")
        for role, columns in sorted(roles.items(), key=lambda item: item[1])
    ]
    return table.kind if table.fixed else "; ".join(filter(None, [", ".join(parts), table.kind]))


def unused(table: Table, roles: Roles) -> str:
    """A note that names the other columns, or ""."""
    others = sorted(set(range(len(table.headings))).difference(*roles.values()))
    if table.fixed or not others:
        return ""
    note = f"columns not used: {listed(map(table.title, others))}"
    place = re.compile(r"edge.?(location|name|id|node|server)|colo(?!r)|(\b|_)pop(\b|_)", re.I)
    edges = [column for column in others if place.search(table.headings[column])]
    if edges and "edge" not in roles:
        note += f"; --edge-column {table.title(edges[0])} would send each request to its edge"
    return note


def _chosen(table: Table, role: str, choice: str) -> tuple[int, ...]:
    headings, flag = table.headings, f"--{role}-column"
    if choice and headings.count(choice) == 1:
        return (headings.index(choice),)
    if choice.isdecimal() and 1 <= float(choice) <= len(headings):
        return (int(choice) - 1,)
    if choice and choice in headings:
        raise ValueError(f"{flag}: two columns are called {quoted(choice)}; give a number")
    if choice == "none" and role != "id":
        return ()
    if "+" in choice and role in ("id", "time", "size", "host"):
        return tuple(_chosen(table, role, part)[0] for part in choice.split("+") if part != "none")
    hint = (
        suggestion(choice, headings)
        if any(headings)
        else f"; give a number from 1 to {len(headings)}"
    )
    raise ValueError(f"{flag}: no column {quoted(choice)}{hint}")


def _edge(table: Table, free: list[int], _: Roles) -> list[int]:
    if len(found := named_for(table.headings, free, "edge")) > 1:
        raise table.which("edge", found)
    return found


def _method(table: Table, free: list[int], _: Roles) -> list[int]:
    def holds_methods(column: int) -> bool:
        codes = cells.legend(table.headings[column])
        return cells.holds_methods([codes.get(cell, cell) for cell in table.sample[column]])

    named = named_for(table.headings, free, "method")
    unnamed = [column for column in free if not role_of(table.headings[column])]
    vague = re.compile(r"(^|\.)((request.?)?type|action|command|cmd)$", re.I)
    plain = [column for column in named if not vague.search(table.headings[column])]
    return [column for column in named + unnamed if holds_methods(column)] + plain


def _status(table: Table, free: list[int], _: Roles) -> list[int]:
    if not any(table.headings):
        is_log = any(id_column.holds_urls(table, column) for column in free)
        return [c for c in free if is_log and mostly(cells.STATUSES.__contains__, table.sample[c])]
    status = re.compile(r"\d{3}$").match
    return [
        c for c in named_for(table.headings, free, "status") if mostly(status, table.sample[c], 0.5)
    ]


def _size(table: Table, free: list[int], roles: Roles) -> list[int]:
    def holds_sizes(column: int) -> bool:
        # A log may have a second status where the size usually stands.
        if any(table.sample[column] == table.sample[status] for status in roles["status"]):
            return False
        sizes = cells.numbers(filled(table.sample[column]), cells.size_of)
        whole = np.isfinite(sizes) & (np.rint(sizes) == sizes)
        scaled = cells.size_unit(table.headings[column]) > 1
        points = cells.has_thousands_points(table.sample[column])
        return bool(scaled or points or not len(sizes) or whole.mean() >= 0.8)

    found = [column for column in named_for(table.headings, free, "size") if holds_sizes(column)]
    return sorted(found, key=lambda column: set(filled(table.sample[column])) <= {"0", "-1"})


def _size_by_data(table: Table, roles: Roles) -> list[int]:
    """Under a heading such as `video_size`, or beside URLs in a table with no header."""
    used = {column for columns in roles.values() for column in columns}
    beside_urls = not any(table.headings) and id_column.holds_urls(table, roles["id"][0])
    candidates = {
        column: table.sample[column]
        for column, heading in enumerate(table.headings)
        if column not in used and not role_of(heading)
        if beside_urls or (_SIZE_WORD.search(heading) and not _OTHER_SIZE.search(heading))
    }
    parts = (table.sample[column] for role in ("host", "id", "query") for column in roles[role])
    return cells.sizes_among(list(zip(*parts, strict=True)), candidates)


def _count(table: Table, free: list[int], roles: Roles) -> list[int]:
    if (found := named_for(table.headings, free, "count")) or not roles["id"] or table.log:
        return found
    ids = table.sample[roles["id"][0]]
    for column in named_for(table.headings, free, "tally"):
        counts = table.sample[column]
        summed = len(set(ids)) == len(ids) or table.headings[column].lower() != "hits"
        if summed and mostly(str.isdecimal, counts) and not set(counts) <= {"0", "1"}:
            raise table.whether("count", column, "does {} say how many requests a row stands for?")
    return []


def _lifetime(table: Table, free: list[int], _: Roles) -> list[int]:
    return [
        column
        for column in named_for(table.headings, free, "lifetime")
        if 5 * np.isnan(durations("", table.sample[column])).sum() <= len(table.sample[column])
    ]


def _finders(file: TraceFile) -> dict[str, Callable[[Table, list[int], Roles], Sequence[int]]]:
    """Each chooses among the columns that those before it have left."""
    return {
        "edge": _edge,
        "method": _method,
        "status": _status,
        "size": _size,
        "lifetime": _lifetime,
        "time": lambda table, free, _: time_columns(table, free, file),
        "id": id_column.id_columns,
        "query": id_column.query_columns,
        "host": id_column.host_columns,
        "count": _count,
    }
