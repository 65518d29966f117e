"""Where a run's broker and agents are, and how long to wait for them."""

from typing import NamedTuple

from node_agent.log_format import LogFormat
from orchestrator import defaults
from orchestrator.control.inputs import within
from ttlnet.errors import InputError
from ttlnet.mqtt.connection import Connection, File

_NEED_A_BROKER = "--network, --ca-file, --credentials, --cert-file and --key-file go with --broker"


class Deployment(NamedTuple):
    """Without a `connection`, embed a broker. Without a `network`, launch the agents."""

    connection: Connection | None
    network: str | None
    processes: int | None
    timeout: float
    patience: float
    log_format: LogFormat


def connection_to(broker: str | None, *login: File | None) -> Connection | None:
    """`login` is the files that `Connection.parse` takes."""
    if broker is not None:
        return Connection.parse(broker, *login)
    if any(login):
        raise InputError(_NEED_A_BROKER)
    return None


def deployment_for(
    connection: Connection | None,
    network: str | None,
    processes: int | None,
    timeout: float | None,
    patience: float,
    log_format: LogFormat,
) -> Deployment:
    if timeout is None:
        timeout = defaults.DEPLOYED_TIMEOUT if network else defaults.TIMEOUT
    within(1, timeout=timeout, patience=patience, processes=1 if processes is None else processes)
    if connection is None and network is not None:
        raise InputError(_NEED_A_BROKER)
    if network == "":
        raise InputError("--network: needs a name")
    return Deployment(connection, network, processes, timeout, patience, log_format)
