"""Taking a learner back to the start of a window that a lost neighbour never finished."""

from collections.abc import Callable
from copy import deepcopy
from typing import TypeVar

from ttlnet.arrays import FloatArray
from ttlnet.learning.core import Core
from ttlnet.learning.records import Records

T = TypeVar("T")


class Journal:
    """A copy of the `core` at every window would cost more than the window. So one is made seldom,
    and what has happened since is kept and can be done again. Unless it `rewinds`, nothing is kept.
    """

    def __init__(self, core: Core, rewinds: bool) -> None:
        self.core, self._rewinds = core, rewinds
        self._saved: Core | None = None
        self._steps: list[Callable[[Core], object]] = []
        self._window = self._start = self._bytes = 0

    def begin(self, window: int) -> None:
        if self._rewinds and (not self._saved or self._bytes > self.core.nbytes):
            self._saved, self._steps, self._bytes = deepcopy(self.core), [], 0
        self._window, self._start = window, len(self._steps)

    def apply(self, events: Records) -> tuple[Records, Records]:
        return self._do(lambda core: core.apply(events), events.nbytes)

    def take_prices(self, outer: int, prices: FloatArray) -> None:
        self._do(lambda core: core.take_prices(outer, prices), prices.nbytes)

    def resize(self, capacity: float) -> None:
        """By so little that ν still holds. The next event must be a SHRINK."""

        def resize(core: Core) -> None:
            core.state["capacity"] = capacity

        self._do(resize, 8)

    def before(self, window: int) -> Core:
        """The core as it was, or will be, when that window begins. This ends the journal."""
        if window != self._window or not self._saved:
            return self.core
        for step in self._steps[: self._start]:
            step(self._saved)
        return self._saved

    def _do(self, step: Callable[[Core], T], size: int) -> T:
        if self._saved:
            self._steps.append(step)
            self._bytes += size
        return step(self.core)
