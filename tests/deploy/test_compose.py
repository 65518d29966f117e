import json
import os
import re
import subprocess
import sys

import pytest
import yaml

from orchestrator.cli import main
from tests.support import PATIENCE, ROOT, ttlnet, zipf


def test_the_committed_file_is_what_the_command_writes():
    assert (
        ttlnet("compose", "tree-common", cwd=ROOT).stdout
        == (ROOT / "docker-compose.yml").read_text()
    )


def test_no_port_is_published_unasked_and_only_the_orchestrator_starts_as_root():
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    watch = services.pop("watch")
    assert watch["profiles"] == ["watch"]
    assert watch["ports"] == ["127.0.0.1:${TTLNET_WATCH_PORT:-8070}:8070"]
    assert list(services) == ["broker", *(f"cache-{n}" for n in range(1, 8)), "orchestrator"]
    assert not any("ports" in service for service in services.values())
    users = {name: service["user"] for name, service in services.items() if "user" in service}
    assert users == {"broker": "mosquitto", "orchestrator": "${TTLNET_USER:-0}"}
    assert re.findall("^USER (.*)", (ROOT / "Dockerfile").read_text(), re.M) == ["10001:10001"]


def test_any_names_give_distinct_services_and_stay_text(tmp_path):
    names = ["broker", "A b", "a/b", "a-b", "${HOME}", "-x", "1e3", "é"]
    scenario = tmp_path / "my $net: 1.json"
    scenario.write_text(json.dumps({"caches": dict.fromkeys(names, 1), "demands": [zipf(names)]}))
    out = tmp_path / "compose.yml"
    assert main(["compose", str(scenario), "--out", str(out), "--source", str(ROOT)]) == 0

    services = yaml.safe_load(out.read_text())["services"]
    agents = [service for name, service in services.items() if name.startswith("cache-")]
    assert [agent["command"][-2:] for agent in agents] == [
        ["--", n.replace("$", "$$")] for n in names
    ]
    assert '"1e3"' in out.read_text()
    assert all(re.fullmatch("[a-z0-9]+([-_][a-z0-9]+)*", name) for name in services)
    assert (tmp_path / agents[0]["build"]).resolve() == ROOT.resolve()
    mounted = services["orchestrator"]["volumes"][-1]
    assert mounted["source"] == "./my $$net: 1.json"
    assert mounted["target"] == services["orchestrator"]["command"][-1]


def test_only_a_file_that_the_command_wrote_is_replaced(tmp_path):
    out = tmp_path / "compose.yml"
    assert [main(["compose", name, "--out", str(out)]) for name in ("grid", "line")] == [0, 0]
    assert "cache-n0" not in out.read_text()
    out.write_text("mine")
    assert main(["compose", "line", "--out", str(out)]) == 2
    assert out.read_text() == "mine"


@pytest.mark.skipif(os.getuid() != 0, reason="only root can change its user")
@pytest.mark.parametrize(
    ("runs_owner", "checkout_owner", "user"), [(0, 1234, 1234), (4321, 1234, 4321), (0, 0, 10001)]
)
def test_the_container_writes_results_as_the_hosts_user(tmp_path, runs_owner, checkout_owner, user):
    tmp_path.chmod(0o755)
    for name, owner in ("runs", runs_owner), ("checkout", checkout_owner):
        (tmp_path / name).mkdir()
        os.chown(tmp_path / name, owner, owner)
    code = "from orchestrator.deploy.container import *; "
    code += "drop_root(Path('runs'), Path('checkout')); os.mkdir('runs/new')"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, timeout=PATIENCE)
    assert (tmp_path / "runs/new").stat().st_uid == user
