"""Logs whose lines follow a pattern: one that is built in, or the user's."""

import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import compress

import numpy as np

from orchestrator.workload.traces.bulk import in_bulk, split_log
from orchestrator.workload.traces.columns import cells
from orchestrator.workload.traces.columns.cells import ADDRESS, HOST_NAME, mostly
from orchestrator.workload.traces.columns.table import Batch, Places, Table, by_column, columns_of
from orchestrator.workload.traces.formats.patterns import REQUEST, compiled
from orchestrator.workload.traces.formats.text import Formats, Text
from orchestrator.workload.traces.notes import Notes
from ttlnet.errors import quoted
from ttlnet.reading.formats import Format, most
from ttlnet.reading.refusal import Refusal
from ttlnet.textfile import Lines

# Anything may stand before the time, such as a syslog header, and after the size. In each choice
# the usual case comes first, and `re` is quicker with `(?:a|)` than with `(?:a)?`.
_BEFORE = r"[^\[\n]*+\[(?:|(?:[^\[\n]*+\[){1,2}?)"
_TIME = r"(?P<time_local>\d[^\]\n]{6,40}+)\]"
_BETWEEN = r'(?:(?= "[A-Z])|(?: ++(?:[^ "\n]++|"[^ "\n]*+"(?= "))){0,5}+ *(?= "))'
_RESPONSE = rf' "(?!"[A-Z]){REQUEST}" (?P<status>\d{{3}}|-) (?P<body_bytes_sent>\d++|-)(?!\S)'
_REST = '(?:.*+(?<=")|(?P<rest>.*))'
_APACHE = _BEFORE + _TIME + _BETWEEN + _RESPONSE + _REST
_UNCLOSED = "lack a closing quote after the URL, and were read all the same"
_UPSTREAM = re.compile(r"(\.(internal|local|svc)(:\d+)?|:(?!80$|443$)\d+)$")
_WORD = r'(?:[^ "\n]++|"(?:[^"\\\n]|\\.)*+")++'
_HOST = r'(?:\w++[=:](?!\d++\b))?"?(?P<http_host>[^\s"]*+)'
_AROUND_HOST = re.compile(r'(?i)^(\w*host[=:]|\w*name=|sn=)?["\[]?|["\]]$')
_SQUID = (
    r"(?: *+|[^\[\n]*+\[\d+\]: +)(?P<time>\d+\.\d+) +-?\d+ \S+ "
    r"[A-Z_]+/(?P<status>\d{3}) +(?P<bytes>\S+) "
    r"(?P<method>[A-Z_-]+) (?P<url>\S+).*"
)
_TWITTER = (
    r"(?P<time>\d+),(?P<key>.+),(?P<key_size>\d+),(?P<size>\d+),\d+,"
    r"(?P<op>gets?|set|add|replace|cas|append|prepend|delete|incr|decr),(?P<ttl>-?\d+)[ \t]*"
)
_HAPROXY = (
    rf"{_BEFORE}(?P<time_local>\d\d/[^\]\n]++)\] \S+ \S+ (?:[-+]?\d+/){{4}}\+?\d+ "
    r'(?P<status>-?\d+) \+?(?P<bytes_sent>\d+) [^"{\n]*+'
    r"(?:\{(?P<http_host>[\w.-]+\.[a-z]+(?::\d+)?)[|}])?"
    rf'[^"\n]*+"{REQUEST}"?'
)
_ELB = r"(?:[a-z2]+ )?" + compiled(
    '$time_iso8601 $_ $_:$_ $_ $_ $_ $_ $status $_ $_ $bytes_sent "$request"'
)
_S3 = compiled('$_ $bucket [$time_local] $_ $_ $_ $operation $key "$_" $status $_ $_ $object_size')
_IBM = (
    r"(?P<time_ms>\d++) (?P<op>REST\.[A-Z]++\.OBJECT) (?P<key>\S++)"
    r"(?: (?P<size>\d++)(?: \d++ \d++)?)? *"
)
_ENVOY = compiled(
    '[$time_iso8601] "$request" $status $_ $_ $bytes_sent $_ $_ "$_" "$_" "$_" "$host" "$_"'
)
_ISTIO = compiled(
    '[$time_iso8601] "$request" $status $_ $_ $_ "$_" $_ $bytes_sent $_ $_ "$_" "$_" "$_" "$host"'
)


