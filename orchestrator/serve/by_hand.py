"""What an agent that is started on its own must be told: the secret, and where the others are."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from node_agent.http.config import Address, AgentConfig
from orchestrator.serve.defaults import NEIGHBOUR_PORT
from ttlnet.errors import InputError, quoted, suggestion
from ttlnet.scenario.format import Scenario
from ttlnet.textfile import read_text

SECRET, TOKEN = "TTLNET_SECRET", "TTLNET_PURGE_TOKEN"
_SHORTEST_SECRET = 16


def read_secret(file: str | None) -> str:
    """What agents that are started apart share. The error never repeats it."""
    secret = (os.environ.get(SECRET, "") if file is None else read_text(Path(file))).strip()
    if file is None and not secret:
        raise InputError(f"--cache: needs the network's secret, in --secret-file FILE or {SECRET}")
    if len(secret) < _SHORTEST_SECRET:
        raise InputError(f"{file or SECRET}: a secret has at least {_SHORTEST_SECRET} characters")
    return secret


def read_token(file: str | None) -> str | None:
    """For purges over HTTP. The error never repeats it."""
    token = (os.environ.get(TOKEN, "") if file is None else read_text(Path(file))).strip()
    if file is None and not token:
        return None
    if len(token) < _SHORTEST_SECRET or not re.fullmatch(r"[!-~]+", token):
        raise InputError(
            f"{file or TOKEN}: a token has at least {_SHORTEST_SECRET} characters, "
            "in ASCII and with no space"
        )
    return token


def neighbour_addresses(
    config: AgentConfig, scenario: Scenario, given: Sequence[str], domain: str | None = None
) -> dict[str, Address]:
    """From `CACHE=HOST[:PORT]`, or the `domain`. Each later cache on its paths must have one."""
    addresses = {}
    for text in given:
        cache, equals, place = text.rpartition("=")
        address = _address(place)
        if not (equals and address):
            raise InputError(f"--neighbour: expected CACHE=HOST[:PORT]; got {quoted(text)}")
        if cache not in scenario.caches:
            raise InputError(
                f"--neighbour: no cache {quoted(cache)}{suggestion(cache, scenario.caches)}"
            )
        addresses[cache] = address
    later = dict.fromkeys(cache for route in config.own_routes for cache in config.after(route))
    for cache in later if domain is not None else ():
        if not (address := addresses.get(cache) or _address(f"{cache}.{domain}")):
            raise InputError(f"--neighbour-domain: {quoted(f'{cache}.{domain}')} is no HOST[:PORT]")
        addresses[cache] = address
    if missing := [cache for cache in later if cache not in addresses]:
        raise InputError(
            f"--neighbour: cache {quoted(config.name)} needs the address of "
            f"{', '.join(map(quoted, missing))}, as CACHE=HOST[:PORT]"
        )
    return addresses


def _address(text: str) -> Address | None:
    with suppress(ValueError):
        parts = urlsplit(f"//{text}")
        if parts.hostname and parts.netloc == text and "@" not in text and parts.port != 0:
            return Address(parts.hostname.encode("idna").decode(), parts.port or NEIGHBOUR_PORT)
    return None
