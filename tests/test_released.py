"""What a released version offered and stored goes on working.

`released/` holds the samples of the first release, and `released/2e90741/` those of the second.
"""

import csv
import inspect
import json
import pkgutil
import re
import shutil
import subprocess
import sys
from importlib import import_module

import pytest
from prometheus_client.parser import text_string_to_metric_families

import orchestrator
import ttlnet
from orchestrator.cli import main
from orchestrator.serve.traffic.origin import built_in_origin
from tests.serve.support import command, eventually, get, serving
from tests.support import ROOT

RELEASED = ROOT / "tests" / "released"
INTERFACE = json.loads((RELEASED / "interface.json").read_text())
SECOND = RELEASED / "2e90741"
SECOND_INTERFACE = json.loads((SECOND / "interface.json").read_text())


@pytest.mark.parametrize("name", INTERFACE["flags"] | SECOND_INTERFACE["flags"])
def test_every_flag_is_still_taken(name, capsys):
    with pytest.raises(SystemExit) as ending:
        main([*name.split(), "--help"])
    assert ending.value.code == 0
    released = {*INTERFACE["flags"].get(name, []), *SECOND_INTERFACE["flags"][name]}
    assert released <= set(re.findall(r"--[\w-]+", capsys.readouterr().out))


@pytest.mark.parametrize("name", INTERFACE["orchestrator"])
def test_every_name_of_the_api_keeps_its_arguments(name):
    offered, released = getattr(orchestrator, name), INTERFACE["orchestrator"][name]
    assert offered is getattr(ttlnet, name)
    if name == "Scenario":
        assert offered(caches={"a": 1}, demands=[{"path": ["a"]}]).caches == {"a": 1}
    elif released:
        parameters = inspect.signature(offered).parameters
        assert set(released) <= set(parameters)
        positional = [n for n, p in parameters.items() if p.kind is p.POSITIONAL_OR_KEYWORD]
        assert positional[: len(released)] == released[: len(positional)]
    else:
        assert issubclass(offered, Exception)


@pytest.mark.parametrize("module", INTERFACE["documented_imports"])
def test_documented_imports_still_work(module):
    for name in INTERFACE["documented_imports"][module]:
        assert callable(getattr(import_module(module), name))


def test_the_types_named_in_its_compiled_files_can_be_found():
    for name in "workload:Chunk", "simulator.books:Books", "simulator.eviction:Options":
        assert issubclass(pkgutil.resolve_name(f"orchestrator.{name}"), tuple)


def test_the_api_is_loaded_only_when_it_is_used():
    code = (
        "import sys, ttlnet; assert 'numpy' not in sys.modules; assert ttlnet.solve('line').optimal"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    "name", ["run", "online", "lru", "solve", "2e90741/served", "2e90741/sized", "2e90741/online"]
)
def test_a_stored_result_gets_its_report(name, tmp_path):
    folder = shutil.copytree(RELEASED / name, tmp_path / name)
    assert main(["report", str(folder)]) == 0
    page = (folder / "report.html").read_text("utf-8")
    stored = json.loads((folder / "result.json").read_text())
    assert stored["scenario"] in page
    assert "measured" not in stored or f"{stored['measured']['requests']:,} requests" in page


def fields(value, within=()):
    """Every key of a result, as a path. The keys under `occupancy` are data."""
    if isinstance(value, list):
        return {field for item in value for field in fields(item, within)}
    if not isinstance(value, dict) or within[-2:-1] == ("occupancy",):
        return {within}
    return {field for key, item in value.items() for field in fields(item, (*within, key))}


def assert_has_every_field(stored, fresh):
    """Of the result, and of its tables. Gives the fresh result."""
    old, new = (json.loads((folder / "result.json").read_text()) for folder in (stored, fresh))
    assert fields(old) <= fields(new)
    for file in "plan.csv", "convergence.csv":
        before, now = ((folder / file).read_text().splitlines()[0] for folder in (stored, fresh))
        assert now.startswith(before)
    return new


@pytest.mark.parametrize("name", ["run", "online"])
def test_a_stored_scenario_gives_every_field_that_it_gave(name, tmp_path):
    old = json.loads((RELEASED / name / "result.json").read_text())
    workload = {key: old["workload"][key] for key in ("requests", "warmup", "seed")}
    ttlnet.run(RELEASED / "small.yaml", out=tmp_path, online=old["online"], **workload)
    new = assert_has_every_field(RELEASED / name, tmp_path)
    assert old["online"] or new["measured"]["hits"] == old["measured"]["hits"]


def assert_resumed(stored, resumed, runs):
    before, now = (
        list(csv.DictReader((f / "runs.csv").read_text().splitlines())) for f in (stored, resumed)
    )
    assert len(before) < len(now) == runs
    assert all(any(old.items() <= new.items() for new in now) for old in before)
    journal = (stored / "journal.jsonl").read_text()
    assert (resumed / "journal.jsonl").read_text().startswith(journal)


def test_a_stored_sweep_resumes_with_all_its_runs(tmp_path):
    folder = shutil.copytree(RELEASED / "sweep", tmp_path / "sweep")
    options = "--policy mcdp,lru:lcd --sweep alpha=0.6,0.9 --seeds 3 --requests 2000 --jobs 1"
    assert main(["compare", "line", *options.split(), "--out", str(folder)]) == 0
    assert_resumed(RELEASED / "sweep", folder, runs=12)


@pytest.mark.slow
def test_the_second_releases_commands_work_on_what_it_stored(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(folder := shutil.copytree(SECOND, tmp_path / "copy"))
    for line in SECOND_INTERFACE["commands"]:
        assert main(line.split()) == 0, line
    assert capsys.readouterr().out.startswith("60 requests for 6 contents")
    new = assert_has_every_field(SECOND / "sized", folder / "sized-again")
    old = json.loads((SECOND / "sized/result.json").read_text())
    assert new["measured"]["hits"] == old["measured"]["hits"]
    assert_resumed(SECOND / "sweep", folder / "sweep", runs=6)

    assert main(["simulate", "sized.yaml", "--online", "--requests=2000", "--out=again"]) == 0
    assert_has_every_field(SECOND / "online", folder / "again")


@pytest.mark.slow
async def test_serve_and_load_give_every_metric_and_field_that_they_gave(tmp_path):
    options = [SECOND / "sized.yaml", "--capacity", "60kB", "--access-log", "access"]
    async with (
        built_in_origin() as origin,
        serving(tmp_path, None, *options, "--origin", origin.url) as network,
    ):
        sent = await command("load", "--requests", 300, "--json", cwd=tmp_path)
        assert set(SECOND_INTERFACE["load"]) <= set(json.loads(sent.stdout))
        assert set(SECOND_INTERFACE["endpoints"]) <= set(network.endpoints)
        assert set(SECOND_INTERFACE["status"]) <= set(await network.telemetry("edge"))
        absent = set(SECOND_INTERFACE["metrics"])

        async def has_every_metric():
            text = (await get(network.endpoints["admin"]["edge"], "/metrics")).body.decode()
            for family in text_string_to_metric_families(text):
                absent.difference_update(sample.name for sample in family.samples)
            return not absent

        await eventually(has_every_metric, absent)
        await network.stop()
    assert_has_every_field(SECOND / "served", network.out)
    logs = (folder / "access/access-edge.jsonl" for folder in (SECOND, tmp_path))
    old, new = (json.loads(log.read_text().splitlines()[0]) for log in logs)
    assert set(old) <= set(new)
