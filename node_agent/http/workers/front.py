"""What a cache with workers shows to operators: one admin port, one telemetry, one receipt."""

import asyncio
import gc
import os
import secrets
import signal
import socket
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack, suppress
from functools import partial
from itertools import count

from node_agent.http.admin import Admin
from node_agent.http.agent import run_agent
from node_agent.http.config import Address, AgentConfig, Ports
from node_agent.http.control.purge_api import PurgeApi
from node_agent.http.control.telemetry import Telemetry, telemetry_topic
from node_agent.http.fetching.tasks import Tasks
from node_agent.http.log import Log
from node_agent.http.messages import (
    Carried,
    Purge,
    PurgeOrder,
    PurgeReceipt,
    WorkerOrder,
    http_topic,
)
from node_agent.http.reloading import Reloads
from node_agent.http.transport.client import Client
from node_agent.http.transport.exchange import Refusal, Request, Responder
from node_agent.http.transport.server import Server, Sockets, listener
from node_agent.http.transport.stream import Broken
from node_agent.http.transport.upstream import Outgoing
from node_agent.http.workers import layout
from node_agent.http.workers.merging import merged
from node_agent.http.workers.processes import Processes
from ttlnet.errors import InputError, RunError
from ttlnet.learning.learner import Learner
from ttlnet.mqtt import frames
from ttlnet.mqtt.link import Link
from ttlnet.mqtt.messages import ORCHESTRATOR
from ttlnet.tasks import background

_TICK_SECONDS, _STATUS_SECONDS, _EXIT_SECONDS = 0.05, 2, 4
# A worker waits 3 s at most for the other caches and for its disk.
_PURGE_SECONDS = 4
_LARGEST_ANSWER = 50_000_000


def run_cache(
    config: AgentConfig,
    on_ready: Callable[[Ports], Mapping[str, Address] | None] | None = None,
    reread: Callable[[], AgentConfig] | None = None,
) -> Telemetry:
    """As `run_agent`, with as many processes as it has workers."""
    if config.workers == 1:
        return run_agent(config, on_ready, reread)
    return Front(config, reread).run(on_ready)


