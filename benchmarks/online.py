"""Online mode beside the usual policies, on a line of 3 caches and a tree of 4 + 2 + 1.

python -m benchmarks.online FOLDER            the six traces that the learner was tuned on
python -m benchmarks.online FOLDER --unseen   five more; docs/background/online.md lists both
python -m benchmarks.online TRACE CAPACITY... any trace; a capacity is contents, or such as 10MB
python -m benchmarks.online                   two generated traces
"""

import argparse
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


class Shares(NamedTuple):
    """Of the second half: requests served by the edges and by any cache, and bytes by any.

    `moved` is the bytes that hand-offs moved, for each byte requested.
    """

    edge: float
    total: float
    bytes: float
    moved: float = 0.0


class Setting(NamedTuple):
    """Every cache has this capacity. Request i enters at edge i mod the number of edges."""

    name: str
    shape: str
    capacity: str
    file: Path
    content: IntArray
    size: IntArray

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
        for number, pair in enumerate(zip(self.content.tolist(), self.size.tolist(), strict=True)):
            request.obj_id, request.obj_size = pair[0], pair[1] if in_bytes else 1
            path = enumerate(paths[number % len(paths)])
            levels.append(next((level for level, cache in path if cache.get(request)), -1))
        level, size = (np.array(each)[len(levels) // 2 :] for each in (levels, self.size))
        return Shares((level == 0).mean(), (level >= 0).mean(), size[level >= 0].sum() / size.sum())


def settings(trace: Path, capacities: list[str], folder: Path) -> Iterator[Setting]:
    """The trace is written to `folder` again, with its edges."""
    read, name = Trace(TraceFile(trace)), trace.name.split(".")[0]
    requests = np.concatenate([block.copy() for block in read.blocks()])
    content = requests["content"].astype(np.int64)
    size = np.ones_like(content) if read.sizes is None else read.sizes[content]
    for shape, paths in SHAPES.items():
        edges = (np.arange(len(content)) % len(paths)).tolist()
        columns = requests["time"].tolist(), content.tolist(), size.tolist(), edges
        lines = ["time,id,size,edge", *map("{:.6f},{},{},e{}".format, *columns)]
        (folder / f"{name}-{shape}.csv").write_text("\n".join(lines))
    for capacity in capacities:
        for shape in SHAPES:
            yield Setting(name, shape, capacity, folder / f"{name}-{shape}.csv", content, size)


def public_settings(
    source: Path, folder: Path, traces: dict[str, list[str]] = TUNED_ON
) -> Iterator[Setting]:
    for name, capacities in traces.items():
        if not (found := sorted(source.rglob(f"{name}.*"))):
            raise InputError(f"{source}: there is no file {name}.* in it")
        yield from settings(found[0], capacities, folder)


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
    options = parser.parse_args()
    if options.unseen and (options.capacities or not options.source):
        parser.error("--unseen needs the folder that holds those traces")
    if options.source and options.source.is_dir() == bool(options.capacities):
        parser.error("give a folder alone, or a trace and its capacities")
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if options.capacities:
            chosen = settings(options.source, options.capacities, folder)
        elif options.source:
            chosen = public_settings(options.source, folder, UNSEEN if options.unseen else TUNED_ON)
        else:
            chosen = generated_settings(folder)
        listed = [] if options.only == "speed" else list(chosen)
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