def _fits(pattern: str, text: Text) -> bool:
    # To number the columns of a log is to split it at its spaces.
    numbered = any(text.file.chosen.get(x, "")[:1].isdecimal() for x in ("id", "time", "edge"))
    return not numbered and most(re.compile(pattern).fullmatch, text.lines)


def _log(kind: str, pattern: str, **places: tuple[int, ...]) -> Format[Text, Table]:
    return Format(partial(_table, kind, pattern, places=places), partial(_fits, pattern))


def _read_apache(text: Text) -> Table:
    pattern = _with_virtual_host(text.lines)
    if _has_size_second(pattern, text.lines):
        pattern = pattern.replace(" (?P<body_bytes_sent>", r" \S++ (?P<body_bytes_sent>")
        text.notes.say("the second number after the status was taken for the size")
    if "<http_host>" not in pattern and "host" not in text.file.chosen:
        text.chunks = _watched_for_hosts(text.chunks, text.lines, text.notes)
    kind = "an Apache or nginx log"
    if "<http_host>" in pattern:
        kind += ", with virtual hosts"
    return _table(kind, pattern, text, {})


def _watched_for_hosts(chunks: Iterator[Lines], sample: list[str], notes: Notes) -> Iterator[Lines]:
    """Lines may gain a virtual host further down, and their sites must not be taken for one."""
    usual = {shape for shape, _ in Counter(map(_shape, sample[::20])).most_common(1)}
    for chunk in chunks:
        last = [line for line in chunk.text.rsplit("\n", 9)[-9:-1] if _shape(line) not in usual]
        if last and (pattern := _with_virtual_host(last)) != _APACHE:
            new = set(map(_shape, last))
            found = {n: re.match(pattern, x) for n, x in chunk.numbered() if _shape(x) in new}
            sites = {n: cells.site(m["http_host"] or "") for n, m in found.items() if m}
            if len(set(sites.values()) - {""}) > 1:
                cause = "virtual hosts start here; cut the file in two, and give both parts"
                raise Refusal(cause, "--host-column none to take them for one", line=min(sites))
            notes.say("warning: only some lines name a virtual host; all are taken for one site")
            usual |= new
        yield chunk


def _shape(line: str) -> tuple[int, ...]:
    """How many words stand before the time, and after."""
    return tuple(len(re.findall(_WORD, part[:2000])) for part in line.split("[", 1))


def by_pattern(form: str, text: Text) -> Table:
    pattern = compiled(form)
    if not any(map(re.compile(pattern).fullmatch, text.lines)):
        raise ValueError(f"--trace-pattern fits no line, such as {quoted(text.head[-1][1])}")
    return _table("a log of that pattern", pattern, text, {})._replace(fixed=False)


def _with_virtual_host(lines: list[str]) -> str:
    """Apache's pattern. Servers put the host by the client, before the request, or at the end."""
    matches = [match for line in lines if (match := re.match(_APACHE, line))]
    before = [match.string[: match.start("time_local") - 1].split() for match in matches]
    before = [[word.strip('"[]') or word for word in words] for words in before]
    count = Counter(map(len, before)).most_common(1)[0][0] if before else 0
    if (place := _host_by_client([words for words in before if len(words) == count])) is not None:
        others = rf"(?: ++[^\s\[]++){{{count - place - 1},}}+ ++\["
        return _APACHE.replace(_BEFORE, rf"(?:\S++ ++){{{place}}}(?P<http_host>\S++){others}")
    between = [re.split('"[A-Z]+ ', m.string[m.end("time_local") + 1 :])[0] for m in matches]
    rest = [re.findall(_WORD, m.string[m.end("body_bytes_sent") :][:2000]) for m in matches]
    for part, words in (_BETWEEN, [each.split()[:5] for each in between]), (_REST, rest):
        for place, column in enumerate(by_column(words, range(max(map(len, words), default=0)))):
            names = list(cells.each(partial(_AROUND_HOST.sub, ""), column))
            # A user agent may call itself by a host's name, and so may an upstream server.
            other = (part, place) == (_REST, 1) or (part == _REST and most(_UPSTREAM.search, names))
            if most(HOST_NAME.match, names) and not other:
                return _APACHE.replace(part, f"(?=(?: ++{_WORD}){{{place}}} ++{_HOST}|){part}")
    return _APACHE


