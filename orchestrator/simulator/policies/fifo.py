"""First in, first out: evict the content that was stored first."""

from functools import partial

from orchestrator.simulator.books import Books, Serve, kernel, step
from orchestrator.simulator.eviction import Options, admit_all, walk
from orchestrator.simulator.queues import Queues, empty_queues, pop_oldest, push
from orchestrator.workload import Chunk


@step
def store(queues: Queues, cache: int, content: int, full: bool) -> int:
    evicted = pop_oldest(queues, cache) if full else -1
    push(queues, cache, content)
    return evicted


@kernel
def serve(books: Books, options: Options, queues: Queues, requests: Chunk) -> None:
    walk(books, options, queues, requests, admit_all, store)


def start(books: Books, options: Options) -> Serve:
    return partial(serve, books, options, empty_queues(*books.holders.shape))
