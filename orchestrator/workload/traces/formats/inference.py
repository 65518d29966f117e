"""Works out the nginx format string of an access log that is not built in, from its words."""

import re
from collections import Counter

from orchestrator.workload.traces.columns.cells import CLOCK
from orchestrator.workload.traces.columns.roles import roles_of
from orchestrator.workload.traces.columns.table import Table, columns_of
from orchestrator.workload.traces.formats.logs import by_pattern
from orchestrator.workload.traces.formats.text import Text
from ttlnet.errors import printable, quoted
from ttlnet.reading.formats import most
from ttlnet.reading.refusal import Refusal

_ACCESS_LOG = re.compile(r'\[\d+/\w{3}/\d{4}:|[A-Z]{3} \S+ HTTP/\d|"(GET|HEAD) /')
# A word's opening, such as `[`, `"`, `[Length ` or `host="`, and its value.
_WORD = re.compile(
    r'((?:\w++=)?")((?:[^"\\]|\\.)*+)"|(\[(?:[A-Z][\w-]++ (?=\S+\]))?)([^\]]*+)\]|(\w++=|)(\S++)'
)
_VARIABLES = {"id": "uri", "method": "request_method", "size": "body_bytes_sent"}
_MOST_WORDS = 60


def is_access_log(text: Text) -> bool:
    """Unless its fields are in columns. A user agent has commas and semicolons too."""
    if text.file.chosen or not most(_ACCESS_LOG.search, text.lines):
        return False
    if not text.layout:
        return True
    mark = text.layout.delimiter
    if text.layout.header or mark in "\t|":
        return False
    request = re.compile(rf'(^|{mark}) ?"?([A-Z]+ )?(/|http)\S*( HTTP/[\d.]+)?"?({mark}|$)')
    return mark == " " or not most(request.search, text.lines)


def read_access_log(text: Text) -> Table:
    try:
        pattern = _pattern(text)
    except ValueError:
        first = quoted("".join(text.lines[:1]).lstrip())
        raise Refusal(
            f"it is an access log in a format that is not built in: {first}",
            "--trace-pattern with its nginx or Apache format string",
        ) from None
    text.notes.say(f"its format was worked out as --trace-pattern '{printable(pattern)}'")
    return by_pattern(pattern, text)


def _pattern(text: Text) -> str:
    """Its words are taken as a table with no header. Raises ValueError in any doubt."""
    rows = [_WORD.findall(line[:5000]) for line in text.lines] or [[]]
    shapes = [tuple("".join(word[::2]) for word in row) for row in rows]
    shape, alike = Counter(shapes).most_common(1)[0]
    if alike < 0.9 * len(rows) or not 1 < len(shape) <= _MOST_WORDS:
        raise ValueError
    usual = (row for row, own in zip(rows, shapes, strict=True) if own == shape)
    values = [["".join(word[1::2]) for word in row] for row in usual]
    table = Table("", columns_of([""] * len(shape), values), lambda _: iter(()), log=True)
    roles = roles_of(table, text.file)
    is_upstream = any(re.search("up|back|to ", shape[c.place]) for c in roles.get("host", ()))
    if is_upstream or ("time" not in roles and most(CLOCK.search, text.lines)):
        raise ValueError
    names = {own[-1].place: _VARIABLES.get(role, role) for role, own in roles.items()}
    names |= {column.place: "date" for column in roles.get("time", [])[:-1]}
    if roles["id"][0].holds_request_lines:
        names[roles["id"][0].place] = "request"
    fields = []
    for place, opening in enumerate(shape[: max(names) + 1]):
        closing = "".join(end for start, end in ('""', "[]") if start in opening)
        fields.append(f"{opening}${names.get(place, '_')}{closing}")
    return " ".join(fields)
