"""An agent as a forked process, which starts in no time, and can die at any step of a write."""

import os
import random
import signal

from node_agent.http.agent import run_agent
from node_agent.http.control import purge_api
from node_agent.http.disk.catalogue import Catalogue
from node_agent.http.disk.files import Files
from ttlnet.learning.core import Core

Core.load()
_TORN = ["writev", "writev", "pwrite"]
_STEPS = [(Files, "publish"), (Files, "remove"), (Catalogue, "record"), (Catalogue, "add")]


def _die():
    os.kill(os.getpid(), signal.SIGKILL)


def _tear(name, draw):
    """The next such write puts only a part in the file."""

    def torn(opened, data, *offset):
        data = b"".join(data) if name == "writev" else data
        write(opened, data[: draw.randrange(len(data))], offset[0] if offset else 0)
        _die()

    write = os.pwrite
    setattr(os, name, torn)


def _stop_at(owner, name, after):
    def last(*arguments):
        if after:
            step(*arguments)
        _die()

    step = getattr(owner, name)
    setattr(owner, name, last)


def live(config, pipe, seed, prelude):
    """SIGUSR1 picks the step that will be its last."""

    def doom(*_):
        _tear(draw.choice(_TORN), draw)
        if draw.random() < 0.6:
            _stop_at(*draw.choice(_STEPS), after=draw.random() < 0.5)

    def on_ready(ports):
        pipe.send(ports)
        return pipe.recv()

    draw = random.Random(seed)
    signal.signal(signal.SIGUSR1, doom)
    # So that some purges are answered while a cache is away.
    purge_api._WAIT_SECONDS = 0.5
    exec(prelude, {})
    run_agent(config, on_ready)
