"""SIGHUP asks for a reload, and may come before there is anything to reload."""

import asyncio
import signal
import sys
from collections.abc import Callable


class Reloads:
    """From its making, the signal neither ends the process nor is lost. Windows has none."""

    def __init__(self) -> None:
        self._asked = False
        if sys.platform != "win32":
            signal.signal(signal.SIGHUP, self._put_off)

    def begin(self, reload: Callable[[], None]) -> None:
        if sys.platform != "win32":
            asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, reload)
        if self._asked:
            reload()

    def _put_off(self, *_: object) -> None:
        self._asked = True
