"""The origin gets a user's request once, as it was sent."""

import pytest

from tests.http.wire import encode, read_response, response, send

BROWSER = {
    "User-Agent": "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 Chrome/140.0.0.0",
    "Accept": "text/html,application/xhtml+xml,*/*;q=0.8",
    "Accept-Encoding": "gzip, deflate, br, zstd",
    "Accept-Language": "en-GB,en;q=0.9",
    "Sec-Fetch-Mode": "navigate",
    "Referer": "http://site.test:8080/",
    "Cookie": "a=1; b=2",
    "If-None-Match": '"1"',
    "If-Modified-Since": "Tue, 05 Mar 2019 10:00:00 GMT",
    "Range": "bytes=5-",
    "If-Range": '"1"',
}


async def test_a_browsers_fields_arrive_as_they_were_sent_but_for_its_codings(site, origin):
    await site.start()
    origin.headers = {"Cache-Control": "private"}
    for _ in range(2):
        await site.ask(BROWSER)
    sent = BROWSER | {"Accept-Encoding": "gzip, br"}
    assert [{name: r[name] for name in BROWSER} for r in origin.requests] == [sent] * 2


@pytest.mark.parametrize("target", ["/x?q=café", "/café", "/a%2Fb/../c//d?", "/x?a={1}|[2]^`"])
async def test_a_target_arrives_byte_for_byte(site, origin, target):
    await site.start()
    for _ in range(2):
        request = f"GET {target} HTTP/1.1\r\nHost: site.test\r\n\r\n".encode()
        assert (await send(site.edge, request)).status == 200
    assert [request.target.encode("latin-1") for request in origin.requests] == [target.encode()]


@pytest.mark.parametrize("method", ["VERSION-CONTROL", "PROPFIND", "QUERY", "GETS", "get", "X"])
async def test_any_method_is_passed_on_with_its_body(site, origin, method):
    await site.start()
    user = await site.visit(target="/first")
    await user.body()
    for _ in range(2):
        user.send(
            encode(f"{method} /x HTTP/1.1", {"Host": "site.test", "Content-Length": 2}), b"ab"
        )
        assert (await read_response(user.reader)).status == 200
    assert [(r.start[0], r.body) for r in origin.requests[1:]] == [(method, b"ab")] * 2


async def test_an_unknown_method_invalidates_its_url(site):
    await site.start()
    await site.ask()
    await site.ask(method="VERSION-CONTROL")
    assert (await site.ask()).text == "/x 3"


async def test_max_forwards_counts_down_for_options_alone(site, origin):
    await site.start()
    assert (await site.ask({"Max-Forwards": 0}, method="OPTIONS")).status in (200, 204)
    assert not origin.requests
    await site.ask({"Max-Forwards": 5}, method="OPTIONS")
    await site.ask({"Max-Forwards": 0})
    options, get = (int(request["Max-Forwards"]) for request in origin.requests)
    assert 5 - len(site.path) <= options < 5
    assert get == 0


async def test_the_origin_gets_no_via_that_would_stop_it_compressing(site, origin):
    await site.start()
    await site.ask()
    await site.ask({"Via": "1.1 theirs", "CDN-Loop": "theirs"}, "/y")
    assert [request["Via"] for request in origin.requests] == [None, "1.1 theirs"]
    assert origin.requests[1]["CDN-Loop"].startswith("theirs, ")


async def test_a_request_that_comes_back_is_refused(site, origin):
    await site.start()
    origin.reply = lambda request: response(request["CDN-Loop"])
    marks = (await site.ask()).text
    assert (await site.ask({"CDN-Loop": marks}, "/y")).status == 508
    assert len(origin.requests) == 1
