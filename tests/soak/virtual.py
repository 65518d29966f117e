"""An event loop whose clock jumps over every wait, and whose tasks can be frozen and killed."""

import asyncio
import contextvars
import selectors
import sys
import time
import weakref
from contextlib import ExitStack
from types import SimpleNamespace
from unittest.mock import patch

OWNER = contextvars.ContextVar("owner", default=None)
_SOURCE = ("ttlnet.", "node_agent.", "orchestrator.")


class Process:
    """Stands for one: a task, with every task, timer and socket that comes of it."""

    def __init__(self, name, work):
        self.name, self.frozen, self.dead = name, False, False
        self.held, self.transports = [], weakref.WeakSet()
        context = contextvars.copy_context()
        context.run(OWNER.set, self)
        self.task = asyncio.create_task(work, context=context)

    def thaw(self):
        self.frozen = False
        self.task.get_loop()._ready.extend(self.held)
        self.held.clear()

    async def kill(self):
        """It unwinds, but nobody hears from it again."""
        self.dead = True
        for transport in list(self.transports):
            transport.abort()
        self.thaw()
        self.task.cancel()
        await asyncio.wait([self.task])
        if not self.task.cancelled():
            self.task.result()


def _is_frozen(handle):
    return bool(handle and (owner := handle._context.get(OWNER)) and owner.frozen)


class _Selector(selectors.DefaultSelector):
    def __init__(self, draw):
        super().__init__()
        self.now, self._draw = 1000.0, draw

    def select(self, timeout=None):
        ready = [each for each in super().select(0) if not any(map(_is_frozen, each[0].data))]
        # Loopback has no delay, and without one nothing would ever be in flight.
        prompt = [each for each in ready if self._draw.random() < 0.6]
        if not prompt:
            assert ready or timeout is not None, "every task waits for another"
            self.now += min(0.004, 1 if timeout is None else timeout) if ready else timeout
        return prompt


class _Loop(asyncio.SelectorEventLoop):
    def time(self):
        return self._selector.now

    def run_in_executor(self, _, function, *arguments):
        """In no time, since the clock would jump while a thread worked."""
        future = self.create_future()
        try:
            future.set_result(function(*arguments))
        except Exception as error:
            future.set_exception(error)
        return future

    def _make_socket_transport(self, connection, *arguments, **options):
        if (owner := OWNER.get()) and owner.dead:
            connection.close()
            raise ConnectionAbortedError
        transport = super()._make_socket_transport(connection, *arguments, **options)
        if owner:
            owner.transports.add(transport)
        return transport


def run_virtually(work, draw):
    """The source's modules that are loaded by now read this loop's clock."""
    loop, run, wall = _Loop(_Selector(draw)), asyncio.Handle._run, time.time()
    clock = SimpleNamespace(monotonic=loop.time, time=lambda: wall + loop.time())

    def run_or_hold(handle):
        if _is_frozen(handle):
            handle._context[OWNER].held.append(handle)
        else:
            run(handle)

    with ExitStack() as stack:
        stack.enter_context(patch.object(asyncio.Handle, "_run", run_or_hold))
        for module in [each for name, each in sys.modules.items() if name.startswith(_SOURCE)]:
            if vars(module).get("time") is time:
                stack.enter_context(patch.object(module, "time", clock))
            if vars(module).get("time") is time.time:
                stack.enter_context(patch.object(module, "time", clock.time))
            if vars(module).get("monotonic") is time.monotonic:
                stack.enter_context(patch.object(module, "monotonic", loop.time))
        return stack.enter_context(asyncio.Runner(loop_factory=lambda: loop)).run(work)
