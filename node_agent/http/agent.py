"""One cache as a reverse proxy: its parts, its ports, and its life as a process."""

import asyncio
import gc
import os
import signal
import time
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack
from functools import partial
from itertools import count
from typing import Self

from node_agent.http.admin import Admin
from node_agent.http.cache.budget import Budget
from node_agent.http.cache.purges import PurgeLog
from node_agent.http.cache.routes import LocalRoutes
from node_agent.http.cache.store import Store
from node_agent.http.config import Address, AgentConfig, Limits, Ports
from node_agent.http.control.broker import Broker
from node_agent.http.control.certificate import SiteCertificate
from node_agent.http.control.hand_offs import Mover
from node_agent.http.control.neighbours import Neighbour, Neighbours
from node_agent.http.control.proof import Proofs
from node_agent.http.control.purge_api import PurgeApi, carry_out
from node_agent.http.control.telemetry import Telemetry
from node_agent.http.counters import Counters
from node_agent.http.disk.store import DiskStore
from node_agent.http.fetching.context import Context
from node_agent.http.fetching.fetcher import Fetcher
from node_agent.http.fetching.forwarding import Forwarder
from node_agent.http.fetching.origins import Origins
from node_agent.http.fetching.slices import Slices
from node_agent.http.fetching.tasks import Tasks
from node_agent.http.log import Log
from node_agent.http.membership import Membership
from node_agent.http.neighbour_port import NeighbourPort
from node_agent.http.proxy.hits import Hits
from node_agent.http.proxy.proxy import Proxy
from node_agent.http.proxy.replying import Replier
from node_agent.http.reloading import Reloads
from node_agent.http.request.clients import Clients
from node_agent.http.request.entrance import Entrance
from node_agent.http.rules.site import SiteRules
from node_agent.http.transport.exchange import Handler
from node_agent.http.transport.handshake import TlsPort
from node_agent.http.transport.server import Server, Sockets
from ttlnet.allocator import reuse_freed_buffers
from ttlnet.errors import InputError, quoted
from ttlnet.limits import raise_open_files_limit
from ttlnet.tasks import background, interruptible

_TICK_SECONDS = 0.1
_TICKS_IN_A_SECOND, _TICKS_BETWEEN_SUMMARIES = 10, 100


