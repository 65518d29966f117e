"""Logs in which each line names its fields: JSON Lines, logfmt and LTSV. Also JSON documents."""

import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np
from pydantic_core import SchemaValidator, core_schema, from_json

from orchestrator.workload.traces.columns.headings import role_of
from orchestrator.workload.traces.columns.table import SAMPLE_ROWS, Batch, Column, Table
from orchestrator.workload.traces.formats.text import Text
from orchestrator.workload.traces.notes import Notes
from ttlnet.arrays import IntArray
from ttlnet.reading.formats import Format, most
from ttlnet.reading.refusal import Refusal
from ttlnet.textfile import MAX_TEXT, Lines, json_values

Record = dict[str, Any]
Path = tuple[str, ...]
# Records in lots, with their lines.
Parsed = Iterable[tuple[IntArray, list[Record]]]
Reader = Callable[[list[Path]], Parsed]
Parser = Callable[[str], Any]
_PAIR = re.compile(r'(?<!\S)([\w.@-]++)=("(?:[^"\\]|\\.)*+"|\S*+)')
_LABEL = re.compile(r"[A-Za-z_][\w.-]*:(?!//)")
_DOCUMENT = re.compile(r'\s*(\[\s*[{\["\]]|\{\s*")')
_OBJECT = re.compile(r"\s*\{(?=[^:]*+:|\}).*\}\s*$")
_PREFIXED = re.compile(r'[^{"]*+\{".*\}\s*$')
_PREFIX_TIME = re.compile(
    r"\d{4}[-/]\d\d[-/]\d\d[T ][\d:.]{8,}(Z|[-+][\d:]+)?|^\w{3} +\d+ [\d:]{8}|^1\d{9,18}(\.\d+)?\b"
)
_LIFETIME = re.compile(r'"lifetime": ?\d')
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


def _line_parser(lines: list[str]) -> Parser | None:
    if most(_OBJECT.match, lines) and not lines[0].startswith("["):
        return from_json
    # A header would show a table with JSON in its last column.
    is_prefixed = most(_PREFIXED.match, lines) and re.search(r"[\d{]", lines[0])
    return _prefixed_json if is_prefixed else None


def _is_document(text: Text) -> object:
    return _DOCUMENT.match("".join(text.lines[:2]))


def _read_json(text: Text) -> Table:
    parse = _line_parser(text.lines)
    if not _is_document(text) or (parse and len(text.lines) > 1):
        return _lines_table("JSON Lines", parse or from_json, text)
    records, kind = _document(text), "a JSON document, with its records as lines"
    sample, numbers = records[:SAMPLE_ROWS], np.arange(len(records)) + 1
    return _table(kind, sample, _paths(sample), lambda _: [(numbers, records)])


def _is_ltsv(line: str) -> bool:
    return "\t" in line and all(map(_LABEL.match, line.split("\t")))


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
        with suppress(ValueError):
            records = list(map(parse, chunk.text.split("\n")[:-1]))
            if set(map(type, records)) == {dict}:
                yield chunk.first + np.arange(len(records)), records
                continue
        kept = {}
        for number, line in notes.without_comments(chunk.numbered()):
            if (record := _parsed(parse, line)) is None:
                notes.broken(number, f"not a record of {kind}")
            else:
                kept[number] = record
        yield np.fromiter(kept, np.int64), list(kept.values())


def _table(kind: str, sample: list[Record], paths: list[Path], read: Reader) -> Table:
    if not paths:
        raise Refusal("it holds no records with fields", "--trace-format ids")

    def batches(wanted: list[int]) -> Iterator[Batch]:
        for numbers, records in read([paths[column] for column in wanted]):
            yield Batch(numbers, [_column(records, paths[column]) for column in wanted])

    columns = [Column(at, ".".join(path), _column(sample, path)) for at, path in enumerate(paths)]
    return Table(kind, columns, batches, log=True)


def _lines_table(kind: str, parse: Parser, text: Text, earlier: Sequence[Path] = ()) -> Table:
    """It ends where a log that had no sizes, lifetimes or methods starts to give them."""
    sample = [record for line in text.lines if (record := _parsed(parse, line))]
    paths, rest = list(dict.fromkeys([*earlier, *_paths(sample)])), list[Lines]()
    awaited = {"size", "lifetime", "method"} - {role_of(".".join(path)) for path in paths}

    def gives_more(line: str) -> bool:
        record = None if line.startswith("#") else _parsed(parse, line)
        return any(role_of(".".join(path)) in awaited for path in _leaves(record or {}))

    def until_more() -> Iterator[Lines]:
        for chunk in text.chunks:
            probes = [chunk.text[:-1].rpartition("\n")[2]]
            # Our own log has a lifetime only for some responses, so the last line does not tell.
            if "lifetime" in awaited and (match := _LIFETIME.search(chunk.text)):
                probes.append(chunk.text.split("\n")[chunk.text.count("\n", 0, match.start())])
            if any(map(gives_more, probes)):
                first = next(number for number, line in chunk.numbered() if gives_more(line))
                rest.append(chunk.after(first - 1))
                yield Lines(chunk.first, chunk.text.removesuffix(rest[0].text))
                return
            yield chunk

    def read(wanted: list[Path]) -> Parsed:
        quick = SchemaValidator(_schema(wanted)).validate_json if parse is from_json else parse
        return _records(until_more(), kind, quick, text.notes)

    def following() -> Iterator[Table]:
        if rest:
            after = Text(chain(rest, text.chunks), text.file, text.notes)
            yield (table := _lines_table(kind, parse, after, paths))._replace(line=rest[0].first)
            yield from table.following

    return _table(kind, sample, paths, read)._replace(following=following())


def _schema(paths: list[Path]) -> core_schema.CoreSchema:
    """Makes the parser skip all other fields, which is quicker."""
    if () in paths:
        return core_schema.any_schema()
    inside = {key: [path[1:] for path in paths if path[0] == key] for key, *_ in paths}
    field = partial(core_schema.typed_dict_field, required=False)
    return core_schema.typed_dict_schema({key: field(_schema(own)) for key, own in inside.items()})


def _document(text: Text) -> list[Record]:
    """The objects of an array, of an array inside an object, or that follow each other."""
    pieces, size = [], 0
    for chunk in text.chunks:
        pieces.append(chunk.text)
        if (size := size + len(chunk.text)) > MAX_TEXT:
            raise ValueError(f"a JSON document of over {MAX_TEXT:,} characters; write JSON Lines")
    values = json_values("".join(pieces))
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
    return list(dict.fromkeys(chain.from_iterable(map(_leaves, records))))[:_MOST_FIELDS]


def _leaves(record: Record, above: Path = ()) -> Iterator[Path]:
    for key in filter(str.isprintable, record):
        if isinstance(value := record[key], dict) and len(above) < _DEEPEST:
            yield from _leaves(value, (*above, key))
        elif value is not None:
            yield *above, key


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
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "" if value is None else str(value)


JSON = Format(_read_json, lambda text: _is_document(text) or _line_parser(text.lines))
LTSV = Format(partial(_lines_table, "LTSV", _ltsv), lambda text: most(_is_ltsv, text.lines))
LOGFMT = Format(partial(_lines_table, "logfmt", _logfmt), lambda t: most(_names_an_id, t.lines))
