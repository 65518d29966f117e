"""The configuration of a deployment's brokers: their bridges, and who may use which topics."""

from collections.abc import Mapping

from orchestrator.deploy.compose.stack import CENTRAL, NETWORK, Stack, username
from orchestrator.deploy.passwords import mosquitto_line
from ttlnet.mqtt.frames import status_topic, topic
from ttlnet.mqtt.messages import ORCHESTRATOR

CONFIG_FOLDER = "/mosquitto/config"
# A login with a right to no topic, for the health check.
HEALTH = "health"
_OPEN = """\
allow_anonymous true
"""
_SECURE = f"""\
certfile {CONFIG_FOLDER}/broker.crt
keyfile {CONFIG_FOLDER}/broker.key
allow_anonymous false
password_file {CONFIG_FOLDER}/passwords
acl_file {CONFIG_FOLDER}/acl
"""
_COMMON = """\
set_tcp_nodelay true
persistence false
log_dest stdout
log_type error
log_type warning
"""
# By default a bridge waits up to 30 s to redial, and 60 s before it asks a silent broker.
_BRIDGE = """
connection {region}
address {central}:{port}
remote_clientid {region}
cleansession true
notifications false
restart_timeout 1
keepalive_interval 5
"""


def broker_files(stack: Stack, broker: str, passwords: Mapping[str, str]) -> dict[str, str]:
    """By name, all but its certificates. `passwords` are by user; a bridge's is its region."""
    config = f"listener {stack.broker_port}\n{_SECURE if stack.secure else _OPEN}{_COMMON}"
    if broker != CENTRAL:
        config += _bridge(stack, broker, passwords)
    if not stack.secure:
        return {"mosquitto.conf": config}
    # Each user, and the clients for which it may read and write.
    users = {username(name): [name] for name in stack.clients if stack.broker_of(name) == broker}
    users |= stack.regions if broker == CENTRAL else {}
    acl = [f"user {user}\n{_rights(stack, clients)}" for user, clients in users.items()]
    return {
        "mosquitto.conf": config,
        "passwords": "".join(mosquitto_line(user, passwords[user]) for user in [*users, HEALTH]),
        "acl": "\n".join(acl),
        # That program's own file of options, which keeps the password off its command line.
        "mosquitto_pub": f"--cafile {CONFIG_FOLDER}/ca.crt\n-u {HEALTH}\n-P {passwords[HEALTH]}\n",
    }


def _rights(stack: Stack, clients: list[str]) -> str:
    lines = ""
    for name in (name for client in clients for name in stack.names_on_broker(client)):
        lines += f"topic read {topic(NETWORK, name, None, None)}\n"
        if name == ORCHESTRATOR:
            lines += f"topic read {status_topic(NETWORK, None)}\n"
        lines += f"topic write {topic(NETWORK, None, name, None)}\n"
    return lines


def _bridge(stack: Stack, region: str, passwords: Mapping[str, str]) -> str:
    """A topic names its recipient, so it crosses one way or not at all, and cannot loop."""
    lines = _BRIDGE.format(region=region, central=CENTRAL, port=stack.broker_port)
    if stack.secure:
        lines += f"bridge_cafile {CONFIG_FOLDER}/ca.crt\n"
        lines += f"remote_username {region}\nremote_password {passwords[region]}\n"
    for client in stack.clients:
        direction = "in" if client in stack.regions[region] else "out"
        for name in stack.names_on_broker(client):
            lines += f"topic {topic(NETWORK, name, None, None)} {direction}\n"
    return lines
