import asyncio
import json
import os
import re

import aiomqtt
import psutil
import pytest
import trustme
import yaml

from orchestrator.cli import main
from orchestrator.names import cache_slug
from tests.support import COMMAND, PATIENCE, ROOT, client_for, until, zipf
from ttlnet import InputError, RunError, run_async
from ttlnet.mqtt.connection import Connection
from ttlnet.mqtt.frames import topic
from ttlnet.mqtt.messages import ORCHESTRATOR

NAMES = ["a/b", "+ é", "#"]
SCENARIO = {"caches": dict.fromkeys(NAMES, 2), "demands": [zipf(NAMES)]}


@pytest.fixture
def secrets(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(SCENARIO))
    arguments = ["--secure", "--source", str(ROOT), "--out", str(tmp_path / "net.yml")]
    assert main(["compose", str(tmp_path / "s.json"), *arguments]) == 0
    return tmp_path / "net.secrets"


@pytest.fixture
async def locked(mosquitto, secrets):
    """Mosquitto as `compose --secure` sets it up, moved to loopback. Gives its URL."""
    config = (secrets / "mosquitto.conf").read_text().replace("/mosquitto/config", str(secrets))
    config = config.replace("listener 8883", f"user root\nlistener {mosquitto.port} 127.0.0.1")
    mosquitto.config.write_text(config)
    await mosquitto.start()
    return f"mqtts://127.0.0.1:{mosquitto.port}"


def login(secrets, name):
    user = cache_slug(name) if name else "orchestrator"
    return {"ca_file": secrets / "ca.crt", "credentials": secrets / f"{user}.login"}


async def test_a_locked_down_network_runs_and_leaks_no_secret(locked, secrets, spawn, tmp_path):
    for index, name in enumerate(NAMES):
        options = [
            f"--{key.replace('_', '-')}={file}" for key, file in login(secrets, name).items()
        ]
        with (tmp_path / f"{index}.log").open("w") as log:
            spawn(
                [*COMMAND, "agent", name, "--broker", locked, "--network", "compose", *options],
                stdout=log,
                stderr=log,
            )
    result = await run_async(
        SCENARIO,
        broker=locked,
        network="compose",
        out=tmp_path / "out",
        **login(secrets, ORCHESTRATOR),
    )
    assert result.optimal
    assert all(result.measured.hits.values())

    public = [*tmp_path.glob("*.log"), tmp_path / "net.yml", *(tmp_path / "out").rglob("*.*")]
    text = "".join(file.read_text("utf-8") for file in public)
    passwords = [file.read_text().strip().partition(":")[2] for file in secrets.glob("*.login")]
    assert len(set(passwords)) == 4
    assert not any(password in text for password in passwords)


async def test_an_agent_can_publish_and_listen_only_as_itself(locked, secrets):
    first, second, third = NAMES
    async with (
        client_for(locked, **login(secrets, first)) as a,
        client_for(locked, **login(secrets, second)) as b,
        asyncio.timeout(PATIENCE),
    ):
        for client in (a, b):
            await client.subscribe("ttlnet/#")
        for sender in (third, ORCHESTRATOR, first):
            await a.publish(topic("compose", second, sender, "run"), f"as {sender}")
        # One sender's messages keep their order, so those before the honest one were refused.
        assert (await anext(b.messages)).payload == f"as {first}".encode()
        await b.publish(topic("compose", first, second, "run"), "for a")
        assert (await anext(a.messages)).payload == b"for a"


async def test_refusals_end_in_a_message_that_names_them(locked, secrets, tmp_path, spawn):
    right = login(secrets, ORCHESTRATOR)
    (tmp_path / "wrong").write_text("orchestrator:hunter2\n")
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.crt")
    for change, message in [
        (
            {"credentials": tmp_path / "wrong"},
            'refused the user "orchestrator": wrong name or password$',
        ),
        ({"credentials": None}, "needs a login"),
        ({"ca_file": tmp_path / "other.crt"}, "has a certificate that is not trusted"),
        ({"timeout": 2}, "passes on no messages; may this login use the topics"),
    ]:
        with pytest.raises(RunError, match=f"the broker at {locked}:? .*{message}"):
            await run_async(SCENARIO, broker=locked, **(right | change))

    environment = os.environ | {"TTLNET_USERNAME": "x", "TTLNET_PASSWORD": "hunter2"}
    command = [
        *COMMAND,
        "agent",
        "a",
        "--broker",
        locked,
        "--network",
        "compose",
        "--ca-file",
        right["ca_file"],
    ]
    agent = spawn(command, env=environment, stderr=-1, text=True)
    assert (
        agent.communicate(timeout=PATIENCE)[1]
        == f'the broker at {locked} refused the user "x": wrong name or password\n'
    )
    assert agent.returncode == 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["iotcore", "mosquitto"])
