"""Pools in a scenario, and who owns a content."""

import json
import re

import jsonschema
import numpy as np
import pytest

from tests.support import ROOT
from ttlnet import InputError, load_scenario
from ttlnet.rendezvous import Rendezvous, number_of

CONTENTS = np.append(np.arange(20_000), [2**63 - 1, 2**62])
SITE = {
    "caches": dict.fromkeys("abc", 5),
    "pools": {"site": ["a", "b", "c"]},
    "demands": [{"path": ["a", "site"]}],
}


def owners(members):
    return np.array(list(members))[Rendezvous(members).owners(CONTENTS)]


def test_members_own_equal_shares_in_whatever_order_they_are_listed():
    _, shares = np.unique(owners("abcd"), return_counts=True)
    assert shares / len(CONTENTS) == pytest.approx([0.25] * 4, abs=0.01)
    assert (owners("abcd") == owners("dbca")).all()


def test_a_member_that_leaves_moves_only_its_share_and_spreads_it_evenly():
    before, after = owners("abcd"), owners("abc")
    assert ((before != after) == (before == "d")).all()
    _, shares = np.unique(after[before == "d"], return_counts=True)
    assert shares / shares.sum() == pytest.approx([1 / 3] * 3, abs=0.02)


def test_one_content_and_an_array_agree_on_the_owner_and_the_fallbacks():
    pool, all_four = Rendezvous("abcd"), owners("abcd")
    for content, owner in zip(CONTENTS[-300:].tolist(), all_four[-300:], strict=True):
        order = pool.order(content)
        assert pool.owner(content) == order[0] == owner
        assert [Rendezvous(sorted(order[n:])).owner(content) for n in range(4)] == order


def test_owners_stay_the_same_from_one_version_to_the_next():
    assert (
        "".join(Rendezvous("abcd").owner(number_of(str(n))) for n in range(16))
        == "abdadacaabcacaca"
    )


def test_a_pool_gives_a_path_for_each_member_and_none_visits_a_cache_twice():
    assert load_scenario(SITE).paths() == [["a"], ["a", "b"], ["a", "c"]]
    tier = SITE | {"pools": {"up": {"members": ["b", "c"], "hop_cost": 0.2}}}
    tier = load_scenario(tier | {"demands": [{"path": ["up", "a"]}]})
    assert tier.paths() == [["b", "a"], ["c", "a"]]
    assert tier.pools["up"].hop_cost == 0.2


def test_an_accent_in_a_pool_or_a_member_matches_either_spelling():
    one, two = "caf\u00e9", "cafe\u0301"
    pools, demands = {f"{one}s": [two]}, [{"path": [f"{two}s"]}]
    scenario = load_scenario({"caches": {one: 1}, "pools": pools, "demands": demands})
    assert scenario.paths() == [[one]]


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"pools": {"site": []}}, "pools.site.members: must not be empty"),
        ({"pools": {"site": "a"}}, "pools.site: expected a list of caches"),
        ({"pools": ["a"]}, "pools: expected a mapping"),
        ({"pools": {"site": ["a", "a"]}}, 'cache "a" is listed twice'),
        ({"pools": {"site": ["a", "z"]}}, 'pools["site"]: no cache "z"'),
        ({"pools": {"site": ["a"], "b": ["c"]}}, 'pools["b"]: a cache has that name too'),
        ({"pools": {"site": ["a"], "all": ["site"]}}, '"site" is a pool; name its members'),
        ({"pools": {"site": {"members": ["a"], "hopcost": 1}}}, 'did you mean "hop_cost"?'),
        ({"pools": {"site": {"members": ["a"], "hop_cost": 2}}}, "pools.site.hop_cost: must be"),
        ({"demands": [{"path": ["a", "sight"]}]}, 'no cache or pool "sight"; did you mean "site"'),
        ({"events": [{"at": 1, "stop": "site"}]}, 'events[0]: "site" is a pool'),
        ({"links": {"between": [{"ends": ["a", "site"]}]}}, 'between[0]: "site" is a pool'),
        ({"links": {"between": [{"ends": ["b", "c"]}]}}, "no path has a link"),
        (
            {"pools": {n: list("abc") for n in "defghijklmnop"}}
            | {"demands": [{"path": list("defghijklmnop")}]},
            "more than 1,000,000 paths",
        ),
    ],
)
def test_a_faulty_pool_is_refused_with_its_place(change, error):
    with pytest.raises(InputError, match=re.escape(error)):
        load_scenario(SITE | change)


def test_the_schema_takes_both_forms_of_a_pool():
    schema = json.loads((ROOT / "docs/scenario.schema.json").read_text())
    is_valid = jsonschema.Draft202012Validator(schema).is_valid
    assert is_valid(SITE)
    assert is_valid(SITE | {"pools": {"site": {"members": ["a"], "hop_cost": 0.1}}})
    assert not is_valid(SITE | {"pools": {"site": {"hop_cost": 0.1}}})
    assert not is_valid(SITE | {"pools": {"site": []}})
