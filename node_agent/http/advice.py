"""The paths that most often could not be stored, and why, in bounded memory."""

from collections import Counter

from node_agent.http.control.telemetry import Unstored
from node_agent.http.rules.key import Key, escaped
from node_agent.http.rules.storing import Objection

_MOST_COUNTED, _MOST_TOLD, _LONGEST_PATH = 2000, 20, 200
# These are the operator's own wish, or the cache's choice, and no rule would mend them.
_NO_FAULT: tuple[Objection, ...] = ("bypass", "not-admitted", "partial", "superseded")


class Advice:
    """A count is never too high. It is too low if its path was once among the rarer half."""

    def __init__(self) -> None:
        self._counts: Counter[tuple[bytes, Objection]] = Counter()

    def count(self, key: Key, objection: Objection) -> None:
        if objection not in _NO_FAULT:
            path = key.host + key.target.partition(b"?")[0]
            self._counts[path[:_LONGEST_PATH], objection] += 1
            if len(self._counts) > _MOST_COUNTED:
                # Of equal counts the newer stay, so that a path that turns busy can get in.
                newest_first = Counter(dict(reversed(self._counts.items())))
                self._counts = Counter(dict(newest_first.most_common(_MOST_COUNTED // 2)[::-1]))

    def most_common(self) -> list[Unstored]:
        return [
            Unstored(escaped(path).decode(), objection, count)
            for (path, objection), count in self._counts.most_common(_MOST_TOLD)
        ]
