"""Gives each content its size, and each capacity its amount, once the catalogue is known."""

from collections.abc import Mapping, Sequence
from unicodedata import normalize

import numpy as np

from ttlnet.arrays import IntArray
from ttlnet.errors import InputError, quoted
from ttlnet.scenario.format import Scenario
from ttlnet.scenario.units import Bytes, Share
from ttlnet.scenario.values import MIN_CAPACITY

_CURE = "add `sizes` or `size_law`, or use a trace that has sizes (see --size-column)"


def sizes_of(
    scenario: Scenario, origin: str, catalogue: Sequence[str], traced: IntArray | None
) -> IntArray | None:
    """A listed size comes first, then the trace's, then the law's. None if there are no sizes."""
    listed, law = scenario.sizes, scenario.size_law
    sizes = law.draw(catalogue) if traced is None and law else traced
    if listed:
        own = _listed(listed, catalogue)
        sizes = own if sizes is None else np.where(own > 0, own, sizes)
        if missing := len(sizes) - int(np.count_nonzero(sizes)):
            others = f" and {missing - 1:,} more" if missing > 1 else ""
            raise InputError(
                f"{origin}: sizes: none for content {quoted(catalogue[int(sizes.argmin())])}"
                f"{others}; list every content, or add a `size_law` for the rest"
            )
    if sizes is None and scenario.utility.per == "byte":
        raise InputError(f"{origin}: utility.per: is byte, but contents have no sizes; {_CURE}")
    return sizes


def _listed(listed: Mapping[str, int], catalogue: Sequence[str]) -> IntArray:
    """0 for a content that is not listed."""
    composed = {normalize("NFC", name): size for name, size in listed.items()}
    sizes = (listed.get(name) or composed.get(normalize("NFC", name), 0) for name in catalogue)
    return np.fromiter(sizes, np.int64, len(catalogue))


def size_notes(scenario: Scenario, catalogue: Sequence[str], in_bytes: bool) -> list[str]:
    """For a network that has sizes: which of them have no effect."""
    notes = []
    if not in_bytes:
        notes.append(
            "sizes were not used for capacity: bare numbers count contents; "
            "give capacities a unit, such as 10MB or 5%"
        )
    unused = {normalize("NFC", name): name for name in scenario.sizes}
    if unused:
        for name in catalogue:
            unused.pop(normalize("NFC", name), None)
    if unused:
        first = quoted(next(iter(unused.values())))
        notes.append(f"{len(unused):,} of `sizes` name no content at the start, such as {first}")
    return notes


def settle_capacities(
    scenario: Scenario, origin: str, contents: int, sizes: IntArray | None
) -> tuple[Scenario, bool]:
    """The scenario without shares, and whether its capacities are bytes."""
    with_units = [(p, x) for p, x in scenario.capacities() if isinstance(x, Bytes | Share)]
    if not with_units:
        return scenario, False
    for place, amount in with_units:
        if sizes is None and isinstance(amount, Bytes):
            raise InputError(f"{origin}: {place}: is in bytes, but contents have no sizes; {_CURE}")
    total = contents if sizes is None else float(sizes.sum(dtype=float))

    def amount_of(share: Share) -> float:
        """Rounded down to whole contents or bytes, but never to 0, which bypasses a cache."""
        exact = share * total / 100
        whole = int(round(exact, 6))
        if not share:
            return 0.0
        return float(whole or max(exact, MIN_CAPACITY)) if sizes is None else Bytes(whole or 1)

    def settled(caches: Mapping[str, float]) -> dict[str, float]:
        return {c: amount_of(x) if isinstance(x, Share) else x for c, x in caches.items()}

    events = [
        event.model_copy(update={"resize": settled(event.resize)}) if event.resize else event
        for event in scenario.events
    ]
    changes = {"caches": settled(scenario.caches), "events": events}
    return scenario.model_copy(update=changes), sizes is not None
