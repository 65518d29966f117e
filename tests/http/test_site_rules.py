"""The operator's rules, classes of Accept-Encoding, and trusted proxies."""

import asyncio
import gzip
import json

import pytest

from node_agent.http.advice import Advice
from node_agent.http.rules.key import Key
from node_agent.http.rules.site import SiteRules
from node_agent.http.rules.vary import encoding_class
from tests.http.wire import FRESH, ask, response
from tests.support import until
from ttlnet.errors import InputError
from ttlnet.scenario.loading import load_scenario

LONG_AGO = {"Last-Modified": "Sun, 06 Nov 1994 12:00:00 GMT"}


def http_of(**http):
    return load_scenario({"caches": {"a": 1}, "demands": [{"path": ["a"]}], "http": http}).http


def rules(*given):
    return tuple(http_of(rules=list(given)).rules)


def reload(lab, names="ab", **changes):
    for name in names:
        lab.agents[name].reload(lambda name=name: lab.configs[name].model_copy(update=changes))


async def numbers(edge, *requests):
    """Which of the origin's responses each request gets. Each is a target, or headers, or both."""
    found = []
    for each in requests:
        both = each if isinstance(each, tuple) else (each, {}) if "/" in each else ("/x", each)
        found.append(int((await ask(edge, *both)).text.split()[-1]))
    return found


@pytest.mark.parametrize(
    ("url", "matching"),
    [
        ("a.test/", (0,)),
        ("a.test/static/a/b.css?x=/admin/", (0, 1, 4)),
        ("a.test/%73tatic/a", (0, 1)),
        ("a.test/static//a;b", (0, 1)),
        ("a.test/caf%C3%A9", (0, 5)),
        ("Shop.Test.:8080/feed.xml", (0, 2)),
        ("www.shop.test/feed.xml", (0, 3)),
        ("a.test/static/../account", None),
        ("a.test/static/%2e%2e%2faccount", None),
        ("a.test/static/..\\account", None),
        ("a.test//static/a", None),
        ("a.test/account;.css", None),
    ],
)
def test_a_rule_matches_only_if_every_reading_of_the_path_does(url, matching):
    places = [{}, {"path": "/static/*"}, {"host": "shop.test", "path": "/feed*"}]
    places += [{"host": "*.shop.test"}, {"path": "*.css"}, {"path": "/café"}]
    site = SiteRules(rules(*(place | {"ttl": "1s"} for place in places)))
    host, slash, path = url.encode().partition(b"/")
    assert site.matching(host, slash + path) == matching
    assert site.policy(host, slash + path).bypass == (matching is None)


def test_for_each_key_the_last_rule_wins():
    first = {"ttl": "1m", "bypass_cookies": ["id"], "stale_if_error": "1d", "bypass": True}
    second = {"path": "/a", "default_ttl": "1.5h", "bypass_cookies": [], "bypass": False}
    policy = SiteRules(rules(first, second)).policy(b"h", b"/a")
    assert (policy.ttl, policy.default_ttl, policy.stale_if_error) == (None, 5400, 86_400)
    assert not policy.bypasses({b"cookie": b"id=1"})


@pytest.mark.parametrize(
    ("http", "error"),
    [
        ({"rules": [{"ttl": 30}]}, r"http.rules\[0\].ttl: a time has a unit"),
        ({"rules": [{"ttl": "-1s"}]}, r"http.rules\[0\].ttl: a time has a unit"),
        ({"rules": [{"ttl": "1s"}, {"bypas": True}]}, r'rules\[1\].bypas: .*mean "bypass"'),
        ({"rules": [{"path": "static/*", "ttl": "1s"}]}, "path: a path begins with /"),
        ({"rules": [{"path": "/a?b=*", "ttl": "1s"}]}, "path: a path has no query"),
        ({"rules": [{"host": "a.test:80", "ttl": "1s"}]}, "host: .*no scheme or port"),
        ({"rules": [{"ignore_query": ["a, b"]}]}, r"ignore_query\[0\]: expected one name"),
        ({"rules": [{"ignore_cookies": "a"}]}, "ignore_cookies: must be a valid list"),
        ({"rules": [{"path": "/a"}]}, r"rules\[0\]: this rule does nothing"),
        ({"trusted_proxies": ["10.0.0.1/8"]}, r"trusted_proxies\[0\]: .*mean 10.0.0.0/8"),
        ({"rule": []}, 'http.rule: .*mean "rules"'),
    ],
)
def test_a_bad_rule_is_refused_with_its_place(http, error):
    with pytest.raises(InputError, match=error):
        http_of(**http)


