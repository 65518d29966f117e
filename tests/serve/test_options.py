"""What the commands make of their options, before anything starts."""

import json
import os
import socket

import pytest

from orchestrator.cli import main
from orchestrator.serve.by_hand import neighbour_addresses
from orchestrator.serve.configs import AgentOptions, serving_scenario
from orchestrator.serve.endpoints import serving_folder
from orchestrator.serve.routes import routes_for
from ttlnet import InputError, load_scenario
from ttlnet.scenario.loading import BUILT_IN

A, B = "http://127.0.0.1:1", "http://127.0.0.1:2"
SECRET = "s" * 16
FORK = {
    "caches": {"edge": "1MB", "left": "1MB", "right": "2MB"},
    "demands": [{"path": ["edge", "left"]}, {"path": ["edge", "right"]}],
}


def configs(source, capacity=None, **options):
    return AgentOptions([A], **options).configs(serving_scenario(source, capacity), SECRET)


def test_every_path_leads_to_every_origin_unless_a_host_is_behind_a_cache():
    routes = routes_for(load_scenario(FORK), [A, f"B.test={B}/"], ["b.TEST=right"])
    assert [(route.caches[-1], route.host, route.origin) for route in routes] == [
        ("left", None, A),
        ("right", None, A),
        ("right", "b.test", B),
    ]


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_built_in_scenario_counts_contents(name):
    found = {cache: (own.capacity, own.unit) for cache, own in configs(name).items()}
    assert found == {c: (size, "contents") for c, size in load_scenario(name).caches.items()}


@pytest.mark.parametrize(
    ("source", "capacity", "expected"),
    [
        (None, None, (256e6, "bytes")),
        ("line", "2 MiB", (2**21, "bytes")),
        (None, "500", (500, "contents")),
        ("line", "5%", (5, "contents")),
    ],
)
def test_capacity_is_bytes_contents_or_a_share_of_a_known_catalogue(source, capacity, expected):
    assert {(own.capacity, own.unit) for own in configs(source, capacity).values()} == {expected}


def test_the_scenario_and_the_limits_reach_the_agents(tmp_path):
    links = {"price": 2, "between": [{"ends": ["edge", "left"], "price": 5}]}
    (file := tmp_path / "s.json").write_text(json.dumps(FORK | {"links": links, "policy": "mcd"}))
    edge = configs(str(file), limit=["largest-body=8MB", "origin_seconds=1.5"])["edge"]
    assert (edge.link_prices["left"], edge.link_prices["right"], edge.hand_offs) == (5, 2, False)
    assert (edge.limits.largest_body, edge.limits.origin_seconds) == (8_000_000, 1.5)


def test_a_neighbour_is_a_name_or_an_address_with_any_port():
    given = ["2=Middle.example", "1=[::1]:9"]
    found = neighbour_addresses(configs("line")["3"], load_scenario("line"), given)
    assert found == {"2": ("middle.example", 8081), "1": ("::1", 9)}


ONE = f"serve line --origin {A} --cache 3 --broker mqtt://127.0.0.1:1 --network n"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("serve --origin example.test", "--origin: an origin is http(s)://HOST[:PORT]"),
        (f"serve --origin {A}/a=b", "with no path"),
        (f"serve --origin {A} --origin {B}", "give the others as HOST=URL"),
        (f"serve --origin a={A} --origin A={B}", 'two origins for the Host "a"'),
        (f"serve --origin a:80={A}", "with no port"),
        (f"serve line --origin {A} --behind a=1", "no --origin a=URL"),
        (f"serve line --origin a={A} --behind a=2", 'no path ends at "2"'),
        (f"serve apart.json --origin a={A} --behind a=x", 'leaves edge "y" with no path'),
        (f"serve apart.json --origin {A} --capacity 1%", "needs a catalogue"),
        (f"serve --origin {A} --capacity 5XB", "--capacity: expected bytes"),
        (f"serve --origin {A} --limit conections=1", 'did you mean "connections"'),
        (f"serve --origin {A} --limit connections=0", "connections is a positive number"),
        (f"serve --origin {A} --origin-ca-file apart.json", "holds no certificate"),
        (f"serve --origin {A} --access-log apart.json", "is not a folder"),
        (f"serve --origin {A} --access-log=", "--access-log: needs a folder"),
        (f"serve --origin {A} --network n", "--network: goes with --broker"),
        (f"serve --origin {A} --rewrite-host --preserve-host", "is the opposite of"),
        (f"serve --origin {A} --neighbour-port 0", "--neighbour-port: goes with --cache"),
        (f"serve tree-common --origin {A} --port 65534", "--port: must be from 0 to 65532"),
        (f"serve --origin {A} --cache egde", 'did you mean "edge"'),
        (f"serve line --origin {A} --cache 3", "needs --broker"),
        (ONE, "needs the network's secret"),
        (f"{ONE} --secret-file short", "short: a secret has at least 16"),
        (f"{ONE} --secret-file secret --neighbour 2=h", 'needs the address of "1"'),
        (f"{ONE} --secret-file secret --neighbour 2=http://h", "expected CACHE=HOST[:PORT]"),
        ("load", "no network is serving from runs/"),
        ("load --folder .", "no endpoints.json"),
        ("load line --edge 3", "expected CACHE=URL"),
        (f"load line --edge 1={A}", 'edge "3" is not among'),
        (f"load --edge edge={A} --size 5%", "--size: expected bytes"),
        (f"load --edge edge={A} --connections 0", "--connections: must be from 1"),
        (f"load --edge edge={A} --requests 0", "--requests: must be 1 or more"),
        ("purge /a", "no network is serving from runs/"),
        ("demo --rate 0", "--rate: must be"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("TTLNET_SECRET", raising=False)
    apart = {"caches": {"x": 1, "y": 1}, "demands": [{"path": ["x"]}, {"path": ["y"]}]}
    files = {"apart.json": json.dumps(apart), "short": "abc", "secret": SECRET}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err
    assert {file.name for file in tmp_path.iterdir()} == set(files)


def test_a_taken_port_fails_at_once_and_leaves_the_folder_free(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert main(["serve", "--origin", A, "--port", port, "--out", str(tmp_path / "out")]) == 1
    assert f"cannot listen on 127.0.0.1:{port}: address already in use" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_serving_folder_is_the_only_live_one_and_never_a_guess(tmp_path):
    for name in ("killed", "live"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "endpoints.json").touch()
        (tmp_path / name / "status.json").touch()
    with pytest.raises(InputError, match="several networks are serving"):
        serving_folder(None, tmp_path)
    os.utime(tmp_path / "killed/status.json", (0, 0))
    assert serving_folder(None, tmp_path) == tmp_path / "live"
