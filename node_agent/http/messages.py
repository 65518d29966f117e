"""What HTTP agents send each other, in MessagePack. See docs/reference/http.md."""

from math import inf
from typing import Annotated, Literal, NamedTuple, Self

import msgpack
from pydantic import BaseModel, ConfigDict, Field, FiniteFloat

from node_agent.http.config import Amount
from ttlnet.mqtt.frames import topic, unpack

Number = Annotated[int, Field(ge=0, lt=2**63)]
Scope = Literal["change", "url", "prefix", "tag", "soft-url", "soft-prefix", "soft-tag"]
Subject = Literal["prices", "purges", "purge", "purged"]


def http_topic(
    network: str, recipient: str | None, sender: str | None, subject: Subject | None
) -> str:
    return topic(network, recipient, sender, subject and f"http-{subject}")


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)
    format: Literal[1] = 1

    def encode(self) -> bytes:
        payload: bytes = msgpack.packb(self.model_dump())
        return payload

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        """Raises ValueError, with a short cause."""
        return unpack(cls, payload)


class Purge(NamedTuple):
    """Its `id` is the same in every cache, so that each applies it once.

    A "change" is an unsafe request's, on that host alone. With "url" and "prefix" the host may also
    be an origin's, or None for all. With "tag" the target is one. A soft purge leaves copies stale.
    """

    id: str
    scope: Scope
    host: bytes | None
    target: bytes

    @property
    def kind(self) -> str:
        return self.scope.removeprefix("soft-")

    @property
    def is_soft(self) -> bool:
        return self.scope.startswith("soft-")


class Position(NamedTuple):
    """How many entries of a cache's log of purges. `log` changes when the cache restarts."""

    log: str
    entries: Number


class Purges(Message):
    """The sender's log from `start` to `end`, and how much of the recipient's it has `seen`.

    `gap` says that entries before `start` are lost, and `more` that there are some after `end`.
    `clock` is the sender's. It is `asking` for an answer, to learn what it missed while away.
    """

    start: Number
    end: Position
    purges: list[Purge]
    seen: Position
    gap: bool
    more: bool
    clock: FiniteFloat
    asking: bool = False


class PurgeOrder(Message):
    purge: Purge


class PurgeReceipt(Message):
    """It is not `safe` if a disk may still hold the copies after a restart."""

    id: str
    dropped: Number
    safe: bool = True


class WorkerOrder(Message):
    """From a cache to its workers. With `wait`, until the other caches have the purges too."""

    purges: list[Purge]
    wait: bool


class Carried(Message):
    """What came of some purges. `away` are the caches that have not said that they have them."""

    dropped: Number
    safe: bool
    away: list[str]


class Offer(NamedTuple):
    """A copy that was let go. Without `has_body`, it only tells the next cache so.

    The origin took `seconds` over it. The last two are as the learner takes them.
    """

    content: Number
    size: Annotated[int, Field(ge=0, lt=2**48)]
    hint: Number
    demand: Number
    has_body: bool
    seconds: Amount | None = None
    lifetime: Annotated[float, Field(ge=-inf)] = inf
    stale_share: Annotated[float, Field(ge=0, le=1)] = 0.0


class Offers(Message):
    offers: list[Offer]


class Wanted(Message):
    """Indices of the offers whose bodies are to follow."""

    offers: list[Number]


class HandOff(NamedTuple):
    """`generated_at` is on the receiver's clock, so that time on the way counts toward the Age.

    `seen` is how much of the receiver's log of purges had been applied when the copy was let go.
    A slice has its index for `part`, and an outline is `sliced`: it has a length and a version.
    """

    demand: Number
    hint: Number
    host: bytes
    target: bytes
    https: bool
    variant: bytes
    generated_at: FiniteFloat
    seen: Position
    head: bytes
    body: bytes
    provenance: tuple[Amount, bytes, Annotated[float, Field(ge=0)]] = 0.0, b"", inf
    part: int = -1
    sliced: tuple[Number, bytes] | None = None


class HandOffs(Message):
    copies: list[HandOff]
