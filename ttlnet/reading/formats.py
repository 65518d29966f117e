"""Finds a file's format. A reader lists its formats by name, and a user may name any of them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

Sample = TypeVar("Sample")
Result = TypeVar("Result")


class Format(NamedTuple, Generic[Sample, Result]):
    """With no `recognises`, it is only read when it is named."""

    read: Callable[[Sample], Result]
    recognises: Callable[[Sample], object] = lambda _: False


def find_format(
    formats: Mapping[str, Format[Sample, Result]], sample: Sample, asked: str = "auto"
) -> str:
    """The one that was asked for, or the first that recognises the sample. "" if it is not here."""
    if asked != "auto":
        return asked if asked in formats else ""
    return next((name for name, each in formats.items() if each.recognises(sample)), "")


def most(test: Callable[[Sample], object], items: Sequence[Sample]) -> bool:
    """At least half, so that titles and damaged lines do not hide a format."""
    return 2 * sum(bool(test(item)) for item in items) >= max(len(items), 1)
