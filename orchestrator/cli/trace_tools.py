"""`ttlnet trace`: summarise a trace, sample it by key, or export a generated one."""

import hashlib
import json
import sys
from collections.abc import Iterator
from itertools import zip_longest
from math import inf
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.cli.trace_options import take_trace
from orchestrator.control import inputs
from orchestrator.results.files import whole, write_csv
from orchestrator.workload.traces.formats.binary import ORACLE_RECORD
from orchestrator.workload.traces.formats.ids import NOT_AN_ID
from orchestrator.workload.traces.reader import Trace
from orchestrator.workload.traces.source import TraceFile
from orchestrator.workload.traces.summary import TraceSummary, next_requests, summary_of
from ttlnet.errors import InputError, printable, quoted
from ttlnet.scenario.loading import load_scenario

# A request's time, content, edge, size and lifetime.
Row = tuple[float, str, str, int, float]
_COLUMNS = ["time", "id", "edge", "size", "lifetime"]


def trace_command(options: dict[str, Any]) -> None:
    action = options.pop("action")
    if action == "export":
        print(f"wrote {export(**options):,} requests to {options['out']}")
        return
    file = take_trace(options)
    assert file
    if action == "sample":
        print(f"wrote {sample(file, **options):,} requests to {options['out']}")
        return
    found = summarise(file, options["capacity"])
    if options["json"]:
        print(json.dumps({"format": 1} | found._asdict(), indent=2))
    else:
        print("\n".join(map(printable, _described(found, options["capacity"]))))


def _described(found: TraceSummary, capacity: int | None) -> Iterator[str]:
    yield from found.notes
    if found.bytes is not None:
        yield f"the contents take {found.bytes:,} bytes, each at its largest"
    yield f"{found.requested_once:,} contents are requested only once"
    yield f"fitted Zipf α: {found.alpha:.3f}"
    yield f"best possible hit ratio, with room for everything: {found.best_hit_ratio:.4f}"
    if capacity is not None:
        yield f"with the {capacity:,} most requested always stored: {found.best_fixed:.4f}"
        yield (
            f"Belady's bound for one cache of {capacity:,} contents: {found.belady:.4f}, "
            f"or {found.belady_bypass:.4f} if a miss need not be stored"
        )


def _read(file: TraceFile) -> Trace:
    if not sys.stderr.isatty():
        return Trace(file)
    from orchestrator.cli.display import progress_display

    with progress_display() as progress:
        return Trace(file, progress=progress)


def summarise(file: TraceFile, capacity: int | None) -> TraceSummary:
    inputs.within(0, capacity=capacity or 0)
    return summary_of(_read(file), capacity)


def sample(file: TraceFile, share: float, seed: int, out: str, form: str) -> int:
    """Keep every request for a `share` of the contents. A larger share keeps those and more."""
    inputs.within(0, 1, share=share)
    target, trace = _new_file(out), _read(file)
    print("\n".join(map(printable, trace.notes)), file=sys.stderr)
    digests = (
        hashlib.blake2b(f"{seed}:{name}".encode(), digest_size=8) for name in trace.catalogue
    )
    kept = np.array([int.from_bytes(digest.digest()) < share * 2**64 for digest in digests])
    sizes = np.ones(len(kept), np.int64) if trace.sizes is None else trace.sizes

    def rows() -> Iterator[Row]:
        start = 0
        for block in trace.blocks():
            own = np.flatnonzero(kept[block["content"]])
            lifetimes = (
                np.full(len(own), inf) if trace.lifetimes is None else trace.lifetimes[start + own]
            )
            for (time, content, edge), lifetime in zip(
                block[own].tolist(), lifetimes.tolist(), strict=True
            ):
                yield (
                    time,
                    trace.catalogue[content],
                    trace.edges[edge],
                    int(sizes[content]),
                    lifetime,
                )
            start += len(block)

    given = {"size": trace.sizes, "lifetime": trace.lifetimes}
    return _write(target, rows(), form, [name for name in given if given[name] is not None])


def export(scenario: str, requests: int, seed: int, out: str, form: str) -> int:
    """The very requests that `run` and `simulate` would inject with this seed."""
    target = _new_file(out)
    source = inputs.requests_for(
        load_scenario(scenario), scenario, requests, None, 0, seed, lambda *_: None
    )

    def rows() -> Iterator[Row]:
        for segment in source.segments:
            network = [stage for stage in source.stages if stage.at <= segment.before][-1].network
            columns: list[Any] = [each.tolist() for each in (*segment.requests, segment.lifetime)]
            for time, demand, flow, lifetime in zip_longest(*columns, fillvalue=inf):
                content = network.flows[demand].content[flow]
                size = 1 if network.sizes is None else int(network.sizes[content])
                yield time, network.catalogue[content], network.path(demand)[0], size, lifetime

    given = {"size": source.network.sizes is not None, "lifetime": source.has_lifetimes}
    return _write(target, rows(), form, [name for name in given if given[name]])


def _new_file(out: str) -> Path:
    target = Path(out)
    if target.exists() or not target.parent.is_dir():
        raise InputError(
            f"--out: {out} {'exists already' if target.exists() else 'is in no folder'}"
        )
    if target.suffix in (".gz", ".xz", ".zst", ".bz2"):
        raise InputError(
            f"--out: the file is not compressed, so it should not end in {target.suffix}"
        )
    return target


def _write(target: Path, rows: Iterator[Row], form: str, optional: list[str]) -> int:
    """`optional` names those of the size and the lifetime that the rows really have."""
    written = 0

    def counted() -> Iterator[Row]:
        nonlocal written
        for row in rows:
            written += 1
            yield row

    for name in optional:
        if form == "ids" or (form == "oracle" and name == "lifetime"):
            print(f"--to {form} leaves out the {name}s; --to csv keeps them", file=sys.stderr)
    if form == "csv":
        header = ["time", "id", "edge", *optional]
        write_csv(target, header, map(itemgetter(*map(_COLUMNS.index, header)), counted()))
    elif form == "ids":
        with whole(target) as file:
            for _, content, *_ in counted():
                if content.splitlines() != [content.strip()] or NOT_AN_ID.match(content):
                    raise InputError(
                        f"the id {quoted(content)} does not fit on a line; use --to csv"
                    )
                file.write(content + "\n")
    else:
        with whole(target) as file:
            file.buffer.write(_oracle_bytes(counted()))
    return written


def _oracle_bytes(rows: Iterator[Row]) -> bytes:
    """Contents are numbered from 1. `next` counts requests from 1, or is −1."""
    numbers: dict[str, int] = {}

    def fields() -> Iterator[tuple[float, int, int, int]]:
        for time, name, _, size, _ in rows:
            if size >= 2**32:
                raise InputError(f"{quoted(name)} is too large for oracleGeneral; use --to csv")
            yield min(time, 2**32 - 1), numbers.setdefault(name, len(numbers) + 1), size, -1

    records = np.fromiter(fields(), ORACLE_RECORD)
    following = next_requests(records["id"].astype(np.int64))
    records["next"] = np.where(following < len(records), following + 1, -1)
    return records.tobytes()
