"""Hits over HTTP/2 and TLS, beside one nginx worker: `python -m benchmarks.http2`.

It fails if one agent serves under 0.4 of what nginx does for the same CPU time.
"""

import asyncio
import os
import re
import shutil
import statistics
from contextlib import AsyncExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import trustme

from benchmarks import http_tiers
from benchmarks.http_rivals import cpu_seconds
from benchmarks.http_tiers import Tiers
from node_agent.http.config import KeyPair
from orchestrator.serve.traffic.origin import built_in_origin, content_target
from ttlnet.scenario.loading import load_scenario

TARGET = 0.4
_ROUNDS, _REQUESTS, _CONNECTIONS, _BYTES = 3, 20_000, 32, 10_000
_BROWSER = [
    "user-agent: Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 Chrome/140.0.0.0 Safari/537.36",
    "accept: image/avif,image/webp,image/apng,image/svg+xml,image/*,*/*;q=0.8",
    "accept-encoding: gzip, deflate, br, zstd",
    "accept-language: en-US,en;q=0.9",
    "referer: https://site.example/",
    'sec-ch-ua: "Chromium";v="140", "Not=A?Brand";v="24"',
    "sec-ch-ua-mobile: ?0",
    'sec-ch-ua-platform: "Linux"',
    "sec-fetch-dest: image",
    "sec-fetch-mode: no-cors",
    "sec-fetch-site: same-origin",
    "priority: u=2, i",
]
_SETTINGS = {
    "1 stream each": ["-m1"],
    "10 streams each": ["-m10"],
    "10 streams each, a browser's headers": ["-m10", *(f"-H{line}" for line in _BROWSER)],
}


async def _h2load(
    tiers: Tiers, options: list[str], requests: int = _REQUESTS
) -> tuple[float, float]:
    """Requests a second, and the server's µs of CPU for each."""
    url = f"https://{tiers.edges['edge'].address}{content_target('hit', _BYTES)}"
    words = [f"-n{requests}", f"-c{min(_CONNECTIONS, requests)}", *options, url]
    before = cpu_seconds(tiers.pids)
    h2load = await asyncio.create_subprocess_exec("h2load", *words, stdout=-1)
    text = (await h2load.communicate())[0].decode()
    signs = "Application protocol: h2", f" {requests} 2xx", f"({requests * _BYTES}) data"
    if not (rate := re.search(r"([\d.]+) req/s", text)) or not all(s in text for s in signs):
        raise SystemExit(f"h2load met errors at {url}:\n{text}")
    return float(rate[1]), 1e6 * (cpu_seconds(tiers.pids) - before) / requests


async def _compare(name: str, servers: list[Tiers]) -> float:
    """The two take turns, and each figure is the median of its rounds."""
    rounds = [[await _h2load(each, _SETTINGS[name]) for each in servers] for _ in range(_ROUNDS)]
    (our_rate, our_cpu), (rate, cpu) = (
        map(statistics.median, zip(*own, strict=True)) for own in zip(*rounds, strict=True)
    )
    print(
        f"| {name} | {our_rate:,.0f} | {rate:,.0f} | {our_cpu:.0f} | {cpu:.0f} "
        f"| {cpu / our_cpu:.2f} |",
        flush=True,
    )
    return float(cpu / our_cpu)


async def main() -> None:
    os.environ["PATH"] += f"{os.pathsep}/usr/sbin"
    if absent := [program for program in ("nginx", "h2load") if not shutil.which(program)]:
        return print(f"{absent[0]} is not installed, so HTTP/2 is left out")
    scenario = load_scenario({"caches": {"edge": "64MB"}, "demands": [{"path": ["edge"]}]})
    async with AsyncExitStack() as stack:
        enter = stack.enter_async_context
        origin, folder = (
            await enter(built_in_origin()),
            Path(stack.enter_context(TemporaryDirectory())),
        )
        tls = KeyPair(folder / "site.pem", folder / "site.pem")
        trustme.CA().issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tls.key)
        servers = [
            await enter(http_tiers.ttlnet(scenario, origin.url, folder, tls)),
            await enter(http_tiers.nginx(scenario, origin.url, folder, evicting=False, tls=tls)),
        ]
        # What a browser accepts may select a copy of its own.
        for each in servers:
            for options in _SETTINGS.values():
                await _h2load(each, options, 1)
        fetched = origin.requests
        print(
            f"| 10 kB hits, {_CONNECTIONS} connections | ttlnet, a second | nginx, a second "
            "| ttlnet, µs of CPU | nginx, µs of CPU | Of nginx, by CPU |\n|---|--:|--:|--:|--:|--:|"
        )
        worst = min([await _compare(name, servers) for name in _SETTINGS])
        if origin.requests != fetched:
            raise SystemExit(f"not all were hits: the origin had {origin.requests - fetched} more")
    if worst < TARGET:
        raise SystemExit(f"{worst:.2f} of nginx is under the target of {TARGET}")


if __name__ == "__main__":
    asyncio.run(main())
