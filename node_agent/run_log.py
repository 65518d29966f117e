"""The few lines that an agent logs about one run."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from node_agent.planning.pricing import State
from ttlnet.mqtt.messages import Event, LogField, RoundTerms, Served, Setup
from ttlnet.mqtt.status import LOG_LINES
from ttlnet.scenario.units import room_text


class RunLog:
    """`log` hears each line as it is written. The last few are also kept for the orchestrator."""

    def __init__(self, log: Callable[[Event], None] = lambda event: None) -> None:
        self._log = log
        self._lines: deque[Event] = deque(maxlen=200)
        self._unreported: deque[Event] = deque(maxlen=LOG_LINES)
        self._capacity, self._in_bytes, self._next_round = 0.0, False, 5
        self._hits, self._seconds, self._stored_seconds = 0, 0.0, 0.0

    def begin(self, setup: Setup, flows: int) -> None:
        self._capacity, self._in_bytes, self._next_round = setup.capacity, setup.in_bytes, 5
        neighbours = setup.neighbours()
        work = "online" if setup.online else f"{flows:,} flows"
        room = room_text(setup.capacity, setup.in_bytes)
        goal = "its own hits" if setup.online else "cost" if setup.costs else "utility"
        text = (
            f"capacity {room}, {work}, ν for {goal}, neighbours: {', '.join(neighbours) or 'none'}"
        )
        self.write("setup", text, capacity=setup.capacity, flows=flows, neighbours=neighbours)

    def progress(self, rounds: int, state: State[Any], occupancy: float) -> None:
        if rounds >= self._next_round:
            self._next_round = 3 * rounds
            self._prices("round", f"round {rounds}", rounds, state, occupancy)

    def learning(
        self, rounds: int, terms: RoundTerms, timers: Callable[[], dict[str, float]]
    ) -> None:
        """The same in online mode, with the timers in place of the residual."""
        if rounds >= self._next_round:
            self._next_round, own = 3 * rounds, timers()
            state = self._state(terms.cache_price, terms.occupancy)
            self.write(
                "round",
                f"round {rounds}: {state}, {_listed(own)}",
                round=rounds,
                nu=terms.cache_price,
                occupancy=terms.occupancy,
                residual=terms.residual,
                timers=own,
            )

    def learnt(self, cache_price: float, timers: dict[str, float]) -> None:
        text = f"at the end: ν {cache_price:.4g}, {_listed(timers)}"
        self.write("learnt", text, nu=cache_price, timers=timers)

    def verdict(self, converged: bool, rounds: int, state: State[Any], occupancy: float) -> None:
        word = "converged" if converged else "not converged"
        self._prices(word.replace(" ", "_"), f"{word} in {rounds} rounds", rounds, state, occupancy)

    def neighbours(self, prices: dict[str, float]) -> None:
        if prices:
            listed = ", ".join(f"{name}: {price:.4g}" for name, price in sorted(prices.items()))
            self.write("neighbour_prices", f"the neighbours' last ν: {listed}")

    def count(self, served: Served, measured: bool) -> None:
        if measured:
            self._hits += sum(len(visit.hits) for visit in served.visits)
            self._seconds += served.seconds
            self._stored_seconds += served.stored_seconds

    def end(self) -> list[Event]:
        if self._seconds:
            mean = self._stored_seconds / self._seconds
            held = room_text(mean, self._in_bytes, ".2f")
            text = f"served {self._hits:,} hits, mean occupancy {held}"
            self.write("served", text, hits=self._hits, mean_occupancy=mean)
        return list(self._lines)

    def write(self, event: str, text: str, **fields: LogField) -> None:
        self._lines.append(Event(time=time.time(), event=event, text=text, fields=fields))
        self._unreported.append(self._lines[-1])
        self._log(self._lines[-1])

    def news(self) -> list[Event]:
        """The last lines written since this was last asked."""
        lines = list(self._unreported)
        self._unreported.clear()
        return lines

    def _prices(
        self, event: str, headline: str, rounds: int, state: State[Any], occupancy: float
    ) -> None:
        text = f"{headline}: {self._state(state.cache_price, occupancy)}"
        self.write(
            event,
            f"{text}, residual {state.residual:.1e}",
            round=rounds,
            nu=state.cache_price,
            occupancy=occupancy,
            residual=state.residual,
        )

    def _state(self, cache_price: float, occupancy: float) -> str:
        held = room_text(occupancy, self._in_bytes, ".2f")
        return (
            f"ν {cache_price:.4g}, occupancy {held} of {room_text(self._capacity, self._in_bytes)}"
        )


def _listed(timers: dict[str, float]) -> str:
    listed = ", ".join(f"{count}: {seconds:.3g} s" for count, seconds in timers.items())
    return f"timers by count of requests: {listed}" if timers else "no timer ends"
