"""From a cache's settings to its workers'. To the other workers, each is a cache of its own."""

from collections.abc import Mapping
from itertools import product

from node_agent.http.config import MOST_ROUTES, Address, AgentConfig, Route
from ttlnet.errors import InputError, quoted
from ttlnet.scenario.pools import Pool, through

# Between the ports on which a cache's workers hear neighbours, unless each is given.
PORT_STEP = 10


def names_of(cache: str, workers: int) -> list[str]:
    return [f"{cache}#{number}" for number in range(1, workers + 1)]


def ports_from(first: Address, workers: int) -> list[Address]:
    ports = (first.port and first.port + PORT_STEP * n for n in range(workers))
    return [first._replace(port=port) for port in ports]


def check(config: AgentConfig) -> None:
    """Raises InputError."""
    names = {name for route in config.routes for name in route.caches} | config.pools.keys()
    if taken := names.intersection(w for name in names for w in names_of(name, config.workers)):
        raise InputError(f"--workers: {quoted(min(taken))} is the name that a worker would have")
    ways = sum(config.workers ** (len(route.caches) + 1) for route in config.routes)
    if ways > MOST_ROUTES:
        raise InputError(
            f"--workers: that makes {ways:,} paths between workers, and {MOST_ROUTES:,} is the most"
        )


def worker_configs(config: AgentConfig, addresses: Mapping[str, Address]) -> list[AgentConfig]:
    """`addresses` are by worker or by cache. Where the workers listen is left to be set."""
    count = config.workers
    caches = dict.fromkeys([config.name, *(name for r in config.routes for name in r.caches)])
    workers = {cache: names_of(cache, count) for cache in caches}
    neighbours = {
        name: addresses.get(name, port)
        for cache in addresses.keys() & caches.keys()
        for name, port in zip(workers[cache], ports_from(addresses[cache], count), strict=True)
    }
    shared = {
        "workers": 1,
        "routes": _routes(config, workers),
        "pools": config.pools | {cache: Pool(members=own) for cache, own in workers.items()},
        "neighbours": neighbours,
        "discount": 1.0,
        "link_prices": {
            name: price for cache, price in config.link_prices.items() for name in workers[cache]
        },
    }
    configs = []
    for number, name in enumerate(workers[config.name], 1):
        # Half a place would hold nothing, so the first take what is left over.
        capacity = (config.capacity + count - number) // count
        own = {"name": name, "worker": number, "capacity": capacity, "disk": None}
        if disk := config.disk:
            share = {"folder": disk.folder_of(number), "capacity": disk.capacity / count}
            own["disk"] = disk.model_copy(update=share | {"stores": count})
        configs.append(config.model_copy(update=shared | own))
    return configs


def _routes(config: AgentConfig, workers: Mapping[str, list[str]]) -> tuple[Route, ...]:
    """A user reaches any worker of the edge. From then on, each cache is its owning worker."""
    routes: list[Route] = []
    for route in config.routes:
        for entry, *chosen in product(
            workers[route.caches[0]], *map(workers.__getitem__, route.caches)
        ):
            owners = dict(zip(route.caches, chosen, strict=True))
            changes = {
                "demand": len(routes),
                "caches": tuple(through([entry, *route.caches], owners)),
                "owners": (*route.owners, *owners.items()),
                "path": route.demand if route.path is None else route.path,
                "counts_as": route.demand,
            }
            routes.append(route.model_copy(update=changes))
    return tuple(routes)
