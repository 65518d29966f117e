"""A host for each cache, which runs `ttlnet serve --cache` as an operator would."""

import asyncio
import json
import os
import secrets
import signal
import socket
import subprocess
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial

from orchestrator.deploy.broker import find_mosquitto
from orchestrator.serve.defaults import ADMIN_PORT, PORT
from tests.serve.support import eventually
from tests.soak.clusters import Cluster
from tests.soak.http_agents import NETWORK, HttpAgents
from tests.soak.links.hosts import HUB
from tests.support import COMMAND, ROOT, until

_BROKER_PORT = 1883
_LOST_PERCENT = 10


class OnHosts(Cluster):
    def __init__(self, hosts, folder, scenario, origin):
        super().__init__(f"mqtt://{HUB}:{_BROKER_PORT}", None)
        self._hosts, self._folder, self._origin = hosts, folder, origin
        self._caches, self._processes = list(scenario["caches"]), {}
        (folder / "scenario.json").write_text(json.dumps(scenario))
        (folder / "secret").write_text(secrets.token_hex())
        deployed = (ROOT / "broker_config/mosquitto.conf").read_text()
        (folder / "mosquitto.conf").write_text(f"user root\n{deployed}")
        edges = {d["path"][0]: (hosts.front[d["path"][0]], PORT) for d in scenario["demands"]}
        self.agents = HttpAgents(edges, {c: (hosts.front[c], ADMIN_PORT) for c in self._caches})

    @asynccontextmanager
    async def running(self):
        await self.start_broker()
        await asyncio.gather(*map(self.start, self._caches))
        yield self.agents
        agents = [self._processes[cache] for cache in self._caches]
        for agent in agents:
            agent.terminate()
        await until(lambda: None not in [agent.poll() for agent in agents], "an agent did not stop")
        assert not any(agent.returncode for agent in agents), "an agent ended badly"
        assert not any("Traceback" in self.log_of(cache) for cache in self._caches)

    def log_of(self, cache):
        return (self._folder / f"{cache}.log").read_text()

    @asynccontextmanager
    async def fault(self, kind, cache):
        """With a `cache` of None, a fault of links strikes every cache's."""
        if kind in ("kill", "freeze", "broker"):
            async with super().fault(kind, cache):
                yield
        elif kind == "crash":
            async with AsyncExitStack() as agent:
                with self._hosts.without_power(cache, partial(self._end, cache)):
                    await agent.enter_async_context(super().fault("kill", cache))
                    yield
        else:
            with self._hosts.dropping(self._rules(kind, [cache] if cache else self._caches)):
                yield

    def _rules(self, kind, struck):
        def sent_by(caches):
            return f"ip saddr {{ {', '.join(self._hosts.back[cache] for cache in caches)} }}"

        others = [cache for cache in self._caches if cache not in struck]
        deaf = [(cache, sent_by(self._caches)) for cache in struck]
        mute = [(cache, sent_by(struck)) for cache in others]
        broker = [(cache, f"tcp sport {_BROKER_PORT}") for cache in struck]
        broker.append((None, f"{sent_by(struck)} tcp dport {_BROKER_PORT}"))
        chance = f"numgen random mod 100 < {_LOST_PERCENT}"
        return {
            "cut": deaf + mute,
            "one way": mute,
            "one link": mute[:1],
            "silence": broker,
            "partition": deaf + mute + broker,
            "loss": [(host, f"iifname back {chance}") for host in (None, *self._caches)],
        }[kind]

    async def start(self, cache):
        back, front = self._hosts.back, self._hosts.front[cache]
        command = [*COMMAND, "serve", self._folder / "scenario.json", "--cache", cache]
        command += ["--origin", self._origin, "--broker", self.url, "--network", NETWORK]
        command += ["--host", front, "--admin-host", front, "--neighbour-host", back[cache]]
        command += ["--secret-file", self._folder / "secret"]
        # Under loss, a few connections to the origin take longer than the default.
        command += ["--limit", "connect_seconds=30"]
        command += [f"--neighbour={other}={back[other]}" for other in self._caches]
        process = self._spawn(cache, command, cache)

        async def answers():
            assert process.poll() is None, f"{cache} did not start"
            with suppress(OSError, EOFError):
                return await self.agents.telemetry(cache)

        await eventually(answers, f"{cache} did not start")

    async def kill(self, cache):
        self._end(cache)

    def freeze(self, cache):
        os.kill(self._processes[cache].pid, signal.SIGSTOP)

    def thaw(self, cache):
        os.kill(self._processes[cache].pid, signal.SIGCONT)

    def stop_broker(self):
        self._end("broker")

    async def start_broker(self):
        def listens():
            with socket.socket() as probe:
                return probe.connect_ex((HUB, _BROKER_PORT)) == 0

        self._spawn("broker", [find_mosquitto(), "-c", self._folder / "mosquitto.conf"], None)
        await until(listens)

    def _end(self, name):
        self._processes[name].kill()
        self._processes[name].wait()

    def _spawn(self, name, command, host):
        with self._hosts.inside(host), (self._folder / f"{name}.log").open("a") as log:
            self._processes[name] = subprocess.Popen(command, stdout=log, stderr=log)
        return self._processes[name]
