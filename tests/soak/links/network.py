"""One schedule against tiers or a pool, with each cache on a host of its own."""

import asyncio
import json
import random
import socket
import sys
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from orchestrator.deploy.broker import find_mosquitto
from orchestrator.serve.defaults import PORT
from tests.http.wire import Origin
from tests.soak import http_network
from tests.soak.links.cluster import OnHosts
from tests.soak.links.drills import Drills
from tests.soak.links.hosts import HUB, Hosts, isolated, lacking
from tests.soak.schedule import Fault, caches_of, draw_faults
from tests.soak.site import Site
from tests.support import PATIENCE, ROOT, missing
from ttlnet.learning.core import Core

KINDS = ["cut", "cut", "one way", "one link", "silence", "partition", "loss"]
KINDS += ["kill", "crash", "freeze", "broker"]
# Paths, and the members of the pool P. Even seeds have tiers, and odd ones a pool.
SHAPES = [
    (["ac", "bc"], ""),
    (["aP", "bP", "cP"], "abc"),
    (["abc"], ""),
    (["aP", "bP"], "cd"),
    (["acd", "bcd"], ""),
    (["aP", "bP", "cP", "dP"], "abcd"),
]
_MILLISECONDS = [1, 5, 25]
_LONGEST_SECONDS = 280


def soak(seed):
    """Counts what happened. A failure shows the schedule, and the end of each agent's log."""
    if lacks := lacking() or (None if find_mosquitto() else "mosquitto"):
        missing(lacks)
    # Else every agent may compile it at once.
    Core.load()
    with TemporaryDirectory(prefix="ttlnet-soak-") as folder:
        ended = isolated(__name__, seed, folder, cwd=ROOT, capture_output=True)
    again = f"python -m tests.soak.campaign --links 1 --first {seed}"
    assert ended.returncode == 0, f"{ended.stderr}\n{again}"
    return Counter(json.loads(ended.stdout))


def _scenario(draw, paths, members):
    caches = caches_of([*(path.replace("P", "") for path in paths), members])
    return {
        "caches": dict.fromkeys(caches, draw.choice([3, 12, "40kB"])),
        "pools": {"P": list(members)} if members else {},
        "demands": [{"path": list(path)} for path in paths],
    }


def _round_trip(host):
    """Seconds until it refuses a connection."""
    began = time.monotonic()
    with suppress(ConnectionRefusedError):
        socket.create_connection((host, PORT), PATIENCE).close()
    return time.monotonic() - began


async def _schedule(seed, folder):
    draw, (paths, members) = random.Random(seed), SHAPES[seed % len(SHAPES)]
    scenario, hosts = _scenario(draw, paths, members), Hosts(folder)
    caches = list(scenario["caches"])
    faults = draw_faults(draw, caches, KINDS)
    if members:
        faults.append(Fault(1, draw.choice(["kill", "crash"]), draw.choice(members), 2.5))
    delays = {cache: draw.choice(_MILLISECONDS) for cache in caches}
    print(scenario, f"delays in ms: {delays}", *faults, sep="\n", file=sys.stderr)
    for cache, delay in delays.items():
        hosts.add(cache, delay, jitter=delay / 5)
        assert _round_trip(hosts.back[cache]) > delay / 1000, "the link has no delay"
    origin, site = await Origin().start(host=HUB), Site(random.Random(draw.random()))
    origin.reply = site.reply
    cluster = OnHosts(hosts, folder, scenario, origin.url)
    try:
        async with asyncio.timeout(_LONGEST_SECONDS), cluster.running() as agents:
            await http_network.check_rejoined(agents, caches)
            traffic = http_network.Traffic(cluster, agents, site, caches)
            await http_network.strike(draw, faults, traffic, cluster, agents, caches)
            drills = Drills(cluster, traffic, site, caches)
            await drills.links_between_caches_alone()
            await drills.links_to_the_broker_alone()
            await drills.an_edge_cut_off_from_both()
            await http_network.check_counts(traffic, agents, cluster, caches)
            await drills.a_host_that_restarts_under_a_quiet_stream()
    except BaseException:
        for cache in caches:
            print(*cluster.log_of(cache).splitlines()[-25:], sep="\n", file=sys.stderr)
        raise
    finally:
        await origin.stop()
    return Counter(fault.kind for fault in faults) + traffic.counts


if __name__ == "__main__":
    print(json.dumps(asyncio.run(_schedule(int(sys.argv[1]), Path(sys.argv[2])))))
