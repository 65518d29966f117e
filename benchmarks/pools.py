"""A pool of four caches that are all edges, beside shards.

python -m benchmarks.pools FOLDER   the eleven traces that docs/background/online.md lists
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.online import TUNED_ON, UNSEEN, Setting, heading, public_settings, row
from ttlnet import InputError, simulate
from ttlnet.scenario.pools import HOP_COST

# The tree's edges, so request i enters at member i mod 4.
MEMBERS = ["e0", "e1", "e2", "e3"]
HOP_COSTS = [0, 0.02, 0.05, 0.1, 0.2, 0.5, 1]
RIVALS = ["lru", "s3-fifo", "gdsf"]


def pool_settings(source: Path, folder: Path) -> Iterator[Setting]:
    every = public_settings(source, folder, TUNED_ON | UNSEEN)
    return (setting for setting in every if setting.shape == "tree")


def served(setting: Setting, hop_cost: float = HOP_COST, **how: Any) -> tuple[float, float]:
    """Of the second half: the share served where it entered, and by any member."""
    scenario = {
        "caches": dict.fromkeys(MEMBERS, setting.capacity),
        "pools": {"site": {"members": MEMBERS, "hop_cost": hop_cost}},
        "demands": [{"path": [member, "site"]} for member in MEMBERS],
    }
    how = how or {"online": True}
    counts = simulate(
        scenario, trace=setting.file, warmup=len(setting.content) // 2, **how
    ).measured
    assert counts
    return counts.edge_hits / counts.requests, 1 - counts.misses / counts.requests


def _mean(label: str, shares: list[tuple[float, float]]) -> None:
    row(label, *(f"{100 * share:.1f}" for share in np.mean(shares, axis=0)))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("source", type=Path)
    with TemporaryDirectory() as scratch:
        settings = list(pool_settings(parser.parse_args().source, Path(scratch)))
        heading("`hop_cost`", "Edge", "Total")
        for hop_cost in HOP_COSTS:
            _mean(f"{hop_cost:g}", [served(each, hop_cost) for each in settings])
        heading("Policy and placement", "Edge", "Total")
        for policy in RIVALS:
            for placement in "owner", "lce":
                shares = [served(each, policy=policy, placement=placement) for each in settings]
                _mean(f"{policy}:{placement}", shares)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        sys.exit(f"error: {error}")
