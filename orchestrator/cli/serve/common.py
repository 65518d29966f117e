"""What the commands share: their output, and running a network until it is stopped."""

import asyncio
import os
import signal
import sys
from collections.abc import Callable, Coroutine, Iterable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from orchestrator.cli.commands import Options
from ttlnet.errors import InputError, printable, quoted

if TYPE_CHECKING:
    from orchestrator.serve.network import HttpNetwork
    from ttlnet.scenario.format import Scenario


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


def _on_hang_up(reload: Callable[[], None] | None) -> None:
    """The signal also comes when the terminal is closed. That is the end, unless by nohup."""
    if sys.platform == "win32" or not (task := asyncio.current_task()):
        return
    by_nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
    had_terminal = _has_terminal()

    def hung_up() -> None:
        closed = had_terminal and not _has_terminal()
        if reload and (by_nohup or not closed):
            reload()
        elif not (by_nohup or task.cancelling()):
            task.cancel()

    task.get_loop().add_signal_handler(signal.SIGHUP, hung_up)


def _has_terminal() -> bool:
    try:
        os.close(os.open("/dev/tty", os.O_RDONLY | os.O_NONBLOCK))
    except OSError:
        return False
    return True


async def until_stopped(
    network: "HttpNetwork",
    work: Callable[[], Coroutine[Any, Any, object]],
    reread: "Callable[[], Scenario] | None" = None,
) -> None:
    """Once it is ready, a signal is the ordinary end. With `reread`, SIGHUP is a reload."""

    def reload() -> None:
        assert reread
        try:
            network.reload(reread())
            warn("reloaded the settings")
        except (InputError, OSError) as error:
            warn("kept the old settings, since the new ones cannot be used:")
            say(*str(error).splitlines(), file=sys.stderr)

    _on_hang_up(reload if reread else None)
    warn("starting the agents; the first time, they compile the learner")
    async with network.serving():
        edges = network.endpoints.edges
        first = next(iter(edges.values()))
        # The certificate names the site, and not this address.
        flags = "-ik" if first.startswith("https:") else "-i"
        say(
            *(f"cache {quoted(edge)} serves users on {url}" for edge, url in edges.items()),
            f"try `curl {flags} {first}/` twice, and `ttlnet watch {network.folder}`",
            "Ctrl-C drains the caches, and writes the result",
        )
        with suppress(asyncio.CancelledError):
            await work()
        warn("draining")


def show_outcome(network: "HttpNetwork") -> None:
    from orchestrator.cli.display import show_result

    show_result(network.result)
    say(f"results are in {network.folder}; open report.html there")
