"""Finds what names a content in a table: its id, or the parts of its URL."""

import re

from orchestrator.workload.traces.columns import cells
from orchestrator.workload.traces.columns.cells import HOST_NAME, filled, mostly
from orchestrator.workload.traces.columns.headings import named_for, role_of
from orchestrator.workload.traces.table import Roles, Table
from ttlnet.errors import quoted
from ttlnet.reading.header import URL
from ttlnet.reading.refusal import Refusal

WHOLE_LINES = "--trace-format ids if each whole line is one id"
AS_RANGES = "--trace-format arc if each line is a range of blocks"
# Headings of URLs and hosts other than those that were asked for.
_NOT_REQUESTED = re.compile(
    r"refer|origin(?!al)|upstream|backend|redirect|location|service|client|remote|peer|user|edge"
    r"|node|host\.|(?<![a-z])(log|source)",
    re.I,
)
_FEW_HOSTS = 4
_PART = re.compile(r"(chunk|segment)[ _-]?(id|no|num|number|index|idx)?", re.I)
_KEY_SPACE = re.compile("namespace|keyspace|container", re.I)
_BLOCK = re.compile(r"lb[an]$|block|.*(offset|sector)$", re.I)
_DISK = re.compile(r"(host|disk|vol|volume|dev|device|lun|asu)[ _-]?(id|no|name|number)?$", re.I)


def holds_urls(table: Table, column: int) -> bool:
    sample = table.sample[column]
    return mostly(URL.match, sample) or cells.holds_request_lines(sample)


def id_columns(table: Table, free: list[int], roles: Roles) -> list[int]:
    headings, sample = table.headings, table.sample
    urls = [
        column
        for column in free
        if role_of(headings[column]) in ("", "address") and holds_urls(table, column)
        if not _NOT_REQUESTED.search(headings[column])
    ]
    if not any(headings):
        return _id_without_header(table, free, urls, roles)
    named = [column for column in named_for(headings, free, "url") if filled(sample[column])]
    forms = [column for column in named if holds_urls(table, column)]
    found = [_fullest(table, forms + urls)] if forms else named[:1] or urls
    found += [column for column in named_for(headings, free, "id") if filled(sample[column])]
    unknown = [c for c in free if role_of(headings[c]) in ("", "address") and headings[c]]
    if not found:
        only = [c for role in ("url", "id", "address") for c in named_for(headings, free, role)]
        return only or (unknown if len(unknown) == 1 else [])

    def distinct(*columns: int) -> int:
        return len({*zip(*(sample[column] for column in columns), strict=True)})

    def recurs(column: int) -> bool:
        return 1 < len({*(values := filled(sample[column]))}) < len(values)

    # A serial number never comes again, and a constant tells nothing.
    likely = [c for c in found if recurs(c)] or [c for c in found if holds_urls(table, c)] or found
    if holds_urls(table, found[0]) and distinct(found[0]) > 1 and found[0] not in likely:
        likely.insert(0, found[0])
    if distinct(*likely) > min(map(distinct, likely)) or (likely[1:] and not recurs(likely[0])):
        raise table.which("id", sorted(likely))
    serial = headings[likely[0]].lower() == "id" and distinct(likely[0]) == len(sample[0])
    doubtful = len(sample[0]) > 20 and (serial or distinct(likely[0]) == 1)
    if doubtful and (others := [column for column in unknown if recurs(column)]):
        raise table.which("id", likely[:1] + others)
    return likely


def _fullest(table: Table, forms: list[int]) -> int:
    """The best-named form of the URL, unless another adds a host or a query to it."""
    if "key" in table.headings[forms[0]].lower():
        return forms[0]
    paths = table.sample[forms[0]]
    fuller = (
        column
        for column in forms
        if sum(map(str.__contains__, table.sample[column], paths)) >= 0.9 * len(paths)
    )
    return max(fuller, key=lambda column: len(set(table.sample[column])))


def check_is_whole(table: Table, roles: Roles) -> None:
    """Raises ValueError if another column may name a part of what the id names."""
    if _is_url(table, whole := roles["id"][0]):
        return
    for column, heading in enumerate(table.headings):
        parts = table.sample[column]
        # A segment may also be a class of users, which has a name and no number.
        numbered = len(set(parts)) > 1 and mostly(re.compile(r"\d").search, parts)
        if _PART.fullmatch(heading) and column != whole and numbered:
            both = quoted(f"{table.headings[whole]}+{heading}")
            question = f"is each {table.title(column)} a content of its own?"
            raise Refusal(question, f"--id-column {both} if so", f"else {table.title(whole)}")


