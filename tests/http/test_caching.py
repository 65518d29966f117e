"""HTTP through two tiers:  user - a - b - origin."""

import asyncio
import ssl

import pytest
import trustme

from node_agent.http.config import Route
from tests.http.wire import FRESH, ask, encode, read_response, response, send
from tests.support import until

STALE = {"Cache-Control": "max-age=60", "Age": 100}


def validating(headers, body="old"):
    """An origin whose content never changes."""

    def reply(request):
        if request["If-None-Match"] == '"v"':
            return encode("HTTP/1.1 304 Not Modified", FRESH | {"ETag": '"v"', "X-Note": "new"})
        return response(body, headers | {"ETag": '"v"', "X-Note": "old"})

    return reply


async def test_each_cache_shows_its_part_and_the_second_request_is_a_hit(lab, origin):
    edge = await lab.start()
    origin.headers = FRESH | {"Age": 30}
    miss, hit = await ask(edge), await ask(edge)
    assert miss.text == hit.text == "/x 1"
    part = "fwd=uri-miss; fwd-status=200; stored"
    assert miss["Cache-Status"] == f"b; {part}, a; {part}"
    assert hit["Cache-Status"].startswith("a; hit; ttl=5")
    assert 30 <= int(hit["Age"]) < 60
    assert hit["Date"] == miss["Date"]
    # At the sight of Via, nginx stops compressing.
    assert (origin.requests[0]["Via"], origin.requests[0]["CDN-Loop"].count("ttlnet")) == (None, 2)
    assert [via.split()[1] for via in miss["Via"].split(", ")] == ["b", "a"]
    assert origin.requests[0]["X-Forwarded-For"] == "127.0.0.1"
    assert not [name for name in {**miss.headers, **origin.requests[0].headers} if "ttlnet" in name]


async def test_edges_that_are_asked_for_one_host_share_their_parent(lab, origin):
    await lab.start("ac", "bc")
    for name in "ab":
        reply = await ask(lab.ports[name].users, headers={"Host": "site.test:8080"})
    assert (reply.text, reply["Cache-Status"][:6]) == ("/x 1", "c; hit")
    assert origin.requests[0]["Host"] == "site.test:8080"
    assert lab.agents["b"].telemetry().requests[1].hits == {"b": 0, "c": 1}


async def test_a_cache_can_be_one_paths_edge_and_anothers_middle(lab, origin):
    """On opposite paths, each cache's fetch arrives while the other's is under way."""
    await lab.start("ab", "ba")
    origin.gate.clear()
    both = asyncio.gather(*(ask(lab.ports[name].users) for name in "ab"))
    await until(lambda: len(origin.requests) == 2)
    origin.gate.set()
    orders = [[part[0] for part in each["Cache-Status"].split(", ")] for each in await both]
    assert orders == [["b", "a"], ["a", "b"]]


async def test_the_host_picks_the_path_and_the_origin(lab, origin):
    other = await lab.new_origin()
    edge = await lab.start(
        Route(demand=0, caches=("a", "b"), origin=origin.url, host="One.Test"),
        Route(demand=1, caches=("a", "c"), origin=other.url, host="two.test"),
    )
    assert (await ask(edge, "/1", {"Host": "ONE.test:80"}))["Cache-Status"][0] == "b"
    assert (await ask(edge, "/2", {"Host": "two.test"}))["Cache-Status"][0] == "c"
    assert (await ask(edge, "/3", {"Host": "three.test"})).status == 421
    seen = [(r["Host"], r.target) for r in origin.requests + other.requests]
    assert seen == [("one.test:80", "/1"), ("two.test", "/2")]


async def test_a_stale_copy_is_validated_and_takes_the_new_headers(lab, origin):
    edge = await lab.start()
    origin.reply = validating(STALE)
    _, validated, hit = [await ask(edge) for _ in range(3)]
    assert (validated.status, validated.text, validated["X-Note"]) == (200, "old", "new")
    assert "a; fwd=stale; fwd-status=304" in validated["Cache-Status"]
    assert (hit.text, hit["X-Note"], len(origin.requests)) == ("old", "new", 2)


async def test_a_304_for_another_version_does_not_renew_the_copy(lab, origin):
    edge = await lab.start("a")
    origin.reply = validating(STALE)
    await ask(edge)
    other = FRESH | {"ETag": '"w"'}
    origin.reply = lambda r: (
        response("", other, 304) if r["If-None-Match"] else response("new", other)
    )
    assert (await ask(edge)).text == "new"


