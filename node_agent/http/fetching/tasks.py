"""Work that goes on when the request that began it has gone."""

import asyncio
from collections.abc import Callable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

from node_agent.http.request.answer import Answer, Failure

T = TypeVar("T")


class Tasks:
    """`report` hears of the bugs that no request is left to hear of."""

    def __init__(self, report: Callable[[Exception], None]) -> None:
        self._report = report
        self._running: set[asyncio.Task[Any]] = set()

    def __len__(self) -> int:
        return len(self._running)

    def spawn(self, work: Coroutine[Any, Any, T]) -> asyncio.Task[T]:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._done)
        return task

    def unattended(self, asking: Coroutine[Any, Any, Answer]) -> None:
        self.spawn(asking).add_done_callback(_close)

    async def outliving(self, asking: Coroutine[Any, Any, Answer]) -> Answer:
        """If the caller is cancelled, the answer still comes, and is closed."""
        task = self.spawn(asking)
        try:
            return await asyncio.shield(task)
        except asyncio.CancelledError:
            task.add_done_callback(_close)
            raise
        finally:
            # It holds its error, whose traceback holds this frame.
            del task

    async def stop(self) -> None:
        # A turn of the loop lets the newest begin, so that their clean-up runs.
        await asyncio.sleep(0)
        for task in self._running:
            task.cancel()
        await asyncio.gather(*self._running, return_exceptions=True)

    def _done(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        error = None if task.cancelled() else task.exception()
        if isinstance(error, Exception) and not isinstance(error, Failure):
            self._report(error)


def _close(task: asyncio.Task[Answer]) -> None:
    with suppress(Exception, asyncio.CancelledError):
        task.result().close()
