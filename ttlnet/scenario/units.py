"""Amounts with a unit: bytes, a share of the catalogue, delays and durations."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from ttlnet.errors import quoted

# Doubles count whole bytes exactly up to here.
MAX_BYTES = 10**15
_DECIMAL = {"B": 1, "kB": 10**3, "MB": 10**6, "GB": 10**9, "TB": 10**12}
_UNITS = _DECIMAL | {"KiB": 2**10, "MiB": 2**20, "GiB": 2**30, "TiB": 2**40}
BYTES = {unit.lower(): factor for unit, factor in _UNITS.items()}
# A micro sign, and a Greek mu.
SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "\u00b5s": 1e-6, "\u03bcs": 1e-6, "ns": 1e-9}
_AMOUNT = re.compile(r"\s*(-?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d{1,3})?)\s*(%|[^\W\d_]+)\s*")
DURATION = r"^\s*(\d{1,10}(?:\.\d{1,9})?)\s*([smhdw])\s*$"
_DURATIONS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_MOST_DAYS = 3650


class Bytes(float):
    """A capacity in bytes. A plain float counts contents."""

    def __str__(self) -> str:
        return f"{self:.0f}B"


class Share(float):
    """A capacity as a percentage of the catalogue."""

    def __str__(self) -> str:
        return f"{self:.15g}%"


def parse_amount(text: str) -> Bytes | Share | None:
    """None unless it is a number and a unit. Raises ValueError."""
    if not (match := _AMOUNT.fullmatch(text)):
        return None
    number, unit = Decimal(match[1]), match[2].lower()
    if unit == "%":
        if not 0 <= number <= 100:
            raise ValueError(f"a share is from 0% to 100%; got {quoted(text)}")
        return Share(number)
    if unit not in BYTES:
        raise ValueError(f"no unit {quoted(match[2])}; use {', '.join(_UNITS)}")
    if number and not 1 <= number * BYTES[unit] <= MAX_BYTES:
        raise ValueError(f"must be from 1B to {byte_text(MAX_BYTES)}; got {quoted(text)}")
    return Bytes(int(number * BYTES[unit]))


def check_one_kind(capacities: Sequence[tuple[str, float]]) -> None:
    """Raises ValueError if some have units and some do not. Each comes with its place."""
    kinds = {isinstance(x, Bytes | Share): (place, x) for place, x in capacities[::-1] if x}
    if len(kinds) > 1:
        (place, count), (other, amount) = kinds[False], kinds[True]
        raise ValueError(
            f"{place}: {count:g} counts contents, but {other} is {capacity_text(amount)}; "
            "add a unit such as MB or % to every capacity, or to none"
        )


def parse_seconds(value: Any) -> float:
    """A bare number could be seconds or milliseconds, so only 0 may go without a unit."""
    if (match := _AMOUNT.fullmatch(str(value))) and match[2].lower() in SECONDS:
        return float(match[1]) * SECONDS[match[2].lower()]
    if str(value) in ("0", "0.0"):
        return 0.0
    raise ValueError(f"a delay has a unit, s, ms or us, as in 5ms; got {quoted(str(value))}")


def parse_duration(value: Any) -> float:
    if str(value) in ("0", "0.0"):
        return 0.0
    if not (match := re.match(DURATION, str(value))):
        raise ValueError(f"a time has a unit, s, m, h, d or w, as in 30s; got {quoted(str(value))}")
    if (seconds := float(match[1]) * _DURATIONS[match[2]]) > _MOST_DAYS * _DURATIONS["d"]:
        raise ValueError(f"a time is at most {_MOST_DAYS}d; got {quoted(str(value))}")
    return seconds


def byte_text(amount: float) -> str:
    """To four figures, such as 152.1 kB."""
    amount = float(f"{amount:.4g}")
    unit = next((u for u in reversed(_DECIMAL) if amount >= _DECIMAL[u]), "B")
    return f"{amount / _DECIMAL[unit]:.4g} {unit}"


def capacity_text(amount: float) -> str:
    """A capacity as a scenario states it."""
    return str(amount) if isinstance(amount, Share) else room_text(amount, type(amount) is Bytes)


def room_text(amount: float, in_bytes: bool, form: str = "g") -> str:
    """A capacity or an occupancy. `form` is the format of a number of contents."""
    return byte_text(amount) if in_bytes else format(amount, form)
