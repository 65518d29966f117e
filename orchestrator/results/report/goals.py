"""The goal that a price or an "optimal" serves, in the words of every page and the console."""

from typing import NamedTuple, Self

from ttlnet.mqtt.status import Status

MEANING = {
    "utility": "Utility is the scenario's score for hits. It is not the hit ratio: by default "
    "a hit counts for less the further it is from its user.",
    "cost": "Cost is the scenario's sum for searching, fetching and moving contents. "
    "Lower is better.",
}


class Goal(NamedTuple):
    """`objective` is the scenario's. `unit` is that of the capacities: contents or bytes."""

    objective: str
    online: bool
    unit: str

    @classmethod
    def of(cls, status: Status) -> Self | None:
        """None if the run has not said, as an earlier version's does not."""
        if not (status.online or status.objective):
            return None
        in_bytes = any(cache.in_bytes for cache in status.caches.values())
        return cls(status.objective or "", status.online, "bytes" if in_bytes else "contents")

    @property
    def name(self) -> str:
        """As in "the price for ..."."""
        return "own hits" if self.online else self.objective

    @property
    def meaning(self) -> str:
        return MEANING.get(self.objective, "")

    @property
    def price(self) -> str:
        room = f"room for one more {self.unit.removesuffix('s')}"
        if self.online:
            return (
                f"The price ν is what {room} would add to that cache's own hits each second, "
                "even if the next cache would have served them. On a trace or over HTTP each hit "
                "counts as 1, by default; otherwise the scenario's `utility` weighs them."
            )
        verb = "take off the plan's" if self.objective == "cost" else "add to the plan's"
        return f"The price ν is what {room} in that cache would {verb} {self.objective}."

    @property
    def explained(self) -> str:
        """The price, its goal, and where to ask about another goal."""
        advice = "To see where room would raise the hit ratio or cut latency, use `ttlnet size`."
        return " ".join(filter(None, [self.price, "" if self.online else self.meaning, advice]))
