"""An agent as a process of its own, logging to standard output."""

import sys
from contextlib import suppress

from node_agent.service import Service
from ttlnet.connection import Connection
from ttlnet.logs import LogFormat, log_line
from ttlnet.messages import Event
from ttlnet.tasks import run_command


def run_agent(cache: str, connection: Connection, network: str, log_format: LogFormat) -> None:
    """Serve as one cache until Ctrl-C or SIGTERM."""

    def log(run: str | None, event: Event) -> None:
        # A full disk or a closed pipe is no reason to stop serving.
        with suppress(OSError):
            sys.stdout.write(log_line(log_format, cache, run, event) + "\n")
            sys.stdout.flush()

    with suppress(KeyboardInterrupt):
        run_command(Service(cache, connection, network, log).serve())
