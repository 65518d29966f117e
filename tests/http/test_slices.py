"""Large bodies, kept in slices."""

import asyncio
import random
import re

import pytest

from node_agent.http.rules.slicing import SLICE
from tests.http.test_disk import restart, start
from tests.http.test_tags import TOKEN, purge
from tests.http.wire import FRESH, ask, encode, read_head, response

LENGTH = 4 * SLICE + 1234
SMALL = {"limits": {"largest_body": 2 * SLICE}}


class Film:
    """An origin's one large body. `sent` is how much of it was asked for."""

    def __init__(self, origin):
        origin.reply, self.sent, self.ranges = self.reply, 0, True
        self.headers = FRESH | {"Accept-Ranges": "bytes", "Cache-Tag": "film"}
        self.change(1)

    def change(self, version):
        self.body = random.Random(version).randbytes(LENGTH)
        self.headers = self.headers | {"ETag": f'"{version}"'}

    def reply(self, request):
        if request["If-None-Match"] and request["If-None-Match"] == self.headers["ETag"]:
            return response("", self.headers, 304)
        body, headers, status = self.body, self.headers, 200
        if self.ranges and (match := re.fullmatch(r"bytes=(\d+)-(\d*)", request["Range"] or "")):
            first, last = int(match[1]), min(int(match[2] or LENGTH), LENGTH - 1)
            body, status = body[first : last + 1], 206
            headers = headers | {"Content-Range": f"bytes {first}-{last}/{LENGTH}"}
        self.sent += len(body)
        return response(body, headers, status)

    async def check(self, edge, first=None, last=LENGTH - 1):
        reply = await ask(edge, headers={} if first is None else {"Range": f"bytes={first}-{last}"})
        assert reply.status == (200 if first is None else 206)
        assert reply.body == self.body[first : last + 1]
        return reply


@pytest.fixture
def film(origin):
    return Film(origin)


@pytest.mark.parametrize("path", ["a", "abc"])
async def test_a_download_is_one_request_and_leaves_every_slice(lab, origin, film, path):
    edge = await lab.start(path, **SMALL)
    await film.check(edge)
    assert (await film.check(edge))["Cache-Status"].startswith("a; hit")
    await film.check(edge, SLICE - 1, 3 * SLICE)
    assert int((await ask(edge, method="HEAD"))["Content-Length"]) == LENGTH
    assert (await ask(edge, headers={"If-None-Match": '"1"'})).status == 304
    assert (await ask(edge, headers={"Range": f"bytes={LENGTH}-"})).status == 416
    assert [request["Range"] for request in origin.requests] == [None]


async def test_a_seek_fetches_only_its_slices_and_readers_share_them(lab, origin, film):
    edge = await lab.start(**SMALL)
    await film.check(edge, 10, 19)
    assert origin.requests[0]["Range"] == "bytes=10-19"
    seeks = [film.check(edge, 3 * SLICE + n, 3 * SLICE + 100) for n in range(5)]
    assert "fwd=partial" in "".join(each["Cache-Status"] for each in await asyncio.gather(*seeks))
    assert film.sent == 10 + SLICE
    await film.check(edge)
    assert film.sent == 10 + LENGTH


async def test_a_change_that_one_edge_finds_cuts_off_no_response_of_another(lab, film):
    await lab.start("ac", "bc", **SMALL)
    for edge in "ab":
        await film.check(lab.ports[edge].users, 0, SLICE - 1)
    film.change(2)
    await film.check(lab.ports["a"].users, 2 * SLICE)
    await lab.until("b", lambda now: now.purges == 1 and not now.copies)
    await film.check(lab.ports["b"].users)


async def test_a_validation_shows_though_a_slice_was_missing(lab, film):
    edge, film.headers = await lab.start("a", **SMALL), film.headers | {"Age": 700}
    await film.check(edge, 0, 9)
    assert "fwd=stale; fwd-status=304" in (await film.check(edge, 0, 9))["Cache-Status"]


