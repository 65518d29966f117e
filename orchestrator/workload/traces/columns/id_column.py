"""Finds what names a content in a table: its id, or the parts of its URL."""

import re

from orchestrator.workload.traces.columns.cells import ADDRESS, HOST_NAME, explains
from orchestrator.workload.traces.columns.table import Column, Columns, Roles, Table, named_for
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


def id_columns(table: Table, free: Columns, roles: Roles) -> Columns:
    unknown = [c for c in free if c.role in ("", "address")]
    urls = [c for c in unknown if c.holds_urls and not _NOT_REQUESTED.search(c.heading)]
    if not any(table.headings):
        return _id_without_header(table, free, urls, roles)
    named = [c for c in named_for("url", free) if c.filled]
    forms = [c for c in named if c.holds_urls]
    found = [_fullest(forms + urls)] if forms else named[:1] or urls
    found += [c for c in named_for("id", free) if c.filled]
    unknown = [c for c in unknown if c.heading]
    if not found:
        only = [c for role in ("url", "id", "address") for c in named_for(role, free)]
        return only or (unknown if len(unknown) == 1 else [])
    # A serial number never comes again, and a constant tells nothing.
    likely = [c for c in found if _recurs(c)] or [c for c in found if c.holds_urls] or found
    if found[0].holds_urls and found[0].varies and found[0] not in likely:
        likely.insert(0, found[0])
    best, together = likely[0], set(zip(*(c.cells for c in likely), strict=True))
    if any(len(c.values) < len(together) for c in likely) or (likely[1:] and not _recurs(best)):
        raise table.which("id", [c for c in free if c in likely])
    serial = best.heading.lower() == "id" and len(best.values) == len(best.cells)
    doubtful = len(best.cells) > 20 and (serial or not best.varies)
    if doubtful and (others := [c for c in unknown if _recurs(c)]):
        raise table.which("id", [best, *others])
    return likely


def _recurs(column: Column) -> bool:
    return 1 < len(set(column.filled)) < len(column.filled)


def _fullest(forms: Columns) -> Column:
    """The best-named form of the URL, unless another adds a host or a query to it."""
    if "key" in forms[0].heading.lower():
        return forms[0]
    paths = forms[0].cells
    fuller = (c for c in forms if sum(map(str.__contains__, c.cells, paths)) >= 0.9 * len(paths))
    return max(fuller, key=lambda column: len(column.values))


def check_is_whole(table: Table, whole: Column) -> None:
    """Raises ValueError if another column may name a part of what the id names."""
    for part in () if _is_url(whole) else table.columns:
        is_named = _PART.fullmatch(part.heading) and part != whole
        # A segment may also be a class of users, which has a name and no number.
        if is_named and part.varies and part.matches(r"\D*\d"):
            both = quoted(f"{whole.heading}+{part.heading}")
            question = f"is each {part.title} a content of its own?"
            raise Refusal(question, f"--id-column {both} if so", f"else {whole.title}")


def _id_without_header(table: Table, free: Columns, urls: Columns, roles: Roles) -> Columns:
    """The only column left; or the URLs that were asked for, unless a column may be their host."""
    if len(free) == 1:
        return free
    others = [c for c in free if c not in urls]
    requests = [c for c in urls if c.holds_request_lines]
    if table.log and roles["method"]:
        requests += [c for c in urls if c.place > roles["method"][0].place]
    more_urls = len(urls) != 1 or any(URL.match(cell) for c in others for cell in c.values)
    # Beside a request, any other URL is a referrer.
    found = requests[:1] or ([] if more_urls or table.log else urls)
    if not found or not (roles["time"] or table.log):
        return []
    hosts = any(c.varies and c.matches(HOST_NAME, 0.3) for c in others)
    lacks_host = hosts and "://" not in found[0].cells[0]
    return [] if lacks_host and not _host_without_header(table, free) else found


def _host_without_header(table: Table, free: Columns) -> Columns:
    """The only column of host names, or the only one that varies, if another holds the client."""
    hosts = [c for c in free if c.matches(HOST_NAME)]
    hosts = [c for c in hosts if c.varies] or hosts
    return hosts if len(hosts) == 1 and any(c.matches(ADDRESS) for c in table.columns) else []


def may_be_arc(table: Table) -> bool:
    """Four columns of whole numbers, with no header."""
    return table.headings == [""] * 4 and all(c.matches(r"\d+$", 0.95) for c in table.columns)


def _is_url(column: Column) -> bool:
    return column.role == "url" or column.holds_urls


def query_columns(_: Table, free: Columns, roles: Roles) -> Columns:
    return named_for("query", free) if len(roles["id"]) == 1 and _is_url(roles["id"][0]) else []


def host_columns(table: Table, free: Columns, roles: Roles) -> Columns:
    if len(roles["id"]) != 1 or (content := roles["id"][0]).matches(r"\w+://", 1):
        return []
    named = named_for("host", free)
    if _BLOCK.match(content.heading):
        return [c for c in free if _DISK.match(c.heading)]
    if not _is_url(content):
        part = re.compile(r"(^|\.)(bucket|volume|disk|v\w*host|domain)", re.I)
        spaces = [c for c in free if _KEY_SPACE.fullmatch(c.heading)]
        return [c for c in named if part.search(c.heading)][:1] + spaces
    if not any(table.headings):
        return _host_without_header(table, free)
    unknown = [c for c in free if c.heading and not (c.role or _NOT_REQUESTED.search(c.heading))]
    # A server's own name may stand for many sites.
    named.sort(key=lambda column: not column.varies)
    for column in named or [c for c in unknown if c.varies and c.matches(HOST_NAME)]:
        certain = column in named and column.heading.lower() not in ("host", "hostname")
        if certain or _is_virtual_host(table, column, roles):
            return [column]
    return []


def _is_virtual_host(table: Table, hosts: Column, roles: Roles) -> bool:
    """A column called "host" may hold the site, the client, or the machine that logs."""
    others = {column.role for column in table.columns}
    if "login" in others or ("client" not in others and hosts.matches(ADDRESS)):
        return False
    plain, names = hosts.heading.lower() == "host", hosts.matches(HOST_NAME, 0.3)
    if plain and ("client" in others or (names and len(hosts.values) <= _FEW_HOSTS)):
        return True
    if not (hosts.varies and (plain or names)):
        return False
    if roles["size"]:
        paths, sizes = roles["id"][0].cells, roles["size"][0].cells
        alone = explains(paths, sizes)
        together = explains(list(zip(hosts.cells, paths, strict=True)), sizes)
        if alone is not None and (alone > 0.9 or (together or 0) > alone + 0.2):
            return alone <= 0.9
    raise hosts.whether("host", "is {} the site that was asked, and not the client?")
