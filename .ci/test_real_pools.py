"""A pool of four on real traces, beside libcachesim 0.3.5's shards with the same room."""

import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.pools import pool_settings, served

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def test_a_pool_serves_as_much_as_the_best_shards_and_at_the_edge_as_much_as_a_hot_set(tmp_path):
    rivals = {
        (each["trace"], f"{each['capacity']}{'B' * each['sized']}"): each
        for each in json.loads((DATA / "pools.json").read_text())
    }
    leads = []
    for setting in pool_settings(DATA, tmp_path):
        (edge, total), theirs = served(setting), rivals.pop((setting.name, setting.capacity))
        leads.append([edge - theirs["hot"]["edge"], total - theirs["sharded"]["total"]])
        if setting.name == "web07":
            # Their hash is another, so the shards differ.
            sharded = served(setting, policy="lru", placement="owner")
            assert sharded == pytest.approx(tuple(theirs["sharded_lru"].values()), abs=0.01)
    assert not rivals
    assert (100 * np.mean(leads, axis=0) >= [1, 0.3]).all()
    assert 100 * np.min(leads, axis=0)[1] >= -1.5
