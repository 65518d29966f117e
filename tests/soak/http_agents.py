"""The agents of a serving network: in this process, or started by `ttlnet serve`."""

import asyncio
import json
from contextlib import asynccontextmanager
from urllib.parse import urlsplit

from node_agent.http.agent import HttpAgent
from tests.http.lab import Lab, status_at
from tests.serve.support import serving
from tests.soak.schedule import caches_of
from tests.support import until
from ttlnet.mqtt.connection import Connection

NETWORK = "lab"


class HttpAgents:
    """`edges` and `admin` are addresses, by cache."""

    def __init__(self, edges, admin):
        self.edges, self._admin = edges, admin

    async def telemetry(self, cache):
        return await status_at(self._admin[cache])


@asynccontextmanager
async def in_process(cluster, folder, origin, paths, capacity, unit):
    lab = Lab(folder)
    lab.origin = origin
    options = {"broker": Connection.parse(cluster.url), "network": NETWORK, "unit": unit}
    limits = {"neighbour_seconds": 2, "drain_seconds": 1e-6}
    lab.configure(*paths, capacity=capacity, limits=limits, **options)

    async def life(cache, ready):
        async with HttpAgent(lab.configs[cache]) as agent:
            users, neighbours, admin, _ = lab.ports[cache] = agent.ports
            same = {"neighbour_listen": neighbours, "admin_listen": admin}
            same |= {"listen": users} if users else {}
            lab.configs[cache] = agent.config.model_copy(update=same)
            ready.set()
            await until(lambda: len(lab.ports) == len(lab.configs))
            agent.meet(lab.addresses())
            await asyncio.shield(agent.running)

    cluster.life = life
    await asyncio.gather(*map(cluster.start, lab.configs))
    edges = {cache: ports.users for cache, ports in lab.ports.items() if ports.users}
    yield HttpAgents(edges, {cache: ports.admin for cache, ports in lab.ports.items()})
    assert not lab.failures(), lab.failures()


@asynccontextmanager
async def real(cluster, folder, origin, paths, capacity, unit):
    scenario = {
        "caches": dict.fromkeys(caches_of(paths), f"{capacity}B" if unit == "bytes" else capacity),
        "demands": [{"path": list(path)} for path in paths],
    }
    options = ["--origin", origin.url, "--broker", cluster.url, "--network", NETWORK]
    async with serving(folder, scenario, *options, "--limit", "neighbour_seconds=2") as network:
        pids = network.endpoints["pids"]

        async def await_restart(cache):
            await until(lambda: network.endpoints["pids"][cache] != pids[cache], "no restart")
            pids[cache] = network.endpoints["pids"][cache]

        cluster.agent, cluster.start = network.agent, await_restart
        agents = HttpAgents(*(_addresses(network.endpoints[key]) for key in ("edges", "admin")))
        yield agents
        last = [await agents.telemetry(edge) for edge in agents.edges]
        counted = sum(each.total for status in last for each in status.requests.values())
        measured = (await network.stop())["measured"]
    total = sum(measured["hits"].values()) + measured["misses"] + measured["unserved"]
    assert total == measured["requests"] >= counted, (
        f"the books do not balance: {json.dumps(measured)}"
    )
    assert total == counted or cluster.kills.keys() & agents.edges, "the result has other counts"


def _addresses(urls):
    return {cache: (urlsplit(url).hostname, urlsplit(url).port) for cache, url in urls.items()}
