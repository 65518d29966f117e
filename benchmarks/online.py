"""Online mode beside the usual policies, on a line of 3 caches and a tree of 4 + 2 + 1.

python -m benchmarks.online FOLDER            the six traces that the learner was tuned on
python -m benchmarks.online FOLDER --unseen   five more; docs/background/online.md lists both
python -m benchmarks.online TRACE CAPACITY... any trace; a capacity is contents, or such as 10MB
python -m benchmarks.online                   two generated traces
"""

import argparse
import heapq
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from benchmarks import cases, peers
from orchestrator.workload.traces.reader import Trace
from ttlnet import InputError, TraceFile, load_scenario, simulate
from ttlnet.arrays import FloatArray, IntArray
from ttlnet.scenario.units import Bytes

# Each public trace, with its two capacities. The learner was tuned on the first group alone.
TUNED_ON = {
    "web07": ["300", "2000"],
    "adaptsize": ["1402156B", "8412937B"],
    "epa-1995": ["565877B", "3395263B"],
    "meta-cdn-2020": ["20271312B", "121627874B"],
    "nasa-1995": ["546796B", "3280779B"],
    "orm-busy": ["300", "2000"],
}
UNSEEN = {
    "web12": ["300", "2000"],
    "almhuette-2021": ["1851642B", "11109854B"],
    "blog-2016": ["1064344B", "6386066B"],
    "calgary-1994": ["506545B", "3039272B"],
    "scarab-recs": ["300", "2000"],
}
SHAPES = {
    "line": [["e0", "m0", "core"]],
    "tree": [[f"e{edge}", f"m{edge // 2}", "core"] for edge in range(4)],
}
# In libcachesim, as tiers that each keep what passes; and in our simulator, with a copy left down.
TIERS = ["LRU", "ARC", "S3FIFO", "Sieve", "GDSF", "LHD"]
COPY_DOWN = ["lru", "arc", "s3-fifo", "sieve", "gdsf"]
PRICES = [0, 0.005, 0.02, 0.05, 0.1, 0.2, 0.5]
# With --lifetimes, a third of the contents last each of these shares of the trace's span.
LIFETIMES = np.array([0.001, 0.03, np.inf])
_SIGNS = ["", "", "+", "+"]


class Shares(NamedTuple):
    """Of the second half: requests served by the edges and by any cache, and bytes by any.

    `moved` is the bytes that hand-offs moved, for each byte requested.
    """

    edge: float
    total: float
    bytes: float
    moved: float = 0.0


class _Expiries:
    """Takes each copy out of its cache of libcachesim the moment that it is stale."""

    def __init__(self) -> None:
        self._due: list[tuple[float, int, int]] = []
        self._copies: dict[tuple[int, int], tuple[float, Any]] = {}

    def note(self, caches: list[Any], content: int, expires: float) -> None:
        for cache in caches:
            self._copies[id(cache), content] = expires, cache
            heapq.heappush(self._due, (expires, id(cache), content))

    def drop_stale(self, now: float) -> None:
        while self._due and self._due[0][0] <= now:
            _, number, content = heapq.heappop(self._due)
            expires, cache = self._copies[number, content]
            if expires <= now:
                cache.remove(content)


