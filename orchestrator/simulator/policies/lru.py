"""Least recently used: FIFO, in which a hit makes a content the newest again."""

from functools import partial

from orchestrator.simulator.books import Books, Serve, kernel, step
from orchestrator.simulator.eviction import Options, walk
from orchestrator.simulator.policies.fifo import store
from orchestrator.simulator.queues import Queues, empty_queues, push, remove
from orchestrator.workload import Chunk


@step
def see(queues: Queues, cache: int, content: int, hit: bool) -> bool:
    if hit:
        remove(queues, cache, content)
        push(queues, cache, content)
    return True


@kernel
def serve(books: Books, options: Options, queues: Queues, requests: Chunk) -> None:
    walk(books, options, queues, requests, see, store)


def start(books: Books, options: Options) -> Serve:
    return partial(serve, books, options, empty_queues(*books.holders.shape))
