"""Events that come one at a time, and reach a `Core` in short runs.

numpy takes microseconds to make or read even a small array of records. So the arrays here last,
and `struct` writes and reads their bytes.
"""

import struct

import numpy as np

from ttlnet.learning import records
from ttlnet.learning.core import Core

# The fields of `records.EVENT` and `records.ANSWER`, in order.
Event = tuple[int, int, int, float, int, int, int, int, float, float, float]
_EVENT, _ANSWER = struct.Struct("<qqqdiiiiffd"), struct.Struct("=qii")
MOST_PENDING = 512


class Pending:
    """`used` and `held` are the core's, as of the last run."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self._events = np.zeros(MOST_PENDING, records.EVENT)
        self._answers = np.zeros(MOST_PENDING, records.ANSWER)
        self._event_bytes = self._events.view(np.uint8).data
        self._answer_bytes = self._answers.view(np.uint8).data
        self.count = 0
        self.make_room()

    def make_room(self) -> None:
        """For all that a run can send. Only the pages that are written take memory."""
        self.used, self.held = int(self._core.state["used"]), int(self._core.state["held"])
        self._most_held = 2 * self.held + MOST_PENDING
        self._out = np.empty(self._core.most_sent(MOST_PENDING) + self._most_held, records.EVENT)
        self._out_bytes = self._out.view(np.uint8).data

    def add(self, *event: float) -> bool:
        """Takes the fields of an `Event`, and says whether a run is due."""
        _EVENT.pack_into(self._event_bytes, self.count * _EVENT.size, *event)
        self.count += 1
        return self.count == MOST_PENDING

    def run(self) -> tuple[int, list[Event]]:
        """Apply them all. Gives the flags of the last answer, and the events that are sent on."""
        count, self.count = self.count, 0
        if not count:
            return 0, []
        sent = self._core.apply_into(self._events, count, self._answers, self._out)
        self.used, self.held, flags = _ANSWER.unpack_from(
            self._answer_bytes, (count - 1) * _ANSWER.size
        )
        events = list(_EVENT.iter_unpack(self._out_bytes[: sent * _EVENT.size])) if sent else []
        if self.held > self._most_held:
            self.make_room()
        return flags, events