async def test_what_is_ignored_is_neither_in_the_key_nor_sent(lab, origin):
    ignored = {"ignore_query": ["utm_*"], "ignore_cookies": ["_ga*"], "ignore_reload": True}
    edge = await lab.start(rules=rules(ignored))
    origin.headers = FRESH | {"Vary": "Cookie"}
    reloading = {"Cookie": "_ga=1; a=2; _ga_X=3", "Cache-Control": "no-cache", "Pragma": "no-cache"}
    requests = [
        ("/x?utm_a=1&b=2&utm%5Fc", reloading),
        ("/x?b=2", {"Cookie": "a=2", "Cache-Control": "max-age=0"}),
        ("/x?b=2&utm_b=7", reloading),
        ("/x?utm_a=1", {"Cookie": "_ga=1"}),
        "/x",
    ]
    assert await numbers(edge, *requests) == [1, 1, 1, 2, 2]
    sent = [(r.target, r["Cookie"], r["Cache-Control"], r["Pragma"]) for r in origin.requests]
    assert sent == [("/x?b=2", "a=2", None, None), ("/x", None, None, None)]
    await ask(edge, "/x?utm_a=1", {"Cookie": "_ga=1"}, "POST")
    assert (origin.requests[-1].target, origin.requests[-1]["Cookie"]) == ("/x?utm_a=1", "_ga=1")
    assert await numbers(edge, "/x") == [4]


@pytest.mark.parametrize("cookie", ["id=1", "a=1;ID=2", "a=1, id=2", "%69d=1", "id", None])
async def test_what_is_bypassed_goes_as_it_is_and_is_never_stored_or_joined(lab, origin, cookie):
    given = rules({"bypass_cookies": ["id"], "ignore_cookies": ["*"]}, {"path": "/a", "bypass": 1})
    # The edge's word is enough.
    edge = await lab.start(each={"a": {"rules": given}})
    target, headers = "/x" if cookie else "/a", {"Cookie": cookie or "b=1"}
    await ask(edge, "/x")
    origin.gate.clear()
    both = asyncio.gather(ask(edge, target, headers), ask(edge, target, headers))
    await until(lambda: len(origin.requests) == 3)
    origin.gate.set()
    assert (await both)[0]["Cache-Status"].count("fwd=bypass; fwd-status=200; detail=bypass") == 2
    assert origin.requests[-1]["Cookie"] == headers["Cookie"]
    assert await numbers(edge, "/x", ("/x", {"Cookie": "b=1"})) == [1, 1]
    assert [agent.telemetry().copies for agent in lab.agents.values()] == [1, 1]


@pytest.mark.parametrize(
    ("key", "given", "status", "request_has", "stored"),
    [
        ("default_ttl", {}, 200, {}, True),
        ("default_ttl", {"Cache-Control": "max-age=0"}, 200, {}, False),
        ("default_ttl", {"Cache-Control": "no-cache"}, 200, {}, False),
        ("default_ttl", {}, 500, {}, False),
        ("default_ttl", LONG_AGO, 200, {"Cookie": "a=1"}, False),
        ("ttl", {"Cache-Control": "no-cache"}, 200, {}, True),
        ("ttl", {"Cache-Control": "no-cache"}, 200, {"Cookie": "a=1"}, False),
        ("ttl", {"Cache-Control": "max-age=1", "Age": 5}, 200, {"Cookie": "a=1"}, True),
        ("ttl", {"Cache-Control": "private"}, 200, {}, False),
        ("ttl", {"Cache-Control": "no-store"}, 200, {}, False),
        ("ttl", {"Set-Cookie": "a=1"}, 200, {}, False),
        ("ttl", {}, 200, {"Authorization": "a"}, False),
        ("ttl", {"Cache-Control": "public, max-age=0"}, 200, {"Authorization": "a"}, False),
    ],
)
async def test_a_rule_gives_a_lifetime_but_shares_nothing_personal(
    lab, origin, key, given, status, request_has, stored
):
    edge = await lab.start(rules=rules({key: "1h"}))
    origin.reply = lambda _: response(str(len(origin.requests)), given, status)
    assert await numbers(edge, request_has, {}) == [1, 1 if stored else 2]


async def test_a_rule_can_shorten_a_lifetime_and_serve_stale_on_an_error(lab, origin):
    edge = await lab.start(rules=rules({"ttl": "10s"}, {"path": "/x", "stale_if_error": "1h"}))
    origin.headers = {"Cache-Control": "s-maxage=600", "Age": 20}
    assert await numbers(edge, "/x", "/x", "/y") == [1, 2, 3]
    origin.reply = lambda _: response("down", {}, 503)
    assert [(await ask(edge, target)).text for target in ("/x", "/y")] == ["/x 2", "down"]


async def test_a_reload_drops_only_what_the_new_rules_would_not_have_stored(lab, origin):
    edge = await lab.start("ab", "cb")
    other = lab.ports["c"].users
    await numbers(other, ("/mine", {"Cookie": "id=1"}), ("/kept", {"Cookie": "a=1"}))
    assert await numbers(edge, "/mine", "/kept", "/admin", "/x?utm=1") == [1, 2, 3, 4]
    new = rules({"bypass_cookies": ["id"], "ignore_query": ["utm"]}, {"path": "/ad*", "bypass": 1})
    reload(lab, "abc", rules=new)
    for name in "abc":
        await lab.until(name, lambda now: now.copies == 1)
    assert await numbers(edge, "/mine", "/kept", "/admin", "/x?utm=1") == [5, 2, 6, 7]
    reload(lab, "abc", rules=rules({"ttl": "0"}))
    assert await numbers(edge, "/kept") == [8]


