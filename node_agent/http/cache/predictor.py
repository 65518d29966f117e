"""What a URL's last responses have shown, and so what is worth trying on its next miss."""

from node_agent.http.cache.recent import Recent
from node_agent.http.rules.key import Key
from node_agent.http.rules.storing import Objection

_NOTE_SECONDS, _MOST_BAD_SLICES = 120, 3


class Predictor:
    """A request is `personal` if it has a cookie or a login. Those have notes of their own."""

    def __init__(self) -> None:
        self._unshared: Recent[Objection] = Recent(_NOTE_SECONDS)
        self._lengths: Recent[int] = Recent(_NOTE_SECONDS)
        self._bad_slices: Recent[tuple[int, float]] = Recent(_NOTE_SECONDS)
        self._declined: Recent[bool] = Recent(_NOTE_SECONDS)

    def why_unshared(self, key: Key, personal: bool) -> Objection | None:
        """While there is a reason, nobody waits for another's fetch."""
        return self._unshared.get((key, personal))

    def note_unshared(self, key: Key, personal: bool, reason: Objection) -> None:
        self._unshared.set((key, personal), reason)
        self._lengths.discard((key, personal))

    def note_storable(self, key: Key, personal: bool) -> None:
        self._unshared.discard((key, personal))

    def note_part(self, key: Key, personal: bool, length: int) -> None:
        """A range has shown that the whole, of this length, may be stored."""
        if not self._declined.get(key):
            self._lengths.set((key, personal), length)

    def note_declined(self, key: Key) -> None:
        """The whole was fetched for a range, and the store would not have it."""
        self._declined.set(key, True)

    def note_bad_slice(self, key: Key, generated_at: float, *, surely: bool) -> None:
        """It was of another version, as after a change; or `surely`, ranges are not served.

        An outline, known by when it was generated, counts once however many were reading it.
        """
        count, last = self._bad_slices.get(key) or (0, 0.0)
        count = _MOST_BAD_SLICES if surely else count + (generated_at != last)
        self._bad_slices.set(key, (count, generated_at))

    def may_slice(self, key: Key) -> bool:
        """Not if its versions keep changing, as when each backend has its own ETag."""
        return (self._bad_slices.get(key) or (0,))[0] < _MOST_BAD_SLICES

    def take_length(self, key: Key, personal: bool) -> int | None:
        """If the whole is worth fetching for a range. Each note is good for one try."""
        length = self._lengths.get((key, personal))
        self._lengths.discard((key, personal))
        return None if self._declined.get(key) else length
