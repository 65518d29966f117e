"""What the commands share: their output, and running a network until it is stopped."""

import asyncio
import signal
import sys
from collections.abc import Callable, Coroutine, Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from orchestrator.cli.commands import Options
from ttlnet.errors import InputError, printable, quoted

if TYPE_CHECKING:
    from orchestrator.serve.network import HttpNetwork


def say(*lines: str, file: Any = None) -> None:
    # A closed terminal or pipe is no reason to stop serving.
    with suppress(OSError):
        print("\n".join(map(printable, lines)), file=file, flush=True)


def warn(line: str) -> None:
    say(line, file=sys.stderr)


def refuse(options: Options, names: Iterable[str], cause: str) -> None:
    for name in names:
        if options[name] not in (None, []):
            raise InputError(f"--{name.replace('_', '-')}: {cause}")


async def until_stopped(
    network: "HttpNetwork", work: Callable[[], Coroutine[Any, Any, object]]
) -> None:
    """Once it is ready, a signal is the ordinary end. A closed terminal counts, unless by nohup."""
    task = asyncio.current_task()
    if task and sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        task.get_loop().add_signal_handler(
            signal.SIGHUP, lambda: task.cancelling() or task.cancel()
        )
    warn("starting the agents; the first time, they compile the learner")
    async with network.serving():
        edges = network.endpoints.edges
        first = next(iter(edges.values()))
        say(
            *(f"cache {quoted(edge)} serves users on {url}" for edge, url in edges.items()),
            f"try `curl -i {first}/` twice, and `ttlnet watch {network.folder}`",
            "Ctrl-C drains the caches, and writes the result",
        )
        with suppress(asyncio.CancelledError):
            await work()
        warn("draining")


def show_outcome(network: "HttpNetwork") -> None:
    from orchestrator.cli.display import show_result

    show_result(network.result)
    say(f"results are in {network.folder}; open report.html there")
