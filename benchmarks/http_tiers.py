"""A scenario's caches as real servers: our agents, nginx or Varnish, each with the same room."""

import asyncio
import hashlib
import json
import math
import socket
import subprocess
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, closing, contextmanager, suppress
from functools import partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

from benchmarks.measuring import TTLNET
from node_agent.http.config import Address, KeyPair, Origin
from orchestrator.deploy.broker import free_port
from orchestrator.serve.endpoints import ENDPOINTS_FILE, read_endpoints
from orchestrator.serve.routes import edges_of
from orchestrator.serve.traffic.client import Client
from ttlnet.scenario.format import Scenario
from ttlnet.tasks import background

_NGINX = """\
daemon off; user root; worker_processes 1; pid nginx.pid;
events {{ worker_connections 4096; }}
http {{
  access_log off; keepalive_requests 100000000; {for_hits}
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
  uwsgi_temp_path tmp; scgi_temp_path tmp;
  proxy_http_version 1.1; proxy_set_header Connection ""; proxy_cache_key $request_uri;
  map $upstream_http_content_length $too_large {{ "~^.{{{digits}}}" 1; default 0; }}
  proxy_no_cache $too_large;
  proxy_cache_path clock keys_zone=clock:32m max_size=1 manager_files=1 manager_sleep=4ms;
  upstream self {{ server 127.0.0.1:{clock}; keepalive 4; }}
  server {{
    listen 127.0.0.1:{clock};
    location /tick {{ proxy_pass http://self/empty; proxy_cache clock; proxy_cache_valid 1d; }}
    location /empty {{ return 200; }}
  }}
{tiers}}}
"""
_NGINX_TIER = """\
  proxy_cache_path c{port} keys_zone=c{port}:64m max_size={room} inactive=1d use_temp_path=off
                   manager_files=10000;
  upstream u{port} {{ server {parent}; keepalive 64; }}
  server {{
    listen 127.0.0.1:{port}{tls};
    location / {{
      proxy_pass http://u{port}; proxy_cache c{port}; proxy_cache_min_uses {min_uses};
    }}
  }}
"""
_NGINX_POOL = """\
  upstream u{port} {{ hash $request_uri consistent; {members} keepalive 64; }}
  server {{ listen 127.0.0.1:{port}; location / {{ proxy_pass http://u{port}; }} }}
"""
_NGINX_TLS = " ssl http2; ssl_protocols TLSv1.3; ssl_certificate {}; ssl_certificate_key {}"
_VCL = """\
vcl 4.1;
backend parent {{ .host = "{parent.host}"; .port = "{parent.port}"; }}
sub vcl_recv {{ unset req.http.Cookie; }}
sub vcl_backend_response {{
  if (beresp.http.Content-Length ~ "^.{{{digits}}}") {{ set beresp.uncacheable = true; }}
}}
"""


class Tiers(NamedTuple):
    """`held` gives the bytes in all its caches, where those can exceed their room."""

    edges: dict[str, Origin]
    pids: list[int]
    held: Callable[[], int] | None = None


class _Layout(NamedTuple):
    """Each cache's port, and its parent or the origin. A pool has a port too, for a balancer."""

    ports: dict[str, int]
    parents: dict[str, Address]
    edges: dict[str, Origin]
    # LRU gains much by refusing large bodies, and neither server refuses any by itself.
    digits: int


def _layout(scenario: Scenario, origin: str) -> _Layout:
    ports: dict[str, int] = {}
    for step in *scenario.caches, *scenario.pools:
        ports[step] = next(port for port in iter(free_port, 0) if port not in ports.values())
    parents: dict[str, Address] = {}
    edges: dict[str, Origin] = {}
    for path in (demand.path for demand in scenario.demands):
        later = [Address("127.0.0.1", ports[step]) for step in path[1:]]
        for step, parent in zip(path, [*later, Origin.parse(origin).address], strict=True):
            parents |= dict.fromkeys(edges_of(scenario, step), parent)
        entrance = Origin.parse(f"http://127.0.0.1:{ports[path[0]]}")
        edges |= dict.fromkeys(edges_of(scenario, path[0]), entrance)
    return _Layout(ports, parents, edges, int(math.log10(min(scenario.caches.values()) / 4)) + 1)


@contextmanager
def _running(command: Sequence[object], folder: Path) -> Iterator[subprocess.Popen[bytes]]:
    with (folder / "output").open("ab") as output:
        process = subprocess.Popen(list(map(str, command)), stdout=output, stderr=output)
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


async def _until(ready: Callable[[], bool], process: subprocess.Popen[bytes], folder: Path) -> None:
    async with asyncio.timeout(300):
        while not ready():
            if process.poll() is not None:
                raise SystemExit((folder / "output").read_text())
            await asyncio.sleep(0.05)


