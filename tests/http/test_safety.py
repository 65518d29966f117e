"""Nobody gets another's response, and nobody passes for a neighbour:  user - a - b - origin."""

import asyncio
import random

import pytest

from node_agent.http.config import Route
from tests.http.test_site_rules import LONG_AGO, reload, rules
from tests.http.test_streaming import together
from tests.http.wire import FRESH, ask, encode, response, send
from tests.support import until

PERSONAL = {
    "private": ({}, {"Cache-Control": "max-age=600, Private"}),
    "private fields": ({}, {"Cache-Control": 'public, max-age=600, private="X-Name"'}),
    "no-store": ({}, {"Cache-Control": "max-age=600, no-store"}),
    "no-store asked": ({"Cache-Control": "no-store"}, FRESH),
    "private for CDNs": ({}, FRESH | {"CDN-Cache-Control": "private"}),
    "malformed for CDNs": ({}, FRESH | {"CDN-Cache-Control": "Private"}),
    "cookie": ({}, FRESH | {"Set-Cookie": "id=1"}),
    "authorization": ({"Authorization": "Basic x"}, FRESH),
    "vary on all": ({}, FRESH | {"Vary": "Accept, *"}),
    "vary on the address": ({}, FRESH | {"Vary": "X-Forwarded-For"}),
    "method override": ({"X-HTTP-Method-Override": "DELETE"}, FRESH),
}

# For what HTTP/2 cannot say. Its own forms of these are in tests/http/tls.
only_http1 = pytest.mark.parametrize("version", ["HTTP/1.1"], indirect=True)


@pytest.fixture(autouse=True, params=["HTTP/1.1", "HTTP/2"])
def version(request, lab):
    if request.param == "HTTP/2":
        lab.use_http2()
    return request.param


@pytest.mark.parametrize("case", PERSONAL)
async def test_a_personal_response_is_not_joined_stored_or_handed_off(lab, origin, case):
    edge = await lab.start(each={"a": {"capacity": 1}})
    asked, headers = PERSONAL[case]
    origin.reply = lambda r: response("mine", headers) if r["Me"] else response("theirs")
    replies = await together(lab, edge, [asked | {"Me": "1"}, {}, {}])
    assert [each.text for each in replies] == ["mine", "theirs", "theirs"]
    assert [each["Set-Cookie"] for each in replies[1:]] == [None, None]
    for target in "/y", "/z", "/y":
        assert (await ask(edge, target, asked | {"Me": "1"})).text == "mine"
    held = {copy.body for agent in lab.agents.values() for copy in agent.store.copies.values()}
    assert held == {b"theirs"}


async def test_a_public_response_is_shared_without_its_cookie(lab, origin):
    edge = await lab.start()
    origin.headers = {"Cache-Control": "public, max-age=600", "Set-Cookie": "id=1"}
    replies = [*await together(lab, edge, [{}, {}]), await ask(edge)]
    assert [(r.text, r["Set-Cookie"]) for r in replies] == [("/x 1", "id=1")] + [("/x 1", None)] * 2


@pytest.mark.parametrize("turn", [{"Set-Cookie": "id=1"}, {"Cache-Control": "private, max-age=9"}])
async def test_a_304_that_turns_personal_serves_only_its_asker(lab, origin, turn):
    edge = await lab.start()
    origin.headers = {"Cache-Control": "max-age=60", "Age": 100, "ETag": '"v"'}
    await ask(edge)
    origin.reply = lambda r: response("", FRESH | turn, 304) if r["Me"] else response("theirs")
    mine, theirs = await together(lab, edge, [{"Me": "1"}, {}])
    assert (mine.text, theirs.text, theirs["Set-Cookie"]) == ("/x 1", "theirs", None)


async def test_a_copy_goes_when_a_reload_shows_that_it_has_turned_private(lab, origin):
    edge = await lab.start()
    await ask(edge)
    origin.headers = {"Cache-Control": "private"}
    assert (await ask(edge, headers={"Cache-Control": "no-cache"})).text == "/x 2"
    assert (await ask(edge)).text == "/x 3"


