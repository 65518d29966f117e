"""Chooses a table's columns by their headings, checks that against the data, or asks."""

import re
from collections.abc import Callable

import numpy as np

from orchestrator.workload.traces.columns import cells, id_column
from orchestrator.workload.traces.columns.table import Columns, Roles, Table, named_for, title
from orchestrator.workload.traces.columns.time_column import time_columns
from orchestrator.workload.traces.columns.times import durations
from orchestrator.workload.traces.source import TraceFile
from ttlnet.errors import listed, quoted, suggestion
from ttlnet.reading.refusal import Refusal

_SIZE_WORD = re.compile(r"size|byte|größe|taille|tama[nñ]|(\b|_)(sz|tx)$", re.I)
_OTHER_SIZE = re.compile(r"req|rec[ev]|head|key|first|time|range|offset|in$|^cs", re.I)
_VAGUE_METHOD = re.compile(r"(^|\.)((request.?)?type|action|command|cmd)$", re.I)
_EDGE_WORD = re.compile(r"edge.?(location|name|id|node|server)|colo(?!r)|(\b|_)pop(\b|_)", re.I)


def roles_of(table: Table, file: TraceFile, chosen: Roles | None = None) -> Roles:
    """A role with no column is left out. Raises ValueError where a guess could misread."""
    chosen = chosen or {role: _chosen(table, role, name) for role, name in file.chosen.items()}
    taken = [column for role in ("id", "time", "edge") for column in chosen.get(role, ())]
    if len(set(taken)) < len(taken):
        raise ValueError("the id, the time and the edge cannot be the same column")
    left = set(table.unused(chosen))
    roles = {role: own for role, own in table.at(table.places).items() if {*own} <= left} | chosen
    # Each chooses among the columns that those before it have left.
    finders: dict[str, Callable[[Table, Columns, Roles], Columns]] = {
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
    for role, find in finders.items():
        if role not in roles:
            found = find(table, table.unused(roles), roles)
            roles[role] = found if role in ("time", "host") else found[:1]
    if not roles["id"]:
        # A table with no header may also be in a format that was not sure enough of it.
        cures = [id_column.AS_RANGES] if id_column.may_be_arc(table) else []
        cures += [] if any(table.headings) else [id_column.WHOLE_LINES]
        raise table.which("id", table.columns, *cures)
    if "id" not in chosen:
        id_column.check_is_whole(table, roles["id"][0])
    if not roles["size"] and "size" not in chosen:
        roles["size"] = _size_by_data(table, roles)[:1]
    return {role: columns for role, columns in roles.items() if columns}


def roles_after(roles: Roles, table: Table, file: TraceFile) -> Roles:
    """For the table that follows. A content and a time must mean what they did before."""
    kept: Roles = {role: [] for role in ("time", "edge", "count", *file.chosen)}
    for role, own in roles.items():
        if all(column.heading in table.headings for column in own):
            kept[role] = [table.columns[table.headings.index(column.heading)] for column in own]
        elif role in ("id", "time", "edge", "count") or (role == "host" and _has_sites(own)):
            cures = [] if role == "id" else [f"--{role}-column none"]
            raise Refusal(f"{title(own)} is no longer a field", *cures, line=table.line)
    found = roles_of(table, file, kept)
    if "host" not in kept and _has_sites(hosts := found.pop("host", [])):
        raise Refusal(f"{title(hosts)} is a new field", "--host-column none", line=table.line)
    return found


def _has_sites(hosts: Columns) -> bool:
    """Whether they name more than one."""
    return any(len(set(map(cells.site, column.values))) > 1 for column in hosts)


def description(table: Table, roles: Roles, unit: str) -> str:
    parts = []
    for role in sorted(roles, key=lambda role: [column.place for column in roles[role]]):
        in_unit = f" in {unit}" if role == "time" and unit != "s" else ""
        parts.append(f"{role} from column {title(roles[role])}{in_unit}")
    return table.kind if table.fixed else "; ".join(filter(None, [", ".join(parts), table.kind]))


def unused(table: Table, roles: Roles) -> str:
    """A note that names the other columns, or ""."""
    if table.fixed or not (others := table.unused(roles)):
        return ""
    note = f"columns not used: {listed(column.title for column in others)}"
    if "edge" not in roles and (edges := [c for c in others if _EDGE_WORD.search(c.heading)]):
        note += f"; --edge-column {edges[0].title} would send each request to its edge"
    return note


def _chosen(table: Table, role: str, choice: str) -> Columns:
    named, flag = [c for c in table.columns if choice and c.heading == choice], f"--{role}-column"
    if len(named) == 1:
        return named
    if choice.isdecimal() and 1 <= float(choice) <= len(table.columns):
        return [table.columns[int(choice) - 1]]
    if named:
        raise ValueError(f"{flag}: two columns are called {quoted(choice)}; give a number")
    if choice == "none" and role != "id":
        return []
    if "+" in choice and role in ("id", "time", "size", "host"):
        return [_chosen(table, role, part)[0] for part in choice.split("+") if part != "none"]
    by_number = f"; give a number from 1 to {len(table.columns)}"
    hint = suggestion(choice, table.headings) if any(table.headings) else by_number
    raise ValueError(f"{flag}: no column {quoted(choice)}{hint}")


def _edge(table: Table, free: Columns, _: Roles) -> Columns:
    if len(found := named_for("edge", free)) > 1:
        raise table.which("edge", found)
    return found


def _method(_table: Table, free: Columns, _: Roles) -> Columns:
    named, unnamed = named_for("method", free), [c for c in free if not c.role]
    plain = [c for c in named if not _VAGUE_METHOD.search(c.heading)]
    return [c for c in named + unnamed if cells.holds_methods(c.heading, c.cells)] + plain


def _status(table: Table, free: Columns, _: Roles) -> Columns:
    if any(table.headings):
        return [c for c in named_for("status", free) if c.matches(r"\d{3}$", 0.5)]
    is_log = any(column.holds_urls for column in free)
    return [c for c in free if is_log and cells.mostly(cells.STATUSES.__contains__, c.cells)]


def _size(_: Table, free: Columns, roles: Roles) -> Columns:
    found = []
    for column in named_for("size", free):
        sizes = cells.numbers(column.filled, cells.size_of)
        whole = np.isfinite(sizes) & (np.rint(sizes) == sizes)
        scaled = cells.size_unit(column.heading) > 1 or column.has_thousands_points
        # A log may have a second status where the size usually stands.
        is_status = any(column.cells == status.cells for status in roles["status"])
        if not is_status and (scaled or not len(sizes) or whole.mean() >= 0.8):
            found.append(column)
    return sorted(found, key=lambda column: set(column.filled) <= {"0", "-1"})


def _size_by_data(table: Table, roles: Roles) -> Columns:
    """Under a heading such as `video_size`, or beside URLs in a table with no header."""
    free = [c for c in table.unused(roles) if not c.role]
    if any(table.headings) or not roles["id"][0].holds_urls:
        free = [c for c in free if _SIZE_WORD.search(c.heading)]
    candidates = {c: c.cells for c in free if not _OTHER_SIZE.search(c.heading)}
    parts = (column.cells for role in ("host", "id", "query") for column in roles[role])
    return cells.sizes_among(list(zip(*parts, strict=True)), candidates)


def _count(table: Table, free: Columns, roles: Roles) -> Columns:
    if (found := named_for("count", free)) or not roles["id"] or table.log:
        return found
    ids = roles["id"][0]
    for column in named_for("tally", free):
        summed = len(ids.values) == len(ids.cells) or column.heading.lower() != "hits"
        if summed and column.matches(r"\d+$") and not column.values <= {"0", "1"}:
            raise column.whether("count", "does {} say how many requests a row stands for?")
    return []


def _lifetime(_table: Table, free: Columns, _: Roles) -> Columns:
    named = named_for("lifetime", free)
    return [c for c in named if 5 * np.isnan(durations("", c.cells)).sum() <= len(c.cells)]
