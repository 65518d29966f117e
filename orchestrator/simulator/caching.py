"""How simulated caches choose their copies. It imports no numba, so a refusal is quick."""

from typing import NamedTuple, get_args

from orchestrator.control.inputs import one_of, within
from orchestrator.simulator import policies
from orchestrator.simulator.placement import parse_placement
from orchestrator.workload.resolve import Traffic
from ttlnet.errors import InputError
from ttlnet.scenario.format import Policy, Scenario


class Caching(NamedTuple):
    """By a policy with a `fixed` size, such as LRU; or else by timers, planned or `online`."""

    fixed: str | None
    placement: str
    k: int
    hard_limit: bool
    online: bool

    @property
    def limited(self) -> bool:
        """Whether a plan's timers are held to the capacities. The others keep to them anyway."""
        return self.hard_limit and not (self.fixed or self.online)

    def check(self, scenario: Scenario, origin: str, traffic: Traffic) -> None:
        """Refuse what only agents can do, if there will be none."""
        if not (self.fixed or self.limited):
            return
        what = f"the policy {self.fixed}" if self.fixed else "--hard-limit"
        if traffic.speed is not None:
            raise InputError(f"--speed: not for {what}")
        if any(event.demand is None for event in scenario.events):
            raise InputError(f"{origin}: events: {what} takes only changes of demand")

    def notes(self, scenario: Scenario) -> list[str]:
        """On the options that have no effect."""
        fixed, notes = self.fixed, []
        if self.hard_limit and not self.limited:
            notes.append(
                f"--hard-limit changes nothing: {fixed or 'online mode'} never exceeds a capacity"
            )
        if self.placement != "lce" and (not fixed or policies.places_itself(fixed)):
            notes.append(
                f"--placement changes nothing: {fixed or scenario.policy} places copies itself"
            )
        elif self.placement == "owner" and not scenario.pools:
            notes.append("--placement owner is the same as lce: the scenario has no pools")
        return notes


def caching_for(
    policy: str | None, placement: str, k: int, hard_limit: bool, online: bool
) -> Caching:
    one_of([*get_args(Policy), *policies.names()], policy=policy or "mcdp")
    parse_placement(placement)
    within(1, 10, k=k)
    fixed = policy if policy in policies.names() else None
    return Caching(fixed, placement, k, hard_limit, online and not fixed)
