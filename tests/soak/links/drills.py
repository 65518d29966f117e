"""Faults that last until a promise of docs/reference/http.md has been kept in spite of them."""

import asyncio
from contextlib import closing

import pytest

from node_agent.http.control.purging import purge
from tests.http.wire import ask, encode, read_head
from tests.serve.support import eventually
from tests.soak.http_agents import NETWORK
from tests.soak.http_network import check_rejoined
from tests.soak.site import QUIET, target_of
from tests.support import PATIENCE
from ttlnet.mqtt.connection import Connection

# These may be shared for ten minutes, so only a purge renews them.
_LASTING, _OTHER = 0, 4
_PRIVATE = 5
_USER = {"User": "drill", "Tongue": "x"}


class Drills:
    """Each needs a network that is whole, and leaves it so."""

    def __init__(self, cluster, traffic, site, caches):
        self._cluster, self._traffic, self._site, self._caches = cluster, traffic, site, caches
        self._agents, self._edges = cluster.agents, list(cluster.agents.edges)

    async def links_between_caches_alone(self):
        """Requests go round, and the broker carries purges and invalidations."""
        await self._warm()
        async with self._cluster.fault("cut", None):
            # These set out before any probe has failed.
            await self._versions(_PRIVATE)
            await self._until(lambda status: not any(status.neighbours.values()), "no cut was seen")
            await self._reaches_all(_LASTING, await self._change(_LASTING))
            version, _ = await self._purge(_OTHER, self._caches)
            assert set(await self._versions(_OTHER)) == {version}, "a purged copy was served"
        await check_rejoined(self._agents, self._caches)

    async def links_to_the_broker_alone(self):
        """Serving goes on, and an invalidation passes from cache to cache."""
        await self._warm()
        async with self._cluster.fault("silence", None):
            await self._until(lambda status: not status.broker_connected, "no silence was seen")
            await self._reaches_all(_LASTING, await self._change(_LASTING))
        await check_rejoined(self._agents, self._caches)

    async def an_edge_cut_off_from_both(self):
        """It serves on, is named as away, and catches up with no second purge."""
        await self._warm()
        edge = self._edges[-1]
        async with self._cluster.fault("partition", edge):
            version, away = await self._purge(_LASTING, set(self._caches) - {edge})
            assert away == [edge], "a cache that was cut off confirmed a purge"
            await self._versions(_LASTING)
        await self._reaches_all(_LASTING, version)
        await check_rejoined(self._agents, self._caches)

    async def a_host_that_restarts_under_a_quiet_stream(self):
        """Nothing is sent on the lost connection, and probes use another. The user is told."""
        edge = self._edges[0]
        for number in range(100):
            reader, writer = await asyncio.open_connection(*self._agents.edges[edge])
            with closing(writer):
                writer.write(encode(f"GET {QUIET}{number} HTTP/1.1", {"Host": "site.test"}))
                last = (await read_head(reader))["Cache-Status"].partition(";")[0]
                # A pool's member may own the URL itself.
                if last == edge:
                    continue
                await reader.readuntil(b"hello")
                async with self._cluster.fault("crash", last):
                    pass
                with pytest.raises(ConnectionResetError):
                    await asyncio.wait_for(reader.read(), PATIENCE)
                return await check_rejoined(self._agents, self._caches)
        pytest.fail("no request passed a second cache")

    async def _versions(self, content):
        return await asyncio.gather(*(self._traffic.get(e, content, _USER) for e in self._edges))

    async def _warm(self):
        """So that there are copies for a purge to miss."""
        for content in [_OTHER, _LASTING] * 3:
            await self._versions(content)

    async def _change(self, content):
        """By a POST, which holds at its own edge at once."""
        self._traffic.sent[edge := self._edges[0]] += 1
        answer = await ask(self._agents.edges[edge], target_of(content), method="POST")
        assert answer.status == 204, answer
        version = int(answer["Version"])
        assert await self._traffic.get(edge, content, _USER) == version, "a change was not seen"
        return version

    async def _purge(self, content, reachable):
        """The new version, and the caches that did not confirm it."""
        self._site.versions[content] += 1
        connection, outcomes = Connection.parse(self._cluster.url), []

        async def is_confirmed():
            url, seconds = target_of(content), 2 ** len(outcomes)
            outcomes.append(await purge(connection, NETWORK, url, False, self._caches, seconds))
            return outcomes[-1].dropped.keys() >= set(reachable)

        await eventually(is_confirmed, "a cache on the broker did not confirm a purge")
        return self._site.versions[content], outcomes[-1].away

    async def _reaches_all(self, content, version):
        async def all_have_it():
            return set(await self._versions(content)) == {version}

        await eventually(all_have_it, f"a purge of {target_of(content)} never reached an edge")

    async def _until(self, condition, failure):
        async def holds_for_all():
            return all([condition(await self._agents.telemetry(cache)) for cache in self._caches])

        await eventually(holds_for_all, failure)