def _id_without_header(table: Table, free: list[int], urls: list[int], roles: Roles) -> list[int]:
    """The only column left; or the URLs that were asked for, unless a column may be their host."""
    if len(free) == 1:
        return free
    others = [table.sample[column] for column in free if column not in urls]
    requests = [column for column in urls if cells.holds_request_lines(table.sample[column])]
    if table.log and roles["method"]:
        requests += [column for column in urls if column > roles["method"][0]]
    more_urls = len(urls) != 1 or any(URL.match(cell) for column in others for cell in column)
    # Beside a request, any other URL is a referrer.
    found = requests[:1] or ([] if more_urls or table.log else urls)
    if not found or not (roles["time"] or table.log):
        return []
    hosts = any(mostly(HOST_NAME.match, column, 0.3) and len({*column}) > 1 for column in others)
    lacks_host = hosts and "://" not in table.sample[found[0]][0]
    return [] if lacks_host and not _host_without_header(table, free) else found


def _host_without_header(table: Table, free: list[int]) -> list[int]:
    """The only column of host names, or the only one that varies, if another holds the client."""
    hosts = [column for column in free if mostly(HOST_NAME.match, table.sample[column])]
    hosts = [column for column in hosts if len({*table.sample[column]}) > 1] or hosts
    has_clients = any(mostly(cells.ADDRESS.match, column) for column in table.sample)
    return hosts if has_clients and len(hosts) == 1 else []


def may_be_arc(table: Table) -> bool:
    """Four columns of whole numbers, with no header."""
    return table.headings == [""] * 4 and all(mostly(str.isdecimal, c, 0.95) for c in table.sample)


def no_id(table: Table) -> Refusal:
    """A table with no header may also be in a format that was not sure enough of it."""
    cures = [] if any(table.headings) else [WHOLE_LINES]
    if may_be_arc(table):
        cures.insert(0, AS_RANGES)
    return table.which("id", range(len(table.headings)), *cures)


def _is_url(table: Table, column: int) -> bool:
    return role_of(table.headings[column]) == "url" or holds_urls(table, column)


def query_columns(table: Table, free: list[int], roles: Roles) -> list[int]:
    is_url = len(roles["id"]) == 1 and _is_url(table, roles["id"][0])
    return named_for(table.headings, free, "query") if is_url else []


def host_columns(table: Table, free: list[int], roles: Roles) -> list[int]:
    headings, sample = table.headings, table.sample
    if len(roles["id"]) != 1 or mostly(re.compile(r"\w+://").match, sample[roles["id"][0]], 1):
        return []
    named = named_for(headings, free, "host")
    if _BLOCK.match(headings[roles["id"][0]]):
        return [column for column in free if _DISK.match(headings[column])]
    if not _is_url(table, roles["id"][0]):
        part = re.compile(r"(^|\.)(bucket|volume|disk|v\w*host|domain)", re.I)
        spaces = [column for column in free if _KEY_SPACE.fullmatch(headings[column])]
        return [column for column in named if part.search(headings[column])][:1] + spaces
    if not any(headings):
        return _host_without_header(table, free)
    unnamed = [
        column
        for column in free
        if headings[column] and not role_of(headings[column])
        if not _NOT_REQUESTED.search(headings[column]) and len(set(sample[column])) > 1
        if mostly(HOST_NAME.match, sample[column])
    ]
    # A server's own name may stand for many sites.
    for column in sorted(named, key=lambda column: len(set(sample[column])) == 1) or unnamed:
        certain = column in named and headings[column].lower() not in ("host", "hostname")
        if certain or _is_virtual_host(table, column, roles):
            return [column]
    return []


def _is_virtual_host(table: Table, column: int, roles: Roles) -> bool:
    """A column called "host" may hold the site, the client, or the machine that logs."""
    hosts, others = table.sample[column], set(map(role_of, table.headings))
    if "login" in others or ("client" not in others and mostly(cells.ADDRESS.match, hosts)):
        return False
    plain = table.headings[column].lower() == "host"
    names, count = mostly(HOST_NAME.match, hosts, 0.3), len(set(hosts))
    if plain and ("client" in others or (names and count <= _FEW_HOSTS)):
        return True
    if count == 1 or not (plain or names):
        return False
    if roles["size"]:
        paths, sizes = table.sample[roles["id"][0]], table.sample[roles["size"][0]]
        alone = cells.explains(paths, sizes)
        together = cells.explains(list(zip(hosts, paths, strict=True)), sizes)
        if alone is not None and (alone > 0.9 or (together or 0) > alone + 0.2):
            return alone <= 0.9
    raise table.whether("host", column, "is {} the site that was asked, and not the client?")
