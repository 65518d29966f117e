"""Which origin each Host has, and which of a scenario's paths lead to it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product

from node_agent.http.config import MOST_ROUTES, Route, host_name, origin_urls
from ttlnet.errors import InputError, quoted, suggestion
from ttlnet.scenario.format import Scenario
from ttlnet.scenario.pools import count_ways, through


@contextmanager
def blaming(option: str) -> Iterator[None]:
    """Put an option's name before an InputError."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{option}: {error}") from None


def routes_for(scenario: Scenario, origins: Sequence[str], behind: Sequence[str]) -> list[Route]:
    """A route for each origin on each path. Raises InputError.

    `origins` are `URL` or `HOST=URL`. `behind` are `HOST=CACHE`, and keep that Host to the paths
    that end at such a cache. A route's `demand` is its index in the list.
    """
    if origins and scenario.http.origins:
        raise InputError("--origin: the scenario has `http.origins`; give one or the other")
    if not (origins or scenario.http.origins):
        raise InputError("--origin URL is needed, or `http.origins` in the scenario")
    by_host = origins_by_host(
        origins or scenario.http.origins, "--origin" if origins else "http.origins"
    )
    ends = _ends(scenario, behind, [host for host in by_host if host])
    paths = _paths(scenario)
    if len(by_host) * sum(count_ways(path, scenario.pools) for path in paths) > MOST_ROUTES:
        raise InputError(
            f"serving takes at most {MOST_ROUTES:,} paths, counted once for each origin"
        )
    routes: list[Route] = []
    for path, (host, origin) in product(paths, by_host.items()):
        if host in ends and path[-1] not in ends[host]:
            continue
        pools, first = [step for step in path if step in scenario.pools], len(routes)
        for members in product(*(scenario.pools[pool].members for pool in pools)):
            owners = dict(zip(pools, members, strict=True))
            caches = tuple(through(path, owners))
            route = Route(demand=len(routes), caches=caches, origin=origin, host=host)
            pooled = {"path": first, "owners": tuple(owners.items())}
            routes.append(route.model_copy(update=pooled) if pools else route)
    if cut_off := {path[0] for path in paths} - {route.caches[0] for route in routes}:
        raise InputError(f"--behind: leaves edge {quoted(min(cut_off))} with no path to an origin")
    return routes


def edges_of(scenario: Scenario, first_step: str) -> list[str]:
    """Where a path begins with a pool, a user may reach any of its members."""
    return scenario.pools[first_step].members if first_step in scenario.pools else [first_step]


def _paths(scenario: Scenario) -> list[tuple[str, ...]]:
    """Each begins with a cache."""
    paths = (
        tuple(dict.fromkeys([edge, *demand.path]))
        for demand in scenario.demands
        for edge in edges_of(scenario, demand.path[0])
    )
    return list(dict.fromkeys(paths))


def origins_by_host(given: Sequence[str], place: str) -> dict[str | None, str]:
    by_host: dict[str | None, str] = {}
    with blaming(place):
        for text in given:
            name, equals, url = text.partition("=")
            named = equals and "/" not in name
            host = host_name(name) if named else None
            if host in by_host:
                raise InputError(
                    f"two origins for the Host {quoted(host)}"
                    if host
                    else "only one can take every Host; give the others as HOST=URL"
                )
            by_host[host] = origin_urls(url if named else text)
    return by_host


def _ends(scenario: Scenario, given: Sequence[str], hosts: list[str]) -> dict[str | None, set[str]]:
    last = dict.fromkeys(demand.path[-1] for demand in scenario.demands)
    ends: dict[str | None, set[str]] = {}
    with blaming("--behind"):
        for text in given:
            name, equals, cache = text.partition("=")
            if not equals:
                raise InputError(f"expected HOST=CACHE; got {quoted(text)}")
            if (host := host_name(name)) not in hosts:
                raise InputError(f"no --origin {host}=URL was given")
            if cache not in last:
                raise InputError(f"no path ends at {quoted(cache)}{suggestion(cache, last)}")
            ends.setdefault(host, set()).add(cache)
    return ends
