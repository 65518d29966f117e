"""What a comparison writes and prints."""

import math
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from statistics import NormalDist

import numpy as np

from orchestrator.compare.grid import Job, Metrics, workload_title
from orchestrator.results.files import whole, write_csv
from orchestrator.results.report.comparison import ABOUT_FILE, About, Estimates, write_plots
from orchestrator.results.report.page import write_report
from orchestrator.results.report.stored import read_json
from orchestrator.simulator import policies
from ttlnet.errors import InputError
from ttlnet.scenario.units import Bytes, Share

# Student's t at 97.5%, for 1 to 4 degrees of freedom. From 5 on, a series is good to 0.1%.
_STUDENT = (12.706, 4.303, 3.182, 2.776)
# The metrics that are printed, and the formats of a mean and of its interval.
_PRINTED = {
    "hit_ratio": (".4f", ".4f"),
    "byte_hit_ratio": (".4f", ".4f"),
    "utility": (".5g", ".2g"),
}


def interval(values: list[float]) -> tuple[float, float]:
    """The mean, and the half-width of its 95% confidence interval: NaN for a single value."""
    freedom, mean = len(values) - 1, sum(values) / len(values)
    if not freedom or not math.isfinite(mean):
        return mean, math.nan
    z = NormalDist().inv_cdf(0.975)
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
    )
    series = z + sum(term / freedom**power for power, term in enumerate(terms, 1))
    t = _STUDENT[freedom - 1] if freedom <= len(_STUDENT) else series
    return mean, t * float(np.std(values, ddof=1)) / math.sqrt(len(values))


def write_summary(
    folder: Path,
    runs: list[tuple[Job, Metrics]],
    swept: list[str],
    notes: list[str],
    remarks: list[str],
) -> list[str]:
    """Writes the tables, the plots and the report, of the metrics that every run has.

    Gives a line for each setting. For `notes` and `remarks`, see `About`.
    """
    names = [name for name in runs[0][1] if all(name in metrics for _, metrics in runs)]
    write_csv(
        folder / "runs.csv",
        ["policy", *swept, "seed", *names, "hard_limit"],
        ([*job.key, *map(metrics.get, names), _limit(job)] for job, metrics in runs),
    )
    groups = defaultdict(list)
    for job, metrics in runs:
        groups[job.key[:-1]].append(metrics)
    estimates: Estimates = {
        key: {name: interval([metrics[name] for metrics in own]) for name in names}
        for key, own in groups.items()
    }
    jobs = {job.policy: job for job, _ in runs}
    rows = (
        [*key, name, len(groups[key]), mean, mean - width, mean + width, _limit(jobs[key[0]])]
        for key, own in estimates.items()
        for name, (mean, width) in own.items()
    )
    header = ["policy", *swept, "metric", "seeds", "mean", "low", "high", "hard_limit"]
    write_csv(folder / "summary.csv", header, rows)
    _write_about(folder, [job for job, _ in runs], "origin_bytes" in names, notes, remarks)
    write_plots(folder)
    write_report(folder)
    return [
        f"{' '.join([policy, *map('{}={}'.format, swept, values)])}: "
        + ", ".join(_printed(name, *own[name]) for name in _PRINTED if name in own)
        for (policy, *values), own in estimates.items()
    ]


def _write_about(
    folder: Path, jobs: list[Job], has_bytes: bool, notes: list[str], remarks: list[str]
) -> None:
    # Only a run reads the inputs, and a comparison that resumes may have none left to make.
    with suppress(InputError):
        notes = notes or read_json(About, folder / ABOUT_FILE).notes
    about = About(
        title=workload_title(jobs[0].scenario, jobs[0].options["trace"]),
        labels={policy: _label(job) for policy, job in {job.policy: job for job in jobs}.items()},
        in_bytes=has_bytes
        and all(
            isinstance(amount, Bytes | Share)
            for scenario in {job.values: job.scenario for job in jobs}.values()
            for _, amount in scenario.capacities()
        ),
        notes=notes,
        remarks=remarks,
    )
    with whole(folder / ABOUT_FILE) as file:
        file.write(about.model_dump_json(indent=2) + "\n")


def _label(job: Job) -> str:
    policy = job.options["policy"]
    if job.fixed:
        placement = job.options.get("placement", "lce")
        return policy if policies.places_itself(policy) else f"{policy}, {placement}"
    if job.online:
        return f"{policy}, online"
    seen = "\n(has seen the trace)" if job.options["trace"] else ""
    return f"{policy}, {'' if job.hard_limit else 'no '}hard limit{seen}"


def _limit(job: Job) -> str:
    return ("yes" if job.hard_limit else "no") if job.planned else ""


def _printed(name: str, mean: float, width: float) -> str:
    first, second = _PRINTED[name]
    spread = "" if math.isnan(width) else f" ± {width:{second}}"
    return f"{name.replace('_', ' ')} {mean:{first}}{spread}"
