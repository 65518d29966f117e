"""A range is passed on until a response has shown that the whole is worth fetching."""

import pytest

from tests.http.transparency.site import FILM, file_server
from tests.http.wire import FRESH, response

PLAY = {"Range": "bytes=0-"}


async def plays_at_the_origin(site, asked=PLAY, part=FILM):
    """Of ten, each of which begins when the caches are done with the last."""
    before = len(site.origin.requests)
    for _ in range(10):
        reply = await site.ask(asked)
        assert (reply.status, reply.body == part) == (206, True)
        await site.lab.at_rest()
    return site.origin.requests[before:]


@pytest.mark.parametrize("headers", [{"Cache-Control": "private, no-store"}, {}, FRESH])
@pytest.mark.parametrize("first", [0, 1000])
async def test_a_single_use_link_works_with_a_range(site, origin, headers, first):
    await site.start()
    file = file_server(FILM, headers)
    origin.reply = lambda r: response("used", {}, 410) if origin.requests[1:] else file(r)
    reply = await site.ask({"Range": f"bytes={first}-"})
    assert (reply.status, reply.body == FILM[first:]) == (206, True)
    await site.lab.at_rest()
    assert [request["Range"] for request in origin.requests] == [f"bytes={first}-"]


@pytest.mark.parametrize(
    ("asked", "headers"),
    [
        ({"Authorization": "Bearer test"}, {}),
        ({"Authorization": "Bearer test"}, FRESH),
        ({}, {"Cache-Control": "private"}),
        ({}, FRESH | {"Set-Cookie": "id=1"}),
        ({"Cookie": "id=1"}, {"Last-Modified": "Tue, 05 Mar 2019 10:00:00 GMT"}),
    ],
)
async def test_ranges_of_what_may_not_be_stored_are_all_passed_on(site, origin, asked, headers):
    await site.start()
    origin.reply = file_server(FILM, headers)
    requests = await plays_at_the_origin(site, asked | {"Range": "bytes=0-9"}, FILM[:10])
    assert [request["Range"] for request in requests] == ["bytes=0-9"] * 10


@pytest.mark.parametrize(
    "options",
    [
        {"capacity": len(FILM) // 2, "unit": "bytes"},
        {"limits": {"largest_body": len(FILM) // 2}},
        {"limits": {"buffer_bytes": len(FILM) // 2}},
    ],
    ids=["capacity", "largest_body", "buffer_bytes"],
)
async def test_ranges_of_a_file_that_is_not_kept_do_not_each_fetch_all_of_it(site, origin, options):
    await site.start(**options)
    origin.reply = file_server()
    requests = await plays_at_the_origin(site, {"Range": "bytes=0-99"}, FILM[:100])
    assert sum(not request["Range"] for request in requests) <= 2


@pytest.mark.parametrize(("asked", "part"), [("0-", slice(None)), ("70-79", slice(70, 80))])
async def test_a_file_that_is_only_asked_for_in_ranges_is_stored(site, origin, asked, part):
    await site.start()
    origin.reply = file_server()
    assert len(await plays_at_the_origin(site, {"Range": f"bytes={asked}"}, FILM[part])) <= 2


@pytest.mark.parametrize(
    ("status", "headers"), [(404, {}), (503, {}), (403, {}), (200, {"Cache-Control": "no-store"})]
)
async def test_a_video_is_stored_though_it_was_once_asked_for_too_early(
    site, origin, status, headers
):
    await site.start()
    origin.reply = lambda _: response("not yet", headers, status)
    assert (await site.ask(PLAY)).status == status
    origin.reply = file_server()
    assert len(await plays_at_the_origin(site)) <= 3


@pytest.mark.parametrize("status", [200, 206])
async def test_a_video_is_stored_though_its_first_fetch_was_cut(site, origin, status):
    await site.start()
    user, call = await site.call(PLAY)
    span = f"bytes 0-{len(FILM) - 1}/{len(FILM)}" if status == 206 else None
    call.begin(FRESH | {"Content-Length": len(FILM), "Content-Range": span}, FILM[:1000], status)
    await user.head()
    call.close()
    assert await user.body() is None
    user.close()
    origin.reply = file_server()
    assert len(await plays_at_the_origin(site)) <= 3


async def test_a_part_is_never_served_as_the_whole(site, origin):
    await site.start()
    origin.reply = file_server()
    for number, asked in enumerate(["0-9", "1-", f"0-{len(FILM) - 2}", "0-"]):
        await site.ask({"Range": f"bytes={asked}"}, f"/{number}")
        reply = await site.ask(target=f"/{number}")
        assert (reply.status, reply["Content-Range"], reply.body == FILM) == (200, None, True)


@pytest.mark.parametrize("refusal", [400, 403, 416, 500])
async def test_a_link_that_works_only_with_its_range_goes_on_working(site, origin, refusal):
    await site.start()
    file = file_server()
    origin.reply = lambda r: file(r) if r["Range"] else response("", {}, refusal)
    requests = await plays_at_the_origin(site, {"Range": "bytes=70-79"}, FILM[70:80])
    assert sum(not request["Range"] for request in requests) <= len(site.path)
