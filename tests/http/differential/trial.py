"""One seed's requests, sent to its origin directly, through one cache and through three."""

import asyncio
import random
import ssl
from collections import Counter
from dataclasses import replace

from node_agent.http.config import DiskSettings
from tests.http.differential.content import RULES, draw_site
from tests.http.differential.oracle import Oracle
from tests.http.differential.origin import RandomOrigin
from tests.http.differential.users import Http1Client, Http2Client, Request, draw_request
from tests.http.lab import Lab
from tests.support import until
from ttlnet.scenario.http import Rule

PATHS = ("", "a", "abc")
USERS, ROUNDS = 5, 40
# All but the first turn some bodies away.
ROOMS = [
    {},
    {"capacity": 3},
    {"capacity": 400_000, "unit": "bytes"},
    {"limits": {"largest_body": 100_000}},
    {"limits": {"buffer_bytes": 350_000}},
]


class Trial:
    """With `processes`, the agents run as they are deployed, on uvloop.

    With `disks`, they have little memory or none. With `rules`, most URLs have one.
    """

    def __init__(
        self, seed, processes=False, client=Http1Client, kinds=None, disks=False, rules=False
    ):
        self.seed, self.processes, self.client = seed, processes, client
        draw = random.Random(seed)
        self.site, self.https = draw_site(draw, kinds), draw.random() < 0.5
        self.room = draw.choice([{}, {}, *ROOMS])
        self.disks, self.rules = disks, []
        self.memory = {"capacity": draw.choice([0, 0, 2]), "unit": "contents"} if disks else {}
        if rules:
            self.site = [replace(each, rule=draw.choice([None, *RULES])) for each in self.site]
            for number, each in enumerate(self.site):
                path = "/events" if each.endless else f"/{number}*"
                self.rules += [Rule(path=path, **RULES[each.rule])] if each.rule else []
        # Users often want the same thing at about the same time.
        topics = [draw.choice(self.site) for _ in range(ROUNDS)]
        self.scripts = [
            [
                draw_request(
                    draw, draw.choice([topic, topic, draw.choice(self.site)]), f"{user}.{n}"
                )
                for n, topic in enumerate(topics)
            ]
            for user in range(USERS)
        ]

    async def run(self, folder, paths=PATHS):
        """Counts what happened."""
        counts = Counter()
        for path in paths:
            (folder / f"through-{path}").mkdir()
            lab = Lab(folder / f"through-{path}")
            try:
                async with lab.stack:
                    counts += await self._through(lab, path)
                assert not lab.failures(), lab.failures()
            except AssertionError as error:
                error.add_note(f"{len(path)} caches, {self.room}, origin {lab.origin.url}")
                raise
        return counts

    async def _through(self, lab, path):
        tls, ca_file = lab.certify() if self.https else (None, None)
        origin = lab.origin = await RandomOrigin(self.site, self.seed).start(tls)
        lab.stack.push_async_callback(origin.stop)
        url, options = (
            origin.url,
            self.room | self.memory | {"ca_file": ca_file, "rules": self.rules},
        )
        if self.disks:
            room = 500_000 if "capacity" in self.room else 1e8
            disks = {c: DiskSettings(folder=lab.folder / c, capacity=room) for c in path}
            options["each"] = {cache: {"disk": disk} for cache, disk in disks.items()}
        if self.client is Http2Client:
            lab.use_http2()
        if path and self.processes:
            lab.configure(path, **options)
            url = f"http://{await lab.launch()}"
        elif path:
            url = f"http://{await lab.start(path, **options)}"
        trust, exchanges = ca_file and ssl.create_default_context(cafile=ca_file), []

        async def browse(script):
            client = self.client(url, trust)
            for request in script:
                exchanges.append((request, await client.exchange(request)))
            client.close()

        await asyncio.gather(*map(browse, self.scripts))
        await lab.at_rest()
        await until(lambda: not origin.busy, "the origin still serves a user who has left")
        if path and not self.room:
            origin.calm = True
            await self._still_caches(browse, origin)
            await lab.at_rest()
        return Oracle(exchanges, origin.served, len(path), roomy=not self.room).judge()

    async def _still_caches(self, browse, origin):
        """Whatever went before, what may be stored is."""
        for resource in self.site:
            if (
                resource.kind == "lasting"
                and resource.policy.shared
                and resource.policy.lifetime > 1
            ):
                names = [f"last.{resource.target}.{n}" for n in range(3)]
                fields = [{"host": "site.test:8080", "x-request": name} for name in names]
                await browse([Request("GET", resource, each) for each in fields])
                assert origin.served[-1].asked["x-request"] != names[-1], f"never kept: {resource}"