async def test_each_slices_bytes_count_where_it_was_served(lab, film):
    edge = await lab.start("a", **SMALL)
    await film.check(edge, 0, 3 * SLICE - 1)
    await film.check(edge)
    await lab.at_rest()
    sizes = (await lab.status("a")).bytes[0]
    assert (sizes.hits, sizes.misses) == ({"a": 3 * SLICE}, film.sent)


async def test_a_cache_smaller_than_the_body_stays_within_its_capacity(lab, film):
    edge = await lab.start(capacity=2.2 * SLICE, unit="bytes")
    draw = random.Random(0)
    for _ in range(25):
        first = draw.choice([0, 0, draw.randrange(LENGTH)])
        await film.check(edge, first, min(first + draw.choice([10, 2 * SLICE]), LENGTH - 1))
    for name in "ab":
        status = await lab.until(name, lambda now: not now.fetches + now.tasks + now.buffered)
        assert SLICE < status.peak_occupancy <= 2.2 * SLICE


async def test_parts_of_two_versions_are_never_joined(lab, film):
    edge = await lab.start(**SMALL)
    await film.check(edge, 0, SLICE - 1)
    old = film.body
    film.change(2)
    reader, writer = await asyncio.open_connection(*edge)
    writer.write(encode("GET /x HTTP/1.1", {"Host": "site.test"}))
    got = b""
    with pytest.raises(ConnectionResetError):
        await read_head(reader)
        while piece := await reader.read(SLICE):
            got += piece
    writer.close()
    assert old[:SLICE].startswith(got)
    await film.check(edge, 0, SLICE - 1)
    film.change(3)
    # Before the response has begun, the change costs nothing.
    await film.check(edge, 2 * SLICE, 2 * SLICE + 5)
    await film.check(edge)


async def test_one_change_under_many_readers_does_not_end_slicing(lab, film):
    edge = await lab.start("a", **SMALL)
    await film.check(edge, 0, 9)
    film.change(2)
    await asyncio.gather(*(film.check(edge, n * SLICE, n * SLICE + 9) for n in range(1, 5)))
    await film.check(edge)
    assert (await film.check(edge))["Cache-Status"].startswith("a; hit")


@pytest.mark.parametrize(
    "headers", [{"ETag": 'W/"1"'}, {"ETag": None}, {"Accept-Ranges": None}, {"Set-Cookie": "a=1"}]
)
async def test_without_a_strong_validator_and_ranges_nothing_is_sliced(lab, film, headers):
    edge, film.headers = await lab.start(**SMALL), film.headers | headers
    for _ in range(2):
        await film.check(edge)
    assert (film.sent, (await lab.status("a")).copies) == (2 * LENGTH, 0)


async def test_an_origin_that_stops_serving_ranges_is_passed_through(lab, film):
    edge = await lab.start(**SMALL)
    await film.check(edge, 0, 9)
    film.ranges = False
    await film.check(edge)
    await film.check(edge)


async def test_a_stale_body_is_validated_once_for_all_its_slices(lab, origin, film):
    edge, film.headers = await lab.start("a", **SMALL), film.headers | {"Age": 700}
    await film.check(edge)
    await film.check(edge)
    assert (film.sent, len(origin.requests)) == (LENGTH, 2)
    film.change(2)
    await film.check(edge, 3 * SLICE, 3 * SLICE + 9)
    assert film.sent == LENGTH + 10


@pytest.mark.parametrize("on_disk", [False, True])
@pytest.mark.parametrize("form", ["url=/x", "tag=film", None])
async def test_a_purge_drops_the_slices_though_the_validator_stays(lab, film, form, on_disk):
    edge = await (start(lab, "ab", **SMALL) if on_disk else lab.start(purge_token=TOKEN, **SMALL))
    await film.check(edge)
    if on_disk:
        await film.check(edge := await restart(lab))
        assert film.sent == LENGTH
    film.body = film.body[::-1]
    await (purge(lab, "a", form) if form else ask(edge, method="PUT"))
    await film.check(edge, 0, 9)
    await film.check(edge)
