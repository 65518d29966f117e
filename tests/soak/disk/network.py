"""One schedule of faults against caches with disks, while users read, change and purge a site."""

import asyncio
import json
import random
import subprocess
from collections import Counter, defaultdict
from contextlib import closing, suppress
from typing import NamedTuple
from urllib.parse import urlencode

from node_agent.http.config import DiskSettings
from orchestrator.deploy.broker import find_mosquitto
from tests.conftest import Mosquitto
from tests.http.lab import Lab
from tests.http.wire import ask, encode, read_body, read_head
from tests.serve.support import eventually
from tests.soak.disk import site
from tests.soak.disk.faults import KINDS, Agents, file_system
from tests.soak.disk.site import CONTENTS, body_of, size_of, tag_of, target_of
from tests.support import PATIENCE, missing, until
from ttlnet.mqtt.connection import Connection
from ttlnet.scenario.http import Rule

_SHAPES = [["a"], ["a"], ["ab"], ["ab"], ["abc"], ["ac", "bc"]]
_USERS, _TOKEN = 3, "a token for the soak"
# A disk that has failed twice is tried again after ten seconds, which would be most of a schedule.
_PRELUDE = "from node_agent.http.disk import disk; disk._RETRY_SECONDS = 0.5\n"
_CUTS = ConnectionError, EOFError


class Promise(NamedTuple):
    """These `edges` serve no older version; but with `amnesias`, only until there are more."""

    version: int
    edges: set
    amnesias: int | None


class Traffic:
    def __init__(self, agents, origin):
        self._agents, self._lab, self._site = agents, agents.lab, site.Site()
        origin.reply = self._site.reply
        self.edges = sorted(cache for cache, ports in self._lab.ports.items() if ports.users)
        self.promises, self.counts, self.over = defaultdict(list), Counter(), False

    async def go_on_for(self, requests):
        goal = self.counts["requests"] + requests
        await until(lambda: self.counts["requests"] >= goal, "nothing is served")

    async def browse(self, draw):
        while not self.over:
            edge, content = draw.choice(self.edges), int(CONTENTS * draw.random() ** 1.5)
            first = draw.randrange(size_of(content))
            ranged = draw.random() < (0.8 if size_of(content) > 1e6 else 0.1)
            span = (first, first + draw.choice([10, 300_000])) if ranged else None
            served = await self.get(edge, content, draw.choice("xy"), span)
            await asyncio.sleep(draw.uniform(0, 0.03 if served else 0.2))

    async def change(self, draw):
        while not self.over:
            content = int(CONTENTS * draw.random() ** 1.5)
            with suppress(*_CUTS):
                if draw.random() < 0.3:
                    await self._post(draw.choice(self.edges), content)
                else:
                    await self._purge(draw.choice(list(self._lab.ports)), content, draw)
            await asyncio.sleep(draw.uniform(0, 0.4))

    async def get(self, edge, content, tongue="x", span=None):
        """Whether a whole answer came."""
        agents, promises, head = self._agents, list(self.promises[content]), None
        kills, down, faults = agents.kills.copy(), set(agents.down), agents.counts["files"]
        headers = {"Host": "site.test", "Tongue": tongue}
        headers["Range"] = span and f"bytes={span[0]}-{span[1]}"
        try:
            reader, writer = await asyncio.open_connection(*self._lab.ports[edge].users)
            with closing(writer):
                writer.write(encode(f"GET {target_of(content)} HTTP/1.1", headers))
                head = await asyncio.wait_for(read_head(reader), PATIENCE)
                body = await asyncio.wait_for(read_body(reader, head), PATIENCE)
        except _CUTS as error:
            killed = down | set(agents.kills - kills)
            damaged = agents.counts["files"] > faults and size_of(content) > 1e6
            excused = killed or damaged or self._has_changed(content, head)
            assert edge in killed or excused, f"{target_of(content)} failed: {error!r}"
            self.counts["cut bodies" if head else "refused"] += 1
            return False
        place = f"{target_of(content)} at {edge} ({head['Cache-Status']})"
        if head.status == 502 and size_of(content) > 1e6 and (down or agents.kills != kills):
            self.counts["slices lost with a cache"] += 1
            return False
        assert head.status in (200, 206), f"{place} failed: {body}"
        version = int(head["Version"])
        whole = body_of(content, version, tongue)
        right = body == (whole[span[0] : span[1] + 1] if head.status == 206 else whole)
        assert right, f"{place} has a wrong body"
        for each in promises:
            if edge in each.edges and each.amnesias in (None, agents.amnesias):
                assert version >= each.version, f"{place} was purged: {version}, {each}"
        self.counts.update(requests=1, hits="; hit" in place)
        return True

    def _has_changed(self, content, head):
        """Whether a sliced body's later slices could be of another version than its head."""
        if not head or size_of(content) <= site.LARGEST_BODY:
            return False
        return int(head["Version"]) != self._site.versions[content]

    async def _purge(self, cache, content, draw):
        name, value, same = draw.choice(
            [
                ("url", target_of(content), lambda each: each),
                ("url", f"http://site.test{target_of(content)}", lambda each: each),
                ("prefix", f"/{content % 4}/", lambda each: each % 4),
                ("tag", tag_of(content), tag_of),
            ]
        )
        contents = [each for each in range(CONTENTS) if same(each) == same(content)]
        self._site.versions.update(contents)
        versions, agents = self._site.versions.copy(), self._agents
        dead, amnesias, kills = set(agents.dead), agents.amnesias, agents.kills.copy()
        form = urlencode({name: value, "soft": int(draw.random() < 0.2)})
        login = {"Authorization": f"Bearer {_TOKEN}"}
        answer = await ask(self._lab.ports[cache].admin, f"/purge?{form}", login, "POST")
        told = json.loads(answer.body)
        # A cache that was dead all along must find out before it serves. A slow one need not.
        away = set(told["away"])
        if "safe" in told or not away <= dead & agents.dead or agents.kills != kills:
            self.counts["unconfirmed purges"] += 1
            return
        for each in contents:
            promise = Promise(versions[each], set(self.edges), amnesias if away else None)
            self.promises[each].append(promise)
        self.counts.update({"purges": 1, "purges with a cache away": bool(away)})

    async def _post(self, edge, content):
        agents = self._agents
        amnesias = agents.amnesias if len(self._lab.ports) > 1 else None
        answer = await ask(self._lab.ports[edge].users, target_of(content), method="POST")
        if answer.status == 200:
            self.promises[content].append(Promise(int(answer["Version"]), {edge}, amnesias))
            self.counts["invalidations"] += 1


