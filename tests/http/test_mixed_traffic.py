"""Users read, change and abandon a few URLs at once, on caches too small to hold them.

a - c - d - origin
b - ┘
"""

import asyncio
import random
from collections import Counter

from tests.http.test_streaming import chunked
from tests.http.wire import FRESH, ask, encode, response

KINDS = [
    FRESH,
    FRESH | {"Vary": "Tongue"},
    {"Cache-Control": "max-age=0, stale-while-revalidate=600"},
    {"Cache-Control": "no-cache"},
    {"Cache-Control": "private, max-age=600"},
]


def words_for(n, version, request):
    """What the body of content n is made of."""
    kind = KINDS[n % len(KINDS)]
    tongue = request["Tongue"] if "Vary" in kind else "-"
    user = request["User"] if "private" in kind["Cache-Control"] else "-"
    return f"{n} {version} {tongue} {user};"


def repeats(n):
    return (1, 300, 40_000)[n % 3]


async def test_every_user_gets_their_own_whole_body_and_sees_their_edges_changes(lab, origin):
    await lab.start("acd", "bcd", capacity=4, limits={"largest_body": 400_000})
    versions, confirmed = Counter(), Counter()

    async def reply(request):
        n = int(request.target[1:])
        if request.start[0] == "POST":
            versions[n] += 1
            yield response(str(versions[n]), {})
            return
        words = words_for(n, versions[n], request)
        headers = KINDS[n % len(KINDS)] | {"ETag": f'"{words}"'}
        await asyncio.sleep(n % 4 / 1000)
        if request["If-None-Match"] == headers["ETag"]:
            yield encode("HTTP/1.1 304 Same", headers)
        else:
            yield (chunked if n % 2 else response)(words.encode() * repeats(n), headers)

    async def user(seed):
        rng = random.Random(seed)
        for _ in range(60):
            name, n, roll = rng.choice("ab"), int(rng.paretovariate(0.5)) % 30, rng.random()
            edge, headers = lab.ports[name].users, {"Tongue": rng.choice("xy"), "User": seed}
            if roll < 0.1:
                version = int((await ask(edge, f"/{n}", method="POST")).text)
                confirmed[name, n] = max(confirmed[name, n], version)
            elif roll < 0.2:
                _, writer = await asyncio.open_connection(*edge)
                writer.write(encode(f"GET /{n} HTTP/1.1", headers | {"Host": "site.test"}))
                writer.transport.abort()
            else:
                least = confirmed[name, n]
                text = (await ask(edge, f"/{n}", headers)).text
                version = int(text.split(" ", 2)[1])
                assert version >= least
                assert text == words_for(n, version, headers) * repeats(n)

    origin.reply = reply
    await asyncio.gather(*map(user, range(12)))
    for agent in lab.agents.values():
        await lab.until(agent.config.name, lambda now: not now.fetches + now.tasks + now.buffered)
        assert agent.store.peak_occupancy <= 4
        assert agent.store.learner.held == len(agent.store.copies)
