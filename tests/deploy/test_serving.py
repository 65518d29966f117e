"""`ttlnet compose --serve`: what it writes, and that its commands make a working network."""

import asyncio
import http.client
import json
import signal
import ssl
import subprocess
import sys
from contextlib import suppress

import pytest
import trustme
import yaml

from orchestrator.cli import main
from orchestrator.cli.arguments import parse
from orchestrator.serve.traffic.origin import built_in_origin
from tests.serve.support import eventually
from tests.support import PATIENCE, ROOT, client_for, ttlnet, until, zipf
from ttlnet.learning.core import Core
from ttlnet.mqtt.frames import topic

ORIGIN = "--origin=http://origin.example:8000"
POOL = {
    "caches": {"a": "1MB", "b": "1MB"},
    "pools": {"p": ["a", "b"]},
    "demands": [{"path": ["p"]}],
}
TOKEN = "a-token-of-some-length"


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


def test_every_member_of_a_pool_is_an_edge_and_knows_the_others(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(POOL))
    services = written(tmp_path, f"{tmp_path}/s.json", ORIGIN, "--admin-port=9000")
    assert ports(services) == {
        "cache-a": ["127.0.0.1:8080:8080", "127.0.0.1:9000:8082"],
        "cache-b": ["127.0.0.1:8081:8080", "127.0.0.1:9001:8082"],
    }
    assert "--neighbour=b=cache-b:8081" in services["cache-a"]["command"]
    assert "--neighbour=a=cache-a:8081" in services["cache-b"]["command"]


def test_each_cache_has_a_volume_of_its_own_where_it_is_told(tmp_path):
    def volumes(*more):
        services = written(tmp_path, "line", ORIGIN, "--disk-capacity=1GB", *more)
        declared = yaml.safe_load((tmp_path / "net.yml").read_text())["volumes"]
        assert [services[f"cache-{n}"]["volumes"][-1]["source"] for n in "123"] == list(declared)
        return declared

    assert volumes() == {"disk-1": {}, "disk-2": {}, "disk-3": {}}
    placed = volumes(f"--disk={tmp_path}/fast")["disk-2"]["driver_opts"]["device"]
    assert placed == f"{tmp_path}/fast/disk-2"
    assert (tmp_path / "fast/disk-2").is_dir()


def test_only_edges_get_the_sites_key(tmp_path):
    pem = trustme.CA().issue_cert("a.example").private_key_and_cert_chain_pem
    pem.write_to_path(file := tmp_path / "site.pem")
    services = written(tmp_path, "line", ORIGIN, f"--tls-cert={file}", f"--tls-key={file}")
    assert [name for name in services if "/tls" in str(services[name])] == list(ports(services))
    assert (tmp_path / "net.secrets/tls/tls.key").read_bytes() == pem.bytes()


@pytest.mark.parametrize(("mode", "source"), [(0o755, "./site"), (0o700, "./site/s.json")])
def test_a_reload_finds_a_replaced_scenario_or_else_there_is_a_warning(
    tmp_path, capsys, mode, source
):
    (folder := tmp_path / "site").mkdir()
    folder.chmod(mode)
    (folder / "s.json").write_text(json.dumps(POOL))
    mounts = written(tmp_path, f"{folder}/s.json", ORIGIN)["cache-a"]["volumes"]
    assert [each["source"] for each in mounts if "/scenario" in each["target"]] == [source]
    assert ("a reload sees only" in capsys.readouterr().err) == (mode == 0o700)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give a SCENARIO"),
        (f"line {ORIGIN}", "--origin: goes with --serve"),
        ("line --port 0", "--port: goes with --serve"),
        ("line --workers 0", "--workers: goes with --serve"),
        ("--serve", "--origin URL is needed"),
        (f"--serve {ORIGIN},http://127.0.0.1", "127.0.0.1 is the container itself"),
        (f"--serve {ORIGIN} --disk d", "--disk: needs a --disk-capacity"),
        (f"--serve {ORIGIN} --disk-write-price 1", "goes with --disk-capacity"),
        (f"--serve {ORIGIN} --tls-cert none --tls-key none", "none: cannot read it"),
        (f"--serve {ORIGIN} --admin-port 8080", "8080 would also be an edge's port"),
        (f"--serve {ORIGIN} --admin-host ::", "goes with --admin-port"),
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


def fetch(port, path, method="GET", tls=None, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)
    if tls:
        connection = http.client.HTTPSConnection("127.0.0.1", port, timeout=PATIENCE, context=tls)
    try:
        connection.request(method, path, headers=headers)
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


@pytest.mark.slow
async def test_a_secured_pool_with_workers_purges_renews_and_reloads(compose, tmp_path):
    def issue(*files):
        """Gives a client's context that trusts only the new certificate."""
        authority, context = trustme.CA(), ssl.create_default_context()
        pem = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
        for file in files:
            pem.write_to_path(file)
        authority.configure_trust(context)
        return context

    async def status(cache, path):
        port = stack.port[f"cache-{cache}", 8080]
        with suppress(ssl.SSLCertVerificationError):
            return (await asyncio.to_thread(fetch, port, path, tls=trusting, Host="a.test"))[1]

    async def has(word, cache, path):
        return word in (await status(cache, path) or "")

    (scenario := tmp_path / "s.json").write_text(json.dumps(POOL))
    (tmp_path / "token").write_text(TOKEN)
    trusting = issue(pem := tmp_path / "site.pem")
    options = [f"--tls-cert={pem}", f"--tls-key={pem}", f"--purge-token-file={tmp_path}/token"]
    options += ["--workers=2", "--disk-capacity=8MB", "--limit=neighbour_seconds=30"]
    stack = compose(scenario, "--serve", ORIGIN, "--secure", *options, "--region", "a")
    Core.load()
    async with built_in_origin() as origin:
        for name in ("cache-a", "cache-b"):
            command = stack.services[name]["command"]
            command[command.index(ORIGIN)] = f"--origin={origin.url}"
        # Workers hear each other on the broker only if the ACL and the bridge let them.
        await stack.up()
        login = {"ca_file": tmp_path / "net.secrets/ca.crt"}
        for cache, sender in ("a", "b#2"), ("b", "a#2"):
            broker = stack.brokers["broker-1" if cache == "a" else "broker"]
            login["credentials"] = tmp_path / f"net.secrets/cache-{cache}.login"
            url = f"mqtts://127.0.0.1:{broker.port}"
            async with client_for(url, **login) as client, asyncio.timeout(PATIENCE):
                await client.subscribe(topic("compose", f"{cache}#1", sender, None))
                await anext(client.messages)

        await eventually(lambda: has("hit", "a", "/"))
        fetched, admin = origin.requests, stack.port["cache-b", 8082]
        bearer = {"Authorization": f"Bearer {TOKEN}"}
        purged = await asyncio.to_thread(fetch, admin, "/purge?url=/", "POST", **bearer)
        assert purged[0] in (200, 202)
        await eventually(lambda: has("fwd-status=200", "a", "/"))
        assert origin.requests > fetched

        trusting = issue(*(tmp_path / "net.secrets/tls").iterdir())
        await eventually(lambda: has("hit", "b", "/"))

        scenario.write_text(json.dumps(POOL | {"http": {"rules": [{"bypass": True}]}}))
        stack.processes["cache-a"].send_signal(signal.SIGHUP)
        await eventually(lambda: has("fwd=bypass", "a", "/"))
        assert all(any((tmp_path / f"disk-{cache}").iterdir()) for cache in "ab")