class Front:
    _ports: Ports

    def __init__(self, config: AgentConfig, reread: Callable[[], AgentConfig] | None) -> None:
        self._config, self._reread, self._log = config, reread, Log(config)
        self._started, self._reloads = time.time(), 0
        self._token, self._tasks = secrets.token_hex(16), Tasks(self._log.bug)
        self._purge_api = PurgeApi(self._carry_out, config.purge_token)
        self._living: dict[int, Telemetry] = {}
        self._dead: list[Telemetry] = []
        self._seconds_holding: defaultdict[int, float] = defaultdict(float)
        self._link: Link | None = None
        self._confirming: set[str] = set()
        self._last_confirmed = ""
        self._hang_ups = Reloads() if reread else None

    def run(self, on_ready: Callable[[Ports], Mapping[str, Address] | None] | None) -> Telemetry:
        config = self._config
        # What is loaded before the fork is shared, so long as the collector leaves it alone.
        Learner(1)
        Telemetry(cache="", started=0, time=0).model_dump_json()
        admin, sockets = listener(config.admin_listen), self._listen()
        self._ports = self._ports._replace(admin=_address(admin, config.admin_listen))
        own = zip(layout.names_of(config.name, config.workers), self._ports.workers, strict=True)
        told = (on_ready and on_ready(self._ports)) or {}
        self._addresses = {**config.neighbours, **told, config.name: self._ports.neighbours}
        self._addresses.update(own)
        gc.freeze()
        self._processes = Processes(self._worker_configs(), sockets, [admin], self._log.note)
        try:
            was_stopped = asyncio.run(self._serve(admin))
        finally:
            ends = self._processes.finish()
        if not was_stopped:
            raise RunError("the parent of its workers has ended")
        for end in ends:
            self._note(end)
        self._log.summary(last := self._telemetry().model_copy(update={"state": "stopped"}))
        return last

    def _listen(self) -> list[Sockets]:
        config, users = self._config, None
        if config.is_edge:
            # Sharing a port would hide that another program has it.
            with listener(config.listen) as probe:
                users = _address(probe, config.listen)
        wanted = config.worker_listen or layout.ports_from(config.neighbour_listen, config.workers)
        self._places: list[dict[str, Address]] = []
        sockets: list[Sockets] = []
        for address in wanted:
            asked = {"neighbour_listen": address, "admin_listen": Address("127.0.0.1", 0)}
            bound = {name: listener(each) for name, each in asked.items()}
            if users:
                asked["listen"], bound["listen"] = users, listener(users, shared=True)
            self._places.append({name: _address(bound[name], asked[name]) for name in bound})
            sockets.append({self._places[-1][name]: bound[name] for name in bound})
        workers = tuple(place["neighbour_listen"] for place in self._places)
        self._ports = Ports(users, workers[0], config.admin_listen, workers)
        return sockets

    def _worker_configs(self) -> list[AgentConfig]:
        configs = layout.worker_configs(self._config, self._addresses)
        return [
            config.model_copy(update={**place, "purge_token": self._token})
            for config, place in zip(configs, self._places, strict=True)
        ]

    async def _serve(self, admin_socket: socket.socket) -> bool:
        """Says whether it was a signal that ended it."""
        config, loop, stop = self._config, asyncio.get_running_loop(), asyncio.Event()
        for number in signal.SIGINT, signal.SIGTERM:
            loop.add_signal_handler(number, stop.set)
        if self._hang_ups and self._reread:
            self._hang_ups.begin(partial(self._reload, self._reread))
        self._clients = [Client(place["admin_listen"], config.limits) for place in self._places]
        self._admin = Admin(self._telemetry, self._purge_api.handle, self._living.values)
        limits = config.limits.model_copy(update={"connections": 64})
        server = Server(self._ports.admin, self._handle, limits, self._log.bug, sock=admin_socket)
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self._tasks.stop)
            stack.push_async_callback(server.stop, 0)
            if config.broker:
                topic = http_topic(config.network, config.name, ORCHESTRATOR, "purge")
                self._link = Link(config.broker, topic, self._on_order, lambda _: None)
                await stack.enter_async_context(background(self._stay_linked(self._link)))
            await stack.enter_async_context(background(self._keep_time(server)))
            while not (stop.is_set() or self._processes.have_ended()):
                await asyncio.sleep(_TICK_SECONDS)
            self._processes.stop()
            deadline = time.monotonic() + config.limits.drain_seconds + _EXIT_SECONDS
            while not self._processes.have_ended() and time.monotonic() < deadline:
                await asyncio.sleep(_TICK_SECONDS)
            if self._link:
                self._publish(self._link, self._telemetry().model_copy(update={"state": "stopped"}))
                await self._link.flush()
        return stop.is_set()

    async def _stay_linked(self, link: Link) -> None:
        """The workers log a broker's refusal, and end if it comes at the start."""
        while True:
            with suppress(RunError):
                await link.run()
            await asyncio.sleep(10)

    async def _keep_time(self, server: Server) -> None:
        while len(self._living) < len(self._clients):
            await self._poll()
            await asyncio.sleep(_TICK_SECONDS)
        await server.start()
        self._log.ready(self._ports)
        summarised = 0
        for second in count(1):
            await self._poll()
            server.check()
            now = self._telemetry()
            step = max(int(now.capacity / 100), 1)
            self._seconds_holding[now.occupancy // step * step] += 1
            if self._link:
                self._publish(self._link, now)
            if second % 10 == 0 and now.received > summarised:
                summarised = now.received
                self._log.summary(now)
            await asyncio.sleep(1)

    def _publish(self, link: Link, now: Telemetry) -> None:
        topic = telemetry_topic(self._config.network, self._config.name)
        link.publish(topic, now.model_dump_json().encode())

    async def _handle(self, responder: Responder, request: Request) -> None:
        path = request.target.partition(b"?")[0]
        silent = 0 if path == b"/purge" else await self._poll()
        if silent and path == b"/health":
            # The kernel still deals users' connections to them.
            raise Refusal(503, f"no answer from {silent} of its {len(self._clients)} workers")
        if work := self._admin.handle(responder, request):
            await work

    def _telemetry(self) -> Telemetry:
        config, users = self._config, self._ports.users
        own = Telemetry(
            cache=config.name,
            pid=os.getpid(),
            started=self._started,
            time=time.time(),
            url=users and f"{config.scheme}://{users}",
            paths=[route.caches for route in config.routes if route.caches[0] == config.name],
            capacity=config.capacity,
            unit=config.unit,
            seconds_holding=dict(self._seconds_holding),
            broker_connected=bool(self._link and not self._link.trouble),
            reloads=self._reloads,
            log=list(self._log.last_lines),
        )
        return merged(own, list(self._living.values()), self._dead)

    async def _poll(self) -> int:
        """Says how many workers did not answer."""
        answers = await self._ask_all(b"GET /status", None, _STATUS_SECONDS)
        for body in answers:
            self._note(Telemetry.model_validate_json(body))
        return len(self._clients) - len(answers)

    def _note(self, now: Telemetry) -> None:
        assert now.worker
        before = self._living.get(now.worker)
        if before and before.started != now.started:
            self._dead.append(before)
        if not before or before.started != now.started or before.time <= now.time:
            self._living[now.worker] = now

    async def _ask_all(self, start: bytes, body: bytes | None, seconds: float) -> list[bytes]:
        """The answers of those that give one."""
        head = b"%b HTTP/1.1\r\nHost: ttlnet\r\nAuthorization: Bearer %b\r\n" % (
            start,
            self._token.encode(),
        )

        async def ask(client: Client) -> bytes | None:
            with suppress(Broken):
                response = await client.send(Outgoing(head, body, seconds, repeatable=True))
                answer = await response.body.read_all(_LARGEST_ANSWER)
                return answer if response.status == 200 else None
            return None

        return list(filter(None, await asyncio.gather(*map(ask, self._clients))))

    async def _carry_out(self, purges: list[Purge], wait: bool) -> Carried:
        """A worker that does not answer hears of it from the others."""
        order = WorkerOrder(purges=purges, wait=wait).encode()
        answers = list(
            map(Carried.decode, await self._ask_all(b"POST /purge", order, _PURGE_SECONDS))
        )
        away = {cache for each in answers for cache in each.away}
        if len(answers) < len(self._clients):
            away.add(self._config.name)
        safe = bool(answers) and all(each.safe for each in answers)
        return Carried(dropped=sum(each.dropped for each in answers), safe=safe, away=sorted(away))

    def _on_order(self, topic: str, payload: bytes) -> None:
        async def confirm(link: Link, purge: Purge) -> None:
            try:
                carried = await self._carry_out([purge], False)
            finally:
                self._confirming.remove(purge.id)
            if self._config.name not in carried.away:
                receipt = PurgeReceipt(id=purge.id, dropped=carried.dropped, safe=carried.safe)
                topic = http_topic(self._config.network, ORCHESTRATOR, self._config.name, "purged")
                link.publish(topic, receipt.encode())
                if purge.id != self._last_confirmed:
                    self._log.purged(purge, carried.dropped)
                self._last_confirmed = purge.id

        with suppress(ValueError):
            purge = PurgeOrder.decode(payload).purge
            # An order is repeated until it is confirmed.
            is_new = purge.id not in self._confirming
            if self._link and is_new and frames.Address.of(topic).sender == ORCHESTRATOR:
                self._confirming.add(purge.id)
                self._tasks.spawn(confirm(self._link, purge))

    def _reload(self, read: Callable[[], AgentConfig]) -> None:
        try:
            self._config = self._config.reloaded(read())
            self._processes.reload(self._worker_configs())
        except (InputError, OSError) as error:
            self._log.note("reload-refused", f"kept the old settings: {error}")
        else:
            self._purge_api.token, self._reloads = self._config.purge_token, self._reloads + 1


def _address(bound: socket.socket, asked: Address) -> Address:
    return asked._replace(port=bound.getsockname()[1])
