"""What the caches save: copies that last, and requests, bytes or the origin's time."""

import asyncio
import random

import pytest

from node_agent.http.config import DiskSettings
from tests.http.lab import Lab
from tests.http.wire import FRESH, encode, read_response, response
from tests.soak.virtual import run_virtually
from ttlnet.learning.learner import Learner
from ttlnet.scenario.format import Utility

pytestmark = pytest.mark.slow


async def hits_among(edge, targets, users=8, rate=None):
    """The targets that were hits. With a `rate`, they are asked for at that many a second."""
    hits, queue, began = [], enumerate(targets), asyncio.get_running_loop().time()

    async def browse():
        reader, writer = await asyncio.open_connection(*edge)
        for number, target in queue:
            if rate:
                await asyncio.sleep(began + number / rate - asyncio.get_running_loop().time())
            writer.write(encode(f"GET {target} HTTP/1.1", {"Host": "site.test"}))
            if "; hit" in (await read_response(reader))["Cache-Status"]:
                hits.append(target)
        writer.close()

    await asyncio.gather(*(browse() for _ in range(users)))
    return hits


def test_room_goes_to_copies_that_last(tmp_path, monkeypatch):
    """Room for 400; 400 URLs that last a second have 75% of the requests, and 400 last an hour.

    A cache that knows nothing of lifetimes serves 27%.
    """
    draw, lab = random.Random(0), Lab(tmp_path)
    targets = [f"/{draw.choices([1, 3600], [3, 1])[0]}/{draw.randrange(400)}" for _ in range(20000)]

    def reply(request):
        return response("", {"Cache-Control": f"max-age={request.target.split('/')[1]}"})

    async def served():
        monkeypatch.setitem(
            Learner.__init__.__kwdefaults__, "clock", asyncio.get_running_loop().time
        )
        async with lab.stack:
            lab.origin = await lab.new_origin()
            edge, lab.origin.reply = await lab.start("a", capacity=400), reply
            await hits_among(edge, targets[:12_000], users=16, rate=300)
            return len(await hits_among(edge, targets[12_000:], users=16, rate=300)) / 8000

    # On a clock that jumps over every wait, a busy machine keeps up the rate too.
    share = run_virtually(served(), draw)
    print(f"served {share:.1%}")
    assert share >= 0.4


@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize(
    ("options", "kept"),
    [({}, "small"), ({"utility": Utility(per="byte")}, "large"), ({"saves_time": True}, "slow")],
)
async def test_each_aim_keeps_the_contents_that_serve_it(lab, origin, options, kept, on_disk):
    """Any one kind would fill the room. The large are asked for most, and the slow least."""
    kinds = {"small": (40, 7000, 1.0), "large": (8, 40_000, 2.5), "slow": (20, 15_000, 0.8)}

    async def reply(request):
        kind = request.target.split("/")[1]
        await asyncio.sleep(0.25 if kind == "slow" else 0)
        yield response(bytes(kinds[kind][1]), FRESH)

    origin.reply, room = reply, 340_000
    disk = DiskSettings(folder=lab.folder / "disk", capacity=room) if on_disk else None
    edge = await lab.start("a", capacity=0 if disk else room, unit="bytes", disk=disk, **options)
    rates = {f"/{kind}/{n}": kinds[kind][2] for kind in kinds for n in range(kinds[kind][0])}
    targets = random.Random(0).choices(list(rates), list(rates.values()), k=2400)
    await hits_among(edge, targets[:1800], users=16)
    hits = await hits_among(edge, targets[1800:], users=16)
    shares = {k: sum(k in t for t in hits) / sum(k in t for t in targets[1800:]) for k in kinds}
    print(shares)
    assert max(shares, key=shares.get) == kept, shares
    assert shares[kept] > 0.5, shares
