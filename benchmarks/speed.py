"""Each speed target beside its peer: make bench, or python -m benchmarks.speed ROW..."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil

from benchmarks import cases, peers
from benchmarks.measuring import TTLNET, Usage, command, mosquitto, timed
from orchestrator.cli.trace_tools import export
from tests.support import OPTIMA, SCENARIOS, settling_round
from ttlnet import Method, run, simulate, solve
from ttlnet.scenario.loading import BUILT_IN

# The work, what ttlnet did, what its peer did, the target, and whether that was met.
Rows = Iterator[tuple[str, str, str, str, bool]]


def _saved(folder: Path, scenario: cases.Document) -> Path:
    (folder / "scenario.json").write_text(json.dumps(scenario))
    return folder / "scenario.json"


def rounds(folder: Path) -> Rows:
    needed = {
        name: settling_round(solve(path), OPTIMA[name]["best_known"])
        for name, path in SCENARIOS.items()
    }
    steps = [Method("paper-dual", a, b) for a in (2e-8, 5e-8, 1e-7) for b in (1e-6, 3e-6)]
    plain = min(
        settling_round(solve("line", method=m, max_rounds=6000), OPTIMA["line"]["best_known"])
        for m in steps
    )
    most = max(needed[name] for name in BUILT_IN)
    peer = f"Algorithm 1, the best of {len(steps)} pairs of steps: {plain:,} on `line`"
    yield "Rounds to 1e-4, the paper's five", f"{most} at most", peer, "20", most <= 20
    most = max(count for name, count in needed.items() if name not in BUILT_IN)
    yield "The same, other reference scenarios", f"{most} at most", "", "100", most <= 100


def line(folder: Path) -> Rows:
    scenario = cases.line(10_000, 1_000, 0.6)
    peers.with_cvxpy(cases.line(10, 1, 0.6))
    (result, ours), (best, theirs) = (
        timed(lambda: solve(scenario), 3),
        timed(lambda: peers.with_cvxpy(scenario)),
    )
    work, change = "`solve`: line of 3 × 1,000, 10,000 contents", result.utility / best - 1
    outcome = f"{ours:.2f} s, {theirs / ours:.0f}× faster; utility {change:+.0e}"
    yield (
        work,
        outcome,
        f"cvxpy and Clarabel: {theirs:.1f} s",
        "10×",
        theirs >= 10 * ours and change > -1e-4,
    )
    file = _saved(folder, scenario)
    ours = median(command(*TTLNET, "solve", file, "--out", folder / n).seconds for n in "abc")
    theirs = median(command(sys.executable, "-m", "benchmarks.peers", file).seconds for _ in "abc")
    yield (
        "The same, as a whole command",
        f"{ours:.2f} s, {theirs / ours:.1f}× faster",
        f"{theirs:.1f} s",
        "5×",
        theirs >= 5 * ours,
    )


def tree(folder: Path) -> Rows:
    for shift in (7, 70):
        scenario = cases.shared_tree(1_000, 100, 0.3, shift)
        result, ours = timed(partial(solve, scenario), 3)
        best, theirs = timed(partial(peers.with_ipopt, scenario))
        change = result.utility / best - 1
        yield (
            f"`solve`: shared tree of 7 × 100, 1,000 contents, shifts of {shift}",
            f"{ours:.2f} s, {theirs / ours:.0f}× faster; utility {change:+.0e}",
            f"Ipopt: {theirs:.1f} s",
            "30×; −1e-4",
            theirs >= 30 * ours and change > -1e-4,
        )


def _solved(folder: Path, name: str, scenario: cases.Document) -> Usage:
    return command(*TTLNET, "solve", _saved(folder, scenario), "--out", folder / name)


def _catalogue(contents: int) -> cases.Document:
    return cases.shared_tree(contents, contents // 10, 0.3, contents * 7 // 1000)


def grid(folder: Path) -> Rows:
    seconds = _solved(folder, "grid", cases.grid(32, 50)).seconds
    slower = seconds / _solved(folder, "tree", _catalogue(100_000)).seconds
    result = json.loads((folder / "grid/result.json").read_text())
    yield (
        f"`solve`: 32 × 32 grid, {len(result['caches'])} caches on {len(result['paths'])} paths",
        f"{seconds:.1f} s, {slower:.1f}× the next row's tree; "
        f"{result['rounds']} rounds, gap {result['gap']:.0e}",
        "",
        "15 s; 2×; 1e-4",
        seconds <= 15 and slower <= 2 and result["gap"] <= 1e-4,
    )


def growth(folder: Path) -> Rows:
    small, large = (_solved(folder, str(n), _catalogue(n)) for n in (100_000, 1_000_000))
    outcome = f"{small.seconds:.1f} s, {small.megabytes:,.0f} MB"
    met = small.seconds <= 30 and small.megabytes <= 1000
    yield "`solve`: shared tree of 7 × 10,000, 100,000 contents", outcome, "", "30 s, 1 GB", met
    slower, larger = large.seconds / small.seconds, large.megabytes / small.megabytes
    outcome = f"{large.seconds:.0f} s ({slower:.1f}×), {large.megabytes:,.0f} MB ({larger:.1f}×)"
    yield "The same, all ten times as large", outcome, "", "12× each", max(slower, larger) <= 12


def one_cache(folder: Path) -> Rows:
    scenario, trace = cases.line(100_000, 10_000, 0.1, "a"), folder / "oracleGeneral"
    export(str(_saved(folder, scenario)), 10**7, 0, str(trace), "oracle")
    for policy, peer in ("lru", "LRU"), ("sieve", "Sieve"), ("s3-fifo", "S3FIFO"):
        simulate(scenario, policy=policy, requests=1)
        result, ours = timed(partial(simulate, scenario, trace=trace, policy=policy), 3)
        runs = [peers.with_libcachesim(trace, peer, 10_000) for _ in range(3)]
        theirs = median(seconds for _, seconds in runs)
        assert result.measured
        same = round(runs[0][0] * 10**7) == result.measured.misses
        yield (
            f"`simulate`: one {policy.upper()} cache of 10,000, on a file of 10 million requests",
            f"{10 / ours:.1f} million a second; {'the same' if same else 'OTHER'} misses",
            f"libcachesim: {10 / theirs:.1f} million",
            "as fast",
            same and ours <= theirs,
        )


def long_simulation(folder: Path) -> Rows:
    for policy in ("mcdp", "lru"):
        simulate("tree-common", policy=policy, requests=1)
        short, long = (
            command(
                *TTLNET,
                "simulate",
                "tree-common",
                "--policy",
                policy,
                "--requests",
                n,
                "--out",
                folder / f"{policy}{n}",
            )
            for n in (10**6, 10**8)
        )
        yield (
            f"`simulate`: {policy} on `tree-common`, 100 million requests",
            f"{100 / long.seconds:.1f} million a second; "
            f"{long.megabytes:.0f} MB, and {short.megabytes:.0f} for 1 million",
            "",
            "5 million; level memory",
            long.seconds <= 20 and long.megabytes < 1.1 * short.megabytes,
        )


def serving(folder: Path) -> Rows:
    last: dict[str, float] = {}
    with mosquitto(folder) as url:
        run(
            "tree-common",
            broker=url,
            requests=3 * 10**6,
            progress=lambda stage, _: last.update({stage: time.perf_counter()}),
        )
    rate = 3e6 / (last["serving"] - last["pricing"])
    yield (
        "`run`: `tree-common` on Mosquitto",
        f"{rate:,.0f} requests a second",
        "",
        "100,000",
        rate >= 1e5,
    )


def many_caches(folder: Path) -> Rows:
    with mosquitto(folder) as url:
        result, seconds = timed(
            lambda: run(cases.large_tree(500, 10_000, 10), broker=url, requests=0)
        )
    outcome = f"{seconds:.0f} s from launch to exit, {result.rounds} rounds, gap {result.gap:.0e}"
    yield (
        "`run`: a tree of 500 × 10, 10,000 contents",
        outcome,
        "",
        "120 s",
        result.converged and seconds <= 120,
    )


def footprint(folder: Path) -> Rows:
    seconds = median(command(*TTLNET, "--help").seconds for _ in range(3))
    yield "`ttlnet --help`", f"{seconds:.2f} s", "", "0.3 s", seconds <= 0.3
    with mosquitto(folder) as url:
        agent = psutil.Popen(
            [*TTLNET, "agent", "a", "--broker", url, "--network", "idle"], stdout=subprocess.PIPE
        )
        agent.stdout.readline()
        busy, megabytes = agent.cpu_percent(interval=5), agent.memory_info().rss / 2**20
        agent.terminate()
        agent.wait()
    yield (
        "An idle agent",
        f"{megabytes:.0f} MB, {busy:.1f}% of a core",
        "",
        "80 MB; no busy loop",
        megabytes < 80 and busy < 1,
    )


BENCHMARKS: list[Callable[[Path], Rows]] = [
    rounds,
    line,
    tree,
    grid,
    growth,
    one_cache,
    long_simulation,
    serving,
    many_caches,
    footprint,
]


def main() -> None:
    print("| Work | ttlnet | Peer | Target | Met |\n|---|---|---|---|---|")
    for benchmark in BENCHMARKS:
        if benchmark.__name__ in (sys.argv[1:] or [benchmark.__name__]):
            with TemporaryDirectory() as folder:
                for *cells, met in benchmark(Path(folder)):
                    print("|", " | ".join(cells), "| yes |" if met else "| **no** |", flush=True)


if __name__ == "__main__":
    main()
