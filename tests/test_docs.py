"""The docs' scenarios, Python and links work as written. tests/docs runs their commands."""

import re

import pytest
import yaml

from orchestrator.simulator import policies
from tests.docs.pages import PAGES
from tests.support import ROOT
from ttlnet import load_scenario, simulate, solve


def example(page, language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S)[1]


def test_the_python_example_runs():
    names = {}
    exec(example("docs/how-to/python.md", "python"), names)
    assert names["result"].optimal
    assert names["served"].measured.requests == 50_000


async def test_solve_works_inside_a_running_loop_as_in_a_notebook():
    assert solve(yaml.safe_load(example("docs/reference/scenarios.md", "yaml"))).converged


def test_the_cost_example_is_solved():
    assert solve(yaml.safe_load(example("docs/background/costs.md", "yaml"))).optimal


def test_the_example_policy_needs_only_its_one_file(tmp_path, monkeypatch):
    (tmp_path / "mru.py").write_text(example("docs/how-to/simulator.md", "python"))
    (tmp_path / "trace").write_text("\n".join("abcabc"))
    scenario = {"caches": {"x": 2}, "demands": [{"path": ["x"]}]}
    monkeypatch.setattr(policies, "__path__", [*policies.__path__, str(tmp_path)])
    measured = simulate(scenario, policy="mru", trace=tmp_path / "trace").measured
    assert measured.hits == {"x": 2}


def test_the_scenario_for_a_trace_needs_only_paths():
    assert (
        load_scenario(yaml.safe_load(example("docs/how-to/traces.md", "yaml"))).demands[0].zipf
        is None
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    link = r'(?:\]\(|src=")([\w./-]+)(?:#([\w-]+))?[)"]'
    for file, anchor in re.findall(link, page.read_text("utf-8")):
        text = (page.parent / file).read_text("utf-8", errors="ignore")
        headings = re.findall("^#+ (.*)", text, re.M)
        anchors = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
        assert not anchor or anchor in anchors


def test_the_topology_example_loads():
    assert (
        len(load_scenario(yaml.safe_load(example("docs/how-to/topologies.md", "yaml"))).demands)
        == 4
    )
