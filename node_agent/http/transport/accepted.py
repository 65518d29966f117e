"""What a server and the connections that it has accepted expect of each other."""

import asyncio
from collections.abc import Callable, Collection
from typing import Protocol

from node_agent.http.config import Limits
from node_agent.http.transport.exchange import Handler, Refusal
from node_agent.http.transport.stream import Broken

# To close on unread input would reset the connection, so the client has this long to close first.
LINGER_SECONDS = 1.0
State = tuple[object, ...]


class Accepted(Protocol):
    transport: asyncio.Transport

    @property
    def tasks(self) -> Collection[asyncio.Task[None]]:
        """The work on its requests."""

    def check(self, now: float) -> None:
        """End what has been in one state for too long."""

    def drain(self) -> None:
        """Close after the responses that are under way."""

    def cut(self) -> None:
        """Close now, so that no response can pass for whole."""


class Owner(Protocol):
    """`streams` counts those that are open on all its HTTP/2 connections."""

    limits: Limits
    write_seconds: float
    handler: Handler
    report: Callable[[Exception], None]
    refused: int
    streams: int

    def admit(self, connection: Accepted) -> bool: ...
    def release(self, connection: Accepted) -> None: ...


class StateTimer:
    """Times a state by polling, which keeps the loop's timers off the hot path."""

    __slots__ = ("_since", "_state")

    def __init__(self) -> None:
        self._state: State = ()
        self._since = 0.0

    def has_lasted(self, state: State, seconds: float, now: float) -> bool:
        if state != self._state:
            self._state, self._since = state, now
        return now - self._since > seconds


def refusal_for(error: Exception, owner: Owner) -> Refusal:
    """For a handler that raised. The owner hears of it if it is a bug."""
    if not isinstance(error, Refusal | Broken | ConnectionError):
        owner.report(error)
    return error if isinstance(error, Refusal) else Refusal(500, "the cache failed")