@pytest.mark.parametrize("asked", ["no-cache", "max-age=0", "min-fresh=1000"])
async def test_a_user_can_ask_for_validation(lab, origin, asked):
    edge = await lab.start()
    await ask(edge)
    assert (await ask(edge, headers={"Cache-Control": asked})).text == "/x 2"
    assert (await ask(edge)).text == "/x 2"


async def test_only_if_cached_never_reaches_the_origin(lab, origin):
    edge = await lab.start()
    assert (await ask(edge, headers={"Cache-Control": "only-if-cached"})).status == 504
    assert not origin.requests


async def test_conditions_heads_and_ranges_are_answered_from_the_copy(lab, origin):
    edge = await lab.start()
    origin.reply = validating(FRESH, "0123456789")
    first = await ask(edge, headers={"Range": "bytes=2-4"})
    assert (first.status, first.text, first["Content-Range"]) == (206, "234", "bytes 2-4/10")
    for headers, status, body in [
        ({"If-None-Match": 'W/"u", W/"v"'}, 304, ""),
        ({"If-None-Match": '"u"'}, 200, "0123456789"),
        ({"Range": "bytes=-3"}, 206, "789"),
        ({"Range": "bytes=8-99", "If-Range": '"v"'}, 206, "89"),
        ({"Range": "bytes=8-", "If-Range": '"u"'}, 200, "0123456789"),
        ({"Range": "bytes=0-0,5-6"}, 200, "0123456789"),
        ({"Range": "bytes=10-"}, 416, ""),
    ]:
        reply = await ask(edge, headers=headers)
        assert (reply.status, reply.text) == (status, body)
    assert (await ask(edge, method="HEAD"))["Content-Length"] == "10"
    assert len(origin.requests) == 1


async def test_a_head_that_misses_stores_nothing(lab, origin):
    edge = await lab.start()
    assert (await ask(edge, method="HEAD"))["Content-Length"] == "4"
    assert (await ask(edge)).text == "/x 2"


async def test_each_variant_has_its_own_copy(lab, origin):
    edge = await lab.start()
    origin.headers = FRESH | {"Vary": "Accept-Language"}
    languages = ["de, en", "fr", None, "", "DE,en", "fr", None]
    bodies = [(await ask(edge, headers={"Accept-Language": each})).text[-1] for each in languages]
    assert "".join(bodies) == "1234123"


async def test_cdn_cache_control_outranks_cache_control(lab, origin):
    edge = await lab.start()
    origin.headers = {"Cache-Control": "no-store", "CDN-Cache-Control": "max-age=600"}
    assert (await ask(edge)).text == (await ask(edge)).text


async def test_stale_while_revalidate_answers_at_once_and_refreshes_every_tier_once(lab, origin):
    edge = await lab.start("abc")
    origin.headers = STALE | {"Cache-Control": "max-age=60, stale-while-revalidate=600"}
    await ask(edge)
    origin.headers = FRESH
    origin.gate.clear()
    assert [(await ask(edge)).text for _ in range(3)] == ["/x 1"] * 3
    origin.gate.set()
    await until(lambda: all(c.body == b"/x 2" for c in lab.agents["a"].store.copies.values()))
    assert ((await ask(edge)).text, len(origin.requests)) == ("/x 2", 2)


@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE", "PATCH"])
async def test_an_unsafe_method_invalidates_its_url_and_its_location(lab, origin, method):
    edge = await lab.start()
    before = [(await ask(edge, target)).text for target in ("/x", "/y", "/z")]
    origin.headers = {"Location": "y", "Content-Location": "http://elsewhere.test/z"}
    await ask(edge, method=method, body=b"change")
    assert origin.requests[-1].body == b"change"
    after = [(await ask(edge, target)).text for target in ("/x", "/y", "/z")]
    assert [old == new for old, new in zip(before, after, strict=True)] == [False, False, True]


async def test_a_failed_change_invalidates_nothing(lab, origin):
    edge = await lab.start()
    await ask(edge)
    origin.reply = lambda _: response("no", {}, 403)
    assert (await ask(edge, method="POST")).status == 403
    assert (await ask(edge)).text == "/x 1"


async def test_a_loop_is_refused(lab, origin):
    edge = await lab.start()

    async def back_to_the_edge(request):
        reply = await ask(edge, headers={"CDN-Loop": request["CDN-Loop"]})
        yield response(reply.body, {}, reply.status)

    origin.reply = back_to_the_edge
    assert ((await ask(edge)).status, len(origin.requests)) == (508, 1)


