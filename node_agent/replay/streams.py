"""A window's events in online mode: making, merging and parting them."""

from collections.abc import Iterable, Sequence

import numpy as np

from ttlnet.arrays import BoolArray, FloatArray, IntArray
from ttlnet.learning import records
from ttlnet.learning.hints import MOST_HOPS
from ttlnet.learning.records import EVENT, Records
from ttlnet.mqtt.messages import Entering

# numpy copies records a field at a time unless they are opaque.
_OPAQUE = np.dtype((np.void, EVENT.itemsize))


def from_users(entering: Entering) -> Records:
    events = np.zeros(len(entering.time), EVENT)
    events["key"], events["time"] = entering.content, entering.time
    events["size"], events["position"] = entering.size, entering.position
    if len(entering.lifetime):
        events["lifetime"] = np.where(entering.lifetime < 0, np.inf, _as_told(entering.lifetime))
    return events


def postpone(events: Records, time: float) -> None:
    """Have them happen then, with what is left of their lifetimes."""
    events["lifetime"], events["time"] = _as_told(_expiries(events) - time), time


def _as_told(lifetime: FloatArray) -> FloatArray:
    return np.where(lifetime > 0, lifetime, records.ALREADY_STALE)


def _expiries(events: Records) -> FloatArray:
    return np.where(events["lifetime"] == 0, np.inf, events["time"] + events["lifetime"])


def joined(streams: Iterable[Records]) -> Records:
    """A new array of them all, end to end."""
    opaque = [np.zeros(0, _OPAQUE), *(events.view(_OPAQUE) for events in streams)]
    return np.concatenate(opaque).view(EVENT)


def in_order(events: Records) -> Records:
    position = events["position"]
    if (position[1:] >= position[:-1]).all():
        return events
    return events.take(np.argsort(position, kind="stable"))


def by_route(route: IntArray, wanted: Sequence[int], values: Records) -> list[Records]:
    """The values on each wanted route, in order."""
    if len(wanted) == 1:
        own = route == wanted[0]
        return [values if own.all() else values.compress(own)]
    order = np.argsort(route, kind="stable")
    route, values = route[order], values.take(order)
    starts, ends = np.searchsorted(route, wanted), np.searchsorted(route, wanted, "right")
    return [values[start:end] for start, end in zip(starts, ends, strict=True)]


def passed_on(requests: Records) -> Records:
    """Missed requests, as they go on from a cache that has not yet learnt from them."""
    # A hint's lowest bits count its hops, up to a limit.
    hops = requests["hint"] & MOST_HOPS
    requests["hint"] += hops < MOST_HOPS
    return requests


class Holdings:
    """What a cache held at each moment of a window that it has been through."""

    def __init__(self, held: IntArray, events: Records, answers: Records, out: Records) -> None:
        admitted = events.compress(answers["flags"] & records.ADMITTED)
        changes = joined([admitted, out.compress(out["source"] == records.EVICTED)])
        self._held, self._changes = np.append(np.sort(held), -1), np.sort(_stamps(changes))

    def had(self, events: Records) -> BoolArray:
        """Whether it held each one's content when that event came."""
        key, stamps = events["key"], _stamps(events)
        at_the_end = self._held[np.searchsorted(self._held[:-1], key)] == key
        ends = ((key.astype(np.uint64) + np.uint64(1)) << np.uint64(32)) - np.uint64(1)
        later = np.diff(np.searchsorted(self._changes, [stamps, ends], "right"), axis=0)[0]
        # Admissions and evictions take turns, so an odd number since then means the opposite.
        had: BoolArray = at_the_end != (later % 2)
        return had


class Expiries:
    """When a cache's copies would go stale, at each moment of a window that it has been through.

    `copies` are those that it began with, or just those of them that expire.
    """

    def __init__(self, copies: Records, events: Records, answers: Records) -> None:
        renewals = events.compress(answers["flags"] & (records.ADMITTED | records.RENEWED))
        stamps = np.concatenate([(copies["key"] << 32).view(np.uint64), _stamps(renewals)])
        order = np.argsort(stamps, kind="stable")
        self._stamps = stamps[order]
        self._keys = np.append(-1, np.append(copies["key"], renewals["key"])[order])
        self._expires = np.append(np.inf, np.append(copies["expires"], _expiries(renewals))[order])

    def had_passed(self, events: Records) -> BoolArray:
        """Whether the last copy of each one's content was stale when that event came."""
        last = np.searchsorted(self._stamps, _stamps(events), "right")
        is_its_own = self._keys[last] == events["key"]
        passed: BoolArray = is_its_own & (events["time"] >= self._expires[last])
        return passed


def _stamps(events: Records) -> Records:
    """One number that sorts by content, and then by position."""
    stamps: Records = (events["key"] << 32) | (events["position"] + 1)
    return stamps.view(np.uint64)
