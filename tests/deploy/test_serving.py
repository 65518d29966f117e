"""`ttlnet compose --serve`: what it writes, and that its commands make a working network."""

import asyncio
import http.client
import json
import subprocess
import sys

import pytest
import trustme
import yaml

from orchestrator.cli import main
from orchestrator.cli.arguments import parse
from orchestrator.serve.traffic.origin import built_in_origin
from tests.support import PATIENCE, ROOT, ttlnet, until, zipf
from ttlnet.learning.core import Core

ORIGIN = "--origin=http://origin.example:8000"


def written(tmp_path, *arguments):
    out = tmp_path / "net.yml"
    assert main(["compose", *arguments, "--serve", f"--source={ROOT}", f"--out={out}"]) == 0
    return yaml.safe_load(out.read_text())["services"]


def ports(services):
    started = {name: service for name, service in services.items() if "profiles" not in service}
    return {name: service["ports"] for name, service in started.items() if "ports" in service}


def test_only_edges_are_published_and_on_loopback_unless_told_otherwise(tmp_path):
    assert ports(written(tmp_path, "tree-common", ORIGIN)) == {
        f"cache-{n}": [f"127.0.0.1:{8079 + n}:8080"] for n in range(1, 5)
    }
    opened = written(tmp_path, ORIGIN, "--host=::", "--port=0")
    assert ports(opened) == {"cache-edge": ["[::]::8080"]}


def test_whatever_stays_up_is_checked_and_restarted(tmp_path):
    services = written(tmp_path, "line", ORIGIN, "--secure", "--region", "3")
    assert services.pop("admin")["profiles"] == ["admin"]
    assert services.pop("watch")["profiles"] == ["watch"]
    assert list(services) == ["broker", "broker-1", "cache-1", "cache-2", "cache-3"]
    assert all(s["restart"] == "unless-stopped" and s["healthcheck"] for s in services.values())


def test_the_neighbours_secret_is_in_a_private_file_that_is_kept(tmp_path):
    written(tmp_path, "line", ORIGIN)
    file = tmp_path / "net.secrets/neighbours.secret"
    secret = file.read_text().strip()
    assert len(secret) >= 32
    assert file.parent.stat().st_mode & 0o077 == 0
    written(tmp_path, "tree-common", ORIGIN, "--secure")
    assert file.read_text().strip() == secret
    assert secret not in (tmp_path / "net.yml").read_text()


def test_names_and_options_reach_the_agent_as_typed(tmp_path):
    names = ["-a=${B}", "c d=é"]
    scenario = tmp_path / "s.json"
    scenario.write_text(json.dumps({"caches": dict.fromkeys(names, 1), "demands": [zipf(names)]}))
    trustme.CA().cert_pem.write_to_path(tmp_path / "ca.pem")
    given = ["--origin=a.example=https://host.docker.internal", "--limit=connections=9"]
    given += ["--capacity=1MB", "--preserve-host", f"--origin-ca-file={tmp_path}/ca.pem"]
    services = written(tmp_path, str(scenario), *given)
    (edge,) = (services[name] for name in ports(services))
    options = parse([each.replace("$$", "$") for each in edge["command"] if "LOG_F" not in each])
    core, _, address = options["neighbour"][0].rpartition("=")
    assert [options["cache"], core] == names
    assert address.partition(":")[0] in services
    assert options["origin"] == ["a.example=https://host.docker.internal"]
    assert (options["limit"], options["capacity"]) == (["connections=9"], "1MB")
    assert options["preserve_host"]
    mounted = {mount["target"]: mount["source"] for mount in edge["volumes"]}
    assert mounted[options["origin_ca_file"]] == "./ca.pem"
    assert mounted[options["scenario"]] == "./s.json"
    assert edge["extra_hosts"] == ["host.docker.internal:host-gateway"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give a SCENARIO"),
        (f"line {ORIGIN}", "--origin: goes with --serve"),
        ("line --port 0", "--port: goes with --serve"),
        ("--serve", "--origin: at least one"),
        ("--serve --origin ftp://a", "--origin: an origin is"),
        ("--serve --origin http://localhost:8000", "localhost is the container itself"),
        ("--serve --origin a=http://[::1]", "::1 is the container itself"),
        (f"--serve {ORIGIN} --host example.com", "--host: Docker needs an IP address"),
        (f"--serve {ORIGIN} --limit conections=1", 'did you mean "connections"'),
        (f"tree-common --serve {ORIGIN} --port 65534", "--port: 4 edges do not fit"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, capsys, arguments, message):
    assert main(["compose", *arguments.split(), f"--out={tmp_path}/net.yml"]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def fetch(port, path):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    try:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.headers["Cache-Status"], response.read()
    finally:
        connection.close()


@pytest.mark.slow
async def test_a_secured_network_serves_on_while_a_regions_broker_is_dead(compose, tmp_path):
    scenario = {"caches": {"edge": "1MB", "core": "1MB"}, "demands": [zipf(["edge", "core"])]}
    (tmp_path / "s.json").write_text(json.dumps(scenario))
    stack = compose(tmp_path / "s.json", "--serve", ORIGIN, "--secure", "--region", "edge")

    def get(path):
        return asyncio.to_thread(fetch, stack.port["cache-edge", 8080], path)

    def admin(*arguments):
        return asyncio.to_thread(ttlnet, *arguments, *stack.arguments("admin"))

    def health():
        code = stack.services["cache-edge"]["healthcheck"]["test"][-1]
        code = code.replace("8082", str(stack.port["cache-edge", 8082]))
        return subprocess.run([sys.executable, "-c", code], capture_output=True).returncode

    Core.load()  # Compiled once here, and not in each agent against the clock.
    assert health() == 1
    async with built_in_origin() as origin:
        for name in ("cache-edge", "cache-core"):
            command = stack.services[name]["command"]
            command[command.index(ORIGIN)] = f"--origin={origin.url}"
        await stack.up()
        # An edge that started first goes round the core until it has found it.
        async with asyncio.timeout(PATIENCE):
            while not (await get(f"/?{origin.requests}"))[1].startswith("core;"):
                await asyncio.sleep(0.1)
        _, _, body = await get("/")
        fetched = origin.requests

        region = stack.brokers["broker-1"]
        region.process.kill()
        await until(lambda: "connection lost" in stack.log("cache-edge"))
        assert (await get("/"))[::2] == (200, body)
        assert origin.requests == fetched
        assert health() == 0

        # The edge misses this purge, and must learn of it across the bridge.
        assert (await admin("purge", "/")).returncode == 0
        await region.start()
        async with asyncio.timeout(PATIENCE):
            while origin.requests == fetched:
                assert (await get("/"))[::2] == (200, body)
                await asyncio.sleep(0.1)
        watched = await admin("watch", "--once")
        assert "edge" in watched.stdout
        assert "core" in watched.stdout
