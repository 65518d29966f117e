"""One cache's logic for one run: messages in, messages out."""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from node_agent.paper_methods import PaperDual, PaperPrimal
from node_agent.pricing import Pricing
from node_agent.proximal import Proximal
from node_agent.serving import Serving
from node_agent.slots import Slots
from node_agent.sweeps import Sweeps, Task
from node_agent.timing import set_timers
from ttlnet import messages
from ttlnet.messages import ORCHESTRATOR, Event, Message, Outgoing, Report
from ttlnet.upper_bound import upper_bound


class Agent:
    """Made from a `Setup`, which must then be its first message. `log` hears its story."""

    def __init__(
        self, name: str, setup: messages.Setup, log: Callable[[Event], None] = lambda event: None
    ) -> None:
        self.neighbours = sorted({n for leg in setup.legs for n in (leg.inner, leg.outer) if n})
        self._log = log
        self._story: list[Event] = []
        self._slots = Slots(setup)
        self._sweeps = Sweeps(setup.legs)
        self._pricing: Pricing[Any]
        if setup.method.name == "proximal":
            self._pricing = Proximal(name, self._slots, self._sweeps)
        else:
            method = PaperDual if setup.method.name == "paper-dual" else PaperPrimal
            self._pricing = method(self._slots, self._sweeps)
        self._serving = Serving(self._slots, self._sweeps)
        self._timer = np.zeros(self._slots.count)
        self._served = False
        self._next_story_round = 5
        self._tasks: deque[Task[Report]] = deque()

    def handle(self, sender: str, message: Message) -> list[Outgoing]:
        """Take one message, go as far as it allows, and give what must be sent."""
        if isinstance(message, messages.Batch):
            self._sweeps.deliver(sender, message)
        else:
            self._tasks.append(self._obey(message))
        while self._tasks:
            try:
                next(self._tasks[0])
                break
            except StopIteration as finished:
                self._sweeps.outbox.append((ORCHESTRATOR, finished.value))
                self._tasks.popleft()
        outgoing, self._sweeps.outbox = self._sweeps.outbox, []
        return outgoing

    def _obey(self, command: Message) -> Task[Report]:
        slots, pricing = self._slots, self._pricing
        match command:
            case messages.Setup():
                self._tell_setup()
            case messages.Iterate():
                rounds = yield from pricing.iterate(command)
                if pricing.rounds >= self._next_story_round:
                    self._next_story_round = 3 * pricing.rounds
                    self._tell_prices("round", f"round {pricing.rounds}")
                return messages.Progress(rounds=rounds)
            case messages.Settle():
                pricing.keep(command.keep)
                pricing.state = pricing.best
                verdict = "converged" if command.converged else "not converged"
                self._tell_prices(
                    verdict.replace(" ", "_"), f"{verdict} in {pricing.rounds} rounds"
                )
            case messages.SetTimers():
                timers = yield from set_timers(
                    slots, self._sweeps, pricing.best.plan, command.floor
                )
                self._timer = timers.seconds
                return messages.TimersSet(hit_probability=timers.hit_probability, fits=timers.fits)
            case messages.Serve():
                self._served = True
                yield from self._serving.serve(command, self._timer)
            case messages.Finish():
                return self._summary()
            case _:
                raise ValueError(f"{command.kind} is not a command")
        return messages.Done()

    def _summary(self) -> messages.Summary:
        slots, best, counts = self._slots, self._pricing.best, self._serving.counts()
        if self._served:
            hits, seconds = int(counts.hits.sum()), counts.seconds_holding
            mean = float(np.average(np.arange(len(seconds)), weights=seconds))
            text = f"served {hits:,} hits, mean occupancy {mean:.2f}"
            self._tell("served", text, hits=hits, mean_occupancy=mean)
        bound = 0.0
        if slots.stores and not slots.setup.costs:
            bound = upper_bound(slots.utility, slots.sharing, slots.capacity, slots.even())
        return messages.Summary(
            hit_probability=best.plan,
            timer=self._timer,
            cache_price=best.cache_price,
            occupancy=self._slots.sharing.occupancy(best.plan),
            upper_bound=bound,
            counts=counts,
            story=self._story,
        )

    def _tell_setup(self) -> None:
        slots = self._slots
        self._tell(
            "setup",
            f"capacity {slots.capacity:g}, {slots.count:,} flows, "
            f"neighbours: {', '.join(self.neighbours) or 'none'}",
            capacity=slots.capacity,
            flows=slots.count,
            neighbours=self.neighbours,
        )

    def _tell_prices(self, event: str, headline: str) -> None:
        state = self._pricing.state
        price, occupancy = state.cache_price, self._slots.sharing.occupancy(state.plan)
        self._tell(
            event,
            f"{headline}: ν {price:.4g}, occupancy {occupancy:.2f} of {self._slots.capacity:g}, "
            f"residual {state.residual:.1e}",
            round=self._pricing.rounds,
            nu=price,
            occupancy=occupancy,
            residual=state.residual,
        )

    def _tell(self, event: str, text: str, **fields: bool | int | float | list[str] | None) -> None:
        self._story.append(Event(time=time.time(), event=event, text=text, fields=fields))
        self._log(self._story[-1])
