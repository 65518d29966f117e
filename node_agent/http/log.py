"""An HTTP agent's log of events, which is not its access log."""

import time
import traceback
from collections import deque
from contextlib import suppress
from typing import Any

from node_agent.http.config import AgentConfig, Ports
from node_agent.http.control.neighbours import Neighbour
from node_agent.http.control.telemetry import Telemetry
from node_agent.http.messages import Purge
from node_agent.log_format import log_line
from ttlnet.errors import quoted
from ttlnet.mqtt.messages import Event

# So many go out with the telemetry, each second.
_LINES_KEPT, _LONGEST_KEPT = 5, 300
_OF_THE_WHOLE_CACHE = ("ready", "serving", "stopped")


def count_of_copies(count: int) -> str:
    return "1 copy" if count == 1 else f"{count:,} copies"


class Log:
    def __init__(self, config: AgentConfig) -> None:
        self._config = config
        self._bugs = 0
        self.last_lines: deque[str] = deque(maxlen=_LINES_KEPT)

    def note(self, event: str, text: str, fields: dict[str, Any] | None = None) -> None:
        config, name = self._config, self._config.cache_of(self._config.name)
        if config.worker and event in _OF_THE_WHOLE_CACHE:
            return
        text = f"worker {config.worker}: {text}" if config.worker else text
        record = Event(time=time.time(), event=event, text=text, fields=fields or {})
        line = log_line(config.log_format, name, None, record) + "\n"
        self.last_lines.append(log_line("text", name, None, record)[:_LONGEST_KEPT])
        # A full disk, a closed pipe or a terminal with no ν is no reason to stop serving.
        with suppress(OSError, UnicodeError):
            if config.log_file:
                with config.log_file.open("a", encoding="utf-8") as file:
                    file.write(line)
            else:
                print(line, end="", flush=True)

    def ready(self, ports: Ports) -> None:
        users = f"users on {self._config.scheme}://{ports.users}, " if ports.users else ""
        self.note("ready", f"{users}neighbours on {ports.neighbours}, admin on {ports.admin}")

    def summary(self, now: Telemetry) -> None:
        timers = ", ".join(f"{n}: {seconds:.3g} s" for n, seconds in list(now.timers.items())[:4])
        text = (
            f"{now.state}: {now.received:,} requests, {now.hits:,} hits; holds {now.occupancy:,} "
            f"of {now.capacity:,.0f} {now.unit}; ν {now.price:.4g}"
        )
        fields = now.model_dump(include={"received", "hits", "occupancy", "price"})
        fields |= {f"timer_{n}": seconds for n, seconds in now.timers.items()}
        self.note(now.state, text + (f"; timers by requests {timers}" if timers else ""), fields)

    def neighbour(self, neighbour: Neighbour) -> None:
        who = f"neighbour {quoted(neighbour.name)} at {neighbour.client.address}"
        if neighbour.trouble:
            self.note("neighbour-down", f"{who} {neighbour.trouble}; going round it")
        else:
            self.note("neighbour-up", f"{who} is up")

    def purged(self, purge: Purge, copies: int) -> None:
        url = ((purge.host or b"") + purge.target).decode(errors="replace")
        self.note("purged", f"purged {purge.scope} {quoted(url)}: {count_of_copies(copies)}")

    def gap(self, cache: str) -> None:
        self.note("emptied", f"dropped every copy, having missed purges from {quoted(cache)}")

    def bug(self, error: Exception) -> None:
        self._bugs += 1
        # The first, second, fourth and so on, so that requests cannot fill the log.
        if self._bugs.bit_count() == 1:
            place = traceback.extract_tb(error.__traceback__)[-1]
            self.note("failed", f"a request failed in {place.name}: {error!r}")
