"""A WebSocket is a tunnel from the edge to the origin."""

import pytest

from tests.http.by_hand import head, soon
from tests.http.transparency.site import FILM
from tests.http.transparency.test_cuts import LOOPS, start_on_https
from tests.http.wire import response

UPGRADE = {
    "Host": "site.test:8080",
    "Connection": "keep-alive, Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Key": "c2l4dGVlbiBieXRlcyEhIQ==",
    "Sec-WebSocket-Version": "13",
    "Cookie": "user=ann",
}
AGREED = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Accept": "proof"}


async def tunnel(site, greeting=b""):
    user, call = await site.call(UPGRADE)
    call.send(head(AGREED, 101), greeting)
    assert (await user.head()).status == 101
    return user, call


async def assert_carries(sender, receiver, data):
    sender.send(data)
    assert (await soon(receiver.reader.readexactly(len(data))) == data) is True


async def test_the_handshake_and_the_bytes_pass_both_ways_though_the_url_is_stored(site):
    await site.start()
    await site.ask({"Host": UPGRADE["Host"]})
    user, call = await tunnel(site, b"hello")
    assert all(call.request[name] == UPGRADE[name] for name in UPGRADE.keys() - {"Connection"})
    assert call.request["Connection"].lower() == user.message["Connection"].lower() == "upgrade"
    assert (user.message["Upgrade"], user.message["Sec-WebSocket-Accept"]) == ("websocket", "proof")
    assert await soon(user.reader.readexactly(5)) == b"hello"
    for data in b"GET /y HTTP/1.1\r\nHost: h\r\n\r\n", FILM * 10:
        await assert_carries(user, call, data)
        await assert_carries(call, user, data)
    assert await site.each("fetches") == [1, 0][: len(site.path)]


@pytest.mark.parametrize("leaver", [0, 1], ids=["user", "origin"])
@pytest.mark.parametrize("how", ["close", "reset"])
async def test_when_one_end_goes_the_other_is_closed(site, leaver, how):
    await site.start()
    ends = await tunnel(site)
    getattr(ends[leaver], how)()
    await ends[1 - leaver].closed()


@LOOPS
async def test_the_last_bytes_before_a_close_arrive_over_https(site, processes):
    await start_on_https(site, processes)
    for leaver in 0, 1, 0, 1:
        ends = await tunnel(site)
        ends[leaver].send(FILM * 10)
        ends[leaver].close()
        assert (await soon(ends[1 - leaver].reader.read()) == FILM * 10) is True
        ends[1 - leaver].close()


async def test_a_refused_upgrade_is_an_ordinary_response_and_opens_no_tunnel(site, origin):
    await site.start()
    origin.reply = lambda _: response("no", {}, 403)
    user = await site.visit(UPGRADE)
    assert (await user.body(), user.message.status) == (b"no", 403)
    user.send(b"GET /y HTTP/1.1\r\nHost: h\r\nX-Original-URL: /admin\r\nConnection: close\r\n\r\n")
    await user.closed()
    assert not any(request["X-Original-URL"] for request in origin.requests)


async def test_an_offer_of_h2c_opens_no_tunnel_round_the_cache(site, origin):
    await site.start()
    offer = {"Connection": "Upgrade, HTTP2-Settings", "Upgrade": "h2c", "HTTP2-Settings": ""}
    assert (await site.ask(offer)).text == "/x 1"
    assert origin.requests[0]["Upgrade"] is None


async def test_an_upgrade_to_a_dead_origin_gets_502(site, origin):
    await site.start()
    await origin.stop()
    assert (await site.ask(UPGRADE)).status == 502


async def test_a_quiet_tunnel_has_a_limit_of_its_own(site):
    await site.start(limits={"stream_seconds": 0.3})
    for end in await tunnel(site):
        await end.closed()


@pytest.mark.slow
async def test_a_quiet_tunnel_outlasts_the_other_limits(site):
    await site.start(limits=dict.fromkeys(["stall_seconds", "idle_seconds", "header_seconds"], 0.3))
    user, call = await tunnel(site)
    # Meanwhile, three connections in turn are closed for being idle.
    for _ in range(3):
        await (await site.visit(target="/y")).closed()
    await assert_carries(user, call, b"still")
    await assert_carries(call, user, b"here")
