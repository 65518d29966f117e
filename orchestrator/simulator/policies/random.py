"""Evict a content picked at random."""

from typing import NamedTuple

import numpy as np

from orchestrator.simulator.books import Books, Serve, SmallIntArray, kernel, step
from orchestrator.simulator.eviction import Options, admit_all, walk
from orchestrator.workload import Chunk
from ttlnet.arrays import FloatArray, IntArray


class State(NamedTuple):
    """Each cache's contents in no order, and random numbers with a count of those used."""

    stored: SmallIntArray
    held: IntArray
    chances: FloatArray
    used: IntArray


@step
def store(state: State, cache: int, content: int, full: bool) -> int:
    place = state.held[cache]
    if full:
        place = int(state.chances[state.used[0]] * place)
        state.used[0] += 1
    evicted = int(state.stored[cache, place])
    state.stored[cache, place] = content
    return evicted


@kernel
def serve(books: Books, options: Options, state: State, requests: Chunk) -> None:
    walk(books, options, state, requests, admit_all, store)


def start(books: Books, options: Options) -> Serve:
    stored, chances = np.zeros_like(books.holders), np.zeros(0)
    # A stream of its own, as the seed also draws the requests.
    random = np.random.default_rng([options.seed, 1])

    def with_chances(requests: Chunk) -> None:
        nonlocal chances
        missing = len(requests.time) * books.levels.max() - len(chances)
        chances = np.append(chances, random.random(max(missing, 0)))
        state = State(stored, books.held, chances, np.zeros(1, np.int64))
        serve(books, options, state, requests)
        chances = chances[state.used[0] :]

    return with_chances
