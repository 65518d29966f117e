"""Users get the same through caches as without them; and the oracle notices when they do not."""

from dataclasses import replace

import pytest

from tests.http.differential import origin
from tests.http.differential.trial import Trial
from tests.http.differential.users import Http1Client, Http2Client

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(6))
async def test_random_users_of_a_random_site(seed, tmp_path):
    counts = await Trial(seed).run(tmp_path)
    assert min(counts[kind] for kind in ("whole", "cut", "left", "hits")) > 0


@pytest.mark.parametrize("https", [False, True])
async def test_the_same_with_agents_as_processes(https, tmp_path):
    trial = Trial(12, processes=True)
    trial.https = https
    assert (await trial.run(tmp_path))["hits"]


@pytest.mark.parametrize(("seed", "processes"), [(0, False), (1, False), (2, False), (12, True)])
async def test_the_same_over_http2(seed, processes, tmp_path):
    counts = await Trial(seed, processes, Http2Client).run(tmp_path, ["a", "abc"])
    assert min(counts[kind] for kind in ("whole", "cut", "left", "hits")) > 0


@pytest.mark.parametrize(
    ("seed", "disks", "rules"), [(0, True, False), (1, False, True), (2, True, True)]
)
async def test_the_same_with_disks_and_with_rules(seed, disks, rules, tmp_path):
    counts = await Trial(seed, disks=disks, rules=rules).run(tmp_path, ["a", "abc"])
    assert min(counts[kind] for kind in ("whole", "cut", "left", "hits")) > 0


def without(name):
    return lambda fields: {key: value for key, value in fields.items() if key != name}


@pytest.mark.parametrize(
    ("spoil", "failure"),
    [
        (lambda answer: replace(answer, body=answer.body[::-1]), "the body differs"),
        (lambda answer: replace(answer, body=answer.body[:-1]), "the body differs"),
        (lambda answer: replace(answer, end=answer.end.replace("cut", "whole")), "differs|a cut"),
        (lambda answer: replace(answer, end=answer.end.replace("whole", "cut")), "cut on the way"),
        (
            lambda answer: (
                replace(answer, status=203) if answer.body and answer.status == 200 else answer
            ),
            "the status is not",
        ),
        (lambda answer: replace(answer, status=502), "no cut to blame"),
        (lambda answer: replace(answer, fields=without("etag")(answer.fields)), "the fields"),
        (lambda answer: replace(answer, fields=without("age")(answer.fields)), "Age is too low"),
        (lambda answer: replace(answer, fields=answer.fields | {"set-cookie": "a"}), "Set-Cookie"),
    ],
)
async def test_a_spoilt_answer_is_noticed(spoil, failure, tmp_path):
    class Spoiling(Http1Client):
        async def exchange(self, request):
            return spoil(await super().exchange(request))

    with pytest.raises(AssertionError, match=failure):
        await Trial(0, client=Spoiling).run(tmp_path, ["a"])


@pytest.mark.parametrize(
    ("kind", "lie", "failure"),
    [
        ("private", "max-age=600", "not for sharing"),
        ("aged", "max-age=600", "stale"),
        ("no-cache", "max-age=600", "stale"),
        ("lasting", "public, max-age=600", "crossed a login"),
        ("guessed", "max-age=600", "despite a cookie"),
        ("lasting", "no-store", "never kept"),
    ],
)
async def test_a_cache_that_misreads_the_origin_is_noticed(
    kind, lie, failure, tmp_path, monkeypatch
):
    """The cache is told `lie`, while the users and the oracle see the truth."""
    head = origin.head
    told = {"cdn-cache-control": lie}
    monkeypatch.setattr(origin, "head", lambda fields, status: head(fields | told, status))

    class Unaware(Http1Client):
        async def exchange(self, request):
            answer = await super().exchange(request)
            return replace(answer, fields=without("cdn-cache-control")(answer.fields))

    trial = Trial(0, client=Unaware, kinds=[kind] * 2)
    trial.room = {}
    with pytest.raises(AssertionError, match=failure):
        await trial.run(tmp_path, ["a"])