async def test_a_response_that_must_be_validated_is_not_joined(lab, origin):
    edge = await lab.start()
    origin.reply = lambda r: response(
        r["Me"], {"Cache-Control": "no-cache", "ETag": f'"{r["Me"]}"'}
    )
    assert [r.text for r in await together(lab, edge, [{"Me": n} for n in "123"])] == list("123")


async def test_authorization_shares_copies_only_where_the_origin_allows(lab, origin):
    edge, login = await lab.start(), {"Authorization": "Basic x"}
    assert [(await ask(edge, "/x", each)).text for each in ({}, login)] == ["/x 1", "/x 2"]
    origin.headers = {"Cache-Control": "s-maxage=600"}
    assert [(await ask(edge, "/y", each)).text for each in (login, {}, login)] == ["/y 3"] * 3


async def test_the_key_includes_the_host_the_scheme_and_the_origin(lab, origin, version):
    other = await lab.new_origin()
    other.reply = lambda _: response("other")
    edge = await lab.start("ac", Route(demand=1, caches=("b", "c"), origin=other.url))
    requests = [{}, {"Host": "two.test"}, {"X-Forwarded-Proto": "https"}]
    numbers = "123123" if version == "HTTP/1.1" else "121121"
    assert [(await ask(edge, headers=each)).text[-1] for each in requests * 2] == list(numbers)
    assert (await ask(lab.ports["b"].users)).text == "other"


async def test_the_origin_is_told_nothing_of_the_url_that_is_not_in_the_key(lab, origin):
    edge = await lab.start()
    names = (
        "X-Forwarded-Host",
        "X_Forwarded_Host",
        "Forwarded",
        "X-Forwarded-Port",
        "X-Original-URL",
    )
    await ask(edge, headers=dict.fromkeys(names, "4321") | {"Host": "site.test:8080"})
    assert "4321" not in [part[-4:] for part in origin.requests[0].headers.values()]
    assert origin.requests[0]["X-Forwarded-Host"] == "site.test:8080"
    assert (await ask(edge, headers={"Host": "site.test:8081"})).text == "/x 2"


@only_http1
async def test_a_field_that_connection_hides_from_the_origin_selects_no_variant(lab, origin):
    edge = await lab.start()
    origin.reply = lambda request: response(str(request["Tongue"]), FRESH | {"Vary": "Tongue"})
    assert (await ask(edge, headers={"Tongue": "de", "Connection": "tongue"})).text == "None"
    assert (await ask(edge, headers={"Tongue": "de"})).text == "de"


async def test_a_get_with_a_body_is_not_stored(lab, origin):
    edge = await lab.start()
    assert [(await ask(edge, body=body)).text for body in (b"q=1", b"")] == ["/x 1", "/x 2"]


@pytest.mark.parametrize(
    "framing", [{"Content-Length": 300_000}, {"Transfer-Encoding": "chunked"}, {}]
)
@only_http1
async def test_a_body_that_is_or_may_be_cut_off_is_never_stored(lab, origin, framing):
    edge, cut = await lab.start(), asyncio.Event()

    async def half(_):
        size = b"493e0\r\n" * ("Transfer-Encoding" in framing)
        yield encode("HTTP/1.1 200 OK", FRESH | framing) + size + bytes(100_000)
        await cut.wait()
        yield None

    origin.reply = half
    reader, writer = await asyncio.open_connection(*edge)
    writer.write(encode("GET /x HTTP/1.1", {"Host": "site.test"}))
    await reader.readuntil(b"\r\n\r\n")
    cut.set()
    if framing:
        with pytest.raises(ConnectionResetError):
            await reader.read()
    else:
        await until(lambda: lab.agents["a"].telemetry().requests[0].total)
    writer.close()
    origin.reply = lambda _: response("whole")
    assert (await ask(edge)).text == "whole"


async def test_bytes_after_a_response_answer_no_other_request(lab, origin):
    edge = await lab.start()
    origin.reply = lambda request: response(request.target) + response("extra")
    assert [(await ask(edge, target)).text for target in ("/x", "/y")] == ["/x", "/y"]


