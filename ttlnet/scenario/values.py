"""The kinds of value that a scenario holds, and their limits."""

from collections.abc import Callable
from itertools import islice
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)

from ttlnet.scenario.units import (
    DURATION,
    MAX_BYTES,
    Bytes,
    Share,
    parse_amount,
    parse_duration,
    parse_seconds,
)

MAX_NAME_LENGTH = 200
MIN_RATE = 1e-100
MAX_RATE = 1e15
MIN_CAPACITY = 1e-3
MAX_DELAY = 1e6
# More keys than any section has.
_MOST_KEYS = 100


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {value}")
    return value


def whole_if_digits(value: Any) -> Any:
    return int(value) if isinstance(value, str) and value.isdecimal() else value


def _sane_rate(rate: float) -> float:
    if rate and not MIN_RATE <= rate <= MAX_RATE:
        raise ValueError(f"a rate is 0, or from {MIN_RATE:g} to {MAX_RATE:g}; got {rate:g}")
    return rate


def _sane_capacity(capacity: float) -> float:
    if 0 < capacity < MIN_CAPACITY:
        raise ValueError(f"a capacity is 0, or at least {MIN_CAPACITY:g}; got {capacity:g}")
    return capacity


def _one_line(name: str) -> str:
    if any(character < " " for character in name):
        raise ValueError("a cache's name cannot hold control characters")
    return name


def _with_unit(value: Any, as_number: Callable[[Any], float]) -> float:
    if isinstance(value, Bytes | Share):
        return value
    amount = parse_amount(value) if isinstance(value, str) else None
    return as_number(value) if amount is None else amount


def _in_bytes(value: Any) -> Any:
    amount = parse_amount(value) if isinstance(value, str) else None
    if isinstance(amount, Share):
        raise ValueError("a size is a number of bytes, not a share")
    return value if amount is None else int(amount)


def in_parts(mapping: Any, validate: Callable[[Any], Any]) -> Any:
    """Stops at the first part that has a fault."""
    if not isinstance(mapping, dict) or len(mapping) <= _MOST_KEYS:
        return validate(mapping)
    items, valid = iter(mapping.items()), {}
    while part := dict(islice(items, _MOST_KEYS)):
        valid.update(validate(part))
    return valid


def _schema(units: str, **number: Any) -> WithJsonSchema:
    """A number, or text that is a number with one of `units`, in any case."""
    pattern = rf"^\s*[0-9.][0-9.eE+-]*\s*({units})\s*$"
    return WithJsonSchema({"type": ["number", "string"], "pattern": pattern, **number})


_BYTE_UNITS = "([kKmMgGtT][iI]?)?[bB]"
Number = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Rate = Annotated[Number, AfterValidator(_sane_rate)]
Capacity = Annotated[
    Number,
    AfterValidator(_sane_capacity),
    WrapValidator(_with_unit),
    PlainSerializer(lambda value: str(value) if isinstance(value, Bytes | Share) else value),
    _schema(f"{_BYTE_UNITS}|%", minimum=0),
]
Size = Annotated[
    Whole, Field(ge=1, le=MAX_BYTES), BeforeValidator(_in_bytes), _schema(_BYTE_UNITS, minimum=1)
]
Delay = Annotated[
    Number,
    Field(le=MAX_DELAY),
    BeforeValidator(parse_seconds),
    PlainSerializer(lambda seconds: f"{seconds!r}s"),
    _schema("[mMuUnN\u00b5\u03bc]?[sS]", minimum=0, maximum=0),
]
Duration = Annotated[
    float,
    BeforeValidator(parse_duration),
    PlainSerializer(lambda seconds: f"{seconds:.9f}".rstrip("0").rstrip(".") + "s"),
    WithJsonSchema({"type": ["string", "number"], "pattern": DURATION, "maximum": 0}),
]
CacheName = Annotated[
    str,
    Field(min_length=1, max_length=MAX_NAME_LENGTH),
    AfterValidator(_one_line),
    WithJsonSchema({"type": ["string", "number"]}),
]
ContentName = Annotated[str, Field(min_length=1)]
# Collections stop early at a fault, since an error for each of millions would fill memory.
FAIL_FAST = Field(fail_fast=True)
Capacities = Annotated[dict[CacheName, Capacity], WrapValidator(in_parts)]
Rates = Annotated[dict[ContentName, Rate], WrapValidator(in_parts)]
Sizes = Annotated[dict[ContentName, Size], WrapValidator(in_parts)]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, defer_build=True
    )

    @model_validator(mode="before")
    @classmethod
    def _bounds_its_errors(cls, data: Any) -> Any:
        """Each unknown key makes an error, and the first few say enough."""
        if isinstance(data, dict) and len(data) > _MOST_KEYS:
            return dict(islice(data.items(), _MOST_KEYS))
        return data