async def soak(draw, folder, say, prelude=""):
    """`prelude` runs in each agent, before it starts."""
    paths, memory = draw.choice(_SHAPES), draw.choice([0, 100_000, 2_500_000])
    room, lab = draw.choice([4e6, 3e7, 3e7]), Lab(folder)
    caches = sorted(set("".join(paths)))
    faults = [
        (draw.randint(15, 60), draw.choice(KINDS), draw.choice(caches), draw.choice([0, 0.3, 1]))
        for _ in range(draw.randint(3, 5))
    ]
    say(f"paths {paths}, memory {memory}, disk {room:g}, faults {faults}")
    async with lab.stack:
        small = draw.random() < 0.4
        mounted = small and lab.stack.enter_context(file_system(folder / "disk", 40_000_000))
        lab.origin = await lab.new_origin()
        options = {"unit": "bytes", "purge_token": _TOKEN, "broker": await _broker(lab)}
        options["rules"] = (Rule(ignore_query=["q"]),) if draw.random() < 0.3 else ()
        each = {c: _place(lab, c, room) for c in caches}
        limits = {"largest_body": site.LARGEST_BODY}
        lab.configure(*paths, capacity=memory, limits=limits, each=each, **options)
        agents = Agents(lab, random.Random(draw.random()), mounted, _PRELUDE + prelude)
        lab.stack.callback(agents.kill_all)
        await agents.start(*caches)
        traffic = Traffic(agents, lab.origin)
        async with asyncio.TaskGroup() as group:
            for work in [traffic.browse] * _USERS + [traffic.change] * 2:
                group.create_task(work(random.Random(draw.random())))
            for pause, *fault in faults:
                await traffic.go_on_for(pause)
                await agents.strike(*fault)
            await traffic.go_on_for(20)
            traffic.over = True
        await _check_recovered(lab, traffic)
        agents.check_alive()
        assert not lab.failures(), lab.failures()
    return agents.counts + traffic.counts


def _place(lab, cache, room):
    """Its folder; and ports that are held, so that no other test takes them while it is dead."""
    settings = {"disk": DiskSettings(folder=lab.folder / "disk" / cache, capacity=room)}
    for name in "listen", "admin_listen":
        settings[name] = lab.reserved()
    return settings


async def _broker(lab):
    def spawn(command):
        process = subprocess.Popen(command, stderr=subprocess.DEVNULL, stdout=subprocess.DEVNULL)
        lab.stack.callback(process.wait)
        lab.stack.callback(process.kill)

    broker = Mosquitto(find_mosquitto() or missing("mosquitto"), lab.folder, spawn)
    await broker.start()
    return Connection.parse(broker.url)


async def _check_recovered(lab, traffic):
    """Every content can be had, and every disk is in use, within its room."""
    for edge in traffic.edges:
        for content in range(CONTENTS):
            # Each cache on the way may cut one off, on finding that the body has changed.
            for _ in range(len(lab.configs) + 1):
                if served := await traffic.get(edge, content):
                    break
            assert served, f"{target_of(content)} is not served"
    for cache in lab.configs:

        async def is_in_use(cache=cache):
            disk = (await lab.status(cache)).disk
            assert disk.occupancy <= disk.capacity, "a disk is over its capacity"
            return disk.state == "ready"

        await eventually(is_in_use, f"the disk of {cache} is not used again")
        traffic.counts["hits from disk, in last lives"] += (await lab.status(cache)).disk.hits