class HttpAgent:
    """It listens within `async with`, and serves once it has met its later neighbours.

    A worker is given its `sockets`, which are bound already.
    """

    ports: Ports

    def __init__(self, config: AgentConfig, sockets: Sockets | None = None) -> None:
        self._sockets = sockets or {}
        self.config, self._started = config, time.time()
        self._log, limits = Log(config), config.limits
        self._routes = routes = LocalRoutes(config)
        self.store = store = (DiskStore if config.disk else Store)(config, routes)
        self.purges = purges = PurgeLog(store, routes, self._log.gap)
        self._neighbours = neighbours = Neighbours()
        self._proofs = Proofs(config, routes.earlier, self._log.note)
        tls = config.tls if config.is_edge else None
        self._certificate = tls and SiteCertificate(*tls, self._log.note)
        self._mover = Mover(store, routes, purges, neighbours, config.limits)
        self._counters = Counters(config, routes, self._log.note)
        replier = Replier(config.cache_of(config.name), limits.stream_seconds, self._counters.count)
        self._origins = Origins(config, self._log.note)
        self._forwarder = Forwarder(self._origins, neighbours, routes, limits, replier.mark)
        self._tasks = Tasks(self._log.bug)
        self._budgets = Budget(limits.buffer_bytes), Budget(limits.spill_bytes)
        context = Context(store, purges, self._forwarder, limits, self._tasks, *self._budgets)
        slices = Slices(context, self._counters.count_slice)
        self._fetcher = Fetcher(context, slices)
        self._proxy = Proxy(store, self._fetcher, slices, replier)
        self._membership = Membership(config, routes, neighbours, purges, self._log)
        clients = Clients(config.trusted_proxies)
        self._entrance = Entrance(routes, store, clients, self._membership.owners)
        self._hits = Hits(self._entrance, store, self._proxy, self._counters, replier.hit_lines)
        purge = partial(carry_out, purges)
        self._purge_api = PurgeApi(purge, config.purge_token, of_a_worker=bool(config.worker))
        self._broker = config.broker and Broker(
            config.broker,
            config,
            routes,
            store.learner,
            purges,
            neighbours,
            self._log.note,
            self._log.purged,
            self._tasks.spawn,
        )
        self._servers: list[Server] = []
        self._met = asyncio.Event()
        self._stack = AsyncExitStack()
        self._stopped = False
        self._summarised = self._reloads = 0

    async def __aenter__(self) -> Self:
        # Two ports take connections, and each connection may need another toward the origin.
        config, most = self.config, max(raise_open_files_limit() // 4 - 32, 1)
        connections = min(config.limits.connections, most)
        limits = config.limits.model_copy(update={"connections": connections})
        parts = self._proofs, self._entrance, self._proxy, self.purges, self._mover
        self._calls = calls = NeighbourPort(*parts, limits, self._routes.fellows)
        async with AsyncExitStack() as stack:
            if isinstance(self.store, DiskStore):
                stack.push_async_callback(self.store.close)
                await self.store.open(self.purges, self._log.note)
            stack.push_async_callback(self._stop_servers, 0)
            users, tls = None, TlsPort(self._certificate.context) if self._certificate else None
            if config.is_edge:
                users = self._listen(config.listen, self._hits.handle, limits, tls)
            neighbours = self._listen(
                config.neighbour_listen, calls.handle, limits.between_caches(), self._proofs.port
            )
            # The edge knows whether its user is still reading, and buffers hide that from here.
            self._servers[-1].write_seconds = max(limits.stream_seconds, 2 * limits.stall_seconds)
            few = limits.model_copy(update={"connections": 64})
            handler = Admin(self.telemetry, self._purge_api.handle).handle
            admin = self._listen(config.admin_listen, handler, few)
            self.ports = Ports(users, neighbours, admin)
            self.running = await stack.enter_async_context(background(self._run()))
            self._stack = stack.pop_all()
        self.meet(config.neighbours)
        return self

    async def __aexit__(self, *_: object) -> None:
        async with self._stack:
            await self._stop_servers(self.config.limits.drain_seconds)
            await self._tasks.stop()
            self._stopped = True
            self._counters.flush()
            if self._broker:
                self._broker.publish(self.telemetry())
                await self._broker.link.flush()
        for client in self._forwarder.clients:
            client.abort("is no longer needed")
            client.close_idle(0)
        self._log.summary(self.telemetry())

    def meet(self, addresses: Mapping[str, Address]) -> None:
        """Learn where later caches listen for neighbours."""
        for name in self.unmet & addresses.keys():
            address, limits = Address(*addresses[name]), self.config.limits
            self._neighbours[name] = Neighbour(
                name,
                address,
                limits,
                self._proofs,
                self.purges,
                self._membership.changed,
                self._membership.owners.changed,
            )
        if not self.unmet:
            self._met.set()

    def reload(self, read: Callable[[], AgentConfig]) -> None:
        """Take on new rules, backends, capacity, trusted proxies and token; or else log why not."""
        try:
            new = self.config.reloaded(read())
            self._origins.configure(new)
        except InputError as error:
            self._log.note("reload-refused", f"kept the old settings: {error}")
            return
        self.config = new
        self._routes.note_origins(new)
        self._entrance.clients = Clients(new.trusted_proxies)
        self._purge_api.token = new.purge_token
        self.store.rules = SiteRules(new.rules)
        self.store.resize(new.capacity)
        self._tasks.spawn(self.store.apply_rules())
        self._reloads += 1
        self._log.note("reloaded", "reloaded its settings")

    @property
    def unmet(self) -> set[str]:
        return self._routes.later - self._neighbours.keys()

    def telemetry(self) -> Telemetry:
        store, proxy, config = self.store, self._proxy, self.config
        requests, sizes = self._counters.outcomes()
        mean, seconds_holding = store.history()
        connections = [each for server in self._servers[:-1] for each in server.connections]
        return Telemetry(
            cache=config.cache_of(config.name),
            worker=config.worker,
            pid=os.getpid(),
            started=self._started,
            time=time.time(),
            state="stopped" if self._stopped else "serving",
            url=self.ports.users and f"{config.scheme}://{self.ports.users}",
            caches=sorted(set(map(config.cache_of, {config.name, *self._routes.others}))),
            paths=[(config.name, *route.later) for route in self._routes.beginning_here],
            requests=requests,
            bytes=sizes,
            received=proxy.received + proxy.quick_hits - self._calls.from_fellows,
            hits=self._counters.answered if config.worker else proxy.hits + proxy.quick_hits,
            joined=self._fetcher.joined,
            stale=proxy.stale,
            refused=sum(server.refused for server in self._servers[:-1]),
            origin_requests=self._origins.requests,
            purges=self.purges.length,
            moves=self._mover.moves,
            moved_to=dict(self._mover.moved_to),
            capacity=config.capacity,
            unit=config.unit,
            copies=len(store.copies),
            occupancy=store.occupancy,
            peak_occupancy=store.peak_occupancy,
            mean_occupancy=mean,
            seconds_holding=seconds_holding,
            price=store.learner.cache_price,
            # JSON has no infinity, so a copy that would never leave has no timer.
            timers={str(n): t for n, t in store.learner.timers().items() if t < float("inf")},
            connections=len(connections),
            fetches=sum(len(client.busy) for client in self._forwarder.clients),
            tasks=len(self._tasks) + sum(len(each.tasks) for each in connections),
            buffered=sum(budget.used for budget in self._budgets),
            origins_down=self._origins.down,
            neighbours=self._membership.who_is_up(),
            broker_connected=bool(self._broker and not self._broker.link.trouble),
            unstored=self._counters.advice.most_common(),
            disk=store.disk.status() if isinstance(store, DiskStore) else None,
            reloads=self._reloads,
            log=list(self._log.last_lines),
        )

    def _listen(
        self, address: Address, handler: Handler, limits: Limits, tls: TlsPort | None = None
    ) -> Address:
        bound = self._sockets.get(address)
        self._servers.append(Server(address, handler, limits, self._log.bug, tls, bound))
        return self._servers[-1].address

    async def _stop_servers(self, seconds: float) -> None:
        await asyncio.gather(*(server.stop(seconds) for server in self._servers))

    async def _run(self) -> None:
        """Ends only by an error, such as a broker that refuses the login."""
        await self._met.wait()
        self._started = time.time()
        self.store.begin_history()
        for server in self._servers:
            await server.start()
        self._log.ready(self.ports)
        work = [self._keep_time(), self._origins.follow_names()]
        work += [self._broker.run()] if self._broker else []
        for neighbour in self._neighbours.values():
            work += [neighbour.watch(), self._mover.send_to(neighbour)]
        async with AsyncExitStack() as stack:
            tasks = [await stack.enter_async_context(background(each)) for each in work]
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)

    async def _keep_time(self) -> None:
        for tick in count(1):
            await asyncio.sleep(_TICK_SECONDS)
            self._counters.flush()
            if self._broker:
                self._broker.spread_purges()
            if tick % 2:
                for server in self._servers:
                    server.check()
                if self._certificate:
                    self._certificate.refresh()
            if tick % _TICKS_IN_A_SECOND == 1:
                self.store.learner.tick(time.monotonic())
                self._membership.follow_dns()
                if isinstance(self.store, DiskStore):
                    self.store.disk.tick(self.config)
                for client in self._forwarder.clients:
                    client.close_idle(self.config.limits.idle_seconds)
                if self._broker:
                    self._broker.publish(self.telemetry())
            received = self._proxy.received + self._proxy.quick_hits
            if tick % _TICKS_BETWEEN_SUMMARIES == 0 and received > self._summarised:
                self._summarised = received
                self._log.summary(self.telemetry())


