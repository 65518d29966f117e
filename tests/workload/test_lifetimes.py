"""A trace may give each request a lifetime."""

import json
from math import inf

import pytest

from orchestrator.cli.trace_tools import sample
from orchestrator.workload.traces.reader import Trace
from tests.workload.writers import ids
from ttlnet import TraceFile


def lines(rows):
    return "\n".join(rows) + "\n"


def own_log(number, **more):
    line = {"format": 1, "time": 1797799821.5 + number, "edge": "left", "client": "127.0.0.1"}
    line |= {"method": "GET", "host": "site.test", "url": f"/{number % 3}", "status": 200}
    return json.dumps(line | {"size": 9, "sent": 9, "served_by": None, "seconds": 0.01} | more)


def test_a_trace_without_lifetimes_has_none(read):
    assert read("time,id\n1,a\n2,b\n").lifetimes is None
    assert read("time,id,lifetime\n1,a,-\n2,b,\n").lifetimes is None
    assert read("time,id,ttl\n1,a,64\n2,b,64\n").lifetimes is None
    assert read("time,id,lifetime\n1,a,5\n2,b,6\n", lifetime_column="none").lifetimes is None


@pytest.mark.parametrize(
    ("heading", "cells", "options"),
    [
        ("lifetime", ["90", "0", "1.5"], {}),
        ("TTL", ["1.5min", "0", "1500 ms"], {"lifetime_column": "TTL"}),
        ("max_age_ms", ['"90,000"', "0", "1 500"], {"lifetime_column": 3}),
        ("ttl_ms", ["90000", "0", "1.5s"], {"lifetime_column": 3}),
        ("fresh for", ["90", "0", "1.5"], {"lifetime_column": "fresh for"}),
        ("fresh_minutes", ["1.5", "0", "0.025"], {"lifetime_column": 3}),
    ],
)
def test_each_request_has_its_own_lifetime_in_seconds(read, heading, cells, options):
    rows = [f"{time},a,{cell}" for time, cell in enumerate(cells)]
    assert read(lines([f"time,id,{heading}", *rows]), **options).lifetimes.tolist() == [90, 0, 1.5]


def test_a_request_that_gives_none_has_its_contents_last_or_else_its_first(read):
    trace = read("id,lifetime\na,\na,5\nb,-1\na,7\na,-\na,soon\n")
    assert trace.lifetimes.tolist() == [5, 5, inf, 7, 7, 7]
    assert "1 contents never show a lifetime, and never expire" in trace.notes
    assert "1 of its lines give no lifetime in seconds: 7" in trace.notes


def test_a_read_in_twitters_traces_has_the_ttl_that_its_key_was_written_with(read):
    rows = ["a get 0", "a set 60", "c set 5", "a get 0", "b get 0", "a set 30", "a delete 0"]
    rows = [row.split() for row in [*rows, "a gets 0"]]
    text = lines(f"{n},{key},1,9,7,{op},{ttl}" for n, (key, op, ttl) in enumerate(rows))
    assert read(text).lifetimes is None
    trace = read(text, lifetime_column="ttl")
    assert (ids(trace), trace.lifetimes.tolist()) == ([*"aaba"], [60, 60, inf, 30])
    assert list(trace.catalogue) == ["a", "b"]


def test_in_our_own_log_zero_is_never_fresh_and_a_write_says_nothing(read):
    log = [own_log(0, lifetime=0), own_log(3, lifetime=9, method="POST"), own_log(6, lifetime=None)]
    assert read(lines(log)).lifetimes.tolist() == [0, 0]


@pytest.mark.parametrize("before", [{}, {"lifetime": None}])
def test_a_log_that_starts_to_give_lifetimes_late_keeps_them(read, before):
    log = [own_log(number, **before) for number in range(3000)]
    log[2500] = own_log(2500, lifetime=60)
    assert read(lines(log)).lifetimes.tolist() == [inf, 60, inf] * 1000


def test_lifetimes_stay_with_their_requests_when_repeated_and_merged(tmp_path):
    (tmp_path / "a").write_text("time,id\n2,x\n5,z\n")
    (tmp_path / "b").write_text("time,id,op_count,lifetime\n1,y,2,10\n3,x,1,20\n4,y,1,30\n")
    (tmp_path / "c").write_text("time,id\n6,x\n")
    trace = Trace(TraceFile(tmp_path))
    assert (ids(trace), trace.lifetimes.tolist()) == ([*"yyxxyzx"], [10, 10, 20, 20, 30, inf, 20])


def test_a_sample_keeps_the_lifetimes(read, tmp_path):
    trace = read("time,id,lifetime\n1,a,5\n2,b,\n3,a,0\n")
    sample(TraceFile(trace.name), 1, 0, str(tmp_path / "part.csv"), "csv")
    assert Trace(TraceFile(tmp_path / "part.csv")).lifetimes.tolist() == [5, inf, 0]
