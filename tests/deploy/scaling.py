"""Scales a pool from 3 pods to 5 and back under load, when test_kubernetes.py starts it."""

import asyncio
import json
import random
from collections import Counter
from itertools import cycle
from pathlib import Path

from orchestrator.cli import main
from tests.deploy.cluster import GATEWAY, Cluster, read_manifests, request
from tests.http.wire import Origin, response
from tests.serve.support import eventually
from tests.support import until

# No number of pods divides this, so a page is asked of another pod the second time.
TARGETS = [f"/{number}" for number in range(301)]
TOKEN, MOST_REQUESTS = "a-token-of-some-length", 100_000


class Shop:
    """Its origin, its pool, and users who must never get an error or an outdated page."""

    def __init__(self):
        self.origin, self.version, self.purged, self.served = Origin(), 1, 1, 0
        self.origin.reply = lambda asked: response(f"{asked.target} {self.version}")

    async def start(self):
        await self.origin.start(host=GATEWAY)
        Path("token").write_text(TOKEN)
        options = "--image=ttlnet:1 --capacity=8MB --disk-capacity=20MB --disk-write-price=0"
        options += f" --purge-token-file=token --origin=http://web:{self.origin.address[1]}"
        # A busy machine must not pass for a frozen cache.
        assert main(["kubernetes", *options.split(), "--limit=neighbour_seconds=30"]) == 0
        self.cluster = Cluster(read_manifests(Path("kubernetes")), Path.cwd())
        await self.cluster.start()

    async def get(self, pod, target):
        least, answer = self.purged, await request(pod.at("users"), target)
        assert answer.status == 200, (answer, pod.log())
        path, version = answer.text.split()
        assert (path, int(version) >= least) == (target, True), (answer, pod.log())
        self.served += 1

    async def browse(self, seed):
        """Half of the requests are for new pages, which must go through their owners."""
        chance = random.Random(seed)
        for number in range(MOST_REQUESTS):
            target = chance.choice([chance.choice(TARGETS), f"/new/{seed}/{number}"])
            await self.get(chance.choice(self.cluster.ready), target)
            await asyncio.sleep(0.02)

    async def settle(self, replicas):
        """Until each pod has the others, and no more, for its network."""

        async def knows_the_others(name):
            status = json.loads((await request(pods[name].at("admin"), "/status")).body)
            others = dict.fromkeys(pods.keys() - {name}, True)
            return status["neighbours"] == others and status["broker_connected"]

        await self.cluster.scale(replicas)
        pods = self.cluster.pods
        for name in pods:
            await eventually(lambda name=name: knows_the_others(name), f"{name} of {replicas}")

    async def fetched_after_a_round(self):
        """How often each of the usual pages has come from the origin, once all have been asked."""
        for pod, target in zip(cycle(self.cluster.ready), TARGETS * 2):
            await self.get(pod, target)
        return Counter(each.target for each in self.origin.requests if each.target in TARGETS)

    async def publish(self):
        async def all_confirm():
            admin, bearer = self.cluster.ready[0].at("admin"), f"Bearer {TOKEN}"
            return (
                await request(admin, "/purge?prefix=/", "POST", Authorization=bearer)
            ).status == 200

        self.version += 1
        await eventually(all_confirm)
        self.purged = self.version


async def scale():
    await (shop := Shop()).start()
    await shop.settle(3)
    assert set((await shop.fetched_after_a_round()).values()) == {1}
    async with asyncio.TaskGroup() as group:
        users = [group.create_task(shop.browse(seed)) for seed in range(4)]
        await shop.settle(5)
        moved = sum(count > 1 for count in (await shop.fetched_after_a_round()).values())
        # Two fifths are the new members' own. A hash modulo the members would move four fifths.
        assert 0 < moved < 0.6 * len(TARGETS), moved
        await shop.publish()
        await shop.fetched_after_a_round()

        await shop.settle(3)
        # No purge waits for those that have left, whose disks now hold outdated pages.
        await shop.publish()
        await shop.settle(4)
        for target in TARGETS:
            await shop.get(shop.cluster.pods["ttlnet-3"], target)
        assert "has 0 copies" not in shop.cluster.pods["ttlnet-3"].log()
        goal = shop.served + 50
        await until(lambda: shop.served > goal)
        for user in users:
            user.cancel()
    print(f"{shop.served} requests, and none failed; {moved} of {len(TARGETS)} pages moved")


if __name__ == "__main__":
    asyncio.run(scale())