async def test_early_hints_are_passed_on_and_not_stored(lab, origin):
    edge = await lab.start()
    origin.reply = lambda _: encode("HTTP/1.1 103 Early Hints", {"Link": "</s>"}) + response("x")
    miss, hit = await ask(edge), await ask(edge)
    assert [(each.status, each["Link"]) for each in miss.interim] == [(103, "</s>")]
    assert (hit.interim, hit["Link"]) == ([], None)


async def test_a_redirect_to_the_origins_address_leads_back_to_the_cache(lab, origin):
    edge = await lab.start()
    origin.reply = lambda request: response("", {"Location": origin.url + request.target}, 302)
    assert (await ask(edge, "/dir/"))["Location"] == "/dir/"
    assert (await ask(edge, "//other.test/"))["Location"] == "http://site.test//other.test/"


async def test_pipelined_requests_are_answered_in_order_on_kept_connections(lab, origin):
    edge = await lab.start()
    reader, writer = await asyncio.open_connection(*edge)
    writer.write(b"".join(encode(f"GET /{n} HTTP/1.1", {"Host": "h"}) for n in (1, 2, 1, 3)))
    writer.write_eof()
    assert [(await read_response(reader)).text for _ in range(4)] == [
        "/1 1",
        "/2 2",
        "/1 1",
        "/3 3",
    ]
    assert (await reader.read(), origin.connections) == (b"", 1)
    writer.close()


async def test_an_old_client_gets_a_chunked_body_plain(lab, origin):
    edge = await lab.start()

    async def chunked(_):
        yield encode("HTTP/1.1 200 OK", {"Transfer-Encoding": "chunked"})
        yield b"%x\r\n%b\r\n0\r\n\r\n" % (10**6, bytes(10**6))

    origin.reply = chunked
    reply = await send(edge, b"GET /x HTTP/1.0\r\n\r\n")
    assert (reply["Transfer-Encoding"], reply.body) == (None, bytes(10**6))


@pytest.mark.parametrize(
    ("framing", "body"),
    [({"Content-Length": 3}, b"abc"), ({"Transfer-Encoding": "chunked"}, b"3\r\nabc\r\n0\r\n\r\n")],
)
async def test_an_upgrade_is_declined_and_its_body_still_arrives(lab, origin, framing, body):
    edge = await lab.start()
    headers = {"Host": "h", "Connection": "Upgrade", "Upgrade": "h2c"} | framing
    assert (await send(edge, encode("POST /x HTTP/1.1", headers) + body)).status == 200
    assert [(r.body, r["Upgrade"]) for r in origin.requests] == [(b"abc", None)]


@pytest.mark.parametrize(
    ("name", "trusted", "status"),
    [("127.0.0.1", True, 200), ("127.0.0.1", False, 502), ("other.test", True, 502)],
)
async def test_an_https_origin_is_verified(lab, tmp_path, name, trusted, status):
    authority, tls = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert(name).configure_cert(tls)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    lab.origin = await lab.new_origin(tls)
    edge = await lab.start("a", ca_file=tmp_path / "ca.pem" if trusted else None)
    assert [(await ask(edge, target)).status for target in ("/x", "/y")] == [status] * 2
    assert any("not trusted" in event["text"] for event in lab.events("a")) == (status == 502)


async def test_a_long_poll_does_not_wait_for_another_users(lab, origin, monkeypatch):
    monkeypatch.setattr("node_agent.http.fetching.fetcher._UNKNOWN_SECONDS", 0.05)
    edge, origin.headers = await lab.start(), {}
    origin.gate.clear()
    both = asyncio.gather(ask(edge), ask(edge))
    await until(lambda: len(origin.requests) == 2)
    origin.gate.set()
    assert {reply.text for reply in await both} == {"/x 1", "/x 2"}


async def test_a_copy_that_has_changed_goes_though_its_successor_may_not_be_stored(lab):
    edge, held, versions = await lab.start("a"), asyncio.Event(), iter(["old", "new", "new"])

    async def reply(request):
        if request["Cache-Control"]:
            await held.wait()
        if request["Tongue"] == "y":
            yield response("other", {"Cache-Control": "no-store"})
        else:
            yield response(next(versions), FRESH | {"Vary": "Tongue"})

    lab.origin.reply = reply
    await ask(edge, "/", {"Tongue": "x"})
    reload = asyncio.create_task(ask(edge, "/", {"Tongue": "x", "Cache-Control": "no-cache"}))
    await until(lambda: len(lab.origin.requests) == 2)
    await ask(edge, "/", {"Tongue": "y"})
    held.set()
    assert "superseded" in (await reload)["Cache-Status"]
    assert (await ask(edge, "/", {"Tongue": "x"})).text == "new"
