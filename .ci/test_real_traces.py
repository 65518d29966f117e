"""Real traces, which are not ours to ship, replayed through three agents on a line."""

import csv
import gzip
import lzma
from collections import Counter
from pathlib import Path

import pytest

from orchestrator import run

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
LINE = {
    "caches": {"edge": 300, "middle": 300, "core": 300},
    "demands": [{"path": ["edge", "middle", "core"]}],
}


def web07():
    return lzma.decompress((DATA / "web07.txt.xz").read_bytes()).decode().split()


def cloud_physics():
    with gzip.open(DATA / "cloudPhysicsIO.csv.gz", "rt") as file:
        return [row["lbn"] for row in csv.DictReader(file)]


@pytest.mark.parametrize(
    ("name", "ids", "requests", "contents"),
    [
        ("web07.txt.xz", web07, 76_118, 20_484),
        ("cloudPhysicsIO.csv.gz", cloud_physics, 113_872, 48_974),
    ],
)
def test_every_request_is_accounted_for(name, ids, requests, contents):
    result = run(LINE, trace=DATA / name)
    measured = result.measured
    assert result.optimal
    assert f"{requests:,} requests for {contents:,} contents" in result.workload.notes[0]
    assert sum(measured.hits.values()) + measured.misses == measured.requests == requests
    assert measured.misses >= contents

    # At these rates utility is all but linear, so the edge should keep the most requested.
    count = Counter(ids())
    best_share = sum(n for _, n in count.most_common(300)) / requests
    assert result.caches["edge"].hit_ratio == pytest.approx(best_share, rel=1e-3)
    assert measured.hits["edge"] / requests >= 0.9 * best_share
