"""K-LRU (Garetto, Leonardi and Martina): LRU behind K − 1 filters of the same size, of ids only."""

from functools import partial
from typing import NamedTuple

from orchestrator.simulator.books import Books, Serve, kernel, step
from orchestrator.simulator.eviction import Options, walk
from orchestrator.simulator.policies import fifo, lru
from orchestrator.simulator.queues import Queues, empty_queues, pass_filters
from orchestrator.workload import Chunk
from ttlnet.arrays import IntArray


class State(NamedTuple):
    queues: Queues
    filters: Queues
    depth: int
    capacity: IntArray


@step
def see(state: State, cache: int, content: int, hit: bool) -> bool:
    lru.see(state.queues, cache, content, hit)
    return pass_filters(
        state.filters, cache * state.depth, state.depth, state.capacity[cache], content
    )


@step
def store(state: State, cache: int, content: int, full: bool) -> int:
    return fifo.store(state.queues, cache, content, full)


@kernel
def serve(books: Books, options: Options, state: State, requests: Chunk) -> None:
    walk(books, options, state, requests, see, store)


def start(books: Books, options: Options) -> Serve:
    (caches, contents), depth = books.holders.shape, options.k - 1
    filters = empty_queues(caches * depth, contents)
    return partial(
        serve, books, options, State(empty_queues(caches, contents), filters, depth, books.capacity)
    )
