"""Runs a comparison's jobs on all cores or on a cluster, but for those that its journal has."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from orchestrator.compare.grid import Job, Metrics, jobs_for, limited, parse_sweeps, run_job
from orchestrator.compare.journal import Journal
from orchestrator.compare.summary import write_summary
from orchestrator.control import inputs
from ttlnet.errors import InputError, RunError

# How far a hit ratio may move because the planner stops at a slightly different point.
_PLAN_TOLERANCE = 0.002


def compare(
    scenario: str,
    out: str,
    policy: str,
    sweep: list[str],
    seeds: int,
    jobs: int | None,
    hard_limit: bool | None = None,
    cluster: str | None = None,
    **options: Any,
) -> list[str]:
    """Gives a few lines on the outcome. `options` go to `simulate`."""
    inputs.within(1, jobs=1 if jobs is None else jobs)
    sweeps, contenders = parse_sweeps(sweep), list(dict.fromkeys(policy.split(",")))
    wanted = jobs_for(scenario, contenders, sweeps, seeds, options)
    journal = Journal(Path(out), wanted)
    wanted, limits = _with_limits(wanted, journal, hard_limit)
    missing, earlier = _missing(wanted, journal, out)
    remarks, notes = limits + earlier, list[str]()
    console = Console(stderr=True)
    if journal.entries:
        console.print(f"resuming: {len(wanted) - len(missing)} of {len(wanted)} runs are done")
    with Progress(*Progress.get_default_columns(), MofNCompleteColumn(), console=console) as bar:
        task = bar.add_task("comparing", total=len(wanted), completed=len(wanted) - len(missing))
        if cluster is None:
            ended = _in_parallel(missing, jobs)
        else:
            ended = _on_cluster(missing, cluster, jobs, console.print)
        for job, (metrics, own_notes) in ended:
            notes[:0] = [note for note in own_notes if note not in notes]
            journal.add(job, metrics)
            bar.advance(task)
    runs = [(job, entry.metrics) for job in wanted if (entry := journal.get(job))]
    return [*notes, *remarks, *write_summary(Path(out), runs, list(sweeps), notes, remarks)]


def _with_limits(
    jobs: list[Job], journal: Journal, asked: bool | None
) -> tuple[list[Job], list[str]]:
    """The jobs, each plan under a hard limit if it should be, and a line that says which."""
    if not (plans := ", ".join(dict.fromkeys(job.policy for job in jobs if job.planned))):
        line = "--hard-limit changes nothing: these policies keep to it anyway"
        return jobs, [line] if asked else []
    if asked is False or (asked is None and not any(job.fixed for job in jobs)):
        return jobs, [f"{plans}: no hard limit, so a cache may hold more than its capacity"]
    if asked is None and any(e.format == 1 for j in jobs if j.planned and (e := journal.get(j))):
        return jobs, [
            f"{plans}: no hard limit, as an earlier version began this comparison without one; "
            "--hard-limit runs them again under it"
        ]
    line = f"{plans}: with a hard limit; --no-hard-limit bounds only the mean occupancy"
    return [limited(job) for job in jobs], [line]


def _missing(jobs: list[Job], journal: Journal, out: str) -> tuple[list[Job], list[str]]:
    """The jobs to run, and what became of any that are in format 1."""
    entries = [(job, journal.get(job)) for job in jobs]
    missing = [job for job, entry in entries if not entry]
    old = [(job, entry.metrics) for job, entry in entries if entry and entry.format == 1]
    notes = []
    online = [job for job, _ in old if job.online]
    if 0 < len(online) < sum(job.online for job in jobs):
        missing, old = missing + online, [(job, own) for job, own in old if not job.online]
        notes.append(f"{len(online)} online runs of an earlier version's learner were run again")
    elif online:
        notes.append("the online runs are those of an earlier version's learner")
    if old:
        notes.append(
            f"{len(old)} runs of an earlier version were kept, so the tables have only its "
            "six metrics; a new --out gives all"
        )
    if old and missing and jobs[0].options["trace"]:
        job, before = max(old, key=lambda run: run[0].fixed)
        now, tolerance = run_job(job)[0], 0 if job.fixed else _PLAN_TOLERANCE
        if any(abs(now[key] - before[key]) > tolerance for key in ("hit_ratio", "edge_hit_ratio")):
            raise InputError(
                f"--out: {out} is from an earlier version, which read this trace otherwise: "
                f"{job.policy} hit {before['hit_ratio']:.4f} then, and {now['hit_ratio']:.4f} now; "
                "no run can be added to it, so give a new --out"
            )
    return missing, notes


def _in_parallel(
    jobs: list[Job], workers: int | None
) -> Iterator[tuple[Job, tuple[Metrics, list[str]]]]:
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(workers, context, initializer=_tie_to_parent) as pool:
        try:
            running = {pool.submit(run_job, job): job for job in jobs}
            for future in as_completed(running):
                yield running[future], future.result()
        except BrokenExecutor:
            raise RunError("a worker died, perhaps for want of memory; try fewer --jobs") from None
        finally:
            for worker in context.active_children():
                worker.kill()


def _on_cluster(
    jobs: list[Job], address: str, at_once: int | None, say: Callable[[str], None]
) -> Iterator[tuple[Job, tuple[Metrics, list[str]]]]:
    try:
        from orchestrator.compare.cluster import on_cluster
    except ImportError as error:
        raise InputError(
            f"--cluster: needs Dask ({error}); install ttlnet with its extra `cluster`, "
            'or pip install "dask[distributed]"'
        ) from None
    if jobs:
        yield from on_cluster(jobs, address, at_once, say)


def _tie_to_parent() -> None:
    def follow() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, daemon=True).start()
