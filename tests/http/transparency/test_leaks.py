"""What was meant for one user, or one kind of client, reaches no other."""

import gzip

import pytest

from tests.http.by_hand import CHUNKED, LAST_CHUNK, chunk
from tests.http.transparency.site import OLD, file_server
from tests.http.wire import FRESH, encode, response

ANN, BOB = {"Cookie": "user=ann"}, {"Cookie": "user=bob"}
ZIPPED = gzip.compress(b"text")


@pytest.mark.parametrize(
    "headers", [OLD, OLD | {"ETag": '"1"'}, OLD | {"Cache-Control": "no-transform"}]
)
@pytest.mark.parametrize("asked", [{}, {"Range": "bytes=0-"}])
async def test_a_file_that_a_cookie_unlocked_is_not_given_to_strangers(
    site, origin, headers, asked
):
    await site.start()
    file = file_server(b"for members", headers)
    origin.reply = lambda r: file(r) if r["Cookie"] else response("who?", {}, 403)
    for _ in range(3):
        assert (await site.ask(ANN | asked)).text == "for members"
    for method in "GET", "HEAD":
        assert (await site.ask(asked, method=method)).status == 403


async def test_a_stranger_does_not_join_a_members_download(site, origin):
    await site.start()
    origin.reply = lambda _: response("who?", {}, 403)
    member, call = await site.call(ANN)
    early = await site.join()
    call.begin(OLD | {"Content-Length": 6}, b"sec")
    await member.head()
    late = await site.join()
    call.send(b"ret")
    assert [await each.body() for each in (member, early, late)] == [b"secret", b"who?", b"who?"]


async def test_a_date_that_two_users_files_share_does_not_validate_one_for_the_other(site, origin):
    await site.start()
    origin.reply = lambda r: response(
        *(("", OLD, 304) if r["If-Modified-Since"] else (r["Cookie"], OLD))
    )
    assert [(await site.ask(each)).text for each in (ANN, BOB)] == ["user=ann", "user=bob"]


async def test_a_guessed_lifetime_holds_only_for_requests_without_a_cookie(site, origin):
    await site.start()
    origin.reply = lambda r: response(f"{r['Cookie']} {len(origin.requests)}", OLD)
    texts = [(await site.ask(each)).text for each in ({}, {}, ANN)]
    assert texts == ["None 1", "None 1", "user=ann 2"]
    assert (await site.ask()).text.startswith("None")


async def test_a_members_304_gives_a_copy_no_guessed_lifetime(site, origin):
    await site.start()
    origin.headers = OLD | {"Age": 10**6}
    await site.ask()

    def now_guarded(request):
        if not request["Cookie"]:
            return response("who?", {}, 403)
        return response("", OLD, 304) if request["If-Modified-Since"] else response("/x 1", OLD)

    origin.reply = now_guarded
    assert [(await site.ask(each)).status for each in (ANN, {})] == [200, 403]


async def test_a_lifetime_that_the_origin_gave_holds_with_a_cookie_too(site):
    await site.start()
    assert [(await site.ask(each)).text for each in (ANN, BOB, {})] == ["/x 1"] * 3


@pytest.mark.parametrize(
    ("name", "headers"),
    [
        ("Cache-Control", OLD | {"Cache-Control": "private"}),
        ("cache-control", OLD | {"Cache-Control": "no-store"}),
        ("CDN-Cache-Control", FRESH | {"CDN-Cache-Control": "private"}),
        ("Set-Cookie", FRESH | {"Set-Cookie": "id=1"}),
        ("Vary", FRESH | {"Vary": "*"}),
        ("keep-alive, Vary", FRESH | {"Vary": "X-User"}),
        ("Expires", OLD | {"Expires": "0"}),
    ],
)
async def test_a_field_binds_the_cache_though_connection_names_it(site, origin, name, headers):
    await site.start()
    origin.reply = lambda r: response(r["X-User"], headers | {"Connection": name})
    users = ["ann", "bob", "cy"]
    assert [(await site.ask({"X-User": user})).text for user in users] == users


async def test_a_304_that_says_private_binds_the_cache_though_connection_names_it(site, origin):
    await site.start()
    origin.headers = FRESH | {"Age": 700, "ETag": '"1"'}
    await site.ask()
    turn = {"Cache-Control": "private, max-age=600", "Connection": "Cache-Control", "Age": 0}
    origin.reply = lambda _: encode("HTTP/1.1 304 Same", turn | {"ETag": '"1"'})
    assert (await site.ask()).text == "/x 1"
    origin.reply = lambda _: response("theirs")
    assert (await site.ask()).text == "theirs"


@pytest.mark.parametrize(
    ("coding", "accepted"),
    [
        ("gzip", "identity"),
        ("gzip", None),
        ("gzip", ""),
        ("gzip", "br"),
        ("gzip", "gzip;q=0"),
        ("gzip", "GZIP ; q=0.000, *"),
        ("gzip", "*;q=0, identity"),
        ("gzip", "notgzip"),
        ("br", "gzip, deflate"),
        ("gzip, br", "gzip"),
    ],
)
@pytest.mark.parametrize("vary", [None, "Accept-Language"])
async def test_a_compressed_copy_is_only_for_those_who_accept_it(
    site, origin, coding, accepted, vary
):
    await site.start()
    origin.reply = lambda _: response(ZIPPED, FRESH | {"Content-Encoding": coding, "Vary": vary})
    assert [(await site.ask({"Accept-Encoding": "gzip, br"})).body for _ in "12"] == [ZIPPED] * 2
    assert len(origin.requests) == 1
    origin.reply = lambda _: response("text")
    assert (await site.ask({"Accept-Encoding": accepted})).body == b"text"


async def test_a_compressed_body_is_not_joined_by_those_who_refuse_it(site, origin):
    await site.start()
    origin.reply = lambda _: response("text")
    first, call = await site.call({"Accept-Encoding": "gzip"})
    second = await site.join({"Accept-Encoding": "identity"})
    call.begin(FRESH | CHUNKED | {"Content-Encoding": "gzip"}, chunk(ZIPPED) + LAST_CHUNK)
    assert (await first.body(), await second.body()) == (ZIPPED, b"text")


async def test_a_compressed_copy_is_no_stand_in_for_those_who_refuse_it(site, origin):
    await site.start()
    stale = {"Cache-Control": "max-age=1, stale-if-error=600", "Age": 5}
    origin.reply = lambda _: response(ZIPPED, stale | OLD | {"Content-Encoding": "gzip"})
    await site.ask({"Accept-Encoding": "gzip"})
    origin.reply = lambda _: response("down", {}, 503)
    assert (await site.ask({"Accept-Encoding": "gzip"})).body == ZIPPED
    assert (await site.ask({"Accept-Encoding": "identity"})).body == b"down"
    assert origin.requests[-1]["If-Modified-Since"] is None
