"""The two forms of an agent's log line."""

import json
from datetime import UTC, datetime
from typing import Literal

from ttlnet.errors import printable
from ttlnet.mqtt.messages import Event

LogFormat = Literal["text", "json"]


def brief_line(event: Event) -> str:
    """For a place that already names the cache and the run."""
    return f"{datetime.fromtimestamp(event.time, UTC):%H:%M:%S} {event.text}"


def log_line(form: LogFormat, cache: str, run: str | None, event: Event) -> str:
    when = datetime.fromtimestamp(event.time, UTC)
    if form == "json":
        head = {"format": 1, "time": when.isoformat(), "cache": cache, "run": run}
        return json.dumps(head | {"event": event.event, "text": event.text} | event.fields)
    return printable(f"{when:%H:%M:%S} cache {cache}{f' run {run}' if run else ''}: {event.text}")