def _has_size_second(pattern: str, lines: list[str]) -> bool:
    """Some logs put a duration, or the request's length, between the status and the size."""
    matches = [match for line in lines if (match := re.match(pattern, line))]
    ids = [(match.groupdict().get("http_host"), match["request_uri"]) for match in matches]
    words = [match.string[match.start("body_bytes_sent") :].split(" ", 2) for match in matches]
    first, second = by_column(words, range(2))
    is_steady = cells.sizes_among(ids, {0: first, 1: second}) == [1]
    totals = [cells.numbers(column, cells.size_of).sum() for column in (first, second)]
    return is_steady and mostly(str.isdecimal, second, 1) and 2 * totals[0] < totals[1]


def _host_by_client(rows: list[list[str]]) -> int | None:
    """Which of the words before the time is a virtual host."""
    words = by_column(rows, range(len(rows[0]) if rows else 0))
    addresses = [mostly(ADDRESS.match, column) for column in words]
    for place in range(max(len(words) - 5, 0), len(words) - 1):
        # In a syslog header, the name before "nginx:" is the machine's.
        named = mostly(HOST_NAME.match, words[place], 0.5) and not rows[0][place + 1].endswith(":")
        if named and any(addresses):
            return place
    if len(words) != 4 or not (addresses[1] or mostly(HOST_NAME.match, words[1])):
        return None
    # Just before the client, "10.0.0.1:80" is a host too, and "intranet" if it often comes again.
    name = re.compile(r"(?!hit$|miss$|pass$)[a-z_][a-z\d_.-]*$")
    recurs = 3 * len(set(words[0])) <= len(rows) and mostly(name.match, words[0])
    with_port = mostly(re.compile(r"[\w.-]+:\d+$").match, words[0])
    return 0 if recurs or with_port or mostly(HOST_NAME.match, words[0]) else None


def _table(kind: str, pattern: str, text: Text, places: Places) -> Table:
    line = re.compile(pattern)
    headings = list(line.groupindex)[: -1 if pattern.endswith(_REST) else None]
    rows = [match.groups("") for each in text.lines if (match := line.fullmatch(each))]

    # Splitting by a pattern that takes every line gives all the groups in one flat list.
    every_line = re.compile(rf"(?m)(?:{pattern}\n|(.*\n))")
    step = every_line.groups + 1

    def split(wanted: list[int], chunk: Lines) -> Batch:
        parts = every_line.split(chunk.text)
        unfit = parts[step - 1 :: step]
        lines = chunk.first + np.arange(len(unfit))
        found = [parts[column + 1 :: step] for column in wanted]
        if pattern.endswith(_REST):
            rests = enumerate(parts[step - 2 :: step], chunk.first)
            text.notes.add_all(_UNCLOSED, [n for n, rest in rests if rest and _is_unclosed(rest)])
        if any(unfit):
            others = compress(zip(lines.tolist(), unfit, strict=True), unfit)
            for number, _ in text.notes.without_comments(others):
                text.notes.broken(number, f"not a line of {kind}")
            fit = [not other for other in unfit]
            lines, found = lines[fit], [list(compress(column, fit)) for column in found]
        return Batch(lines, [own if all(own) else [cell or "" for cell in own] for own in found])

    def read(wanted: list[int]) -> Iterator[Batch]:
        plainly = partial(split, wanted)
        if pattern != _APACHE:
            return map(plainly, text.chunks)
        return in_bulk(text.chunks, partial(split_log, wanted, plainly), plainly)

    return Table(kind, columns_of(headings, rows), read, places, log=True, fixed=True)


def _is_unclosed(rest: str) -> bool:
    return bool(rest.count('"') % 2 and re.sub(r"\\.", "", rest).count('"') % 2)


FORMATS: Formats = {
    "haproxy": _log("an HAProxy log", _HAPROXY),
    "elb": _log("an AWS load balancer's log", _ELB),
    "s3": _log("an S3 access log", _S3),
    "ibm": _log("an IBM object store trace", _IBM),
    "envoy": _log("an Envoy log", _ENVOY),
    "istio": _log("an Istio log", _ISTIO),
    "apache": Format(_read_apache, partial(_fits, _APACHE)),
    "squid": _log("a Squid log", _SQUID),
    "twitter": _log("a Twitter cache trace", _TWITTER, id=(1,), size=(2, 3)),
}
