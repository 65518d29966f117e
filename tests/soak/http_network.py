"""One schedule against `serve`, while users read, change and purge a site."""

import asyncio
import itertools
import random
from collections import Counter, defaultdict
from contextlib import closing, suppress
from typing import NamedTuple

from node_agent.http.control.purging import purge
from tests.http.wire import Origin, ask, encode, read_body, read_head
from tests.serve.support import eventually
from tests.soak import http_agents
from tests.soak.schedule import caches_of, draw_faults, draw_paths, play
from tests.soak.site import CONTENTS, Site, body_of, is_personal, target_of
from tests.support import PATIENCE
from ttlnet import RunError
from ttlnet.mqtt.connection import Connection

_USERS = 5


class Change(NamedTuple):
    """A content's new version. `knowers` has each cache that confirmed it, and its kills before."""

    version: int
    knowers: dict


class Traffic:
    def __init__(self, cluster, agents, site, caches):
        self._cluster, self._agents, self._site, self._caches = cluster, agents, site, caches
        self.changes, self.sent, self.counts = defaultdict(list), Counter(), Counter()
        self.over = False

    async def browse(self, user, draw):
        while not self.over:
            edge = draw.choice(list(self._agents.edges))
            content = int(CONTENTS * draw.random() ** 2)
            if draw.random() < 0.03:
                await self._post(edge, content)
            else:
                await self.get(edge, content, {"User": user, "Tongue": draw.choice("xy")})
            await asyncio.sleep(draw.uniform(0, 0.15))

    async def purge(self, draw):
        connection = Connection.parse(self._cluster.url)
        while not self.over:
            content, prefix = int(CONTENTS * draw.random() ** 2), draw.random() < 0.3
            contents = range(content % 4, CONTENTS, 4) if prefix else [content]
            self._site.versions.update(contents)
            versions, kills = self._site.versions.copy(), self._cluster.kills.copy()
            url = f"/{content % 4}/" if prefix else target_of(content)
            with suppress(RunError):
                purged = await purge(connection, http_agents.NETWORK, url, prefix, self._caches, 1)
                knowers = {cache: kills[cache] for cache in purged.dropped}
                for each in contents:
                    self.changes[each].append(Change(versions[each], knowers))
                self.counts["purges"] += 1
            await asyncio.sleep(draw.uniform(0, 1))

    async def get(self, edge, content, headers):
        """The version that came, if a whole answer did."""
        cluster, earlier = self._cluster, list(self.changes[content])
        kills, down, head = cluster.kills.copy(), set(cluster.down), None
        self.sent[edge] += 1
        try:
            reader, writer = await asyncio.open_connection(*self._agents.edges[edge])
            with closing(writer):
                start = f"GET {target_of(content)} HTTP/1.1"
                writer.write(encode(start, headers | {"Host": "site.test"}))
                head = await asyncio.wait_for(read_head(reader), PATIENCE)
                body = await asyncio.wait_for(read_body(reader, head), PATIENCE)
        except (ConnectionError, EOFError) as error:
            killed = down | set(cluster.kills - kills)
            assert edge in killed or (head and killed), f"a request failed: {error!r}"
            self.counts["cut bodies" if head else "refused"] += 1
            return None
        place = f"{target_of(content)} at {edge} ({head['Cache-Status']})"
        assert head.status == 200, f"{place} failed: {body}"
        version, user = int(body.split(b" ")[1]), body.split(b";")[0].split()[-1].decode()
        shared = user != headers["User"] or "; hit" in place
        assert not (is_personal(content) and shared), f"{place} is private"
        assert body == body_of(content, version, headers), f"{place} has a wrong body"
        for change in earlier:
            if len(change.knowers) == len(self._caches) or self.still_knows(edge, change):
                assert version >= change.version, f"{place} was purged: {change}"
        self.counts.update(requests=1, hits="; hit" in place)
        return version

    def still_knows(self, cache, change):
        return change.knowers.get(cache) == self._cluster.kills[cache]

    async def _post(self, edge, content):
        kills = self._cluster.kills[edge]
        self.sent[edge] += 1
        with suppress(ConnectionError, EOFError):
            answer = await ask(self._agents.edges[edge], target_of(content), method="POST")
            if answer.status == 204:
                self.changes[content].append(Change(int(answer["Version"]), {edge: kills}))
                self.counts["invalidations"] += 1


async def soak(draw, cluster, folder, say):
    paths = draw_paths(draw, most=4 if cluster.real else 7)
    caches, room = (
        caches_of(paths),
        draw.choice([(3, "contents"), (12, "contents"), (40_000, "bytes")]),
    )
    faults = draw_faults(draw, caches)
    say(f"paths {paths}, {room[0]} {room[1]}", *faults)
    origin, site = await Origin().start(), Site(random.Random(draw.random()))
    origin.reply = site.reply
    start = http_agents.real if cluster.real else http_agents.in_process
    try:
        async with start(cluster, folder, origin, paths, *room) as agents:
            traffic = Traffic(cluster, agents, site, caches)
            await strike(draw, faults, traffic, cluster, agents, caches)
            await check_counts(traffic, agents, cluster, caches)
    finally:
        await origin.stop()
    return Counter(fault.kind for fault in faults) + traffic.counts


async def strike(draw, faults, traffic, cluster, agents, caches):
    """Plays the faults under traffic, until the network is whole and has every purge."""
    async with asyncio.TaskGroup() as group:
        for user in range(_USERS):
            group.create_task(traffic.browse(str(user), random.Random(draw.random())))
        group.create_task(traffic.purge(random.Random(draw.random())))
        await play([fault._replace(at=fault.at + 2) for fault in faults], cluster)
        await check_rejoined(agents, caches)
        traffic.over = True
    await check_purges_arrived(traffic, agents, caches)


async def check_rejoined(agents, caches):
    async def all_are_linked():
        statuses = [await agents.telemetry(cache) for cache in caches]
        return all(each.broker_connected and all(each.neighbours.values()) for each in statuses)

    await eventually(all_are_linked, "a cache did not rejoin")


async def check_purges_arrived(traffic, agents, caches):
    """At every edge, if a cache that knew of them has lived on."""
    for (content, changes), edge in itertools.product(list(traffic.changes.items()), agents.edges):
        known = [c for c in changes if any(traffic.still_knows(cache, c) for cache in caches)]
        least = max((change.version for change in known), default=0)

        async def is_current(edge=edge, content=content, least=least):
            return await traffic.get(edge, content, {"User": "last", "Tongue": "x"}) >= least

        await eventually(is_current, f"a purge of {target_of(content)} never reached {edge}")


async def check_counts(traffic, agents, cluster, caches):
    for cache in caches:
        status = await agents.telemetry(cache)
        assert status.peak_occupancy <= status.capacity, "a cache is over capacity"
        counted = sum(each.total for each in status.requests.values())
        assert cluster.kills[cache] or counted == traffic.sent[cache], (
            f"the books do not balance: {cache} counted {counted} of {traffic.sent[cache]}"
        )
