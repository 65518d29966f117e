"""A stack's services: its brokers, an agent for each cache, and the orchestrator or the tools."""

import os
import posixpath
from pathlib import Path
from typing import Any

from orchestrator.deploy.compose.mosquitto import CONFIG_FOLDER, HEALTH
from orchestrator.deploy.compose.private import NEIGHBOURS_SECRET, PrivateFolder
from orchestrator.deploy.compose.stack import DOCKER_HOST, NETWORK, Serving, Stack, username
from orchestrator.names import cache_slug
from ttlnet.mqtt.messages import ORCHESTRATOR
from ttlnet.scenario.loading import is_built_in

Service = dict[str, Any]

# Mosquitto's rules for password and ACL files change between minor versions. A broker that has
# none uses only options that every 2.x takes.
_IMAGE, _SECURE_IMAGE = "eclipse-mosquitto:2", "eclipse-mosquitto:2.0"
_LOG_FORMAT = "--log-format=${TTLNET_LOG_FORMAT:-text}"
_CONFINED = {"cap_drop": ["ALL"], "security_opt": ["no-new-privileges:true"]}
# Mosquitto wants to own its secrets, which a mount cannot arrange. It gives up root by itself.
_COPY_AND_START = (
    f"umask 077 && cp /secrets/* {CONFIG_FOLDER} && chown mosquitto:mosquitto {CONFIG_FOLDER}/* "
    f"&& exec mosquitto -c {CONFIG_FOLDER}/mosquitto.conf"
)
_USERS_PORT, _NEIGHBOUR_PORT, _ADMIN_PORT, _WATCH_PORT = 8080, 8081, 8082, 8070
_ASK_HEALTH = (
    f"import http.client as h; c = h.HTTPConnection('127.0.0.1', {_ADMIN_PORT}); "
    "c.request('GET', '/health'); raise SystemExit(c.getresponse().status != 200)"
)


class Quoted(str):
    """Compose v2 reads more bare words as numbers than PyYAML does, such as 1e3."""


def _literal(text: str) -> str:
    """A user's text, which Compose must neither expand nor convert."""
    return Quoted(text.replace("$", "$$"))


def scenario_files(stack: Stack) -> dict[Path, str]:
    """The scenario's file and its graph's, each with its place in a container."""
    if stack.source is None or is_built_in(stack.source):
        return {}
    file = Path(stack.source)
    files = {file: f"/scenario/{file.name}"}
    if graph := stack.scenario.graph_file:
        files[file.parent / graph] = posixpath.normpath(posixpath.join("/scenario", graph))
    return files


def _kept_up(*test: str) -> Service:
    check = {"test": ["CMD", *test], "interval": "10s", "timeout": "5s", "start_period": "60s"}
    return {"restart": "unless-stopped", "healthcheck": check}


