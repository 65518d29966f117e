"""The rules of RFC 9110 and 9111, without a network."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from node_agent.http.rules import cache_control, freshness, storing, validation
from node_agent.http.rules.fields import parse_date
from node_agent.http.rules.key import Key, changed_targets

DATE, NOON = b"Sun, 06 Nov 1994 12:00:00 GMT", 784_123_200
CC, CDN = b"cache-control", b"cdn-cache-control"


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        (DATE, NOON),
        (b"Sunday, 06-Nov-94 12:00:00 GMT", NOON),
        (b"Sun Nov  6 12:00:00 1994", NOON),
        (b"Sun, 06 Nov 1994 12:00:00 UTC", None),
        (b"Sun, 31 Nov 1994 12:00:00 GMT", None),
        (b"0", None),
    ],
)
def test_only_the_three_forms_of_date_are_read(text, seconds):
    assert parse_date(text) == seconds


@pytest.mark.parametrize(
    ("status", "fields", "lifetime"),
    [
        (200, {CC: b"max-age=5, S-MaxAge=7", b"expires": b"0"}, 7),
        (200, {CC: b'note="max-age=9, private", max-age="5"'}, 5),
        (200, {CC: b"max-age=9, max-age=5"}, 5),
        (200, {CC: b"max-age=-5"}, 0),
        (200, {CC: b"max-age=" + b"9" * 5000}, 2**31),
        (200, {CC: b'max-age=5, note="; private'}, None),
        (200, {b"expires": b"Sun, 06 Nov 1994 12:01:00 GMT"}, 60),
        (200, {b"last-modified": b"Sun, 06 Nov 1994 11:00:00 GMT"}, 360),
        (200, {b"last-modified": b"Sat, 06 Nov 1993 12:00:00 GMT"}, 86_400),
        (302, {b"last-modified": b"Sun, 06 Nov 1994 11:00:00 GMT"}, None),
        (429, {CC: b"max-age=5"}, None),
        (200, {CC: b"max-age=5, no-store, must-understand"}, 5),
        (599, {CC: b"max-age=5, must-understand"}, None),
        (200, {CDN: b"max-age=7", CC: b"max-age=5"}, 7),
        (200, {CDN: b'max-age="7"', CC: b"max-age=5"}, 5),
    ],
)
def test_the_lifetime_follows_the_strongest_field(status, fields, lifetime):
    found = freshness.freshness_of(status, fields | {b"date": DATE})
    stored = found.is_of_use(0) or lifetime == 0
    stored &= not storing.objection_to_response(status, fields)
    assert (found.lifetime if stored else None) == lifetime


def test_age_counts_the_wait_for_the_response_and_an_old_date():
    assert freshness.generation_time({b"age": b"30, 0", b"date": DATE}, NOON, NOON + 5) == NOON - 30
    assert freshness.generation_time({b"date": DATE}, NOON + 100, NOON + 100) == NOON + 1


@pytest.mark.parametrize(
    ("stored", "asked", "usable"),
    [
        (b"max-age=60", b"max-stale", True),
        (b"max-age=60", b"max-stale=10", False),
        (b"max-age=60, must-revalidate", b"max-stale", False),
        (b"no-transform", b"max-stale", False),
        (b"max-age=600", b"max-age=99", False),
        (b"max-age=600", b"max-age=101, unknown", True),
    ],
)
def test_a_request_bounds_the_age_of_its_copy(stored, asked, usable):
    terms = freshness.freshness_of(200, {CC: stored})
    assert freshness.may_use(terms, 100, cache_control.of_request({CC: asked})) == usable


WORDS = b'max-age = " , ; 5 - bytes= W/ \\ \xff ( ) : % ? // [ http:// @ private *'.split()
NAMES = [CC, CDN, *b"age date etag expires if-none-match if-range location range".split()]
VALUES = st.lists(st.sampled_from(WORDS), max_size=6).map(b"".join)


@given(st.fixed_dictionaries(dict.fromkeys(NAMES, VALUES)))
def test_no_field_makes_a_rule_fail(fields):
    terms, part = freshness.freshness_of(200, fields), validation.range_of(fields, fields, 10)
    assert terms is None or terms.lifetime >= 0
    assert not part or 0 <= part.start < part.stop <= 10
    assert freshness.generation_time(fields, 5, 6) <= 5
    assert validation.is_unchanged(fields, fields) in (True, False)
    assert changed_targets(Key(b"h", b"/x", "http://o", False), fields)[0] == b"/x"
