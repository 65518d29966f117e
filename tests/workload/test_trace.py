import gzip
import json
import struct
import tracemalloc
import weakref

import numpy as np
import pytest

from orchestrator.workload.dealing import deal
from orchestrator.workload.traces.reader import Trace
from tests.support import ttlnet
from tests.workload.writers import ids, times
from ttlnet import InputError, TraceFile, load_scenario


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("7\n007\n7\n", ["7", "007", "7"]),
        ("\ufeffa\r\n\r\n b \r\na", ["a", "b", "a"]),
        ('/x?a=1,2\n"q\n/y\n#z\n', ["/x?a=1,2", '"q', "/y", "#z"]),
        ("home\n1\n2\n3\n", ["home", "1", "2", "3"]),
        ("page\nhome\npage\n", ["page", "home", "page"]),
        ("id\n1\n2\n", ["1", "2"]),
        ("Our trace\n\nurl\n/a\n# day two\n---\n/b\n\x1a", ["/a", "/b"]),
        ("video\n" + "1\n" * 30 + "#end\nTotal: 30\n", ["1"] * 30),
        ("caf\u00e9\ncafe\u0301\n", ["caf\u00e9"] * 2),
    ],
)
def test_one_id_a_line(read, text, expected):
    trace = read(text)
    assert ids(trace) == expected
    assert times(trace) == list(range(len(expected)))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,id\n10,a\n10.5,b\n12,a\n", {}),
        ("version,time,op,size,lbn\n1,10,28,5,a\n1,10.5,2a,5,b\n1,12,28,5,a\n", {}),
        ('Object ID;Timestamp\r\n"a";10\r\n;\r\nb;10,5\r\na;12\r\n', {}),
        ("My trace\n\ntime\tkey\n10\ta\n10.5\tb\n12\ta\n", {}),
        ("My trace,\ntime, url\n10, a\n10.5, b\n12, a\n", {}),
        ("time,id\n1700000010000,a\n1700000010500,b\n1700000012000,a\n", {}),
        ("time (ms),id\n10000,a\n10500,b\n12000,a\n", {}),
        ("time,id\n0,a\n500000,b\n2000000,a\n", {"time_unit": "us"}),
        ("time,id\n10,a\ntime,id\n# later\n10.5,b\n12,a\n", {}),
        ("sep=;\ntime;id\n10;a\n10.5;b\n12;a\n", {}),
        (" time | id\n------+---\n   10 | a\n 10.5 | b\n   12 | a\n", {}),
        ("time,id\n10,a\n10.5,b\n12,a\n".encode("utf-16-le"), {}),
        ("time,thing\n10,a\n10.5,b\n12,a\n", {}),
        ("ts,id\n2026-01-01T00:00:10Z,a\n2026-01-01 00:00:10.5,b\n2026-01-01T01:00:12+01:00,a", {}),
        ("when,what,n\n10,a,1\n10.5,b,1\n12,a,1\n", {"id_column": "what", "time_column": "when"}),
        ("when,what,n\n10,a,1\n10.5,b,1\n12,a,1\n", {"id_column": 2, "time_column": 1}),
        ("10 a 1\n10.5  b 1\n12 a 1\n", {"id_column": 2, "time_column": "1"}),
        ("time,id\n10,a\n10.5,b\n12,a\n".encode("utf-16"), {}),
    ],
)
def test_csv_as_people_save_it(read, text, options):
    trace = read(text, **options)
    assert (ids(trace), times(trace)) == (["a", "b", "a"], [0, 0.5, 2])


def test_ids_with_delimiters_can_be_taken_whole(read):
    assert ids(read("a,b\nc d,e\n", format="ids")) == ["a,b", "c d,e"]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("\n\n", {}, "holds no requests"),
        ("time,id\n", {}, "holds no requests"),
        (
            "1,a,5\n2,b,5\n",
            {},
            'Pass --id-column with one of 1 ("1"), 2 ("a"), 3 ("5"), or --trace',
        ),
        ("time,size\n1,5\n2,5\n", {}, "which column is the id?"),
        ("id,url\n1,a\n2,b\n", {}, 'Pass --id-column with one of "id", "url"'),
        (
            "time,id\n1,a\n",
            {"id_column": "ids"},
            '--id-column: no column "ids"; did you mean "id"?',
        ),
        ("1,a\n", {"id_column": 0}, '--id-column: no column "0"; give a number from 1 to 2'),
        ("time,id\n1,a\n", {"id_column": 1, "time_column": 1}, "cannot be the same column"),
        ("time,id\n1,a\n\n2\n3,b\n", {}, "line 4: 1 columns, where other lines have 2"),
        ("time,id\n1,a\n2,b,c\n3,b\n", {}, "line 3: 3 columns"),
        ("time,id\n1,a\n2,\n", {}, "line 3: the id is empty"),
        ("time,id\n1,a\nnan,b\n", {}, 'line 3: the time "nan" is neither a number nor'),
        ('time,id\n1,a\n2,"b\n3,c\n', {}, "line 3: not valid CSV"),
        ("time,id\n3,a\n2,b\n1,c\n", {}, "sort it oldest first"),
        ("id,edge\na,lfet\n", {}, 'line 2: no path starts at "lfet"; did you mean "left"?'),
        (b"a\n\xff\x00\n", {}, "it is not UTF-8 text"),
    ],
)
def test_a_fault_is_named_with_its_place(read, text, options, message):
    with pytest.raises(InputError, match=r"t\.txt: ") as refusal:
        read(text, **options)
    assert message in str(refusal.value)


def test_times_that_step_back_keep_their_place_and_are_reported(read):
    trace = read("time,id\n1,a\n5,b\n3,c\n6,d\n")
    assert (ids(trace), times(trace)) == (list("abcd"), [0, 4, 4, 5])
    assert "1 times step back, to at most 2 s behind" in trace.notes[1]
    assert trace.notes[2] == "times span 5 s"


