"""The options of `ttlnet serve`, when they are for agents that will run in containers."""

from contextlib import suppress
from dataclasses import fields
from ipaddress import ip_address

from node_agent.http.config import AgentConfig, Origin
from orchestrator.cli.commands import Options
from orchestrator.deploy.serving import DISK_FOLDER, Agents
from orchestrator.serve.configs import AgentOptions
from ttlnet.errors import InputError
from ttlnet.scenario.format import Scenario

# These go to every agent as they were typed. The others name something on this machine.
_AS_TYPED = (
    *("origin", "behind", "limit", "capacity", "preserve_host", "rewrite_host", "workers"),
    *("save", "disk_capacity", "disk_write_price"),
)
CACHE_OPTIONS = (*_AS_TYPED, "origin_ca_file", "tls_cert", "tls_key", "purge_token_file", "disk")


def agents_for(options: Options, scenario: Scenario, instead_of_localhost: str) -> Agents:
    """Raises InputError: a mistake must show now, and not as containers that restart for ever."""
    given = {each.name: options[each.name] for each in fields(AgentOptions) if each.name in options}
    if given.get("disk") is None and options["disk_capacity"] is not None:
        given["disk"] = DISK_FOLDER
    if options["disk_write_price"] is not None and options["disk_capacity"] is None:
        raise InputError("--disk-write-price: goes with --disk-capacity")
    config, *_ = AgentOptions(**given).configs(scenario, "a stand-in for the secret").values()
    hosts = _origin_hosts(config)
    if host := next(filter(_is_local, sorted(hosts)), None):
        raise InputError(
            f"{'--origin' if options['origin'] else 'http.origins'}: in a container, {host} is "
            f"the container itself. {instead_of_localhost}"
        )
    arguments = [word for name in _AS_TYPED for word in _words(name, options[name])]
    if config.disk:
        arguments.append(f"--disk={DISK_FOLDER}")
    return Agents(arguments, config, hosts, _key_pair(config))


def _words(name: str, value: object) -> list[str]:
    flag = f"--{name.replace('_', '-')}"
    if value is None or isinstance(value, bool):
        return [flag] if value else []
    return [f"{flag}={each}" for each in (value if isinstance(value, list) else [value])]


def _origin_hosts(config: AgentConfig) -> set[str]:
    urls = {url for route in config.routes for url in route.backends}
    return {Origin.parse(url).address.host for url in urls}


def _is_local(host: str) -> bool:
    with suppress(ValueError):
        return ip_address(host).is_loopback or ip_address(host).is_unspecified
    return host.rstrip(".").rpartition(".")[2] == "localhost"


def _key_pair(config: AgentConfig) -> dict[str, bytes]:
    if not config.tls:
        return {}
    return {"tls.crt": config.tls.chain.read_bytes(), "tls.key": config.tls.key.read_bytes()}
