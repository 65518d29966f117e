import csv
import json
import shutil
import signal
import subprocess

import psutil
import pytest

from orchestrator.cli import main
from orchestrator.compare.grid import Job, jobs_for
from orchestrator.compare.journal import Journal, journal_heading
from orchestrator.compare.summary import interval
from orchestrator.paper.experiments import variant
from orchestrator.workload.traces.source import TraceFile
from tests.support import COMMAND, PATIENCE, ROOT, until, zipf
from ttlnet import load_scenario, simulate


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_each_row_is_what_simulate_gives_and_intervals_cover_the_seeds(tmp_path):
    sweeps = ["--sweep", "alpha=0.6,1e0", "--sweep", "name==1+1"]
    options = [
        "--policy",
        "mcdp,lru:lcd",
        "--seeds",
        "3",
        "--requests",
        "20000",
        "--out",
        str(tmp_path),
    ]
    assert main(["compare", "line", *sweeps, *options]) == 0
    runs = rows(tmp_path / "runs.csv")
    assert len(runs) == 12
    assert list(runs[-1].values())[:4] == ["lru:lcd", "1e0", "'=1+1", "2"]
    alone = simulate(
        variant("line", 1.0), policy="lru", placement="lcd", requests=20_000, seed=2
    ).measured
    assert (float(runs[-1]["utility"]), float(runs[-1]["edge_hit_ratio"])) == (
        alone.utility,
        alone.hits["3"] / 20_000,
    )
    first = rows(tmp_path / "summary.csv")[0]
    mean, width = interval([float(run["hit_ratio"]) for run in runs[:3]])
    assert [float(first[key]) for key in ("low", "mean", "high")] == [
        mean - width,
        mean,
        mean + width,
    ]
    assert (tmp_path / "hit_ratio.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("count", "t"), [(2, 12.706), (6, 2.571), (10, 2.262), (30, 2.045)])
def test_intervals_follow_students_t(count, t):
    assert interval([-1.0, 1.0] * (count // 2)) == pytest.approx(
        (0, t / (count - 1) ** 0.5), rel=2e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
async def test_an_interrupted_comparison_resumes_without_redoing_a_run(
    tmp_path, spawn, capsys, number
):
    arguments = [
        "compare",
        "line",
        "--policy",
        "lru",
        "--requests",
        "2000000",
        "--out",
        str(tmp_path),
    ]
    process = spawn([*COMMAND, *arguments, "--seeds", 1000], stderr=subprocess.PIPE, text=True)
    journal = tmp_path / "journal.jsonl"
    await until(lambda: journal.exists() and journal.read_text().count("\n") >= 3)
    workers = psutil.Process(process.pid).children()
    process.send_signal(number)
    errors = process.communicate(timeout=PATIENCE)[1]
    assert (process.returncode, "to resume" in errors, "Traceback" in errors) == (1, True, False)
    await until(lambda: not any(w.is_running() and w.status() != "zombie" for w in workers))

    before = journal.read_text()
    journal.write_text(before + '\n[["lru", "9')
    seeds = before.count("\n") + 4
    assert main([*arguments, "--seeds", str(seeds)]) == 0
    assert f"resuming: {seeds - 4} of {seeds}" in capsys.readouterr().err
    assert journal.read_text().count("\n") == seeds + 1
    assert len(rows(tmp_path / "runs.csv")) == seeds
    assert main([*arguments, "--warmup", "5"]) == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--sweep discount=0.5,2", "line, discount=2: discount: must be less than or equal to 1"),
        ("--sweep dicsount=0.5", 'unknown key; did you mean "discount"?'),
        ("--sweep demands.3.rate=1", 'the scenario has no "3" there'),
        ("--sweep hop_cost=0,1", 'hop_cost: the scenario has no "pools"'),
        ("--sweep alpha", "expected KEY=VALUE"),
        ("--policy lru:prob=2", "--policy: expected prob=P"),
        ("--sweep capacity=10MB", "is in bytes, but contents have no sizes"),
        ("--policy lur", 'no policy "lur"'),
        ("--policy mcd:online --sweep objective=cost", "--online: is only for a utility"),
        ("--seeds 1000000", "at most 100,000"),
    ],
)
def test_a_bad_comparison_is_refused_and_leaves_nothing(tmp_path, capsys, arguments, message):
    assert main(["compare", "line", *arguments.split(), "--out", str(tmp_path / "o")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "o").exists()


SIZED = {
    "caches": {"edge": "1kB", "core": "1kB"},
    "demands": [zipf(["edge", "core"], rate=100)],
    "size_law": {"median": 100, "sigma": 1},
    "links": {"delay": "5ms", "origin_delay": "40ms"},
}


def compared(scenario, folder, options):
    assert (
        main(["compare", str(scenario), *options.split(), "--jobs", "1", "--out", str(folder)]) == 0
    )
    return rows(folder / "runs.csv")


@pytest.mark.slow
def test_capacities_with_units_give_bytes_latency_and_peaks(tmp_path):
    (tmp_path / "s.json").write_text(json.dumps(SIZED))
    options = "--policy mcdp,lru:prob=0.5 --sweep capacity=20%,0.5kB --seeds 1 --requests 5000"
    runs = compared(tmp_path / "s.json", tmp_path / "o", options)
    assert [run["hard_limit"] for run in runs] == ["yes", "", "yes", ""]
    small = SIZED | {"caches": {"edge": "500B", "core": "500B"}}
    choices = {"hard_limit": True}, {"policy": "lru", "placement": "prob=0.5"}
    for run, choice in zip(runs[2:], choices, strict=True):
        alone = simulate(small, requests=5_000, **choice).measured
        expected = {
            "byte_hit_ratio": alone.bytes.hit_ratio,
            "origin_bytes": alone.bytes.misses,
            "mean_latency": alone.latency.mean,
            "p95_latency": alone.latency.p95,
            "peak_occupancy": sum(alone.peak_occupancy.values()),
        }
        assert {name: float(run[name]) for name in expected} == expected
        assert all((tmp_path / "o" / f"{name}.png").exists() for name in expected)


@pytest.mark.slow
def test_a_plan_is_limited_beside_a_fixed_size_unless_told_not_to(tmp_path, capsys):
    def plan(options):
        first = compared("line", tmp_path, f"--seeds 1 --requests 5000 {options}")[0]
        return first["hard_limit"], float(first["peak_occupancy"]) <= 30

    assert plan("--policy mcdp") == ("no", False)
    assert plan("--policy mcdp,lru") == ("yes", True)
    assert "mcdp: with a hard limit" in capsys.readouterr().out
    assert plan("--policy mcdp,lru --no-hard-limit") == ("no", False)
    assert plan("--policy mcdp --hard-limit") == ("yes", True)
    assert (tmp_path / "journal.jsonl").read_text().count("\n") == 3


@pytest.mark.slow
def test_a_sweep_of_format_1_goes_on_as_it_began_and_says_so(tmp_path, capsys):
    folder = shutil.copytree(ROOT / "tests/released/sweep", tmp_path / "sweep")
    options = "--policy mcdp,lru:lcd --sweep alpha=0.6,0.9 --seeds 3 --requests 2000"
    runs, said = compared("line", folder, options), capsys.readouterr().out
    assert {run["hard_limit"] for run in runs} == {"no", ""}
    assert "peak_occupancy" not in runs[0]
    assert "an earlier version began this comparison without one" in said
    assert "8 runs of an earlier version were kept" in said
    assert {run["hard_limit"] for run in compared("line", folder, f"{options} --hard-limit")} == {
        "yes",
        "",
    }


def first_format(folder, jobs, runs):
    folder.mkdir()
    lines = [journal_heading(jobs, 1), *map(json.dumps, runs)]
    (folder / "journal.jsonl").write_text("\n".join(lines))


@pytest.mark.parametrize(("scenario", "is_kept"), [("tree-common", True), ("lollipop", False)])
def test_an_earlier_run_is_made_again_if_its_edge_hits_were_miscounted(tmp_path, scenario, is_kept):
    (job,) = jobs = jobs_for(scenario, ["lru"], {}, 1, {"requests": 1, "warmup": 0, "trace": None})
    names = ["hit_ratio", "edge_hit_ratio", "utility", "mean_hops", "cost", "mean_occupancy"]
    metrics = dict.fromkeys(names, 0.5)
    lines = [journal_heading(jobs, 2), json.dumps([job.key, metrics, False])]
    (tmp_path / "journal.jsonl").write_text("\n".join(lines))
    assert bool(Journal(tmp_path, jobs).get(job)) == is_kept
    Journal(tmp_path, jobs).add(job, metrics)
    assert Journal(tmp_path, jobs).get(job).metrics == metrics


def test_a_later_key_makes_another_scenario_of_one_in_format_1():
    def heading(**keys):
        scenario = load_scenario(load_scenario("line").model_dump() | keys)
        options = {"requests": 1, "warmup": 0, "trace": None}
        return journal_heading([Job("lru", (), 0, scenario, options)], 1)

    assert heading() == heading(links={"delay": "1ms"}) != heading(utility={"per": "byte"})


@pytest.mark.slow
def test_runs_of_format_1_are_not_mixed_with_ones_that_mean_something_else(tmp_path, capsys):
    (trace := tmp_path / "t").write_text("a\nb\n" * 5)
    jobs = jobs_for(
        "line", ["lru"], {}, 1, {"requests": None, "warmup": 0, "trace": TraceFile(str(trace))}
    )
    old_learner = [["mcdp:online", "0"], [9] * 6]
    first_format(tmp_path / "same", jobs, [[["lru", "0"], [0.8, 0.8, 0, 0, 0, 0]], old_learner])
    runs = compared(
        "line", tmp_path / "same", f"--policy lru,mcdp:online --seeds 2 --trace {trace}"
    )
    assert runs[0]["cost"] == "0" and runs[2]["cost"] != "9"
    assert "1 online runs of an earlier version's learner were run again" in capsys.readouterr().out

    first_format(tmp_path / "other", jobs, [[["lru", "0"], [0.7, 0.7, 0, 0, 0, 0]]])
    options = ["--policy", "lru", "--trace", str(trace), "--out", str(tmp_path / "other")]
    assert main(["compare", "line", *options]) == 2
    assert "lru hit 0.7000 then, and 0.8000 now" in capsys.readouterr().err


def test_a_comparison_says_once_that_sizes_were_not_used(tmp_path, capsys):
    (trace := tmp_path / "t.csv").write_text("id,size\na,5\nb,7\na,5\n")
    compared("line", tmp_path / "o", f"--policy lru --seeds 2 --trace {trace}")
    assert capsys.readouterr().out.count("t.csv: sizes were not used for capacity") == 1


@pytest.mark.slow
def test_a_resumed_comparisons_page_keeps_the_notes_and_names_the_trace(tmp_path):
    (trace := tmp_path / "<b>.csv").write_text("id,size\na,5\nb,7\na,5\n")
    for _ in range(2):
        compared("line", tmp_path / "o", f"--policy mcdp --seeds 1 --trace {trace}")
        page = (tmp_path / "o/report.html").read_text("utf-8")
        assert "<h1>line, on &lt;b&gt;.csv</h1>" in page
        assert "sizes were not used for capacity" in page
        assert "(has seen the trace)" in page


@pytest.mark.parametrize("metrics", [None, [1, 2], {"hit_ratio": 1}, ["x"] * 6, "sixsix"])
@pytest.mark.parametrize("limit", [[], [False]])
def test_a_damaged_entry_is_passed_over(tmp_path, metrics, limit):
    jobs = jobs_for("line", ["lru"], {}, 2, {"requests": 1, "warmup": 0, "trace": None})
    first_format(tmp_path / "o", jobs, [[jobs[0].key, metrics, *limit], [jobs[1].key, [1] * 6]])
    assert list(Journal(tmp_path / "o", jobs).entries) == [(jobs[1].key, False)]
