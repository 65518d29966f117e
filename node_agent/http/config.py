"""Everything that one HTTP agent needs to know. It is quick to import, and pickles."""

import re
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from node_agent.log_format import LogFormat
from ttlnet.errors import InputError, quoted
from ttlnet.mqtt.connection import Connection
from ttlnet.scenario.format import Utility
from ttlnet.scenario.http import Rule
from ttlnet.scenario.pools import Pool

_RELOADED = ("capacity", "routes", "rules", "trusted_proxies", "purge_token")
MOST_ROUTES = 20_000
_PORTS = {"http": 80, "https": 443}
_PRIVATE_DOMAINS = ("arpa", "internal", "lan", "local", "localdomain", "localhost", "svc")
_HOST = re.compile(r"[a-z0-9_.-]{1,253}|\[[0-9a-f:.]{2,45}\]")


class Address(NamedTuple):
    """To listen on port 0 is to take a free one."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Origin(NamedTuple):
    """`authority` is the host and port as `Host` gives them."""

    address: Address
    tls: bool
    authority: str

    @classmethod
    def parse(cls, url: str) -> Self:
        """Raises InputError, which never repeats a login."""
        if "@" in url:
            raise InputError("an origin's URL cannot hold a login")
        with suppress(ValueError):
            parts = urlsplit(url)
            bare = parts.path in ("", "/") and not parts.query and not parts.fragment
            if parts.scheme in _PORTS and parts.hostname and parts.port != 0 and bare:
                default = _PORTS[parts.scheme]
                address = Address(parts.hostname.encode("idna").decode(), parts.port or default)
                if _HOST.fullmatch(str(address).rpartition(":")[0]):
                    authority = str(address).removesuffix(f":{default}")
                    return cls(address, parts.scheme == "https", authority)
        raise InputError(f"an origin is http(s)://HOST[:PORT], with no path; got {quoted(url)}")

    @property
    def is_a_site(self) -> bool:
        """Whether it looks hosted under its name, as a bucket is, and so knows no other."""
        name = self.authority.rstrip(".")
        labels = name.split(".")
        # An address ends with a digit or a bracket, and so does a name with a port.
        return len(labels) > 1 and name[-1].isalpha() and labels[-1] not in _PRIVATE_DOMAINS

    def __str__(self) -> str:
        return f"{'https' if self.tls else 'http'}://{self.authority}"


def origin_urls(text: str) -> str:
    """An origin's backends, each in its plain form. Raises InputError."""
    if "@" in text:
        raise InputError("an origin's URL cannot hold a login")
    return ",".join(dict.fromkeys(str(Origin.parse(url.strip())) for url in text.split(",")))


def host_name(text: str) -> str:
    """A host as keys hold it: in lower case and ASCII. Raises InputError."""
    with suppress(ValueError):
        if _HOST.fullmatch(host := text.encode("idna").decode().lower()):
            return host
    raise InputError(f"expected a host's name, with no port; got {quoted(text)}")


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


Seconds = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Count = Annotated[int, Field(ge=1)]


class Limits(_Section):
    """See docs/reference/http.md."""

    connections: Count = 4096
    streams: Count = 128
    resets: Count = 1000
    header_bytes: Count = 32_768
    largest_body: Count = 32_000_000
    buffer_bytes: Count = 128_000_000
    spill_bytes: Count = 1_000_000_000
    header_seconds: Seconds = 10
    idle_seconds: Seconds = 60
    stall_seconds: Seconds = 30
    stream_seconds: Seconds = 3600
    connect_seconds: Seconds = 5
    origin_seconds: Seconds = 60
    neighbour_seconds: Seconds = 2
    drain_seconds: Seconds = 5

    def between_caches(self) -> Self:
        """A cache adds lines to what it passes on, and reads only as fast as its slowest user."""
        return self.model_copy(
            update={
                "header_bytes": self.header_bytes + 8192,
                "stall_seconds": 2 * self.stall_seconds,
                "connect_seconds": self.neighbour_seconds,
            }
        )


class DiskSettings(_Section):
    """`folder` is this cache's alone. With no `write_price`, the learner's default holds.

    The cache has `stores` of them, one for each worker.
    """

    folder: Path
    capacity: Amount
    write_price: Amount | None = None
    stores: Count = 1

    def folder_of(self, worker: int) -> Path:
        """The first keeps the cache's own, and so the log of purges, whatever their number."""
        return self.folder / f"worker-{worker}" if worker > 1 else self.folder

    def spare_folders(self) -> list[Path]:
        """Those of workers that the cache no longer has. It reads the disk."""
        own = {self.folder_of(number) for number in range(1, self.stores + 1)}
        found = (each for each in self.folder.glob("worker-*") if each.name[7:].isdecimal())
        return [each for each in found if each not in own]


