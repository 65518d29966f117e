"""A stack's services: its brokers, an agent for each cache, and the orchestrator or the tools."""

import os
import posixpath
from pathlib import Path
from typing import Any

from orchestrator.deploy.compose.mosquitto import CONFIG_FOLDER, HEALTH
from orchestrator.deploy.compose.private import NEIGHBOURS_SECRET, PURGE_TOKEN, TLS, PrivateFolder
from orchestrator.deploy.compose.stack import DOCKER_HOST, NETWORK, Serving, Stack, username
from orchestrator.deploy.serving import (
    ADMIN_PORT,
    DISK_FOLDER,
    LISTENING,
    NEIGHBOUR_PORT,
    TLS_FOLDER,
    USERS_PORT,
    WITH_TLS,
)
from orchestrator.names import cache_slug, slug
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
_WATCH_PORT = 8070
_ASK_HEALTH = (
    f"import http.client as h; c = h.HTTPConnection('127.0.0.1', {ADMIN_PORT}); "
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


def can_follow(file: Path) -> bool:
    """Whether a container can be given its folder, and find it there.

    A mount of the file alone stays with the old one when an editor puts a new one in its place.
    """
    return not file.is_symlink() and bool(file.parent.stat().st_mode & 0o001)


def volume_of(cache: str) -> str:
    return f"disk-{slug(cache)}"


def _kept_up(*test: str) -> Service:
    check = {"test": ["CMD", *test], "interval": "10s", "timeout": "5s", "start_period": "60s"}
    return {"restart": "unless-stopped", "healthcheck": check}


class Services:
    """For a file that will be saved in `folder`."""

    def __init__(self, stack: Stack, folder: Path, private: PrivateFolder) -> None:
        self._stack, self._folder, self._private = stack, folder, private
        files = scenario_files(stack)
        # The scenario as a command's argument: its file in a container, a built-in's name, or none.
        self._scenario = [stack.source] if stack.source else []
        if files:
            self._scenario = [_literal(next(iter(files.values())))]
        if stack.serving and files and can_follow(file := next(iter(files))):
            del files[file]
            files = {file.parent: "/scenario"} | files
        self._scenario_mounts = [self._mount(file, _literal(at)) for file, at in files.items()]

    def all(self) -> dict[str, Service]:
        services = {broker: self._broker(broker) for broker in self._stack.brokers}
        serving = self._stack.serving
        for cache in self._stack.scenario.caches:
            agent = self._http_agent(cache, serving) if serving else self._agent(cache)
            services[cache_slug(cache)] = agent
        if serving:
            return services | {"admin": self._admin(), "watch": self._watch()}
        return services | {"orchestrator": self._orchestrator(), "watch": self._watch()}

    def volumes(self) -> dict[str, Any]:
        """Each cache's disk. As a volume, even a folder of the host gets the agents' user."""
        serving = self._stack.serving
        if not (serving and serving.agents.config.disk):
            return {}
        volumes: dict[str, Any] = {}
        for cache in self._stack.scenario.caches:
            volumes[name := volume_of(cache)] = {}
            if serving.disks:
                bound = {"type": "none", "o": "bind", "device": _literal(str(serving.disks / name))}
                volumes[name] = {"driver_opts": bound}
        return volumes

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
        agents, private = serving.agents, self._private.path
        config = agents.config.model_copy(update={"name": cache})
        later = dict.fromkeys(name for route in config.own_routes for name in config.after(route))
        command = [
            *("serve", *self._scenario, _literal(f"--cache={cache}")),
            *map(_literal, agents.arguments),
            *(_literal(f"--neighbour={n}={cache_slug(n)}:{NEIGHBOUR_PORT}") for n in later),
            *LISTENING,
            *("--secret-file=/secrets/neighbours", *self._connection(cache), _LOG_FORMAT),
        ]
        secret = self._mount(private / NEIGHBOURS_SECRET, "/secrets/neighbours")
        mounts: list[Any] = [secret, *self._scenario_mounts]
        if config.ca_file:
            command.append("--origin-ca-file=/secrets/origin-ca.crt")
            mounts.append(self._mount(config.ca_file, "/secrets/origin-ca.crt"))
        if config.purge_token:
            command.append("--purge-token-file=/secrets/purge-token")
            mounts.append(self._mount(private / PURGE_TOKEN, "/secrets/purge-token"))
        if config.tls and config.is_edge:
            command += WITH_TLS
            mounts.append(self._mount(private / TLS, TLS_FOLDER))
        if config.disk:
            mounts.append({"type": "volume", "source": volume_of(cache), "target": DISK_FOLDER})
        service: Service = {"command": command, "stop_grace_period": f"{agents.seconds_to_stop}s"}
        if ports := self._published(cache, serving):
            service["ports"] = ports
        if DOCKER_HOST in agents.origin_hosts:
            service["extra_hosts"] = [f"{DOCKER_HOST}:host-gateway"]
        return self._ttlnet(cache, service | _kept_up("python", "-Ic", _ASK_HEALTH), mounts)

    def _published(self, cache: str, serving: Serving) -> list[str]:
        return [
            Quoted(f"{where.host}:{ports[cache] or ''}:{inner}")
            for where, ports, inner in (
                (serving.users, self._stack.edge_ports(), USERS_PORT),
                (serving.admin, self._stack.admin_ports(), ADMIN_PORT),
            )
            if where and cache in ports
        ]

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
        scheme, login = "mqtt", []
        if stack.secure:
            scheme, login = "mqtts", ["--ca-file=/secrets/ca.crt", "--credentials=/secrets/login"]
        url = f"{scheme}://{stack.broker_of(client)}:{stack.broker_port}"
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
