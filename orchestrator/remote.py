"""Agents reached over MQTT: launched for one run, or already deployed."""

import asyncio
import json
import secrets
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from orchestrator.broker import start_broker
from orchestrator.fleet import Fleet
from orchestrator.names import log_name
from orchestrator.processes import Processes
from ttlnet.errors import RunError, printable, quoted
from ttlnet.link import Broker
from ttlnet.logs import LogFormat
from ttlnet.messages import ORCHESTRATOR, Command, Failure, Message, Setup
from ttlnet.post import Lost, Post

# A broker that the user says is up should answer soon; a deployment's may still be starting.
_BROKER_SECONDS = 15
_POLL_SECONDS = 0.25


def _listed(caches: Iterable[str]) -> str:
    return ", ".join(map(quoted, caches))


class RemoteFleet(Fleet):
    def __init__(
        self,
        caches: Iterable[str],
        post: Post,
        run: str,
        processes: Processes,
        progress: Callable[[str, str], None],
    ) -> None:
        super().__init__(caches)
        self.run = run
        self._post, self._processes, self._progress = post, processes, progress

    async def _exchange(self, commands: Mapping[str, Command]) -> Mapping[str, Message]:
        starting = False
        for cache, command in commands.items():
            if starting := isinstance(command, Setup):
                self._post.open(self.run, cache, command.timeout)
            self._post.send(self.run, cache, command)
        reports: dict[str, Message] = {}
        while len(reports) < len(commands):
            try:
                async with asyncio.timeout(_POLL_SECONDS):
                    _, cache, message = await self._post.inbox.get()
            except TimeoutError:
                self._processes.check()
                if starting:
                    missing = _listed(cache for cache in commands if cache not in reports)
                    self._progress("agents", f"waiting for the agents of {missing}")
                continue
            if isinstance(message, Failure):
                raise RunError(f"the agent of {quoted(cache)} failed: {printable(message.reason)}")
            if isinstance(message, Lost):
                raise RunError(self._explain(cache, message))
            reports[cache] = message
        return reports

    def _explain(self, cache: str, loss: Lost) -> str:
        link, inbox = self._post.link, self._post.inbox
        if link.trouble:
            return f"lost the broker at {link.broker}: {link.trouble}"
        others = [inbox.get_nowait() for _ in range(inbox.qsize())]
        alike = [letter.sender for letter in others if letter.message == loss]
        return f"the agent of {_listed([cache, *alike])} {loss.reason}"


@asynccontextmanager
async def remote_fleet(
    caches: list[str],
    broker: Broker | None,
    network: str | None,
    timeout: float,
    logs: Path | None,
    log_format: LogFormat,
    progress: Callable[[str, str], None],
) -> AsyncIterator[RemoteFleet]:
    """Without a `broker`, embed one. Without a `network`, launch agents under a name of our own."""
    run = secrets.token_hex(4)
    name = network or f"run-{run}"
    async with AsyncExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="ttlnet-")))
        processes = stack.enter_context(Processes())
        broker = broker or await start_broker(processes, scratch)
        post = Post(broker, name, ORCHESTRATOR, progress, run)
        await stack.enter_async_context(post.running())
        await _connected(post, timeout if network else min(timeout, _BROKER_SECONDS))
        for cache in [] if network else caches:
            # As JSON, since the locale may have no bytes for the name.
            arguments = ["agent", json.dumps(cache), str(broker), name, log_format]
            log = (logs or scratch) / log_name(cache)
            processes.launch(f"the agent of {quoted(cache)}", arguments, log)
        yield RemoteFleet(caches, post, run, processes, progress)


async def _connected(post: Post, seconds: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await post.link.connected.wait()
            return
    raise RunError(f"cannot reach the broker at {post.link.broker}: {post.link.trouble}")
