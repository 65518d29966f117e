"""When two names are one. An accent may be one character or two, and that makes no difference."""

from collections.abc import Callable, Iterable
from unicodedata import normalize


def first_repeat(names: Iterable[str]) -> str | None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            return name
        seen.add(name)
    return None


def spelling_among(known: Iterable[str]) -> Callable[[str], str]:
    """Gives a name as `known` spells it. An exact match wins, and an unknown name is left alone."""
    exact = dict.fromkeys(known)
    composed = {normalize("NFC", name): name for name in exact if not name.isascii()}
    return lambda name: name if name in exact else composed.get(normalize("NFC", name), name)