class Services:
    """For a file that will be saved in `folder`."""

    def __init__(self, stack: Stack, folder: Path, private: PrivateFolder) -> None:
        self._stack, self._folder, self._private = stack, folder, private
        files = scenario_files(stack)
        self._scenario_mounts = [self._mount(file, _literal(at)) for file, at in files.items()]
        named = [stack.source] if stack.source else []
        self._scenario = [_literal(at) for at in files.values()][:1] or named

    def all(self) -> dict[str, Service]:
        services = {broker: self._broker(broker) for broker in self._stack.brokers}
        serving = self._stack.serving
        for cache in self._stack.scenario.caches:
            agent = self._http_agent(cache, serving) if serving else self._agent(cache)
            services[cache_slug(cache)] = agent
        if serving:
            return services | {"admin": self._admin(), "watch": self._watch()}
        return services | {"orchestrator": self._orchestrator(), "watch": self._watch()}

    def _broker(self, name: str) -> Service:
        stack = self._stack
        service: Service = {
            "image": f"${{TTLNET_BROKER_IMAGE:-{_SECURE_IMAGE if stack.secure else _IMAGE}}}"
        }
        if files := self._private.files_of(name):
            service |= {
                "entrypoint": ["sh", "-c", _COPY_AND_START],
                "cap_add": ["CHOWN", "DAC_OVERRIDE", "SETGID", "SETUID"],
                "environment": {"XDG_CONFIG_HOME": CONFIG_FOLDER},
                "tmpfs": [CONFIG_FOLDER],
                "volumes": [self._mount(file, f"/secrets/{file.name}") for file in files],
            }
        else:
            config = stack.checkout / "broker_config/mosquitto.conf"
            mounts = [self._mount(config, f"{CONFIG_FOLDER}/mosquitto.conf")]
            service |= {"user": "mosquitto", "volumes": mounts}
        if stack.serving:
            where = ["-h", name, "-p", str(stack.broker_port)]
            service |= _kept_up("mosquitto_pub", *where, "-t", HEALTH, "-n")
        return service | _CONFINED

    def _agent(self, cache: str) -> Service:
        command = ["agent", *self._connection(cache), _LOG_FORMAT, "--", _literal(cache)]
        return self._ttlnet(cache, {"command": command}, [])

    def _orchestrator(self) -> Service:
        service = {
            "command": ["run", *self._connection(ORCHESTRATOR), _LOG_FORMAT, *self._scenario],
            # Root only until it has made ./runs the host user's: see deploy/container.py.
            "user": "${TTLNET_USER:-0}",
            "cap_add": ["CHOWN", "SETGID", "SETUID"],
        }
        checkout = self._mount(self._stack.checkout / "broker_config", "/checkout")
        mounts = ["./runs:/data/runs", checkout, *self._scenario_mounts]
        return self._ttlnet(ORCHESTRATOR, service, mounts)

    def _http_agent(self, cache: str, serving: Serving) -> Service:
        paths = [demand.path for demand in self._stack.scenario.demands if cache in demand.path]
        later = dict.fromkeys(other for path in paths for other in path[path.index(cache) + 1 :])
        command = [
            *("serve", *self._scenario, _literal(f"--cache={cache}")),
            *map(_literal, serving.arguments),
            *(
                _literal(f"--neighbour={name}={cache_slug(name)}:{_NEIGHBOUR_PORT}")
                for name in later
            ),
            # Within the compose network. Only the users' port is published.
            *("--host=0.0.0.0", f"--port={_USERS_PORT}"),
            *("--neighbour-host=0.0.0.0", f"--neighbour-port={_NEIGHBOUR_PORT}"),
            *("--admin-host=0.0.0.0", f"--admin-port={_ADMIN_PORT}"),
            *("--secret-file=/secrets/neighbours", *self._connection(cache), _LOG_FORMAT),
        ]
        secret = self._mount(self._private.path / NEIGHBOURS_SECRET, "/secrets/neighbours")
        mounts = [secret, *self._scenario_mounts]
        if serving.origin_ca_file:
            command.append("--origin-ca-file=/secrets/origin-ca.crt")
            mounts.append(self._mount(serving.origin_ca_file, "/secrets/origin-ca.crt"))
        service: Service = {"command": command}
        if (port := self._stack.edge_ports().get(cache)) is not None:
            service["ports"] = [Quoted(f"{serving.host}:{port or ''}:{_USERS_PORT}")]
        if serving.reaches_docker_host:
            service["extra_hosts"] = [f"{DOCKER_HOST}:host-gateway"]
        return self._ttlnet(cache, service | _kept_up("python", "-Ic", _ASK_HEALTH), mounts)

    def _admin(self) -> Service:
        """For `docker-compose run --rm admin watch`, or `purge`. `up` does not start it."""
        script = f'exec ttlnet "$$@" {" ".join(self._connection(ORCHESTRATOR))}'
        service = {"profiles": ["admin"], "entrypoint": ["sh", "-c", script, "ttlnet"]}
        return self._ttlnet(ORCHESTRATOR, service | {"command": ["watch"]}, [])

    def _watch(self) -> Service:
        """The live page. It publishes a port, so only `--profile watch` starts it."""
        where = ["--host=0.0.0.0", f"--port={_WATCH_PORT}"]
        service = {
            "profiles": ["watch"],
            "command": ["watch", "--web", *where, *self._connection(ORCHESTRATOR)],
            "ports": [Quoted(f"127.0.0.1:${{TTLNET_WATCH_PORT:-{_WATCH_PORT}}}:{_WATCH_PORT}")],
        }
        return self._ttlnet(ORCHESTRATOR, service, [])

    def _connection(self, client: str) -> list[str]:
        stack = self._stack
        url = f"mqtt{'s' * stack.secure}://{stack.broker_of(client)}:{stack.broker_port}"
        login = ["--ca-file=/secrets/ca.crt", "--credentials=/secrets/login"] * stack.secure
        return [f"--broker={url}", *login, f"--network={NETWORK}"]

    def _ttlnet(self, client: str, service: Service, mounts: list[Any]) -> Service:
        """Adds what every container of our image has."""
        if self._stack.secure:
            login = self._mount(self._private.path / f"{username(client)}.login", "/secrets/login")
            mounts = [login, self._mount(self._private.path / "ca.crt", "/secrets/ca.crt"), *mounts]
        return {
            **service,
            **({"volumes": mounts} if mounts else {}),
            "build": self._relative(self._stack.checkout),
            "depends_on": [self._stack.broker_of(client)],
            **_CONFINED,
        }

    def _mount(self, path: Path, target: str) -> dict[str, Any]:
        return {"type": "bind", "source": self._relative(path), "target": target, "read_only": True}

    def _relative(self, path: Path) -> str:
        found = Path(os.path.relpath(path, self._folder)).as_posix()
        return _literal(found if found.split("/")[0] in (".", "..") else f"./{found}")
