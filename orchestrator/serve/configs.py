"""From a scenario and the options of `ttlnet serve` to each agent's configuration."""

import ssl
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import TypeAdapter, ValidationError

from node_agent.http.config import AgentConfig, DiskSettings, KeyPair, Limits
from node_agent.http.workers import layout
from node_agent.log_format import LogFormat
from orchestrator.names import cache_slug, slug
from orchestrator.serve.by_hand import read_token
from orchestrator.serve.routes import routes_for
from orchestrator.workload.network import from_rates
from ttlnet.errors import InputError, quoted, suggestion
from ttlnet.scenario.format import Scenario
from ttlnet.scenario.loading import load_scenario
from ttlnet.scenario.units import Bytes, Share, byte_text, parse_amount
from ttlnet.scenario.values import Capacity

_MOST_WORKERS = 64
# A copy takes a block of 4,096 bytes, and its place in the catalogue.
_LEAST_DISK_BYTES = 5000
# Its demand is only for `ttlnet load`.
_ONE_CACHE = {
    "name": "one-cache",
    "caches": {"edge": "256MB"},
    "demands": [{"path": ["edge"], "rate": 100, "zipf": {"contents": 10_000, "alpha": 0.8}}],
}
DEMO = {
    "name": "demo",
    "caches": {"edge": "2MB", "middle": "4MB", "core": "8MB"},
    "demands": [{"path": ["edge", "middle", "core"], "zipf": {"contents": 3_000, "alpha": 0.9}}],
}


def scenario_named(source: str | None) -> Scenario:
    return load_scenario(_ONE_CACHE if source is None else source)


def serving_scenario(source: str | None, capacity: str | None) -> Scenario:
    """The scenario with no events, and with capacities that are all bytes or all contents."""
    scenario = scenario_named(source)
    if scenario.events:
        scenario.notes.append("its events do not happen: they are for `run` and `simulate`")
    if scenario.objective == "cost":
        scenario.notes.append("serving agents follow its `utility`, not its costs")
    scenario = scenario.model_copy(update={"events": [], "objective": "utility"})
    if capacity is not None:
        try:
            amount = TypeAdapter(Capacity).validate_python(capacity)
        except ValidationError:
            raise InputError(
                f"--capacity: expected bytes such as 64MB, or a number of contents; "
                f"got {quoted(capacity)}"
            ) from None
        scenario = scenario.model_copy(update={"caches": dict.fromkeys(scenario.caches, amount)})
    if not any(isinstance(amount, Share) for _, amount in scenario.capacities()):
        return scenario
    if any(demand.zipf is None and demand.rates is None for demand in scenario.demands):
        raise InputError(
            f"{source}: a capacity in % needs a catalogue, and an origin's is unknown; "
            "give it in bytes, or pass --capacity 64MB"
        )
    return from_rates(scenario, source or "--capacity").scenario


def in_bytes(scenario: Scenario) -> bool:
    return any(isinstance(amount, Bytes) for amount in scenario.caches.values())


