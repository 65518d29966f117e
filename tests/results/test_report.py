"""report.html, in a real browser."""

import html
import json
import re
import shutil
from itertools import combinations

import pytest

from orchestrator.cli import main
from orchestrator.results.report.network_map import MappedNetwork, draw_map
from tests.compare.test_compare import rows
from tests.support import ROOT, zipf
from ttlnet import simulate, solve

NAMES = ["<script>document.title='run'</script>", "=1+1", "$x^{2$ 缓存"]


def opened(browser, folder):
    """The page's text, and the height of each chart."""
    browser.get((folder / "report.html").as_uri())
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    heights = [
        chart.size["height"] for chart in browser.find_elements("css selector", ".chart svg")
    ]
    assert min(heights) > 100
    return browser.find_element("tag name", "body").text, len(heights)


def test_the_page_shows_everything_offline_and_names_stay_text(browser, tmp_path):
    demand = {"path": NAMES, "rates": dict(zip([*NAMES, "</svg><b>"], [4, 3, 2, 1], strict=True))}
    events = [{"at": 2_000, "stop": NAMES[0]}, {"at": 3_000, "start": NAMES[0]}]
    scenario = {
        "name": NAMES[0],
        "caches": dict.fromkeys(NAMES, 1.2),
        "demands": [demand],
        "events": events,
    }
    measured = simulate(scenario, requests=10_000, out=tmp_path).measured
    text, charts = opened(browser, tmp_path)
    assert charts == 7
    assert f"{sum(measured.hits.values()) / 10_000:.1%}\nof 10,000 requests" in text
    assert f"After 2,000 requests: stop {NAMES[0]}" in text
    assert browser.title == f"{NAMES[0]} · ttlnet report"
    assert browser.find_elements("css selector", "script, .chart b") == []
    assert [cell.text for cell in browser.find_elements("css selector", "td.text")][:3] == NAMES
    drawn = {label.text for label in browser.find_elements("css selector", "svg text")}
    assert {*NAMES[1:], "</svg><b>"} <= drawn


OPPOSED = {"caches": dict.fromkeys("abc", 3), "demands": [zipf("abc"), zipf("cba")]}


@pytest.mark.parametrize(
    ("make", "charts", "words"),
    [
        (lambda out: solve(OPPOSED, max_rounds=2, out=out), 4, "had not agreed on a plan"),
        (lambda out: solve(OPPOSED | {"objective": "cost"}, restarts=0, out=out), 4, "lower bound"),
        (lambda out: simulate("line", policy="lru", out=out), 3, "lru, with placement lce"),
        (lambda out: simulate("line", online=True, requests=2_000, out=out), 5, "learning online"),
    ],
)
def test_report_makes_a_page_for_any_result(browser, tmp_path, make, charts, words):
    make(tmp_path)
    (tmp_path / "report.html").unlink(missing_ok=True)
    assert main(["report", str(tmp_path)]) == 0
    text, drawn = opened(browser, tmp_path)
    assert (drawn, words in text) == (charts, True)


def words_of(folder):
    """The page's text without its charts, and the charts' own."""
    page = html.unescape((folder / "report.html").read_text("utf-8"))
    drawn = re.findall("<text[^>]*>([^<]*)", page)
    prose = re.sub("<svg.*?</svg>|<style.*?</style>|<[^>]*>", " ", page, flags=re.S)
    return " ".join(prose.split()), drawn


