"""Host, port and scheme reach the origin, and the origin's own address reaches no user."""

import pytest

from node_agent.http.config import Origin
from tests.http.wire import FRESH, response, send


@pytest.mark.parametrize("preserve_host", [False, True])
async def test_the_origin_gets_the_host_with_its_port(site, origin, preserve_host):
    await site.start(preserve_host=preserve_host)
    origin.reply = lambda request: response(request["Host"])
    hosts = ["site.test:8080", "site.test:81", "site.test", "localhost:8080", "[::1]:8080"]
    hosts.append(str(site.edge))
    assert [(await site.ask({"Host": host})).text for host in hosts * 2] == hosts * 2
    assert len(origin.requests) == len(hosts)


async def test_a_form_passes_the_origins_comparison_of_origin_with_host(site, origin):
    await site.start()
    origin.reply = lambda r: response("", {}, 200 if r["Origin"] == f"http://{r['Host']}" else 403)
    for host in f"site.test:{site.edge.port}", str(site.edge):
        form = {"Host": host, "Origin": f"http://{host}"}
        assert (await site.ask(form, method="POST", body=b"a=1")).status == 200


async def test_a_whole_url_in_the_request_line_keeps_its_port(site, origin):
    await site.start()
    await send(site.edge, b"GET http://site.test:8080/x HTTP/1.1\r\nHost: other.test\r\n\r\n")
    assert [(r.target, r["Host"]) for r in origin.requests] == [("/x", "site.test:8080")]


async def test_a_write_invalidates_the_url_on_its_port(site):
    await site.start()
    host = {"Host": "site.test:8080"}
    await site.ask(host)
    await site.ask(host, method="POST")
    assert (await site.ask(host)).text == "/x 3"


@pytest.mark.parametrize(
    ("said", "meant"),
    [
        ("https", "https"),
        ("HTTPS", "https"),
        ("https, https", "https"),
        ("https,http", "https"),
        ("http", "http"),
    ],
)
async def test_the_scheme_survives_the_proxies_before_the_edge(site, origin, said, meant):
    await site.start()
    origin.reply = lambda request: response(request["X-Forwarded-Proto"] or "http")
    assert (await site.ask()).text == "http"
    assert (await site.ask({"X-Forwarded-Proto": said})).text == meant


@pytest.mark.parametrize("field", ["Location", "Content-Location"])
@pytest.mark.parametrize("host", ["site.test", "site.test:8080"])
@pytest.mark.parametrize("scheme", ["http", "https"])
async def test_a_redirect_to_the_origins_own_port_is_turned_back(site, origin, field, host, scheme):
    await site.start()
    for name in "127.0.0.1", "site.test", "SITE.test":
        for start in "http://", "//":
            place = f"{start}{name}:{origin.address[1]}/d/?a=1#b"
            origin.reply = lambda _, place=place: response("", {field: place}, 302)
            reply = await site.ask({"Host": host, "X-Forwarded-Proto": scheme})
            assert reply[field] in ("/d/?a=1#b", f"{scheme}://{host}/d/?a=1#b"), place


@pytest.mark.parametrize(
    ("rest", "allowed"),
    [
        ("", ["/", "http://site.test", "http://site.test/"]),
        ("?a=1", ["/?a=1", "http://site.test?a=1", "http://site.test/?a=1"]),
        ("//other.test/", ["/.//other.test/", "http://site.test//other.test/"]),
    ],
)
async def test_a_redirect_that_is_turned_back_stays_on_the_site(site, origin, rest, allowed):
    await site.start()
    origin.reply = lambda _: response("", {"Location": origin.url + rest}, 302)
    assert (await site.ask())["Location"] in allowed


async def test_other_redirects_are_left_as_they_are(site, origin):
    await site.start()
    for place in (
        "http://site.test:8080/d/",
        "https://site.test/d/",
        "http://site.test:1/d/",
        f"http://other.test:{origin.address[1]}/d/",
        "../d/",
    ):
        origin.reply = lambda _, place=place: response("", {"Location": place}, 302)
        assert (await site.ask({"Host": "site.test:8080"}))["Location"] == place


async def test_a_stored_redirect_and_an_error_do_not_name_the_origin(site, origin):
    await site.start()
    moved = {"Location": f"{origin.url}/d/", "Cache-Control": "max-age=600"}
    origin.reply = lambda _: response("", moved, 301)
    replies = [await site.ask(), await site.ask()]
    await origin.stop()
    replies.append(await site.ask(target="/y"))
    assert [reply.status for reply in replies] == [301, 301, 502]
    assert not [reply for reply in replies if f":{origin.address[1]}" in repr(reply)]


async def test_other_fields_do_not_name_the_origin(site, origin):
    await site.start()
    said = {
        "Link": f"<{origin.url}/2>; rel=next, <{origin.url}/9>; rel=last",
        "Refresh": f"5; url={origin.url}/d/",
        "Set-Cookie": "id=1; Domain=127.0.0.1; Path=/",
        "Alt-Svc": f'h3=":{origin.address[1]}"',
    }
    origin.reply = lambda _: response("", said)
    reply = await site.ask()
    assert [reply[name] for name in said] == [
        "</2>; rel=next, </9>; rel=last",
        "5; url=/d/",
        "id=1; Path=/",
        None,
    ]


async def test_a_rewritten_host_is_the_origins_own_and_redirects_still_come_back(site, origin):
    await site.start(rewrite_host=True)
    origin.reply = lambda r: response(
        r["X-Forwarded-Host"], FRESH | {"Location": f"http://{r['Host']}/d/"}, 301
    )
    hosts = ["site.test:8080", "other.test"]
    replies = [await site.ask({"Host": host}) for host in hosts * 2]
    assert [(each.text, each["Location"]) for each in replies] == [(h, "/d/") for h in hosts * 2]
    assert [f"http://{request['Host']}" for request in origin.requests] == [origin.url] * 2


@pytest.mark.parametrize(
    ("url", "own_name"),
    [
        ("https://bucket.example.com", True),
        ("http://example.com:80", True),
        ("http://example.com:8000", False),
        ("http://web", False),
        ("http://web.default.svc", False),
        ("http://10.0.0.1", False),
        ("http://[::1]", False),
    ],
)
def test_only_a_public_name_on_a_default_port_is_asked_under_its_own_name(url, own_name):
    assert Origin.parse(url).is_a_site == own_name