class Setting(NamedTuple):
    """Every cache has this capacity. Request i enters at edge i mod the number of edges."""

    name: str
    shape: str
    capacity: str
    file: Path
    content: IntArray
    size: IntArray
    time: FloatArray
    lifetime: FloatArray | None = None

    def scenario(self, **more: Any) -> dict[str, Any]:
        paths = SHAPES[self.shape]
        capacity = int(self.capacity) if self.capacity.isdecimal() else self.capacity
        caches = {cache: capacity for path in paths for cache in path}
        return {"caches": caches, "demands": [{"path": path} for path in paths], **more}

    def ours(self, policy: str | None = None, **more: Any) -> Shares:
        """Online mode; or that policy, with a copy left down."""
        how: dict[str, Any] = {"policy": policy, "placement": "lcd"} if policy else {"online": True}
        warmup = len(self.content) // 2
        counts = simulate(self.scenario(**more), trace=self.file, warmup=warmup, **how).measured
        assert counts
        assert counts.bytes
        edge = sum(counts.hits[path[0]] for path in SHAPES[self.shape]) / counts.requests
        moved = counts.bytes.moved / counts.bytes.requested
        return Shares(edge, 1 - counts.misses / counts.requests, counts.bytes.hit_ratio, moved)

    def tiers(self, policy: str) -> Shares:
        import libcachesim

        room = load_scenario(self.scenario()).caches
        in_bytes, make = isinstance(room["core"], Bytes), getattr(libcachesim, policy)
        caches = {cache: make(int(size), hashpower=16) for cache, size in room.items()}
        paths = [[caches[cache] for cache in path] for path in SHAPES[self.shape]]
        request, levels = libcachesim.Request(), []
        expiries = _Expiries()
        for number, pair in enumerate(zip(self.content.tolist(), self.size.tolist(), strict=True)):
            if self.lifetime is not None:
                expiries.drop_stale(self.time[number])
            request.obj_id, request.obj_size = pair[0], pair[1] if in_bytes else 1
            path = enumerate(paths[number % len(paths)])
            levels.append(next((level for level, cache in path if cache.get(request)), -1))
            if self.lifetime is not None:
                missed = paths[number % len(paths)][: levels[-1] if levels[-1] >= 0 else None]
                expiries.note(missed, pair[0], self.time[number] + self.lifetime[number])
        level, size = (np.array(each)[len(levels) // 2 :] for each in (levels, self.size))
        return Shares((level == 0).mean(), (level >= 0).mean(), size[level >= 0].sum() / size.sum())


def find_trace(source: Path, name: str) -> Path:
    if not (found := sorted(source.rglob(f"{name}.*"))):
        raise InputError(f"{source}: there is no file {name}.* in it")
    return found[0]


def read_trace(trace: Path) -> tuple[FloatArray, IntArray, IntArray]:
    """Each request's time, content and size."""
    read = Trace(TraceFile(trace))
    requests = np.concatenate([block.copy() for block in read.blocks()])
    content = requests["content"].astype(np.int64)
    size = np.ones_like(content) if read.sizes is None else read.sizes[content]
    return requests["time"], content, size


def settings(
    trace: Path, capacities: list[str], folder: Path, mortal: bool = False
) -> Iterator[Setting]:
    """The trace is written to `folder` again, with its edges; and, if `mortal`, with lifetimes."""
    name, (seconds, content, size) = trace.name.split(".")[0], read_trace(trace)
    columns: dict[str, Any] = {
        "time": [f"{each:.6f}" for each in seconds],
        "id": content,
        "size": size,
    }
    lifetime = None
    if mortal:
        drawn = np.random.default_rng(0).choice(LIFETIMES, content.max() + 1)
        columns["lifetime"] = lifetime = drawn[content] * np.ptp(seconds)
    for shape, paths in SHAPES.items():
        columns["edge"] = [f"e{number % len(paths)}" for number in range(len(content))]
        cells = (np.asarray(column).astype(str).tolist() for column in columns.values())
        lines = [",".join(columns), *map(",".join, zip(*cells, strict=True))]
        (folder / f"{name}-{shape}.csv").write_text("\n".join(lines))
    for capacity in capacities:
        for shape in SHAPES:
            file = folder / f"{name}-{shape}.csv"
            yield Setting(name, shape, capacity, file, content, size, seconds, lifetime)


def public_settings(
    source: Path, folder: Path, traces: dict[str, list[str]] = TUNED_ON, mortal: bool = False
) -> Iterator[Setting]:
    for name, capacities in traces.items():
        yield from settings(find_trace(source, name), capacities, folder, mortal)


def _zipf(contents: int, requests: int) -> IntArray:
    share = np.arange(1, contents + 1) ** -0.8
    return np.random.default_rng(0).choice(contents, requests, p=share / share.sum())


def _short_lived(contents: int) -> IntArray:
    """Each content has one burst of requests, at a random time and of a random length."""
    random = np.random.default_rng(0)
    requests = np.minimum(random.pareto(1.3, contents) + 1, 2_000).astype(int)
    when = np.repeat(random.random(contents), requests)
    when += random.exponential(np.repeat(10 ** random.uniform(-3, -1, contents), requests))
    return np.repeat(np.arange(contents), requests)[np.argsort(when)][: (when < 1).sum()]


def generated_settings(folder: Path) -> Iterator[Setting]:
    for name, ids in ("zipf", _zipf(20_000, 100_000)), ("short-lived", _short_lived(30_000)):
        (folder / f"{name}.txt").write_text("\n".join(map(str, ids)))
        yield from settings(folder / f"{name}.txt", ["100", "1000"], folder)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def _percent(shares: FloatArray, sign: str = "") -> str:
    return ", ".join(f"{100 * share:{sign}.1f}" for share in shares[:3])


def hits(chosen: list[Setting]) -> None:
    print("Percent served: at the edge, in all, and of bytes (ours from a run with `per: byte`).")
    rivals = [*TIERS, "Best, copy down"]
    heading("Setting", "ttlnet", *rivals, "Lead on the best tiers", "Lead on copy down", "Moved")
    leads = []
    for each in chosen:
        ours = np.array(each.ours())
        ours[2] = each.ours(utility={"per": "byte"}).bytes if each.size.max() > 1 else ours[2]
        tiers = np.array([each.tiers(policy) for policy in TIERS])
        down = np.max([each.ours(policy) for policy in COPY_DOWN], axis=0)
        leads.append([ours - tiers.max(axis=0), ours - down])
        cells = [*map(_percent, [ours, *tiers, down]), *(_percent(x, "+") for x in leads[-1])]
        row(f"{each.name}, {each.shape} of {each.capacity}", *cells, f"{ours[3]:.2f}")
    for word, (on_tiers, on_down) in ("Mean", np.mean(leads, 0)), ("Least", np.min(leads, 0)):
        blank = [""] * (len(rivals) + 1)
        row(word, *blank, _percent(on_tiers, "+"), _percent(on_down, "+"), f"{on_tiers[3]:.2f}")


def prices(chosen: list[Setting]) -> None:
    heading("Link's price", "Percent served, mean", "Bytes moved for each byte requested")
    variants: dict[str, dict[str, Any]] = {f"{x:g}": {"links": {"price": x}} for x in PRICES}
    for label, more in variants.items():
        _, total, _, moved = np.mean([each.ours(**more) for each in chosen], axis=0)
        row(label, f"{100 * total:.2f}", f"{moved:.3f}")
    never = np.mean([each.ours(links={"price": 1e15}).total for each in chosen])
    row("No hand-offs", f"{100 * never:.2f}", "0")


def lifetimes(chosen: list[Setting]) -> None:
    print("Percent served, at the edge and in all. The tiers drop a stale copy at once.")
    heading("Setting", "ttlnet", "LRU tiers", "Lead on the best tiers", "Lead on copy down")
    table = []
    for each in chosen:
        ours, tiers = np.array(each.ours()), np.array([each.tiers(policy) for policy in TIERS])
        down = np.max([each.ours(policy) for policy in COPY_DOWN], axis=0)
        table.append(np.array([ours, tiers[0], ours - tiers.max(axis=0), ours - down])[:, :2])
        row(f"{each.name}, {each.shape} of {each.capacity}", *map(_percent, table[-1], _SIGNS))
    row("Mean", *map(_percent, np.mean(table, axis=0), _SIGNS))
    row("Least", *map(_percent, np.min(table, axis=0), _SIGNS))


def speed(folder: Path, requests: int = 2_000_000) -> None:
    """CPU time, with the same file read by both. The best of three runs each."""
    records = np.zeros(requests, [("time", "<u4"), ("id", "<u8"), ("size", "<u4"), ("next", "<i8")])
    records["time"], records["id"] = np.arange(requests), _zipf(100_000, requests)
    records["size"], records["next"] = 1, -1
    records.tofile(trace := folder / "zipf.oracleGeneral")
    heading("Capacity", "Three caches, requests a second", "One LHD cache of libcachesim", "Ratio")
    for capacity in 1_000, 10_000:
        line, seconds = cases.line(1, capacity, 0.1), []
        for _ in range(3):
            start = time.process_time()
            simulate(line, trace=trace, online=True)
            middle = time.process_time()
            peers.with_libcachesim(trace, "LHD", capacity)
            seconds.append((middle - start, time.process_time() - middle))
        ours, theirs = requests / np.min(seconds, axis=0)
        row(f"{capacity:,}", f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("source", type=Path, nargs="?")
    parser.add_argument("capacities", nargs="*")
    parser.add_argument("--only", choices=["hits", "prices", "speed"])
    parser.add_argument("--unseen", action="store_true")
    parser.add_argument("--lifetimes", action="store_true", help="give the contents lifetimes")
    options = parser.parse_args()
    if options.lifetimes and (options.only or not options.source):
        parser.error("--lifetimes needs a folder or a trace, and takes no --only")
    if options.unseen and (options.capacities or not options.source):
        parser.error("--unseen needs the folder that holds those traces")
    if options.source and options.source.is_dir() == bool(options.capacities):
        parser.error("give a folder alone, or a trace and its capacities")
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if options.capacities:
            chosen = settings(options.source, options.capacities, folder, options.lifetimes)
        elif options.source:
            traces = UNSEEN if options.unseen else TUNED_ON
            chosen = public_settings(options.source, folder, traces, options.lifetimes)
        else:
            chosen = generated_settings(folder)
        listed = [] if options.only == "speed" else list(chosen)
        if options.lifetimes:
            lifetimes(listed)
            return
        if options.only in (None, "hits"):
            hits(listed)
        if options.only in (None, "prices"):
            prices(listed)
        if options.only in (None, "speed"):
            speed(folder)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"error: {error}")
