"""One cache's logic for one epoch of one run: messages in, messages out."""

from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np

from node_agent.planning.paper_methods import PaperDual, PaperPrimal
from node_agent.planning.pricing import Pricing
from node_agent.planning.proximal import Proximal
from node_agent.planning.slots import Slots
from node_agent.planning.timing import set_timers
from node_agent.replay.planned_cache import PlannedCache
from node_agent.run_log import RunLog
from node_agent.sweeps import Sweeps, Task
from ttlnet.arrays import FloatArray
from ttlnet.mqtt import messages
from ttlnet.mqtt.messages import ORCHESTRATOR, Message, Outgoing, Report
from ttlnet.pricing.upper_bound import upper_bound

if TYPE_CHECKING:
    from node_agent.replay.online import Online

_FEW_SLOTS = 20_000


class Agent:
    """Made from a `Setup`, which must then be its first message.

    When the network changes, a new agent takes over the copies and prices of the `previous` one.
    """

    def __init__(
        self, name: str, setup: messages.Setup, run_log: RunLog, previous: "Agent | None" = None
    ) -> None:
        previous = None if setup.fresh else previous
        self.setup, self.run_log = setup, run_log
        self._slots = slots = Slots(setup)
        self._sweeps = sweeps = Sweeps(setup.visits)
        self._cache: PlannedCache = PlannedCache(
            setup, sweeps, previous._cache if previous else None
        )
        self._online: Online | None = None
        self._pricing: Pricing[Any]
        if setup.online:
            # Late, so that an agent that only plans never loads numba.
            from node_agent.replay import online

            self._online = online.Online(setup, sweeps, previous._online if previous else None)
        if setup.method.name == "proximal":
            warm = previous._pricing if previous else None
            self._pricing = Proximal(
                name, slots, sweeps, warm if isinstance(warm, Proximal) else None
            )
        else:
            self._pricing = (PaperDual if setup.method.name == "paper-dual" else PaperPrimal)(
                slots, sweeps
            )
        self._timer = np.zeros(slots.count)
        # Whether a step takes milliseconds at most.
        self.is_quick = slots.count < _FEW_SLOTS
        self._tasks: deque[Task[Report]] = deque()

    @property
    def cache_price(self) -> float:
        """ν in the plan that it serves by."""
        return (self._online or self._pricing.best).cache_price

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
                self.run_log.begin(command, slots.count)
            case messages.Iterate():
                rounds = yield from pricing.iterate(command)
                self.run_log.progress(
                    pricing.rounds, pricing.state, self._occupancy(pricing.state.plan)
                )
                return messages.Progress(rounds=rounds)
            case messages.Settle():
                pricing.keep(command.keep)
                best = pricing.best
                self.run_log.verdict(
                    command.converged, pricing.rounds, best, self._occupancy(best.plan)
                )
                self.run_log.neighbours(self._sweeps.neighbour_prices)
            case messages.SetTimers():
                timers = yield from set_timers(
                    slots, self._sweeps, pricing.best.plan, command.floor
                )
                self._timer = timers.seconds
                return messages.TimersSet(hit_probability=timers.hit_probability, fits=timers.fits)
            case messages.Serve():
                served = yield from (
                    self._online.serve(command)
                    if self._online
                    else self._cache.serve(command, lambda visit: self._timer[slots.of(visit)])
                )
                self.run_log.count(served, command.measured)
                return served
            case messages.Replan() if online := self._online:
                this_round = yield from online.replan()
                self.run_log.learning(online.rounds, this_round, online.timers)
                return messages.Progress(rounds=[this_round])
            case messages.Describe():
                return self._online.summary() if self._online else self._summary()
            case messages.Finish():
                if online := self._online:
                    self.run_log.learnt(online.cache_price, online.timers())
                    self.run_log.neighbours(self._sweeps.neighbour_prices)
                return messages.Farewell(story=self.run_log.end())
            case _:
                raise ValueError(f"{command.kind} is not a command here")
        return messages.Done()

    def _occupancy(self, plan: FloatArray) -> float:
        return self._slots.sharing.occupancy(plan)

    def _summary(self) -> messages.Summary:
        slots, best = self._slots, self._pricing.best
        bound = 0.0
        if slots.stores and not self.setup.costs:
            bound = upper_bound(
                slots.utility,
                slots.sharing,
                slots.capacity,
                slots.even(),
                self.setup.reserve.surplus,
            )
        return messages.Summary(
            hit_probability=best.plan,
            timer=self._timer,
            cache_price=best.cache_price,
            occupancy=self._occupancy(best.plan),
            upper_bound=bound,
        )
