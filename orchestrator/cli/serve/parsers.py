"""The commands of the HTTP cache network, and their options."""

import argparse
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from orchestrator.cli.option_groups import add_broker_login, add_replay, count
from orchestrator.serve.defaults import ADMIN_PORT, LOAD_REQUESTS, LOOPBACK, NEIGHBOUR_PORT, PORT

MANY: dict[str, Any] = {"action": "append", "default": []}


def add_serve_commands(command: Callable[[str, str], argparse.ArgumentParser]) -> None:
    """`command(name, text)` adds one to `ttlnet`."""
    for name, text, add_options in (
        ("serve", "be a network of HTTP caches before an origin, or one cache of it", _add_serve),
        ("load", "send requests to the edges of `serve`, and check every body", _add_load),
        ("purge", "drop a URL, a prefix or a tag from every cache of `serve`", _add_purge),
        ("origin", "be a small origin, for `serve` and `load`", _add_origin),
        ("demo", "run `origin`, `serve` and `load` together, until Ctrl-C", _add_demo),
    ):
        parser = command(name, text)
        parser.set_defaults(handler=partial(_handle, name))
        add_options(parser)


def _handle(name: str, options: dict[str, Any]) -> None:
    module = "network" if name in ("serve", "purge") else "traffic"
    getattr(import_module(f"orchestrator.cli.serve.{module}"), name)(options)


def port(text: str) -> int:
    if not 0 <= int(text) <= 65_535:
        raise ValueError(text)
    return int(text)