class Route(_Section):
    """A demand's path, edge first, and its origin. With no `host`, it takes every other Host.

    An `origin` is a URL, or those of several backends with commas between them. Through pools, one
    `path` has a route for each choice of `owners`, by pool. Workers' requests are counted under the
    demand that theirs `counts_as`.
    """

    demand: Annotated[int, Field(ge=0)]
    caches: Annotated[tuple[str, ...], Field(min_length=1)]
    origin: Annotated[str, AfterValidator(origin_urls)]
    host: Annotated[str, AfterValidator(host_name)] | None = None
    path: int | None = None
    owners: tuple[tuple[str, str], ...] = ()
    counts_as: int | None = None

    @property
    def backends(self) -> list[str]:
        return self.origin.split(",")


class KeyPair(NamedTuple):
    """The files with which an edge speaks TLS to users."""

    chain: Path
    key: Path


class AgentConfig(_Section):
    """`routes` are the whole network's, and the same for every agent.

    `neighbours` says where the later caches of this one's paths listen for neighbours. Only an
    edge listens for users. `secret` is shared by all caches. `ca_file` is for https origins.
    `link_prices` are by later cache, where they are not the learner's default. With
    `members_by_dns`, a cache whose address does not resolve is not in the network for now. A cache
    with several `workers` gives each a config of its own, with its number for `worker`.
    """

    name: Annotated[str, Field(min_length=1)]
    capacity: Amount
    unit: Literal["bytes", "contents"]
    routes: tuple[Route, ...]
    secret: Annotated[str, Field(min_length=16, repr=False)]
    neighbours: dict[str, Address] = Field(default_factory=dict)
    listen: Address = Address("127.0.0.1", 0)
    neighbour_listen: Address = Address("127.0.0.1", 0)
    admin_listen: Address = Address("127.0.0.1", 0)
    broker: Connection | None = None
    network: str = "default"
    limits: Limits = Limits()
    utility: Utility = Utility()
    discount: Annotated[float, Field(ge=0, le=1)] = 0.1
    hand_offs: bool = True
    link_prices: dict[str, Amount] = Field(default_factory=dict)
    disk: DiskSettings | None = None
    saves_time: bool = False
    pools: dict[str, Pool] = Field(default_factory=dict)
    members_by_dns: bool = False
    workers: Count = 1
    worker: Count | None = None
    worker_listen: tuple[Address, ...] = ()
    backends_may_change: bool = False
    rules: tuple[Rule, ...] = ()
    trusted_proxies: tuple[str, ...] | None = None
    purge_token: Annotated[str | None, Field(min_length=16, repr=False)] = None
    preserve_host: bool = False
    rewrite_host: bool = False
    ca_file: Path | None = None
    tls: KeyPair | None = None
    access_log: Path | None = None
    log_file: Path | None = None
    log_format: LogFormat = "text"

    @model_validator(mode="after")
    def _a_host_picks_one_origin(self) -> Self:
        origins: dict[tuple[str, str | None], str] = {}
        for route in self.routes:
            if origins.setdefault((route.caches[0], route.host), route.origin) != route.origin:
                raise ValueError(
                    f"edge {quoted(route.caches[0])} has paths to two origins for the same Host"
                )
        if len({route.demand for route in self.routes}) < len(self.routes):
            raise ValueError("two routes have the same demand")
        return self

    @property
    def own_routes(self) -> list[Route]:
        return [route for route in self.routes if self.name in route.caches]

    @property
    def is_edge(self) -> bool:
        return any(route.caches[0] == self.name for route in self.routes)

    @property
    def layout(self) -> str:
        """What all caches must agree on, and a reload cannot change: the paths and their ends."""
        end_of = self.site_of if self.backends_may_change else attrgetter("origin")
        return repr(sorted((r.demand, r.caches, r.host or "", end_of(r)) for r in self.routes))

    def reloaded(self, new: "AgentConfig") -> Self:
        """With what a reload takes from `new`. Raises InputError if that needs a restart."""
        if new.layout != self.layout:
            raise InputError("the paths, or the Hosts that have origins, change only by a restart")
        if new.unit != self.unit:
            raise InputError(f"capacities change from {self.unit} to {new.unit} only by a restart")
        for name in "utility", "discount", "hand_offs", "link_prices", "pools":
            if getattr(new, name) != getattr(self, name):
                key = {"hand_offs": "policy", "link_prices": "links"}.get(name, name)
                raise InputError(f"`{key}` changes only by a restart")
        return self.model_copy(update={key: getattr(new, key) for key in _RELOADED})

    def cache_of(self, name: str) -> str:
        """What the outside knows a cache or a worker by."""
        return name.rpartition("#")[0] if self.worker else name

    def site_of(self, route: Route) -> str:
        """A name for its origin, which outlasts a change of backends."""
        alike = (each.origin for each in self.routes if each.host == route.host)
        number = next(n for n, origin in enumerate(alike) if origin == route.origin)
        return f"{route.host or '*'} {number}"

    @property
    def scheme(self) -> str:
        """Of its port for users."""
        return "https" if self.tls else "http"

    def after(self, route: Route) -> tuple[str, ...]:
        """The caches between this one and the route's origin."""
        return route.caches[route.caches.index(self.name) + 1 :]


class Ports(NamedTuple):
    """Where an agent listens. `users` is None but at an edge.

    If it has several `workers`, each hears neighbours on a port of its own.
    """

    users: Address | None
    neighbours: Address
    admin: Address
    workers: tuple[Address, ...] = ()
