"""Logs in which each line names its fields: JSON Lines, logfmt and LTSV. Also JSON documents."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
from pydantic_core import SchemaValidator, core_schema, from_json

from orchestrator.workload.traces.columns.headings import role_of
from orchestrator.workload.traces.formats.logs import is_log
from orchestrator.workload.traces.notes import COMMENT, Notes
from orchestrator.workload.traces.table import SAMPLE_ROWS, Batch, Table, Text, most
from ttlnet.arrays import IntArray
from ttlnet.textfile import MAX_TEXT, Lines

Record = dict[str, Any]
Path = tuple[str, ...]
# Records in lots, with their lines.
Parsed = Iterable[tuple[IntArray, list[Record]]]
Parser = Callable[[str], Any]
_PAIR = re.compile(r'(?<!\S)([\w.@-]++)=("(?:[^"\\]|\\.)*+"|\S*+)')
_LABEL = re.compile(r"[A-Za-z_][\w.-]*:(?!//)")
_PREFIXED = re.compile(r'[^{"]*+\{".*\}\s*$')
_PREFIX_TIME = re.compile(
    r"\d{4}[-/]\d\d[-/]\d\d[T ][\d:.]{8,}(Z|[-+][\d:]+)?|^\w{3} +\d+ [\d:]{8}|^1\d{9,18}(\.\d+)?\b"
)
_DEEPEST, _MOST_FIELDS = 6, 1000


def _with_time(prefix: str, record: Record) -> Record:
    """A collector writes its own header, and often the only time, before the fields."""
    time = _PREFIX_TIME.search(prefix)
    return {"(line start)": time[0]} | record if time else record


def _prefixed_json(line: str) -> Any:
    start = line.index("{")
    return _with_time(line[:start], from_json(line[start:]))


def _logfmt(line: str) -> Record:
    if not (pairs := _PAIR.findall(line)):
        raise ValueError
    return _with_time(line.partition("=")[0], {key: value.strip('"') for key, value in pairs})


def _ltsv(line: str) -> Record:
    return dict(field.split(":", 1) for field in line.rstrip("\t").split("\t"))


def syntax_of(lines: list[str]) -> tuple[str, Parser] | None:
    """The name and the parser of the way in which most lines name their fields."""
    if most(re.compile(r"\s*\{(?=[^:]*+:|\}).*\}\s*$").match, lines) and not lines[0].startswith(
        "["
    ):
        return "JSON Lines", from_json
    # A header would show a table with JSON in its last column.
    if most(_PREFIXED.match, lines) and re.search(r"[\d{]", lines[0]):
        return "JSON Lines", _prefixed_json
    if most(lambda line: "\t" in line and all(map(_LABEL.match, line.split("\t"))), lines):
        return "LTSV", _ltsv
    return ("logfmt", _logfmt) if most(_names_an_id, lines) and not is_log(lines) else None


def _names_an_id(line: str) -> bool:
    return " " in line and any(role_of(key) in ("url", "id") for key, _ in _PAIR.findall(line))


def _parsed(parse: Parser, line: str) -> Record | None:
    try:
        record = parse(line)
    except ValueError:
        try:
            # Python's own parser also takes control characters and lone surrogates.
            record = json.loads(line.replace("\\x", "\\u00"), strict=False)
        except (ValueError, RecursionError):
            return None
    return record if isinstance(record, dict) else None


def _records(chunks: Iterator[Lines], kind: str, parse: Parser, notes: Notes) -> Parsed:
    for chunk in chunks:
        try:
            records = list(map(parse, chunk.text.split("\n")[:-1]))
            if set(map(type, records)) == {dict}:
                yield chunk.first + np.arange(len(records)), records
                continue
        except ValueError:
            pass
        kept = {}
        for number, line in chunk.numbered():
            if line.startswith("#"):
                notes.add(COMMENT, number)
            elif line.strip() and (record := _parsed(parse, line)) is not None:
                kept[number] = record
            elif line.strip():
                notes.broken(number, f"not a record of {kind}")
        yield np.fromiter(kept, np.int64), list(kept.values())


def table(text: Text, notes: Notes, told: bool) -> Table | None:
    """`told` is whether the user says that it is JSON."""
    lines = text.lines
    start = "".join(lines[:2])[:200]
    syntax = syntax_of(lines)
    document = re.match(r'\s*(\[\s*[{\["\]]|\{\s*")', start) and (not syntax or len(lines) == 1)
    if document:
        return _document_table(_document(text))
    return (
        _lines_table(text, *(syntax or ("JSON Lines", from_json)), notes, [])
        if syntax or told
        else None
    )


def _table(
    kind: str, sample: list[Record], paths: list[Path], read: Callable[[list[Path]], Parsed]
) -> Table:
    if not paths:
        raise ValueError("it holds no JSON objects with fields; or pass --trace-format ids")

    def batches(wanted: list[int]) -> Iterator[Batch]:
        for numbers, records in read([paths[column] for column in wanted]):
            yield Batch(numbers, {column: _column(records, paths[column]) for column in wanted})

    columns = [_column(sample, path) for path in paths]
    return Table(kind, [".".join(path) for path in paths], columns, batches, {}, log=True)


def _document_table(records: list[Record]) -> Table:
    kind, numbers = "a JSON document, with its records as lines", np.arange(len(records)) + 1
    return _table(
        kind, records[:SAMPLE_ROWS], _paths(records[:SAMPLE_ROWS]), lambda _: [(numbers, records)]
    )


def _lines_table(text: Text, kind: str, parse: Parser, notes: Notes, earlier: list[Path]) -> Table:
    """It ends where a log that had no sizes starts to give them."""
    sample = [record for line in text.lines if (record := _parsed(parse, line))]
    paths, rest = list(dict.fromkeys(earlier + _paths(sample))), list[Lines]()

    def until_sizes() -> Iterator[Lines]:
        for chunk in text.chunks:
            last = _parsed(parse, chunk.text[:-1].rpartition("\n")[2]) or {}
            if chunk.end > text.head[-1][0] + 1 and _has_size(_paths([last])):
                rest.append(chunk)
                return
            yield chunk

    def read(wanted: list[Path]) -> Parsed:
        quick = SchemaValidator(_schema(wanted)).validate_json if parse is from_json else parse
        return _records(text.chunks if _has_size(paths) else until_sizes(), kind, quick, notes)

    def following() -> Table | None:
        if not rest:
            return None
        sized = (
            line
            for line in rest[0].numbered()
            if _has_size(_paths([_parsed(parse, line[1]) or {}]))
        )
        head = [next(sized), *sized]
        after = Text(head, chain(rest, text.chunks))
        return _lines_table(after, kind, parse, notes, paths)._replace(line=head[0][0])

    return _table(kind, sample, paths, read)._replace(following=following)


def _has_size(paths: list[Path]) -> bool:
    return any(role_of(".".join(path)) == "size" for path in paths)


def _schema(paths: list[Path]) -> core_schema.CoreSchema:
    """Makes the parser skip all other fields, which is quicker."""
    if () in paths:
        return core_schema.any_schema()
    inside = {key: [path[1:] for path in paths if path[0] == key] for key, *_ in paths}
    return core_schema.typed_dict_schema(
        {
            key: core_schema.typed_dict_field(_schema(own), required=False)
            for key, own in inside.items()
        }
    )


def _document(text: Text) -> list[Record]:
    """The objects of an array, of an array inside an object, or that follow each other."""
    pieces, size = [], 0
    for chunk in text.chunks:
        pieces.append(chunk.text)
        if (size := size + len(chunk.text)) > MAX_TEXT:
            raise ValueError(f"a JSON document of over {MAX_TEXT:,} characters; write JSON Lines")
    whole, at, values, decoder = "".join(pieces), 0, [], json.JSONDecoder(strict=False)
    try:
        while start := re.compile(r"[^\s,]").search(whole, at):
            value, at = decoder.raw_decode(whole, start.start())
            values.append(value)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise ValueError("its JSON is nested too deeply") from None
    records = [record for value in values for record in _listed(value, 3) or [value]]
    if not all(isinstance(record, dict) for record in records):
        raise ValueError("it is JSON, but not a list of objects; write JSON Lines or CSV")
    return records


def _listed(value: Any, depth: int) -> list[Any]:
    """A list itself, or the longest list of objects inside an object that is no request."""
    if isinstance(value, list):
        return value
    if not (depth and isinstance(value, dict)) or "url" in map(role_of, value):
        return []
    lists = (_listed(inner, depth - 1) for inner in value.values())
    return max((each for each in lists if each and isinstance(each[0], dict)), key=len, default=[])


def _paths(records: list[Record]) -> list[Path]:
    found: dict[Path, None] = {}

    def visit(record: Record, above: Path) -> None:
        for key, value in record.items():
            if not key.isprintable():
                continue
            if isinstance(value, dict) and len(above) < _DEEPEST:
                visit(value, (*above, key))
            elif value is not None and len(found) < _MOST_FIELDS:
                found[*above, key] = None

    for record in records:
        visit(record, ())
    return list(found)


def _column(records: list[Any], path: Path) -> list[str]:
    for key in path:
        try:
            records = list(map(itemgetter(key), records))
        except (KeyError, TypeError):
            records = [each.get(key) if isinstance(each, dict) else None for each in records]
    kinds = set(map(type, records))
    return records if kinds == {str} else list(map(str if kinds <= {int} else _text, records))


def _text(value: Any) -> str:
    # Caddy writes each header as a list, and some write 7 as 7.0.
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    return "" if value is None else str(value).removesuffix(".0" * isinstance(value, float))
