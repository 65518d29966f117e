"""Real traces over HTTP: every body is right, and the agents serve what the simulator says.

An agent charges a copy for its headers and its bookkeeping too, so the simulator's trace has that
added to every size. Two of the eight settings run by default, and all with
TTLNET_ALL_SETTINGS=1.
"""

import asyncio
import csv
import json
import lzma
import os
import subprocess
from pathlib import Path

import pytest

from node_agent.http.config import Route
from orchestrator.serve.traffic.origin import built_in_origin
from tests.http.lab import Lab
from tests.serve.support import get_content, serving
from tests.support import COMMAND
from ttlnet import simulate_async

TRACES = Path(__file__).resolve().parents[2] / "shared" / "data" / "traces"
SHAPES = {
    "line": [["edge", "middle", "core"]],
    "tree": [[f"edge{n}", f"middle{n // 2}", "core"] for n in range(4)],
}
# 0.5% and 3% of each catalogue.
CAPACITIES = {"nasa-1995": (546_796, 3_280_779), "epa-1995": (565_877, 3_395_263)}
SETTINGS = [
    (t, shape, size) for t, sizes in CAPACITIES.items() for shape in SHAPES for size in sizes
]
if not os.environ.get("TTLNET_ALL_SETTINGS"):
    SETTINGS = [("nasa-1995", "tree", 546_796), ("epa-1995", "line", 3_395_263)]


async def charge_besides_the_body(folder):
    """What an agent counts for a typical copy. The others' URLs differ by a few bytes."""
    lab = Lab(folder)
    async with built_in_origin() as origin, lab.stack:
        route = Route(demand=0, caches=("a",), origin=origin.url)
        edge = await lab.start(route, capacity=10**6, unit="bytes")
        await get_content(f"http://{edge}", 100, size=5000)
        return (await lab.until("a", lambda status: status.copies)).occupancy - 5000


def with_larger_sizes(file, more, folder):
    with lzma.open(file, "rt") as source, (folder / "charged.csv").open("w") as target:
        rows = csv.DictReader(source)
        writer = csv.DictWriter(target, rows.fieldnames)
        writer.writeheader()
        writer.writerows(row | {"size": int(row["size"]) + more} for row in rows)
    return folder / "charged.csv"


@pytest.mark.parametrize(("trace", "shape", "capacity"), SETTINGS)
async def test_http_serves_within_two_points_of_the_simulator(trace, shape, capacity, tmp_path):
    file, paths = TRACES / f"{trace}.csv.xz", SHAPES[shape]
    scenario = {
        "caches": {cache: f"{capacity}B" for path in paths for cache in path},
        "demands": [{"path": path} for path in paths],
    }
    charged = with_larger_sizes(file, await charge_besides_the_body(tmp_path), tmp_path)
    simulated = (await simulate_async(scenario, trace=charged, online=True)).measured
    async with (
        built_in_origin() as origin,
        serving(tmp_path, scenario, "--origin", origin.url) as net,
    ):
        words = [*COMMAND, "load", "--trace", file, "--json"]
        sent = await asyncio.to_thread(subprocess.check_output, words, cwd=tmp_path, timeout=600)
        load, measured = json.loads(sent), (await net.stop())["measured"]

    assert load["requests"] == measured["requests"] == simulated.requests
    assert load["hits"] == measured["hits"]
    assert load["misses"] == origin.requests
    assert max(measured["peak_occupancy"].values()) <= capacity
    edge = sum(simulated.hits[path[0]] for path in paths) / simulated.requests
    total = sum(simulated.hits.values()) / simulated.requests
    print(
        f"{trace}, {shape} of {capacity:,} B: edge {load['edge_hit_ratio']:.4f} over HTTP and "
        f"{edge:.4f} simulated; total {load['hit_ratio']:.4f} and {total:.4f}; "
        f"bytes handed off {measured['bytes']['moved']:,} and {simulated.bytes.moved:,}"
    )
    assert load["edge_hit_ratio"] == pytest.approx(edge, abs=0.02)
    assert load["hit_ratio"] == pytest.approx(total, abs=0.02)
