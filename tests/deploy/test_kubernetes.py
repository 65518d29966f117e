"""`ttlnet kubernetes`: what it writes, and that its pods make a pool that can be scaled."""

import json
import os
import shutil
import subprocess
import sys
from base64 import b64decode
from pathlib import Path

import pytest
import trustme
import yaml

from orchestrator.cli import main
from orchestrator.cli.arguments import parse
from orchestrator.deploy.broker import find_mosquitto
from tests.deploy.cluster import expanded, read_manifests
from tests.support import PATIENCE, ROOT, missing
from ttlnet.learning.core import Core
from ttlnet.scenario.loading import load_scenario

NEEDED = "--image=ttlnet:1", "--origin=http://web:8000"


def written(folder, *arguments):
    assert main(["kubernetes", *map(str, arguments), f"--out={folder}"]) == 0
    return read_manifests(folder)


def test_the_pods_have_the_scenarios_settings_and_a_name_for_each_ordinal(tmp_path):
    rules = [{"path": "/$(POD)*", "ttl": "90m", "ignore_query": ["y"]}, {"bypass": False}]
    given = {
        "caches": {"a": "1.5GB", "b": "1.5GB"},
        "pools": {"p": {"members": ["a", "b"], "hop_cost": 0.2}},
        "demands": [{"path": ["p"]}],
        "utility": {"per": "byte"},
        "http": {"origins": ["http://web"], "trusted_proxies": [], "rules": rules},
    }
    (file := tmp_path / "s.json").write_text(json.dumps(given))
    found = written(tmp_path, file, NEEDED[0], "--name=edge", "--most-replicas=4")
    pods = load_scenario(yaml.safe_load(found["ConfigMap", "edge"]["data"]["scenario.yaml"]))
    ours, (pool,) = load_scenario(given), pods.pools.values()
    assert (pods.http, pods.utility, pool.hop_cost) == (ours.http, ours.utility, 0.2)
    assert pods.caches == {f"edge-{n}": ours.caches["a"] for n in range(4)}


def test_options_reach_the_agent_as_typed(tmp_path):
    found = written(
        tmp_path,
        *NEEDED,
        "--workers=2",
        "--rewrite-host",
        "--storage-class=1e3",
        "--disk-capacity=1GB",
    )
    (container,) = found["StatefulSet", "ttlnet"]["spec"]["template"]["spec"]["containers"]
    options = parse([expanded(each, {"POD": "ttlnet-1"}) for each in container["args"]])
    assert (options["cache"], options["workers"], options["rewrite_host"]) == ("ttlnet-1", 2, True)
    assert 'storageClassName: "1e3"' in (tmp_path / "pool.yaml").read_text()


def test_secrets_are_in_a_private_file_and_are_kept(tmp_path):
    pem = trustme.CA().issue_cert("a.example").private_key_and_cert_chain_pem
    pem.write_to_path(file := tmp_path / "site.pem")
    first = written(tmp_path, *NEEDED)["Secret", "ttlnet"]["stringData"]
    again = written(tmp_path, *NEEDED, f"--tls-cert={file}", f"--tls-key={file}")
    assert again["Secret", "ttlnet"]["stringData"] == first
    assert b64decode(again["Secret", "ttlnet-tls"]["data"]["tls.key"]) == pem.bytes()
    assert (tmp_path / "secrets.yaml").stat().st_mode & 0o077 == 0
    assert not any(each in (tmp_path / "pool.yaml").read_text() for each in first.values())


@pytest.mark.parametrize(("own", "kept"), [("*.log", "*.log\n"), ("*.log\n", "*.log\n"), ("", "")])
def test_secrets_are_kept_out_of_git_beside_the_users_own_lines(tmp_path, own, kept):
    if own:
        (tmp_path / ".gitignore").write_text(own)
    for _ in range(2):
        written(tmp_path, *NEEDED)
        assert (tmp_path / ".gitignore").read_text() == f"{kept}/secrets.yaml\n"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("pool.yaml", "mine", "did not write it"),
        (
            "secrets.yaml",
            "# Written by `ttlnet kubernetes`. See docs/how-to/kubernetes.md.\n[",
            "lost its",
        ),
    ],
)
def test_a_file_that_it_cannot_vouch_for_is_left_alone(tmp_path, capsys, name, text, message):
    (tmp_path / name).write_text(text)
    assert main(["kubernetes", *NEEDED, f"--out={tmp_path}"]) == 2
    assert message in capsys.readouterr().err
    assert [each.read_text() for each in tmp_path.iterdir()] == [text]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("line", "line: expected one cache, or one pool"),
        ("--capacity 100", "the same capacity, in bytes"),
        ("--name Edge", "--name: expected up to 40"),
        ("--cluster-domain $(POD)", "--cluster-domain: expected"),
        ("--replicas 17", "--replicas: must be from 1 to --most-replicas, 16"),
        ("--most-replicas 1000", "--most-replicas: must be from 2"),
        ("--workers 8", "--workers: that makes"),
        ("--origin a=http://localhost", "localhost is the container itself"),
        ("--tls-secret site --tls-cert a", "stands in place of"),
        ("--storage-class fast", "goes with --disk-capacity"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, capsys, arguments, message):
    assert main(["kubernetes", *NEEDED, *arguments.split(), f"--out={tmp_path}"]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_the_pods_own_commands_scale_from_three_to_five_and_back_under_load(tmp_path):
    mosquitto = find_mosquitto() or missing("mosquitto")
    isolated = ["unshare", "--map-root-user", "--net", "--mount-proc", "--pid", "--kill-child"]
    if not shutil.which("unshare") or subprocess.run([*isolated, "true"]).returncode:
        missing("unshare, with the right to make namespaces,")
    Core.load()  # Compiled once here, and not in each pod.
    path = os.pathsep.join([str(Path(mosquitto).parent), os.environ["PATH"], "/usr/sbin"])
    subprocess.run(
        [*isolated, sys.executable, "-m", "tests.deploy.scaling"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path, "PYTHONPATH": str(ROOT)},
        timeout=6 * PATIENCE,
        check=True,
    )