@pytest.mark.parametrize(("objective", "effect"), [("utility", "add to"), ("cost", "take off")])
def test_a_price_and_an_optimum_name_their_goal(tmp_path, capsys, objective, effect):
    scenario = {"caches": {"a": 2, "b": 2}, "demands": [zipf("ab")], "objective": objective}
    (tmp_path / "s.json").write_text(json.dumps(scenario))
    assert main(["solve", str(tmp_path / "s.json"), "--out", str(tmp_path / "o")]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert main(["report", str(tmp_path / "o")]) == 0
    for text in words_of(tmp_path / "o")[0], printed:
        assert text.count("optimal") == text.count(f"optimal for {objective}") > 0
        assert f"one more content in that cache would {effect} the plan's {objective}" in text
        assert "ttlnet size" in text


def test_an_online_page_shows_no_forecast_as_a_fact(tmp_path):
    folder = shutil.copytree(ROOT / "tests/released/online", tmp_path / "online")
    assert main(["report", str(folder)]) == 0
    text, drawn = words_of(folder)
    assert "ν, for own hits" in text
    assert "measured utility" not in text
    assert "timer" not in [*drawn, *text.lower().split()]
    assert "the higher the chance" in text
    assert "chance of the next hit" in drawn


@pytest.mark.parametrize(("count", "has_prices"), [(4, True), (17, False)])
def test_the_maps_caption_tells_what_is_drawn_and_what_is_guessed(count, has_prices):
    names = [f"c{n}" for n in range(count)]
    positions = {name: (n, n % 3) for n, name in enumerate(names) if name != "c2"}
    even = dict.fromkeys(names, 1 / count)
    drawn = draw_map(MappedNetwork([names], positions, even, even))
    assert drawn.has_prices == ("ν" in drawn.svg) == has_prices
    assert "no coordinates for c2." in drawn.caption
    assert "coordinates" not in draw_map(MappedNetwork([names], {}, even, even)).caption


@pytest.mark.slow
def test_a_split_has_a_page_with_its_goal_even_from_an_earlier_version(browser, tmp_path):
    scenario = {
        "name": NAMES[0],
        "caches": dict.fromkeys(NAMES[:2], 1),
        "demands": [zipf(NAMES[:2])],
    }
    (tmp_path / "s.json").write_text(json.dumps(scenario))
    options = f"--budget 8 --grow --goal hops --rounds 1 --requests 500 --out {tmp_path / 'o'}"
    assert main(["size", str(tmp_path / "s.json"), *options.split()]) == 0
    hops = {
        row["split"]: float(row["mean_hops"])
        for row in rows(tmp_path / "o/budgets.csv")
        if (row["policy"], row["budget"]) == ("online", "8")
    }
    facts = f"{hops['priced']:.4g}\nmean hops, against {hops['even']:.4g} with an even split"
    text, _ = opened(browser, tmp_path / "o")
    assert "split among the caches for mean hops" in text
    assert facts in text
    assert [cell.text for cell in browser.find_elements("css selector", "td.text")][:2] == NAMES[:2]

    (tmp_path / "o/size.json").unlink()
    assert main(["report", str(tmp_path / "o")]) == 0
    text, _ = opened(browser, tmp_path / "o")
    assert "8 contents, added to the scenario's capacities" in text
    assert "did not record whether the goal" in text
    assert facts in text


def test_a_released_comparison_has_a_page(browser, tmp_path):
    folder = shutil.copytree(ROOT / "tests/released/sweep", tmp_path / "sweep")
    assert main(["report", str(folder)]) == 0
    text, charts = opened(browser, folder)
    assert charts == 3
    assert "mcdp 0.6 56.25% ± 3.81%" in text
    assert "did not record the scenario" in text


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda file: file.unlink(), "this comparison is not finished"),
        (lambda file: shutil.rmtree(file.parent), "no such folder"),
        (lambda file: file.write_text(""), "summary.csv: rows are missing"),
        (lambda file: file.write_text(file.read_text().rsplit("\n", 2)[0]), "rows are missing"),
        (lambda file: file.write_text(file.read_text().replace(",", ";")), "line 2: expected"),
    ],
)
def test_a_spoiled_comparison_is_refused(tmp_path, capsys, spoil, message):
    spoil(shutil.copytree(ROOT / "tests/released/sweep", tmp_path / "sweep") / "summary.csv")
    assert main(["report", str(tmp_path / "sweep")]) == 2
    assert message in capsys.readouterr().err


def test_a_sized_trace_shows_its_name_bytes_and_latency_and_no_empty_column(browser, tmp_path):
    (tmp_path / "shop.csv").write_text("id,size\n" + "x,1000\n" * 4)
    scenario = {"caches": {"a": "5kB"}, "demands": [{"path": ["a"]}], "links": {"delay": "20ms"}}
    simulate(scenario, trace=tmp_path / "shop.csv", policy="sieve", out=tmp_path / "out")
    text, _ = opened(browser, tmp_path / "out")
    for words in "on the trace shop.csv", "75.0%\nof 4 kB", "10 ms\nmean", "a → the origin 1 kB":
        assert words in text
    assert "Cache Capacity Measured share Share of bytes Mean occupancy Peak" in text
    assert "planned" not in text


@pytest.mark.slow
def test_a_map_of_200_caches_is_at_its_coordinates_with_no_name_over_another(browser, tmp_path):
    grid = {"generator": "grid", "size": [16, 16], "capacity": 2, "requesters": 45, "origins": 5}
    scenario = {"topology": grid | {"zipf": {"contents": 20, "alpha": 0.8}}}
    result = simulate(scenario, policy="lru", requests=2_000, out=tmp_path)
    opened(browser, tmp_path)
    labels = browser.execute_script(
        "return [...document.querySelector('.chart').querySelectorAll('text')]"
        ".map(t => [t.textContent, t.getBoundingClientRect().toJSON()])"
    )
    boxes = {name: box for name, box in labels if name in result.caches}
    assert len(boxes) == len(result.caches) > 200
    for (m, a), (n, b) in combinations(boxes.items(), 2):
        across = min(a["right"], b["right"]) - max(a["left"], b["left"])
        assert min(across, min(a["bottom"], b["bottom"]) - max(a["top"], b["top"])) < 1
        east = result.positions[m][0] - result.positions[n][0]
        assert abs(east) < 2 or (east > 0) == (a["x"] > b["x"])


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("result.json", '"format": 1', '"format": 2', "result.json: format: Input should be 1"),
        ("result.json", "}", "", "result.json: Invalid JSON"),
        ("plan.csv", ",", ";", "plan.csv: line 2: expected content, cache, hit_probability"),
    ],
)
def test_a_spoiled_result_is_refused(tmp_path, capsys, name, old, new, message):
    solve("line", out=tmp_path)
    (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
    assert main(["report", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err
