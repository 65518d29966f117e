"""The workers' processes. All are forks of one that has loaded the code, and so share its memory.

That parent has no event loop and no thread, so it can safely fork again when a worker dies. It
takes its orders from a pipe, and kills the workers if that closes.
"""

import os
import pickle
import select
import shutil
import signal
import socket
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, NoReturn

from node_agent.http.agent import run_agent
from node_agent.http.config import AgentConfig
from node_agent.http.control.telemetry import Telemetry
from node_agent.http.transport.server import Sockets
from ttlnet.errors import InputError, RunError

_RELOAD, _STOP = b"r", b"s"
_POLL_SECONDS, _LEAST_LIFE = 0.02, 1.0
_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP) if sys.platform != "win32" else ()


class Processes:
    """`sockets` are each worker's. They stay open while it is started again, so users only wait.

    `others` are the caller's own, which no worker is to keep open.
    """

    def __init__(
        self,
        configs: Sequence[AgentConfig],
        sockets: Sequence[Sockets],
        others: Sequence[socket.socket],
        note: Callable[[str, str], None],
    ) -> None:
        self._folder, self._sockets, self._note = Path(mkdtemp(prefix="ttlnet-")), sockets, note
        self._put("configs", configs)
        orders, self._orders = os.pipe()
        sys.stdout.flush()
        self._pid = os.fork()
        if not self._pid:
            os.close(self._orders)
            for each in others:
                each.close()
            _exit_after(partial(self._keep, orders))
        os.close(orders)
        self._close_sockets()

    def reload(self, configs: Sequence[AgentConfig]) -> None:
        self._put("configs", configs)
        self._order(_RELOAD)

    def stop(self) -> None:
        """The workers drain."""
        self._order(_STOP)

    def have_ended(self) -> bool:
        if self._pid and os.waitpid(self._pid, os.WNOHANG)[0]:
            self._pid = 0
        return not self._pid

    def finish(self) -> list[Telemetry]:
        """The last telemetry of each worker that drained. Raises RunError if one could not run."""
        ends = [self._get(path.name) for path in self._folder.glob("end-*[0-9]")]
        os.close(self._orders)
        shutil.rmtree(self._folder, ignore_errors=True)
        if failure := next((end for end in ends if isinstance(end, str)), None):
            raise RunError(failure)
        return ends

    def _keep(self, orders: int) -> None:
        for number in _SIGNALS:
            signal.signal(number, signal.SIG_IGN)
        workers: dict[int, int] = {}
        due, stopping = dict.fromkeys(range(len(self._sockets)), 0.0), False
        started, ends = dict(due), dict[int, str]()
        while workers or not stopping:
            for index in [i for i, at in due.items() if at <= time.monotonic() and not stopping]:
                del due[index]
                if end := ends.pop(index, None):
                    self._note("worker-died", f"worker {index + 1} {end}; starting it again")
                workers[self._fork(index)], started[index] = index, time.monotonic()
            order = (
                os.read(orders, 1) if select.select([orders], [], [], _POLL_SECONDS)[0] else None
            )
            pid, status = os.waitpid(-1, os.WNOHANG) if workers else (0, 0)
            if pid:
                index = workers.pop(pid)
                if (self._folder / f"end-{index}").exists() and os.WEXITSTATUS(status):
                    order = _STOP
                elif not stopping:
                    ends[index] = _how_it_ended(status)
                    # Ctrl-C reaches the workers too, and the order to stop may still be on its way.
                    due[index] = (started[index] if status else time.monotonic()) + _LEAST_LIFE
            if order is not None:
                number = {_RELOAD: signal.SIGHUP, _STOP: signal.SIGTERM}.get(order, signal.SIGKILL)
                for each in workers:
                    os.kill(each, number)
                if order != _RELOAD:
                    stopping = True
                    self._close_sockets()
                if not order:
                    shutil.rmtree(self._folder, ignore_errors=True)

    def _fork(self, index: int) -> int:
        (self._folder / f"end-{index}").unlink(missing_ok=True)
        # They wait until the worker can act on them.
        signal.pthread_sigmask(signal.SIG_BLOCK, _SIGNALS)
        if not (pid := os.fork()):
            _exit_after(partial(self._work, index))
        signal.pthread_sigmask(signal.SIG_UNBLOCK, _SIGNALS)
        return pid

    def _work(self, index: int) -> None:
        _die_with_parent()
        self._close_sockets(but=index)

        def read() -> AgentConfig:
            config: AgentConfig = self._get("configs")[index]
            return config

        try:
            self._put(f"end-{index}", run_agent(read(), None, read, self._sockets[index]))
        except (InputError, RunError) as error:
            self._put(f"end-{index}", str(error))
            os._exit(1)

    def _close_sockets(self, but: int | None = None) -> None:
        for index, own in enumerate(self._sockets):
            for each in own.values() if index != but else ():
                each.close()

    def _order(self, order: bytes) -> None:
        with suppress(BrokenPipeError):
            os.write(self._orders, order)

    def _put(self, name: str, value: object) -> None:
        (draft := self._folder / f"{name}.new").write_bytes(pickle.dumps(value))
        draft.replace(self._folder / name)

    def _get(self, name: str) -> Any:
        return pickle.loads((self._folder / name).read_bytes())


def _how_it_ended(status: int) -> str:
    code = os.waitstatus_to_exitcode(status)
    return f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"


def _die_with_parent() -> None:
    import ctypes

    set_parent_death_signal = 1
    ctypes.CDLL(None).prctl(set_parent_death_signal, signal.SIGKILL)


def _exit_after(work: Callable[[], None]) -> NoReturn:
    """A fork must never return into its parent's code."""
    try:
        work()
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)
