"""Purges by tag, soft purges, and purges over HTTP."""

import asyncio
import json

import pytest

from tests.http.test_site_rules import numbers, rules
from tests.http.wire import FRESH, ask, response
from tests.support import until

TOKEN = "a-token-for-the-tests"


async def purge(lab, cache, form, token=TOKEN):
    headers = {"Authorization": f"Bearer {token}"}
    return await ask(lab.ports[cache].admin, "/purge", headers, "POST", form.encode())


@pytest.mark.parametrize("at", "ab")
async def test_a_tag_is_purged_from_every_cache_before_the_answer(lab, origin, at):
    edge = await lab.start(purge_token=TOKEN)
    tags = {"/1": {"Surrogate-Key": "a  b"}, "/2": {"Cache-Tag": "c,b"}, "/3": {"Cache-Tag": "bb"}}
    origin.reply = lambda r: response(str(len(origin.requests)), FRESH | tags[r.target])
    assert await numbers(edge, *tags) == [1, 2, 3]
    answer = await purge(lab, at, "tag=b")
    assert (answer.status, json.loads(answer.body)) == (
        200,
        {"format": 1, "dropped": 2, "away": []},
    )
    assert await numbers(edge, *tags) == [4, 5, 3]


@pytest.mark.parametrize(("tag", "after"), [("a", 2), ("b", 1)])
async def test_a_fetch_that_began_before_its_tag_was_purged_is_not_stored(lab, origin, tag, after):
    edge = await lab.start(purge_token=TOKEN)
    origin.headers = FRESH | {"Surrogate-Key": "a"}
    origin.gate.clear()
    early = asyncio.create_task(ask(edge))
    await until(lambda: origin.requests)
    await purge(lab, "a", f"tag={tag}")
    origin.gate.set()
    await early
    assert await numbers(edge, "/x") == [after]


@pytest.mark.parametrize("what", ["tag=a", "url=/x", "prefix=http://site.test/"])
async def test_a_soft_purge_leaves_a_copy_to_validate_or_to_serve_stale(lab, origin, what):
    edge = await lab.start("ac", "bc", purge_token=TOKEN)
    control = {"Cache-Control": "max-age=600, stale-if-error=600"}
    origin.headers = headers = control | {"Surrogate-Key": "a", "ETag": '"1"'}
    await ask(edge)
    await purge(lab, "c", f"{what}&soft=1")
    origin.reply = lambda _: response("", {}, 503)
    # An edge that gets the stale copy from its parent must not take it for fresh.
    for _ in range(2):
        before = len(origin.requests)
        assert (await ask(lab.ports["b"].users)).text == "/x 1"
        assert len(origin.requests) == before + 1
    origin.reply = lambda _: response("", headers, 304)
    assert await numbers(edge, "/x", "/x") == [1, 1]
    assert [request["If-None-Match"] for request in origin.requests] == [None, *['"1"'] * 3]


async def test_a_purge_of_a_url_ignores_the_parameters_that_its_key_does(lab):
    edge = await lab.start("a", purge_token=TOKEN, rules=rules({"ignore_query": ["utm"]}))
    await numbers(edge, "/x?a=1", "/x")
    await purge(lab, "a", "url=/x%3Futm=1%26a=1")
    assert await numbers(edge, "/x?a=1", "/x") == [3, 2]


async def test_a_purge_over_http_needs_a_token_and_a_sound_form(lab):
    edge = await lab.start(each={"a": {"purge_token": TOKEN}})
    await ask(edge)
    assert (await purge(lab, "b", "url=/x")).text.startswith("purging over HTTP is off")
    assert (await purge(lab, "b", "url=/x", token="")).status == 403
    assert (await purge(lab, "a", "url=/x", token=TOKEN[1:])).status == 403
    for form in "", "url=x", "url=/x&tag=a+b", "url=/x?a=1&b=2", "url=/x&soft=maybe":
        assert (await purge(lab, "a", form)).status == 400
    bearer = {"Authorization": f"Bearer {TOKEN}"}
    assert (await ask(lab.ports["a"].admin, "/purge?url=/x", bearer)).status == 405
    assert await numbers(edge, "/x") == [1]
