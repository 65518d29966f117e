"""An agent in a process that `ttlnet serve` launched. The two talk through a private folder."""

import os
import pickle
import sys
import threading
import time
from pathlib import Path
from typing import Any

from node_agent.http.config import Address, AgentConfig, Ports
from ttlnet.errors import InputError, RunError

# All but the last are suffixes of an agent's own files.
CONFIG, PORTS, FINAL, NEIGHBOURS = ".config", ".ports", ".final", "neighbours"
_serving = threading.Event()


def put(file: Path, value: object) -> None:
    """It appears whole."""
    partial = file.with_name(file.name + ".partial")
    partial.write_bytes(pickle.dumps(value))
    partial.replace(file)


def get(file: Path) -> Any:
    """None until it is there."""
    try:
        return pickle.loads(file.read_bytes())
    except FileNotFoundError:
        return None


def orphaned() -> None:
    """Once it serves, an agent needs no orchestrator."""
    if not _serving.is_set():
        os._exit(0)


def main(stem: str) -> None:
    from node_agent.http.workers.front import run_cache

    files = Path(stem)

    def exchange(ports: Ports) -> dict[str, Address]:
        put(files.with_suffix(PORTS), ports)
        while (neighbours := get(files.with_name(NEIGHBOURS))) is None:
            time.sleep(0.05)
        _serving.set()
        return dict(neighbours)

    def read() -> AgentConfig:
        if not isinstance(config := get(files.with_suffix(CONFIG)), AgentConfig):
            raise InputError("`ttlnet serve` has gone, and only it reads the scenario")
        return config

    try:
        put(files.with_suffix(FINAL), run_cache(read(), exchange, read))
    except (InputError, RunError) as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit("stopped before it served")