async def test_the_embedded_broker_has_a_password_that_only_its_agents_get(
    kind, request, monkeypatch, tmp_path
):
    if kind == "mosquitto":
        request.getfixturevalue("mosquitto")
        monkeypatch.setattr("orchestrator.deploy.broker.find_spec", lambda name: None)
    said = []
    options = {
        "requests": "forever",
        "out": tmp_path / "out",
        "progress": lambda _, text: said.append(text),
    }
    task = asyncio.create_task(run_async("line", **options))
    await until(lambda: any(text.startswith("served") for text in said))
    children = psutil.Process().children(recursive=True)
    (password,) = {
        child.environ()["TTLNET_PASSWORD"] for child in children if "agent" in child.cmdline()
    }
    assert len(password) >= 32
    assert not any(password in " ".join(child.cmdline()) for child in children)
    listening = [c for child in children for c in child.net_connections() if c.status == "LISTEN"]
    ((host, port),) = [connection.laddr for connection in listening]
    assert host == "127.0.0.1"
    async with aiomqtt.Client(host, port, username="ttlnet", password=password):
        pass
    for guess in ({}, {"username": "ttlnet", "password": "guess"}):
        with pytest.raises(aiomqtt.MqttError):
            async with aiomqtt.Client(host, port, timeout=1, **guess):
                pass
    task.cancel()
    await task
    assert not any(password in file.read_text("utf-8") for file in (tmp_path / "out").rglob("*.*"))
    with pytest.raises(ConnectionRefusedError):
        await asyncio.open_connection(host, port)


def test_each_container_gets_only_its_own_login(secrets):
    services = yaml.safe_load((secrets.parent / "net.yml").read_text())["services"]
    assert secrets.stat().st_mode & 0o077 == 0
    for name, service in services.items():
        mounted = {v["source"] for v in service["volumes"] if ".secrets/" in str(v)}
        private = {file.rpartition("/")[2] for file in mounted if file.endswith((".login", ".key"))}
        own = {"broker": "broker.key", "watch": "orchestrator.login"}.get(name, f"{name}.login")
        assert private == {own}


def test_the_brokers_secrets_meet_mosquittos_rules_for_files(secrets, tmp_path):
    broker = yaml.safe_load((tmp_path / "net.yml").read_text())["services"]["broker"]
    assert re.fullmatch(r"\$\{\w+:-eclipse-mosquitto:2\.\d+\}", broker["image"])
    files = [tmp_path / mount["source"] for mount in broker["volumes"]]
    assert {"passwords", "acl", "broker.key"} <= {file.name for file in files}
    assert not any(file.stat().st_mode & 0o077 for file in files if file.name != "ca.crt")
    assert "chown mosquitto:mosquitto /mosquitto/config/*" in broker["entrypoint"][-1]


def test_a_folder_of_the_users_is_not_taken_for_secrets(tmp_path):
    (tmp_path / "net.secrets").mkdir()
    (tmp_path / "net.secrets/acl").write_text("mine")
    assert main(["compose", "line", "--secure", "--out", str(tmp_path / "net.yml")]) == 2
    assert (tmp_path / "net.secrets/acl").read_text() == "mine"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_credentials_file_is_read_as_saved_and_never_shown(tmp_path, encoding):
    (tmp_path / "login").write_bytes("me:pä:ss\r\n\r\n".encode(encoding))
    connection = Connection.parse("mqtt://127.0.0.1", credentials=tmp_path / "login")
    assert (connection.username, connection.password) == ("me", "pä:ss")
    assert "pä" not in f"{connection} {connection!r}"
    (tmp_path / "login").write_text("hunter2")
    with pytest.raises(InputError, match=r"login: expected one line, USERNAME:PASSWORD$"):
        Connection.parse("mqtt://127.0.0.1", credentials=tmp_path / "login")