async def test_a_fetch_that_began_under_the_old_rules_is_judged_by_the_new(lab, origin):
    edge = await lab.start()
    origin.gate.clear()
    member = asyncio.create_task(ask(edge, headers={"Cookie": "id=1"}))
    await until(lambda: origin.requests)
    reload(lab, rules=rules({"bypass_cookies": ["id"]}))
    stranger = asyncio.create_task(ask(edge))
    await lab.until("a", lambda now: now.received == 2)
    origin.gate.set()
    assert [(await member).text, (await stranger).text] == ["/x 1", "/x 2"]


async def test_a_reload_resizes_and_a_refused_one_changes_nothing(lab):
    edge = await lab.start("a")
    await numbers(edge, *(f"/{n}" for n in range(10)))
    reload(lab, "a", capacity=2, unit="bytes")
    assert "only by a restart" in lab.events("a")[-1]["text"]
    assert (await lab.status("a")).copies == 10
    reload(lab, "a", capacity=4)
    status = await lab.status("a")
    assert (status.copies, status.capacity, status.reloads) == (4, 4, 1)


@pytest.mark.parametrize(
    ("accepted", "reduced"),
    [
        ("gzip, deflate, br, zstd", "gzip, br"),
        ("br;q=1.0, GZIP;q=0.8, *;q=0.1", "gzip, br"),
        ("*", "gzip, br"),
        ("gzip, deflate", "gzip"),
        ("x-gzip", "gzip"),
        ("*, br; q=0.00", "gzip"),
        ("gzip;q=0, zstd", "identity"),
        ("", "identity"),
        ("zstd, identity;q=0", "zstd,identity;q=0"),
    ],
)
def test_a_class_of_encodings_holds_nothing_that_was_not_accepted(accepted, reduced):
    assert encoding_class(accepted.encode()) == encoding_class(reduced.encode()) == reduced.encode()


async def test_five_browsers_share_one_copy(lab, origin):
    edge = await lab.start()
    origin.reply = lambda _: response(gzip.compress(b"x"), FRESH | {"Content-Encoding": "gzip"})
    browsers = "gzip, deflate, br, zstd", "gzip, deflate, br", "deflate, gzip, br, zstd"
    for accepted in (*browsers, "br, gzip, deflate", "gzip, deflate, sdch, br", "gzip;q=0"):
        await ask(edge, headers={"Accept-Encoding": accepted})
    assert [request["Accept-Encoding"] for request in origin.requests] == ["gzip, br", "identity"]


@pytest.mark.parametrize(
    ("trusted", "told", "client", "scheme"),
    [
        (["127.0.0.0/8"], "192.0.2.9, 192.0.2.1", "192.0.2.1", "https"),
        (
            ["127.0.0.1", "10.0.0.0/8"],
            "192.0.2.9, [2001:db8::1]:80, 10.1.1.1",
            "2001:db8::1",
            "https",
        ),
        (["127.0.0.0/8"], "unknown", "127.0.0.1", "https"),
        (["10.0.0.0/8"], "192.0.2.1", "127.0.0.1", "http"),
        ([], "192.0.2.1", "127.0.0.1", "http"),
    ],
)
async def test_only_a_trusted_proxy_says_who_the_user_is(
    lab, origin, tmp_path, trusted, told, client, scheme
):
    log = tmp_path / "access.jsonl"
    edge = await lab.start(trusted_proxies=trusted, access_log=log)
    await ask(edge, "/x", {"X-Forwarded-For": told, "X-Forwarded-Proto": "https", "X-Real-IP": "1"})
    seen = [origin.requests[0][name] for name in ("X-Forwarded-For", "X-Real-IP")]
    assert (seen, origin.requests[0]["X-Forwarded-Proto"]) == ([client, client], scheme)
    await until(log.read_text)
    line = json.loads(log.read_text())
    assert (line["client"], line["lifetime"]) == (client, 600)


async def test_the_paths_that_are_most_often_not_stored_are_listed_with_the_reason(lab, origin):
    edge = await lab.start("a")
    origin.reply = lambda r: response("", FRESH | {"Set-Cookie": "a=1"} if "a" in r.target else {})
    for target in "/a?1", "/b", "/a?2":
        await ask(edge, target)
    listed = [("site.test/a", "set-cookie", 2), ("site.test/b", "no-lifetime", 1)]
    assert (await lab.status("a")).unstored == listed


def test_advice_finds_a_path_that_turns_busy_among_endless_others():
    advice = Advice()
    for n in range(30_000):
        advice.count(
            Key(b"h", b"/busy" if n > 10_000 and n % 500 == 0 else b"/%d" % n, "", 0), "vary"
        )
    assert advice.most_common()[0] == ("h/busy", "vary", 39)
    assert len(advice._counts) <= 2000
