"""Networks of agents: in the test's own loop, or as processes that can be killed and frozen."""

import asyncio
import json
import pickle
import socket
import ssl
import subprocess
import sys
from contextlib import AsyncExitStack

import trustme

from node_agent.http.agent import HttpAgent
from node_agent.http.config import Address, AgentConfig, Limits, Ports, Route
from node_agent.http.control.telemetry import Telemetry
from tests.http.wire import Origin, ask
from tests.http.wire2 import Http2Address, write_pair
from tests.support import ROOT

SECRET = "a secret for the tests"
_PROGRAM = """
import json, pickle, sys
from node_agent.http.agent import run_agent
def on_ready(ports):
    print(json.dumps(ports), flush=True)
    return pickle.load(sys.stdin.buffer)
print(run_agent(pickle.load(sys.stdin.buffer), on_ready).model_dump_json())
"""


async def status_at(admin):
    return Telemetry.model_validate_json((await ask(admin, "/status")).body)


class Lab:
    """A path is a string of one-letter caches, edge first, or a Route."""

    def __init__(self, folder):
        self.folder, self.stack = folder, AsyncExitStack()
        self.configs, self.agents, self.processes, self.ports = {}, {}, {}, {}
        self.tls = None

    def use_http2(self):
        """The edges that start from now on speak TLS."""
        self.tls = write_pair(self.folder)

    async def new_origin(self, tls=None):
        origin = await Origin().start(tls)
        self.stack.push_async_callback(origin.stop)
        return origin

    def certify(self):
        """An https origin's context, and the file that vouches for it."""
        authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        authority.issue_cert("127.0.0.1").configure_cert(tls)
        authority.cert_pem.write_to_path(self.folder / "ca.pem")
        return tls, self.folder / "ca.pem"

    def configure(self, *paths, capacity=1000, limits=None, each=None, **options):
        routes = [
            path
            if isinstance(path, Route)
            else Route(demand=n, caches=tuple(path), origin=self.origin.url)
            for n, path in enumerate(paths or ["ab"])
        ]
        for name in dict.fromkeys(cache for route in routes for cache in route.caches):
            settings = {
                "name": name,
                "capacity": capacity,
                "unit": "contents",
                "routes": routes,
                "secret": SECRET,
                "tls": self.tls,
                "neighbour_listen": self.reserved(),
                # Long enough that a busy machine is not taken for a frozen cache.
                "limits": Limits(
                    **{"neighbour_seconds": 20, "drain_seconds": 0.1} | (limits or {})
                ),
                "log_file": self.folder / f"{name}.log",
                "log_format": "json",
            }
            self.configs[name] = AgentConfig(**settings | options | (each or {}).get(name, {}))

    def reserved(self):
        """An address that no other test can take while its agent restarts."""
        if sys.platform != "linux":
            return Address("127.0.0.1", 0)
        holder = self.stack.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        return Address(*holder.getsockname())

    async def start(self, *paths, **options):
        """Returns the first edge's address."""
        self.configure(*paths, **options)
        for name, config in self.configs.items():
            self.agents[name] = await self.stack.enter_async_context(HttpAgent(config))
            self.ports[name] = self._marked(self.agents[name].ports)
        for agent in self.agents.values():
            agent.meet(self.addresses())
        return next(iter(self.ports.values())).users

    async def launch(self, *names, prelude=""):
        """As processes. One that has run before takes the same port for neighbours."""
        for name in names or self.configs:
            config = self.configs[name]
            if name in self.ports:
                config = config.model_copy(update={"neighbour_listen": self.ports[name].neighbours})
            command = [sys.executable, "-c", prelude + _PROGRAM]
            pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            process = self.processes[name] = subprocess.Popen(command, cwd=ROOT, **pipes)
            self.stack.callback(process.communicate)
            self.stack.callback(process.kill)
            self._tell(name, config)
        for name in names or self.configs:
            line = await asyncio.to_thread(self.processes[name].stdout.readline)
            ports = Ports(*(each and Address(*each) for each in json.loads(line)))
            self.ports[name] = self._marked(ports)
        for name in names or self.configs:
            self._tell(name, self.addresses())
        return next(iter(self.ports.values())).users

    def addresses(self):
        return {name: ports.neighbours for name, ports in self.ports.items()}

    async def status(self, name):
        return await status_at(self.ports[name].admin)

    async def until(self, name, condition):
        """Of that cache's telemetry."""
        async with asyncio.timeout(60):
            while not condition(status := await self.status(name)):
                await asyncio.sleep(0.02)
        return status

    async def at_rest(self):
        """Waits until no cache has a fetch, a task, a part of its buffer or a user."""
        deadline = (clock := asyncio.get_running_loop().time)() + 20
        for name, ports in self.ports.items():
            gauges = ["fetches", "buffered", "tasks", *(["connections"] if ports.users else [])]
            while True:
                status = json.loads((await ask(ports.admin, "/status")).body)
                if not (left := {gauge: status[gauge] for gauge in gauges if status[gauge]}):
                    break
                assert clock() < deadline, f"{name} is left with {left}"
                await asyncio.sleep(0.02)

    def events(self, name):
        path = self.folder / f"{name}.log"
        return list(map(json.loads, path.read_text("utf-8").splitlines())) if path.exists() else []

    def failures(self):
        """The bugs that agents have logged."""
        events = [event for name in self.configs for event in self.events(name)]
        return [event["text"] for event in events if event["event"] == "failed"]

    def _marked(self, ports):
        return (
            ports._replace(users=Http2Address(*ports.users)) if self.tls and ports.users else ports
        )

    def _tell(self, name, value):
        self.processes[name].stdin.write(pickle.dumps(value))
        self.processes[name].stdin.flush()
