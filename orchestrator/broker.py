"""The embedded broker: iotcore where it is installed, else a Mosquitto on PATH."""

import asyncio
import os
import shutil
import socket
from importlib.util import find_spec
from pathlib import Path

from orchestrator.processes import Processes
from ttlnet.errors import RunError
from ttlnet.link import Broker

_START_SECONDS = 30
# MQTT's own limit. The brokers' defaults are too small for a window or a large catalogue.
_LARGEST_PACKET = 268_435_455


def find_mosquitto() -> str | None:
    # Debian and Homebrew put it where an ordinary user's PATH does not look.
    folders = [*os.get_exec_path(), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"]
    return shutil.which("mosquitto", path=os.pathsep.join(folders))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


async def start_broker(processes: Processes, scratch: Path) -> Broker:
    """Launch a broker on a free loopback port, and wait until it listens."""
    broker = Broker("127.0.0.1", free_port())
    if find_spec("iotcore"):
        arguments = ["broker", str(broker.port), str(_LARGEST_PACKET)]
    elif mosquitto := find_mosquitto():
        config = scratch / "mosquitto.conf"
        config.write_text(
            f"listener {broker.port} {broker.host}\nallow_anonymous true\nset_tcp_nodelay true\n"
            f"max_packet_size {_LARGEST_PACKET}\n"
        )
        arguments = ["program", mosquitto, "-c", str(config)]
    else:
        raise RunError("no broker to embed: install iotcore or mosquitto, or pass --broker URL")
    processes.launch("the embedded broker", arguments, scratch / "broker.log")
    for _ in range(_START_SECONDS * 50):
        processes.check()
        try:
            socket.create_connection(broker, timeout=1).close()
        except OSError:
            await asyncio.sleep(0.02)
        else:
            return broker
    raise RunError(f"the embedded broker did not listen within {_START_SECONDS} s")