@only_http1
async def test_no_request_chooses_whom_the_cache_contacts(lab, origin):
    edge, bystander = await lab.start(), await lab.new_origin()
    there = bystander.url.removeprefix("http://")
    for line, host, status in [
        (f"GET http://{there}/x", "site.test", 200),
        ("GET /y", there, 200),
        (f"GET //{there}/x", "site.test", 200),
        (f"GET @{there}/x", "site.test", 400),
        (f"GET http://site.test@{there}/x", "site.test", 400),
        ("GET /x", f"site.test@{there}", 400),
        (f"CONNECT {there}", there, 405),
    ]:
        assert (await send(edge, encode(f"{line} HTTP/1.1", {"Host": host}))).status == status
    origin.reply = lambda _: response("", {"Location": bystander.url}, 302)
    assert (await ask(edge, "/away")).status == 302
    assert (bystander.connections, len(origin.requests)) == (0, 4)


async def test_users_and_origins_cannot_speak_as_caches(lab, origin, version):
    edge = await lab.start()
    origin.headers = FRESH | {"Ttlnet-Answer": "0 -9999 1", "Age": 700}
    own = {"Ttlnet-Path": "0 0 0", "Ttlnet-Hello": "1 a"}
    if version == "HTTP/1.1":
        own["Connection"] = "Ttlnet-Path"
    for target in "/copies", "/purges", "/hello", "/metrics":
        reply = await ask(edge, target, own, "POST", b"\x80")
        assert (reply.text.split()[0], reply["Ttlnet-Answer"]) == (target, None)
    assert not [name for r in origin.requests for name in r.headers if "ttlnet" in name]
    assert (await ask(edge)).text != (await ask(edge)).text
    assert (await ask(edge, method="PURGE")).status == 405
    assert (await ask(lab.ports["a"].admin, "/status", method="POST")).status == 405


@pytest.mark.parametrize("differs", ["secret", "routes"])
async def test_a_cache_of_another_network_is_gone_round(lab, origin, differs):
    routes = [Route(demand=0, caches=("a", "b"), origin=(await lab.new_origin()).url)]
    changed = {"secret": "another secret, as long", "routes": routes}[differs]
    edge = await lab.start(each={"b": {differs: changed}})
    assert (await ask(edge))["Cache-Status"].startswith("a; ")
    assert lab.agents["b"].telemetry().received == 0
    assert "another secret or other paths" in lab.events("a")[-1]["text"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
async def test_under_random_rules_and_reloads_no_stranger_gets_a_members_page(lab, origin, seed):
    draw = random.Random(seed)
    controls = [None, "private, max-age=60", "no-store", "no-cache", "max-age=0", "must-revalidate"]
    settings = {
        "ttl": ["0", "1h"],
        "default_ttl": ["1h"],
        "stale_if_error": ["1h"],
        "ignore_reload": [True],
        "ignore_query": [["*"], []],
        "ignore_cookies": [["other"], ["*"], []],
        "bypass_cookies": [["id"], []],
        "bypass": [True, False],
    }

    def reply(request):
        who = request["Authorization"] or request["Cookie"] or ""
        headers = LONG_AGO | {"Cache-Control": controls[int(request.target[1])]}
        if draw.random() < 0.1:
            return response("", {}, 503)
        return response("a member's" if "id=" in who else "anyone's", headers)

    def some_rules():
        keys = draw.sample(sorted(settings), 4)
        places = [{"path": draw.choice(["*", "*", f"/{draw.randrange(6)}"])} for _ in keys]
        return rules(
            *(p | {k: draw.choice(settings[k])} for p, k in zip(places, keys, strict=True))
        )

    await lab.start("ac", "bc")
    origin.reply, seen = reply, set()
    users = [{}, {"Cookie": "other=1"}, {"Cookie": "other=1; id=7"}, {"Authorization": "id=7"}]
    for turn in range(200):
        if turn % 10 == 0:
            reload(lab, draw.choice(["abc", "abc", "a", "c"]), rules=some_rules())
        user, edge = draw.choice(users), lab.ports[draw.choice("ab")].users
        answer = await ask(edge, f"/{draw.randrange(6)}{draw.choice(['', '?a'])}", user)
        assert answer.text != "a member's" or "id=" in "".join(user.values())
        seen.add("hit" if "; hit" in answer["Cache-Status"] else answer.text)
    assert seen >= {"hit", "a member's", "anyone's"}