def _add_site(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--out", metavar="DIR", help="a new or empty folder (default: a new one in runs/)")
    add(
        "--port",
        type=port,
        metavar="P",
        default=PORT,
        help="edges listen from P upward, or on free ports for 0 (default: %(default)s)",
    )


def _add_serve(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", nargs="?", help="default: one cache of 256MB")
    _add_site(parser)
    add("--host", metavar="ADDRESS", default=LOOPBACK, help="for users (default: %(default)s)")
    add("--broker", metavar="URL", help="mqtt[s]://HOST:PORT (default: an embedded one)")
    add("--network", metavar="NAME", help="its name on the broker (default: a new one)")

    add_cache_options(parser)

    add = parser.add_argument_group("operating").add_argument
    add("--admin-host", metavar="ADDRESS", default=LOOPBACK, help="default: %(default)s")
    add(
        "--admin-port",
        type=port,
        metavar="P",
        help=f"/health and /metrics, from P upward (default: free; with --cache, {ADMIN_PORT})",
    )
    add("--access-log", metavar="DIR", help="each edge appends to a file there, for `ttlnet trace`")
    add("--log-format", choices=["text", "json"], default="text", help="of agents' logs")

    add = parser.add_argument_group("one agent on its own host").add_argument
    add("--cache", metavar="CACHE", help="be only this cache of the scenario")
    add("--secret-file", metavar="FILE", help="the same for all agents (default: $TTLNET_SECRET)")
    add("--neighbour", metavar="CACHE=HOST[:PORT]", help="each later cache on its paths", **MANY)
    add(
        "--neighbour-domain",
        metavar="DOMAIN[:PORT]",
        help="the others are at CACHE.DOMAIN, and one that is not in DNS is not in the network",
    )
    add("--neighbour-host", metavar="ADDRESS", help=f"where it hears them (default: {LOOPBACK})")
    add("--neighbour-port", type=port, metavar="P", help=f"default: {NEIGHBOUR_PORT}")
    add_broker_login(parser)


def add_cache_options(
    parser: argparse.ArgumentParser,
    disk: str | None = "each cache also keeps copies in its own folder there",
) -> None:
    """Those that mean the same wherever the caches run. `disk` is the help of --disk, if any."""
    add = parser.add_argument_group("origins").add_argument
    add(
        "--origin",
        metavar="[HOST=]URL",
        help="http[s]://NAME[:PORT], or URL,URL for several backends; with HOST=, only for that "
        "Host, and may be repeated (default: the scenario's http.origins)",
        **MANY,
    )
    add("--behind", metavar="HOST=CACHE", help="only paths that end there lead to HOST", **MANY)
    add("--preserve-host", action="store_true", help="send the user's Host, even to a hosted site")
    add("--rewrite-host", action="store_true", help="always send the origin's own name as Host")
    add("--origin-ca-file", metavar="FILE", help="who vouches for an https origin")

    add = parser.add_argument_group("TLS and HTTP/2 for users").add_argument
    add("--tls-cert", metavar="FILE", help="the site's chain, in PEM; read again when it changes")
    add("--tls-key", metavar="FILE", help="its private key, with no passphrase")

    add = parser.add_argument_group("each cache").add_argument
    add("--workers", type=int, metavar="N", help="processes for each cache (default: 1)")
    add("--limit", metavar="KEY=VALUE", help="such as largest_body=8MB; may be repeated", **MANY)
    add(
        "--purge-token-file",
        metavar="FILE",
        help="lets its holder POST /purge on an admin port (default: $TTLNET_PURGE_TOKEN, or off)",
    )

    add = parser.add_argument_group("what is kept").add_argument
    add("--capacity", metavar="SIZE", help="of every cache, such as 64MB (default: the scenario's)")
    add(
        "--save",
        choices=["requests", "bytes", "time"],
        help="what the caches spare the origin most (default: requests, or the scenario's)",
    )
    if disk:
        add("--disk", metavar="DIR", help=disk)
    add("--disk-capacity", metavar="SIZE", help="of each cache's disk, such as 50GB")
    add(
        "--disk-write-price",
        metavar="HITS",
        help="what a copy must earn for its write; 0 writes all (default: the learner's)",
    )


def _add_folder(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--folder", metavar="DIR", help="the --out of `serve` (default: the one serving in runs/)"
    )


def _add_load(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", nargs="?", help="default: the one being served")
    _add_folder(parser)
    add("--edge", metavar="CACHE=URL", action="append", help="each edge, in place of --folder")
    add("--host", metavar="NAME", help="the Host to ask for (default: a log's, or one edge's)")
    add(
        "--origin",
        metavar="URL",
        help="your own origin: contents' names are its URLs, and its answers are the right ones "
        "(default: the edges are before `ttlnet origin`)",
    )
    add(
        "--requests",
        type=count,
        metavar="N",
        help=f"Poisson requests, or `forever` (default: {LOAD_REQUESTS})",
    )
    add("--size", metavar="SIZE", help="of contents with none (default: 10kB)")
    add("--connections", type=int, metavar="N", help="requests at once (default: 1; paced, 32)")
    add("--speed", type=float, metavar="X", help="pace the requests at X times the wall clock")
    add("--seed", type=int, metavar="S", default=0, help="for drawing or dealing the requests")
    add("--json", action="store_true", help="print JSON")
    add_replay(parser)


def _add_purge(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("url", metavar="URL", nargs="?", help="http://HOST/PATH, or /PATH on every host")
    add("--prefix", action="store_true", help="every URL that starts with it")
    add("--tag", action="append", default=[], help="of Surrogate-Key or Cache-Tag; may be repeated")
    add("--soft", action="store_true", help="mark the copies stale, and keep them")
    _add_folder(parser)
    add("--broker", metavar="URL", help="reach the caches through this broker instead")
    add("--network", metavar="NAME", help="with --broker (default: the only one there)")
    add_broker_login(parser)


def _add_origin(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--host", metavar="ADDRESS", default=LOOPBACK, help="default: %(default)s")
    add("--port", type=port, metavar="P", default=8000, help="0 for any (default: %(default)s)")
    add("--max-age", type=int, metavar="SECONDS", help="of its responses (default: a day)")


def _add_demo(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("scenario", metavar="SCENARIO", nargs="?", help="default: a line of three caches")
    _add_site(parser)
    add("--requests", type=count, metavar="N", default="forever", help="stop after this many")
    add("--rate", type=float, metavar="X", default=200, help="requests a second (default: 200)")