TWO_EDGES = {
    "caches": {"left": 1, "right": 1},
    "demands": [{"path": ["left"]}, {"path": ["right"]}],
}


def test_rates_come_from_the_trace_and_requests_go_to_their_edge(read):
    trace = read("time,id,edge\n0,a,left\n2,a,right\n4,b,left\n6,a,left\n")
    demanded, _ = deal(load_scenario(TWO_EDGES), trace, seed=0)
    assert demanded.flows[0].rate.tolist() == [2 / 8, 1 / 8]
    assert demanded.flows[1].rate.tolist() == [1 / 8]


def test_requests_without_an_edge_are_dealt_evenly_by_the_seed(read):
    def dealt(seed):
        return next(deal(load_scenario(TWO_EDGES), read("a\n" * 4000), seed)[1]).demand

    assert dealt(1).mean() == pytest.approx(0.5, abs=0.03)
    assert np.array_equal(dealt(1), dealt(1))
    assert not np.array_equal(dealt(1), dealt(2))


def test_a_replay_keeps_the_traces_favourite_and_counts_every_request(tmp_path):
    lines = [name for number in range(500) for name in ("hot", "hot", f"once-{number}")]
    (tmp_path / "t.gz").write_bytes(gzip.compress("\n".join(lines).encode()))
    (tmp_path / "s.yaml").write_text("caches: {a: 1}\ndemands: [{path: [a]}]")
    done = ttlnet("run", "s.yaml", "--trace", "t.gz", "--out", "o", cwd=tmp_path)
    assert "which the plan has seen" in done.stdout
    measured = json.loads((tmp_path / "o/result.json").read_text())["measured"]
    assert (measured["requests"], measured["hits"], measured["misses"]) == (1500, {"a": 999}, 501)


APACHE = (
    'h - - [17/May/2015:10:05:03 +0000] "GET /a?x=1 HTTP/1.1" 200 5 "-" "a \\"b\\""\n'
    'h - me [17/May/2015:12:05:04 +0200] "-" 400 0 "-" "-"\n'
    'h - - [17/May/2015:08:35:05 -0130] "HEAD /b c HTTP/2.0" 304 -\n'
    'h - - [17/May/2015:10:05:06 +0000] "GET /a?x=1 HTTP/1.1" 200 5 "-" "cut\n'
)
SQUID = (
    "1431857103.000     12 h TCP_MISS/200 5 GET /a?x=1 - DIRECT/h text/html\n"
    "1431857104.000      3 h TCP_TUNNEL/200 9 CONNECT h:443 - DIRECT/h -\n"
    "1431857105.000      0 h TCP_HIT/200 5 GET /b%20c - NONE/- text/html\n"
    "1431857106.000      0 h TCP_HIT/200 5 GET /a?x=1 - NONE/- text/html\n"
)
TWITTER = "3,k,1,9,1,get,0\n4,k,1,9,1,set,60\n5,b,c,1,9,1,gets,0\n6,k,1,0,2,get,0\n"
ORACLE = b"".join(
    struct.pack("<IQIq", *r) for r in [(3, 2**63, 1, 3), (5, 7, 1, -1), (6, 2**63, 1, -1)]
)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("data", "first", "second", "note"),
    [
        (
            APACHE.encode(),
            "/a?x=1",
            "/b c",
            "1 of its lines log no request for a URL, and were left out: 2",
        ),
        (APACHE.encode("utf-16"), "/a?x=1", "/b c", "and were read all the same: 4"),
        (
            SQUID.encode(),
            "/a?x=1",
            "/b%20c",
            "are not reads, and were left out (--methods all keeps them): 2",
        ),
        (
            TWITTER.encode(),
            "k",
            "b,c",
            "are not reads, and were left out (--methods all keeps them): 2",
        ),
        (ORACLE, str(2**63), "7", "oracleGeneral"),
    ],
    ids=["apache", "apache-utf16", "squid", "twitter", "oracle"],
)
def test_a_log_is_recognised_and_says_what_it_left_out(read, pack, data, first, second, note):
    trace = read(pack(data))
    assert (ids(trace), times(trace)) == ([first, second, first], [0, 2, 3])
    assert note in "\n".join(trace.notes)


@pytest.mark.parametrize(
    ("data", "line"),
    [
        (APACHE + "junk\n", 5),
        (APACHE.replace("May/2015:08", "Mai/2015:08"), 3),
        ("time,id\n1,a\nx,b\n2,c\n", 3),
        (ORACLE + b"123", 4),
    ],
    ids=["junk", "month", "csv", "oracle"],
)
def test_a_broken_line_is_skipped_only_on_request(read, data, line):
    with pytest.raises(InputError, match=rf"line {line}: .*--skip-bad-lines"):
        read(data)
    assert (
        f"1 of its lines are broken, and were skipped: {line}"
        in read(data, skip_bad_lines=True).notes
    )


def test_memory_does_not_grow_with_the_length_of_a_trace(tmp_path):
    def peak(requests):
        (tmp_path / "t").write_text("a\nb\n" * (requests // 2))
        tracemalloc.start()
        assert sum(len(block) for block in Trace(TraceFile(tmp_path / "t")).blocks()) == requests
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    assert peak(200_000) < 1.2 * peak(40_000)


def test_a_trace_keeps_nothing_that_only_its_reading_needed(tmp_path):
    def progress(stage, line):
        pass

    (tmp_path / "t.txt").write_text("a\nb\na\n")
    trace, listener = Trace(TraceFile(tmp_path / "t.txt"), None, progress), weakref.ref(progress)
    del progress
    assert trace.requests == 3
    assert listener() is None
