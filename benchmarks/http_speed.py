"""What a real request costs one cache, beside nginx and Varnish: `python -m benchmarks.http_speed`.

wrk sends a browser's headers as a load balancer passes them on, for ever new users, each with an
address, a cookie and ten requests. Bodies are 10 kB. The servers take turns, and each figure is
a median of rounds.
"""

import argparse
import asyncio
import os
import re
import shutil
import statistics
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from benchmarks import http_tiers
from benchmarks.http_rivals import Start, cpu_seconds, installed, private_bytes
from benchmarks.http_tiers import Tiers
from orchestrator.deploy.broker import free_port
from ttlnet.scenario.loading import load_scenario

CASES = {
    "hit": "A hit",
    "pass": "A response that cannot be stored",
    "miss": "A miss that is stored",
}
_CONNECTIONS, _URLS = 32, 100
_ORIGIN = """\
daemon off; user root; worker_processes 1; pid nginx.pid;
events {{ worker_connections 4096; }}
http {{
  access_log off; keepalive_requests 100000000; open_file_cache max=10; default_type image/png;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp;
  uwsgi_temp_path tmp; scgi_temp_path tmp;
  server {{
    listen 127.0.0.1:{port}; root .;
    location /pass {{ add_header Cache-Control no-store; try_files /body =404; }}
    location /count {{ stub_status; }}
    location / {{ add_header Cache-Control max-age=86400; try_files /body =404; }}
  }}
}}
"""
_SCRIPT = r"""
local head = table.concat({
  " HTTP/1.1", "Host: shop.example",
  'sec-ch-ua: "Chromium";v="130", "Google Chrome";v="130", "Not?A_Brand";v="99"',
  "sec-ch-ua-mobile: ?0", 'sec-ch-ua-platform: "Windows"',
  "User-Agent: Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 "
    .. "(KHTML, like Gecko) Chrome/130.0.0.0 Safari/537.36",
  "Accept: image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",
  "Sec-Fetch-Site: same-origin", "Sec-Fetch-Mode: no-cors", "Sec-Fetch-Dest: image",
  "Referer: https://shop.example/catalogue", "Accept-Encoding: gzip, deflate, br, zstd",
  "Accept-Language: en-GB,en;q=0.9", "X-Forwarded-Proto: https", ""}, "\r\n")
local n, user = -1, ""
function init(arguments)
  start, urls = "GET /" .. arguments[1] .. "/", tonumber(arguments[2])
end
function request()
  n = n + 1
  if n % 10 == 0 then
    user = head .. "X-Forwarded-For: 10.0." .. math.random(250) .. "." .. math.random(250)
      .. "\r\nCookie: _ga=GA1.2." .. 1000000 + n .. ".1730000000\r\n\r\n"
  end
  return start .. n % urls .. user
end
"""


class Round(NamedTuple):
    """Requests a second, the 99th percentile in ms, and the server's µs of CPU for each."""

    rate: float
    slow: float
    cpu: float


@asynccontextmanager
async def _origin(folder: Path) -> AsyncIterator[str]:
    port = free_port()
    (folder / "body").write_bytes(os.urandom(10_000))
    (folder / "nginx.conf").write_text(_ORIGIN.format(port=port))
    command = ["nginx", "-p", folder, "-c", "nginx.conf", "-e", "stderr"]
    with http_tiers._running(command, folder) as process:
        await http_tiers._until(partial(http_tiers.listens, port), process, folder)
        yield f"http://127.0.0.1:{port}"


async def _asked_of(origin: str) -> int:
    """How many requests the origin has had."""
    reader, writer = await asyncio.open_connection("127.0.0.1", int(origin.rpartition(":")[2]))
    writer.write(b"GET /count HTTP/1.0\r\n\r\n")
    text = (await reader.read()).decode()
    writer.close()
    return int(text.partition("requests")[2].split()[2])


async def _round(tiers: Tiers, origin: str, script: Path, path: str, seconds: int) -> Round:
    hits = path == "hit"
    before, asked = cpu_seconds(tiers.pids), await _asked_of(origin)
    options = ["-t1", f"-c{_CONNECTIONS}", f"-d{seconds}s", "--timeout=10s", "--latency"]
    options += ["-s", str(script), str(tiers.edges["edge"]), "--"]
    options += [path, str(10**9 if path.startswith("miss") else _URLS)]
    wrk = await asyncio.create_subprocess_exec("wrk", *options, stdout=-1)
    text = (await wrk.communicate())[0].decode()
    pattern = r"99% +([\d.]+)(\w+)\s+(\d+) requests in.*Requests/sec: +([\d.]+)"
    if not (found := re.search(pattern, text, re.S)) or "Non-2xx" in text or "errors" in text:
        raise SystemExit(f"wrk met errors at {tiers.edges['edge']}:\n{text}")
    requests, fetched = int(found[3]), await _asked_of(origin) - asked
    if fetched > 2 * _URLS if hits else fetched < requests:
        raise SystemExit(f"/{path}: {requests} requests, of which the origin had {fetched}")
    slow = float(found[1]) * {"us": 1e-3, "ms": 1, "s": 1e3}[found[2]]
    return Round(float(found[4]), slow, 1e6 * (cpu_seconds(tiers.pids) - before) / requests)


async def measure(starts: dict[str, Start], cases: list[str], rounds: int, seconds: int) -> None:
    # Room for every miss, so that each is stored and none is evicted.
    scenario = load_scenario({"caches": {"edge": "3GB"}, "demands": [{"path": ["edge"]}]})
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory()))
        (script := folder / "browser.lua").write_text(_SCRIPT)
        origin, running = await stack.enter_async_context(_origin(folder)), {}
        for name, start in starts.items():
            own = Path(stack.enter_context(TemporaryDirectory()))
            running[name] = await stack.enter_async_context(start(scenario, origin, own))
        for name, tiers in running.items():
            print(f"{name}: {private_bytes(tiers.pids) / 1e6:.0f} MB of its own while idle")
        print("| | Cache | A second | 99th percentile, ms | CPU for each, µs | Of nginx's speed |")
        print("|---|---|--:|--:|--:|--:|")
        for case in cases:
            found: dict[str, list[Round]] = {name: [] for name in running}
            for number in range(rounds):
                path = case if case == "hit" else f"{case}{number}"
                for name, tiers in running.items():
                    found[name].append(await _round(tiers, origin, script, path, seconds))
            for name, each in found.items():
                rate, slow, cpu = map(statistics.median, zip(*each, strict=True))
                pairs = zip(found["nginx"], each, strict=True)
                share = statistics.median(theirs.cpu / ours.cpu for theirs, ours in pairs)
                figures = f"{rate:,.0f} | {slow:.1f} | {cpu:.0f} | {share:.2f}"
                print(f"| {CASES[case]} | {name} | {figures} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=CASES, action="append")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=2)
    parser.add_argument("--workers", type=int, help="measure that many workers too")
    options = parser.parse_args()
    os.environ["PATH"] += f"{os.pathsep}/usr/sbin"
    if not (shutil.which("wrk") and shutil.which("nginx")):
        return print("wrk or nginx is not installed, so the speed of requests is left out")
    starts: dict[str, Start] = {
        "ttlnet": http_tiers.ttlnet,
        "nginx": partial(http_tiers.nginx, evicting=False),
        "Varnish": http_tiers.varnish,
    }
    if workers := options.workers:
        starts[f"ttlnet, {workers} workers"] = partial(http_tiers.ttlnet, workers=workers)
    cases = options.only or list(CASES)
    asyncio.run(measure(installed(starts), cases, options.rounds, options.seconds))


if __name__ == "__main__":
    main()
