"""Writes report.html for a folder: one run's result, a comparison, or a split of a budget."""

from pathlib import Path

from orchestrator.results.files import whole
from orchestrator.results.report import charts, comparison, sizing, tables
from orchestrator.results.report.drawing import MOST_SHOWN
from orchestrator.results.report.goals import Goal
from orchestrator.results.report.network_map import MappedNetwork, draw_map
from orchestrator.results.report.rendering import plain_text, render, svg
from orchestrator.results.report.stored import read_folder
from ttlnet.errors import InputError

_CHARTS = (
    charts.convergence,
    charts.placement,
    charts.timers,
    charts.hit_ratios,
    charts.occupancy,
    charts.timeline,
)


def _result_page(folder: Path) -> str:
    stored = read_folder(folder)
    result = stored.result
    return render(
        "result.html",
        r=result,
        goal=Goal(result.objective, result.online, result.unit),
        priced=any(cache.price is not None for cache in result.caches.values()),
        map=draw_map(MappedNetwork.of(result)),
        charts={draw.__name__: svg(draw(stored)) for draw in _CHARTS},
        caches=tables.caches(result),
        unstored=tables.unstored(result.unstored),
        pools=tables.pools(result),
        links=tables.links(result),
        stored_contents=len(stored.presence),
        most=MOST_SHOWN,
    )


# The file that tells each kind of folder.
_PAGES = {"result.json": _result_page, "summary.csv": comparison.page, "split.csv": sizing.page}


def write_report(folder: Path) -> Path:
    """Raises InputError if the folder's files are not a result."""
    make = next((make for name, make in _PAGES.items() if (folder / name).exists()), None)
    if make is None:
        raise InputError(f"{folder}: {_why_no_report(folder)}")
    with plain_text():
        page = make(folder)
    with whole(folder / "report.html") as file:
        file.write(page)
    return folder / "report.html"


def _why_no_report(folder: Path) -> str:
    if not folder.is_dir():
        return "no such folder; give the folder that holds result.json, summary.csv or split.csv"
    if (folder / "journal.jsonl").exists():
        return "this comparison is not finished; run `ttlnet compare` again with this --out"
    return "holds no results: it has no result.json, summary.csv or split.csv"