def run_agent(
    config: AgentConfig,
    on_ready: Callable[[Ports], Mapping[str, Address] | None] | None = None,
    reread: Callable[[], AgentConfig] | None = None,
    sockets: Sockets | None = None,
) -> Telemetry:
    """Serve until Ctrl-C or SIGTERM, then drain.

    `on_ready` hears where the agent listens. It may block, and return neighbours' addresses.
    At SIGHUP, `reread` gives the new settings, or raises InputError.
    """
    reloads = Reloads() if reread else None

    async def serve() -> Telemetry:
        async with HttpAgent(config, sockets) as agent:
            if reloads and reread:
                reloads.begin(partial(agent.reload, reread))
            agent.meet((on_ready and on_ready(agent.ports)) or {})
            if agent.unmet:
                raise InputError(f"no address is given for the cache {quoted(min(agent.unmet))}")
            # The collector need not walk the libraries again, nor run every few requests.
            gc.freeze()
            gc.set_threshold(20_000)
            reuse_freed_buffers()
            loop, stop = asyncio.get_running_loop(), asyncio.Event()
            for number in signal.SIGINT, signal.SIGTERM:
                signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
            if config.worker:
                signal.pthread_sigmask(signal.SIG_SETMASK, ())
            agent.running.add_done_callback(lambda _: stop.set())
            await stop.wait()
        return agent.telemetry()

    with interruptible(), asyncio.Runner(loop_factory=_new_loop) as runner:
        return runner.run(serve())


def _new_loop() -> asyncio.AbstractEventLoop:
    try:
        import uvloop
    except ImportError:
        # Windows' default loop cannot watch the MQTT client's socket.
        return asyncio.SelectorEventLoop()
    return uvloop.new_event_loop()
