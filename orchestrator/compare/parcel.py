"""A job packed for a machine that has none of our files, and how it is run there.

A scenario holds its graph already, so only a trace's files go with it.
"""

import hashlib
import os
import pickle
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from orchestrator.compare.grid import Job, Metrics, run_job
from orchestrator.workload.traces.source import TraceFile
from ttlnet.errors import InputError


@cache
def build() -> str:
    """Names this code. Installs from git share a version, so it has a digest of the source too."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for package in "ttlnet", "node_agent", "orchestrator":
        for path in sorted((root / package).rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_text("utf-8").encode())
    return f"ttlnet {version('ttlnet')} (source {digest.hexdigest()[:8]})"


def _places(trace: TraceFile) -> list[tuple[str, str]]:
    """Each file or folder that was given, and its place in a parcel. Its name may tell a format."""
    given = [os.fspath(path) for path in (trace.path, *trace.more_paths)]
    return [(path, f"{n}/{Path(path).name.removeprefix('..')}") for n, path in enumerate(given)]


def files_of(trace: TraceFile) -> Iterator[tuple[Path, str]]:
    """Each file to send, and its place in a parcel."""
    # Its copies would pass for two files.
    if len(set(map(os.path.realpath, trace.paths))) < len(trace.paths):
        raise InputError(f"{trace.path}: a file is given twice")
    for given, place in _places(trace):
        for file in map(Path, TraceFile(given).paths):
            yield file, (place / file.relative_to(given)).as_posix()


def run_parcel(
    job: bytes, scenario: list[bytes], files: list[tuple[str, list[bytes]]], scratch: str
) -> tuple[Metrics, list[str]]:
    """As `run_job`. Notes and errors name the user's files, not their copies in `scratch`."""
    whole: Job = pickle.loads(job)._replace(scenario=pickle.loads(b"".join(scenario)))
    if not (trace := whole.options["trace"]):
        return run_job(whole)
    with TemporaryDirectory(prefix="ttlnet-", dir=scratch) as folder:
        for place, pieces in files:
            (path := Path(folder, place)).parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as file:
                file.writelines(pieces)
        originals = {str(Path(folder, place)): given for given, place in _places(trace)}

        def as_given(text: str) -> str:
            for copy, given in originals.items():
                text = text.replace(copy, str(Path(given)))
            return text

        first, *more = originals
        copied = replace(trace, path=first, more_paths=tuple(more))
        try:
            metrics, notes = run_job(whole._replace(options=whole.options | {"trace": copied}))
        except InputError as error:
            raise InputError(as_given(str(error))) from None
        return metrics, list(map(as_given, notes))