@asynccontextmanager
async def ttlnet(
    scenario: Scenario,
    origin: str,
    folder: Path,
    tls: KeyPair | None = None,
    workers: int = 1,
    more: Sequence[object] = (),
) -> AsyncIterator[Tiers]:
    caches = {cache: str(room) for cache, room in scenario.caches.items()}
    demands = [{"path": demand.path} for demand in scenario.demands]
    pools = {name: pool.model_dump() for name, pool in scenario.pools.items()}
    document = {"caches": caches, "pools": pools, "demands": demands}
    (folder / "tiers.json").write_text(json.dumps(document))
    options = ["--origin", origin, "--port", 0, "--out", folder / "out", "--workers", workers]
    if tls:
        options += ["--tls-cert", tls.chain, "--tls-key", tls.key]
    with _running([*TTLNET, "serve", folder / "tiers.json", *options, *more], folder) as process:
        await _until((folder / "out" / ENDPOINTS_FILE).exists, process, folder)
        endpoints = read_endpoints(folder / "out")
        edges = {edge: Origin.parse(url) for edge, url in endpoints.edges.items()}
        yield Tiers(edges, list(endpoints.pids.values()))


@asynccontextmanager
async def nginx(
    scenario: Scenario,
    origin: str,
    folder: Path,
    min_uses: int = 1,
    evicting: bool = True,
    tls: KeyPair | None = None,
    more_room: float = 1,
) -> AsyncIterator[Tiers]:
    """One worker runs every tier. With `tls`, each speaks it, so there can be only one.

    nginx enforces `max_size` only when its cache manager wakes, every ten seconds, in which a
    replay would overfill it many times over. So a cache of no use is kept full: while the manager
    has files of that one to delete, it wakes every 4 ms, and trims the real ones too.
    """
    layout, clock = _layout(scenario, origin), free_port()
    tiers = "".join(
        _NGINX_TIER.format(
            port=layout.ports[cache],
            parent=layout.parents[cache],
            room=int(room * more_room),
            min_uses=min_uses,
            tls=_NGINX_TLS.format(*tls) if tls else "",
        )
        for cache, room in scenario.caches.items()
    )
    for name, pool in scenario.pools.items():
        members = " ".join(f"server 127.0.0.1:{layout.ports[each]};" for each in pool.members)
        tiers += _NGINX_POOL.format(port=layout.ports[name], members=members)
    for_hits = "" if evicting else "open_file_cache max=1000; sendfile on; tcp_nopush on;"
    text = _NGINX.format(tiers=tiers, clock=clock, digits=layout.digits, for_hits=for_hits)
    (folder / "nginx.conf").write_text(text)

    def held() -> int:
        total = 0
        for file in folder.glob("c[0-9]*/*"):
            with suppress(FileNotFoundError):
                total += file.stat().st_size
        return total

    async with AsyncExitStack() as stack:
        command = ["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
        process = stack.enter_context(_running(command, folder))
        await _until(lambda: listens(clock), process, folder)
        if evicting:
            await stack.enter_async_context(background(_tick(clock, folder / "clock")))
            # Its first tick is the first to be deleted, once the manager has woken.
            first = folder / "clock" / hashlib.md5(b"/tick?0").hexdigest()
            await _until(first.exists, process, folder)
            await _until(lambda: not first.exists(), process, folder)
        yield Tiers(layout.edges, [process.pid], held)


async def _tick(port: int, files: Path) -> None:
    """Keep four seconds' worth of files there."""
    numbers = count()
    with closing(Client(Origin.parse(f"http://127.0.0.1:{port}"), 60)) as client:
        while True:
            for _ in range(1000 - len(list(files.iterdir()))):
                await client.get(f"/tick?{next(numbers)}", len)
            await asyncio.sleep(0.5)


@asynccontextmanager
async def varnish(scenario: Scenario, origin: str, folder: Path) -> AsyncIterator[Tiers]:
    layout, pids = _layout(scenario, origin), []
    async with AsyncExitStack() as stack:
        for cache, port in layout.ports.items():
            vcl = folder / f"{port}.vcl"
            vcl.write_text(_VCL.format(parent=layout.parents[cache], digits=layout.digits))
            command = ["varnishd", "-F", "-j", "none", "-T", "none", "-a", f"127.0.0.1:{port}"]
            command += ["-n", f"{folder}/{port}", "-f", str(vcl), "-p", "nuke_limit=100000"]
            # Its default notes a hit in the LRU order only once in two seconds.
            command += ["-s", f"malloc,{int(scenario.caches[cache])}", "-p", "lru_interval=0"]
            process = stack.enter_context(_running(command, folder))
            await _until(partial(listens, port), process, folder)
            pids.append(process.pid)
        yield Tiers(layout.edges, pids)


def listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
