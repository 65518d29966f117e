"""Online mode on real traces, beside libcachesim 0.3.5's figures for the same settings."""

import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks.online import COPY_DOWN, TUNED_ON, UNSEEN, public_settings, settings
from benchmarks.online_disk import disks
from ttlnet import run, simulate

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def measure(traces, rivals, folder):
    """For each setting, the lead in points (at the edge, in all, in bytes) and the bytes moved."""
    best = {
        (each["trace"], each["shape"], f"{each['capacity']}{'B' * each['sized']}"): each["best"]
        for each in json.loads((DATA / rivals / "rivals.json").read_text())
    }
    leads, moved = [], []
    for each in public_settings(DATA, folder, traces):
        ours, theirs = each.ours(), list(best.pop(each[:3]).values())
        for_bytes = each.ours(utility={"per": "byte"}) if each.size.max() > 1 else ours
        leads.append(np.subtract([ours.edge, ours.total, for_bytes.bytes], theirs))
        moved.append(ours.moved)
    assert not best
    return 100 * np.array(leads), moved


def test_online_leads_the_best_of_six_policies_and_moves_little(tmp_path):
    leads, moved = measure(TUNED_ON, "traces", tmp_path)
    assert len(leads) == 24
    assert (leads.mean(axis=0) >= [1.5, 4.2, 4.0]).all()
    assert leads.min() >= -0.5
    assert np.mean(moved) <= 0.25


def test_it_keeps_its_lead_on_five_traces_that_it_had_not_seen(tmp_path):
    leads, moved = measure(UNSEEN, "more-traces", tmp_path)
    assert len(leads) == 20
    assert (leads.mean(axis=0) >= [1.4, 4.2, 3.2]).all()
    assert leads.min() >= -0.6
    assert np.mean(moved) <= 0.25


@pytest.mark.parametrize(
    ("name", "capacity"),
    [("cloudPhysicsIO.csv.gz", "1000"), ("cloudPhysicsIO.csv.gz", "30"), ("access.log.gz", "30")],
)
def test_traces_that_it_was_not_tuned_on_are_served_better_than_by_lru(tmp_path, name, capacity):
    for each in settings(DATA / name, [capacity], tmp_path):
        assert each.ours().total > each.ours(COPY_DOWN[0]).total


def test_a_disk_writes_under_half_of_lrus_bytes_and_serves_more_than_both_rivals():
    shares = [[disk.ours(), disk.lru(), disk.lru(on_request=2)] for disk in disks(DATA)]
    assert len(shares) == 33
    ours, lru, second = np.mean(shares, axis=0)
    assert (ours[2:] <= lru[2:] / 2).all()
    assert ours[0] > max(lru[0], second[0]) + 0.05


def test_run_and_simulate_agree_on_a_tree_with_sizes(tmp_path):
    _, tree = settings(DATA / "traces/nasa-1995.csv.xz", ["546796B"], tmp_path)
    ours = run(tree.scenario(), trace=tree.file, online=True).measured
    assert ours == simulate(tree.scenario(), trace=tree.file, online=True).measured
    assert 540_000 < max(ours.peak_occupancy.values()) <= 546_796