@dataclass(frozen=True)
class AgentOptions:
    """The options of `ttlnet serve` that are the same for all its agents, as they were typed."""

    origin: Sequence[str] = ()
    behind: Sequence[str] = ()
    limit: Sequence[str] = ()
    preserve_host: bool = False
    rewrite_host: bool = False
    origin_ca_file: str | None = None
    access_log: str | None = None
    purge_token_file: str | None = None
    save: Literal["requests", "bytes", "time"] | None = None
    workers: int | None = None
    disk: str | None = None
    disk_capacity: str | None = None
    disk_write_price: str | None = None
    log_format: LogFormat = "text"
    tls_cert: str | None = None
    tls_key: str | None = None

    def configs(self, scenario: Scenario, secret: str) -> dict[str, AgentConfig]:
        """By cache, with no addresses and no broker yet. Raises InputError."""
        if self.preserve_host and self.rewrite_host:
            raise InputError("--rewrite-host: is the opposite of --preserve-host; give one")
        routes = tuple(routes_for(scenario, self.origin, self.behind))
        limits, ca_file, logs = _limits(self.limit), self._ca_file(), self._log_folder()
        trusted = scenario.http.trusted_proxies
        disk, utility = self._disk(), scenario.utility
        if self.save:
            utility = utility.model_copy(
                update={"per": "byte" if self.save == "bytes" else "request"}
            )
        token = read_token(self.purge_token_file)
        tls = self._key_pair()
        members = {cache for pool in scenario.pools.values() for cache in pool.members}
        configs = {
            cache: AgentConfig(
                name=cache,
                capacity=float(capacity),
                unit="bytes" if in_bytes(scenario) else "contents",
                routes=routes,
                secret=secret,
                limits=limits,
                utility=utility,
                saves_time=self.save == "time",
                disk=disk and disk.model_copy(update={"folder": disk.folder / cache_slug(cache)}),
                discount=1.0 if cache in members else scenario.discount,
                pools=scenario.pools,
                workers=self._workers(),
                hand_offs=scenario.policy != "mcd",
                link_prices={
                    other: price
                    for other in scenario.caches
                    if (price := scenario.links.price_between(cache, other)) is not None
                },
                backends_may_change=not self.origin,
                rules=tuple(scenario.http.rules),
                trusted_proxies=None if trusted is None else tuple(trusted),
                purge_token=token,
                preserve_host=self.preserve_host,
                rewrite_host=self.rewrite_host,
                ca_file=ca_file,
                tls=tls,
                access_log=logs and logs / f"access-{slug(cache)}.jsonl",
                log_format=self.log_format,
            )
            for cache, capacity in scenario.caches.items()
        }
        if self._workers() > 1:
            layout.check(next(iter(configs.values())))
        return configs

    def _workers(self) -> int:
        if self.workers is not None and not 1 <= self.workers <= _MOST_WORKERS:
            raise InputError(f"--workers: must be from 1 to {_MOST_WORKERS}; got {self.workers}")
        if (self.workers or 1) > 1 and sys.platform != "linux":
            raise InputError("--workers: only Linux deals one port's connections to several")
        return self.workers or 1

    def _disk(self) -> DiskSettings | None:
        if self.disk is None:
            if self.disk_capacity is not None or self.disk_write_price is not None:
                raise InputError("--disk-capacity and --disk-write-price go with --disk DIR")
            return None
        if sys.platform == "win32":
            raise InputError("--disk: is not available on Windows")
        if not self.disk or Path(self.disk).is_file():
            raise InputError(f"--disk: expected a folder; got {quoted(self.disk)}")
        size = None
        with suppress(ValueError):
            size = parse_amount(self.disk_capacity or "")
        if not (isinstance(size, Bytes) and size):
            if not self.disk_capacity:
                raise InputError("--disk: needs a --disk-capacity in bytes, such as 50GB")
            given = quoted(self.disk_capacity)
            raise InputError(f"--disk-capacity: expected bytes, such as 50GB; got {given}")
        if size < (least := _LEAST_DISK_BYTES * self._workers()):
            raise InputError(
                f"--disk-capacity: under {byte_text(least)} is of no use; "
                f"got {quoted(str(self.disk_capacity))}"
            )
        settings = {"folder": Path(self.disk).absolute(), "capacity": size}
        try:
            return DiskSettings.model_validate(settings | {"write_price": self.disk_write_price})
        except ValidationError:
            given = quoted(str(self.disk_write_price))
            raise InputError(f"--disk-write-price: is 0 or more; got {given}") from None

    def _ca_file(self) -> Path | None:
        if self.origin_ca_file is None:
            return None
        try:
            ssl.create_default_context(cafile=Path(self.origin_ca_file))
        except OSError as error:
            no_certificate = isinstance(error, ssl.SSLError)
            cause = "holds no certificate in PEM form" if no_certificate else error.strerror
            raise InputError(f"--origin-ca-file: {self.origin_ca_file}: {cause}") from None
        return Path(self.origin_ca_file)

    def _key_pair(self) -> KeyPair | None:
        if self.tls_cert is None and self.tls_key is None:
            return None
        if not (self.tls_cert and self.tls_key):
            raise InputError("--tls-cert and --tls-key: each needs a file, which may be the same")
        from node_agent.http.control.certificate import load_pair

        # Links are not resolved, since a renewal may point them elsewhere.
        pair = KeyPair(Path(self.tls_cert).absolute(), Path(self.tls_key).absolute())
        load_pair(*pair)
        return pair

    def _log_folder(self) -> Path | None:
        if self.access_log is None:
            return None
        if not self.access_log:
            raise InputError("--access-log: needs a folder")
        folder = Path(self.access_log)
        if folder.exists() and not folder.is_dir():
            raise InputError(f"--access-log: {folder} is not a folder; each edge has its own file")
        return folder


def make_log_folder(config: AgentConfig) -> None:
    if config.access_log:
        folder = config.access_log.parent
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(f"--access-log: cannot use {folder}: {error.strerror}") from None


def _limits(given: Sequence[str]) -> Limits:
    values: dict[str, object] = {}
    for key, _, text in (each.partition("=") for each in given):
        if (key := key.replace("-", "_")) not in Limits.model_fields:
            raise InputError(
                f"--limit: no limit {quoted(key)}{suggestion(key, Limits.model_fields)}"
            )
        values[key] = text
        with suppress(ValueError):
            if key.endswith(("_bytes", "_body")) and isinstance(size := parse_amount(text), Bytes):
                values[key] = int(size)
    try:
        return Limits.model_validate(values)
    except ValidationError as error:
        key = str(error.errors()[0]["loc"][0])
        raise InputError(
            f"--limit: {key} is a positive number; got {quoted(str(values[key]))}"
        ) from None
