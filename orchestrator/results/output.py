"""What a run leaves behind, whether it ends or is cut short."""

import asyncio
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from orchestrator.results.files import claimed, written
from orchestrator.results.result import Result
from ttlnet.errors import RunError


@contextmanager
def results_folder(
    out: str | os.PathLike[str] | None, so_far: Callable[[str], Result]
) -> Iterator[Path | None]:
    """Claim the folder. If the work is cut short, write what it had, and say so."""
    with claimed(out) as folder:
        try:
            yield folder
        except (asyncio.CancelledError, RunError) as error:
            result = so_far(str(error) or "stopped by the user") if folder else None
            if result and (result.rounds or result.measured):
                reported(result, folder)
            raise


def reported(result: Result, folder: Path | None) -> Result:
    """Write its files and its page, if there is a folder."""
    written(result, folder)
    if folder:
        # Importing matplotlib takes a second, which a call without a folder is spared.
        from orchestrator.results.report.page import write_report

        write_report(folder)
    return result
