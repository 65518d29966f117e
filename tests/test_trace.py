import bz2
import gzip
import json
import lzma

import numpy as np
import pytest
import zstandard

from orchestrator import InputError, TraceFile, load_scenario
from orchestrator.trace_file import read_trace
from orchestrator.workload import replay
from tests.support import ttlnet

PACKERS = [gzip.compress, lzma.compress, bz2.compress, zstandard.compress]


@pytest.fixture
def read(tmp_path):
    def read(data, name="t.txt", **options):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return read_trace(TraceFile(tmp_path / name, **options), ["left", "right"])

    return read


def ids(trace):
    return [trace.catalogue[index] for index in trace.content]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("7\n007\n7\n", ["7", "007", "7"]),
        ("\ufeffa\r\n\r\n b \r\na", ["a", "b", "a"]),
        ('/x?a=1,2\n"q\n/y\n#z\n', ["/x?a=1,2", '"q', "/y", "#z"]),
        ("home\n1\n2\n3\n", ["home", "1", "2", "3"]),
        ("page\nhome\npage\n", ["page", "home", "page"]),
        ("id\n1\n2\n", ["1", "2"]),
    ],
)
def test_one_id_a_line(read, text, expected):
    trace = read(text)
    assert ids(trace) == expected
    assert trace.time.tolist() == list(range(len(expected)))


@pytest.mark.parametrize("pack", PACKERS)
def test_compression_is_found_from_the_bytes_and_may_come_in_parts(read, pack):
    assert ids(read(pack(b"a\nb\n") + pack(b"c\n"))) == ["a", "b", "c"]


@pytest.mark.parametrize("pack", PACKERS)
def test_a_compressed_file_cut_short_is_refused(read, pack):
    packed = pack("\n".join(map(str, range(100_000))).encode())
    with pytest.raises(InputError, match="cannot read it"):
        read(packed[:-100])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,id\n10,a\n10.5,b\n12,a\n", {}),
        ("version,time,op,size,lbn\n1,10,r,5,a\n1,10.5,w,5,b\n1,12,r,5,a\n", {}),
        ('Object ID;Timestamp\r\n"a";10\r\n;\r\nb;10,5\r\na;12\r\n', {}),
        ("My trace\n\ntime\tkey\n10\ta\n10.5\tb\n12\ta\n", {}),
        ("My trace,\ntime, url\n10, a\n10.5, b\n12, a\n", {}),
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
    assert (ids(trace), trace.time.tolist()) == (["a", "b", "a"], [0, 0.5, 2])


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
        ("time,id\n1,a\nnan,b\n", {}, 'line 3: the time "nan" is neither seconds nor'),
        ('time,id\n1,a\n2,"b\n3,c\n', {}, "line 3: not valid CSV"),
        ("time,id\n1,a\ntime,id\n", {}, "line 3: the header again"),
        ("time,id\n3,a\n2,b\n1,c\n", {}, "sort it oldest first"),
        ("id,edge\na,lfet\n", {}, 'line 2: no path starts at "lfet"; did you mean "left"?'),
        (b"a\n\xff\x00\n", {}, "line 2: not UTF-8 text"),
    ],
)
def test_a_fault_is_named_with_its_place(read, text, options, message):
    with pytest.raises(InputError, match=r"t\.txt: ") as refusal:
        read(text, **options)
    assert message in str(refusal.value)


def test_times_that_step_back_keep_their_place_and_are_reported(read):
    trace = read("time,id\n1,a\n5,b\n3,c\n6,d\n")
    assert (ids(trace), trace.time.tolist()) == (list("abcd"), [0, 4, 4, 5])
    assert "1 times step back, by up to 2 s" in trace.notes[1]
    assert trace.notes[2] == "times span 5, taken as seconds"


TWO_EDGES = {
    "caches": {"left": 1, "right": 1},
    "demands": [{"path": ["left"]}, {"path": ["right"]}],
}


def test_rates_come_from_the_trace_and_requests_go_to_their_edge(read):
    trace = read("time,id,edge\n0,a,left\n2,a,right\n4,b,left\n6,a,left\n")
    network, _ = replay(load_scenario(TWO_EDGES), trace, seed=0)
    assert network.flows[0].rate.tolist() == [2 / 8, 1 / 8]
    assert network.flows[1].rate.tolist() == [1 / 8]


def test_requests_without_an_edge_are_dealt_evenly_by_the_seed(read):
    def dealt(seed):
        return next(replay(load_scenario(TWO_EDGES), read("a\n" * 4000), seed)[1]).demand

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
