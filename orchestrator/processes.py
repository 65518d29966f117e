"""Launching the broker and the agents, watching them, and leaving none behind."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

from ttlnet.errors import RunError, printable

_GRACE_SECONDS = 2


class _Child(NamedTuple):
    title: str
    process: subprocess.Popen[bytes]
    log: Path


class Processes:
    def __init__(self) -> None:
        self._children: list[_Child] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        # Agents first: they would log the loss of the broker.
        deadline = time.monotonic() + _GRACE_SECONDS
        for _, process, _ in reversed(self._children):
            try:
                process.communicate(timeout=max(deadline - time.monotonic(), 0.05))
            except subprocess.TimeoutExpired:
                if sys.platform == "win32":
                    process.kill()
                else:
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()

    def launch(self, title: str, arguments: list[str], log: Path) -> None:
        """Start `orchestrator.child` with these arguments, its output going to `log`."""
        with log.open("ab") as output:
            process = subprocess.Popen(
                # -P: a folder of the user's that happens to be called ttlnet is not our code.
                [sys.executable, "-P", "-m", "orchestrator.child", *arguments],
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
                env=os.environ | {"PYTHONIOENCODING": "utf-8", "OPENBLAS_NUM_THREADS": "1"},
                # Ctrl-C then reaches the orchestrator alone, which stops them in order.
                start_new_session=True,
            )
        self._children.append(_Child(title, process, log))

    def check(self) -> None:
        """Raise RunError if one has died."""
        for title, process, log in self._children:
            if (code := process.poll()) is not None:
                how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
                with suppress(OSError, IndexError):
                    last_line = log.read_text("utf-8", "replace").strip().splitlines()[-1]
                    how += f"; its log ends: {printable(last_line)}"
                raise RunError(f"{title} {how}")
