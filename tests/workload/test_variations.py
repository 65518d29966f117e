"""Published traces and logs vary more than their descriptions say."""

import json
import random
import struct
from typing import get_args

import pytest

from orchestrator.workload.traces.formats import binary, detection
from orchestrator.workload.traces.source import TraceFormat
from tests.workload.test_formats import INPUTS
from tests.workload.test_shapes import SHAPES, written
from tests.workload.writers import FORMATS, drawn, ids, lines, times
from ttlnet import InputError

REQUESTS = drawn(0, writes=False)


def arc(third, last):
    draw = random.Random(0)
    ranges = [(draw.randrange(9) * 100, draw.choice([1, 8, 64])) for _ in range(40)]
    text = "".join(f"{a} {b} {third(n)} {last(n)}\n" for n, (a, b) in enumerate(ranges))
    return text, [str(first + n) for first, count in ranges for n in range(count)]


@pytest.mark.parametrize("options", [{}, {"id_column": 1}, {"format": "arc"}])
@pytest.mark.parametrize("third", [lambda n: 0, lambda n: 10 * (n > 14), lambda n: 94])
@pytest.mark.parametrize("last", [lambda n: n, lambda n: 0, lambda n: 5000 + n])
def test_each_block_of_an_arc_trace_is_a_request(read, third, last, options):
    text, blocks = arc(third, last)
    assert ids(read(text, **options)) == blocks


def test_an_arc_trace_in_doubt_is_read_as_the_error_says(read):
    text, blocks = arc(lambda n: n % 3, lambda n: n % 2)
    with pytest.raises(InputError, match="--trace-format arc"):
        read(text)
    assert ids(read(text, format="arc")) == blocks
    assert read(arc(int, int)[0], format="csv", id_column=1).requests == 40


@pytest.mark.parametrize(
    "line",
    [
        lambda r: f"{r.key} {r.size} 0 {r.serial}",
        lambda r: f"{r.time} {r.key + 1} 0 0",
        lambda r: f"{r.key} {r.serial % 5 + 1} {r.size} {r.time + r.serial}",
    ],
)
def test_other_tables_of_four_numbers_are_not_taken_for_arc(read, line):
    with pytest.raises(InputError, match="--id-column"):
        read(lines(line)(REQUESTS))


@pytest.mark.parametrize(("name", "code"), [("cache2k", ">I"), ("int32", "<I"), ("int64", "<Q")])
def test_an_array_of_ids_is_read_as_the_error_says(read, name, code):
    data = b"".join(struct.pack(code, r.key * 999 + 1) for r in REQUESTS)
    with pytest.raises(InputError, match=f"--trace-format {name}"):
        read(data)
    trace = read(data, format=name)
    assert ids(trace) == [str(r.key * 999 + 1) for r in REQUESTS]
    assert (trace.sizes, times(trace)) == (None, list(range(60)))


@pytest.mark.parametrize(("unit", "scale"), [("s", 1), ("ms", 1000)])
def test_an_old_date_among_new_ones_needs_its_unit(read, unit, scale):
    seconds = [158_282_513, *range(876_505_546, 876_505_576)]
    text = "time,id\n" + "".join(f"{second * scale},a\n" for second in seconds)
    with pytest.raises(InputError, match=f"line 2: .* --time-unit {unit} "):
        read(text)
    assert read(text, time_unit=unit).span == seconds[-1] - seconds[0]
    with pytest.raises(InputError, match="line 33"):
        read(text + "0,a\n", time_unit=unit)


def iis(requests, more):
    values = {"sc-bytes": "{0.size}", "s-sitename": "W3SVC1", "cs-host": "{0.host}"}
    line = " ".join(["{1} {0.path}", *(values[field] for field in more)])
    top = f"#Software: IIS\n#Fields: date time cs-uri-stem {' '.join(more)}\n"
    return lines(lambda r: line.format(r, r.at("%Y-%m-%d %H:%M:%S")), top)(requests)


@pytest.mark.parametrize("split", [1, 30, 1200])
@pytest.mark.parametrize("step", [1, -1], ids=["gained", "lost"])
def test_a_log_whose_fields_change_keeps_its_sizes_and_contents(read, split, step):
    requests = [r._replace(number=r.number * 2) for r in drawn(0, 1300, False, False)]
    before, after = [[], ["s-sitename", "sc-bytes"]][::step]
    trace = read(iis(requests[:split], before) + iis(requests[split:], after))
    sized = requests[split:] if after else requests[:split]
    assert trace.bytes == sum({r.path: r.size for r in sized}.values())
    assert (trace.requests, len(trace.catalogue)) == (1300, len({r.path for r in requests}))
    assert f"other fields than those before them: {split + 5}" in trace.notes[1]


def test_json_lines_keep_sizes_that_start_late(read):
    def line(r):
        return json.dumps(
            {"time": r.time, "url": r.url} | ({"bytes": r.size} if r.serial > 1499 else {})
        )

    requests = drawn(0, 4000)
    trace = read(lines(line)(requests))
    assert ids(trace) == [r.url for r in requests]
    assert trace.bytes == sum({r.url: r.size for r in requests}.values())
    assert trace.notes[1].endswith("other fields than those before them: 1501")


@pytest.mark.parametrize("step", [1, -1], ids=["gained", "lost"])
def test_sites_that_only_a_part_of_a_log_names_are_asked_about(read, step):
    before, after = [[], ["cs-host"]][::step]
    text = iis(REQUESTS[:30], before) + iis(REQUESTS[30:], after)
    with pytest.raises(InputError, match=r"line 35: .*--host-column none"):
        read(text)
    assert ids(read(text, host_column="none")) == [r.path for r in REQUESTS]


@pytest.mark.parametrize("delimiter", ",;")
@pytest.mark.parametrize("rest", [[], ["", ""], ["https://example.com/", "curl/8"]])
@pytest.mark.parametrize("request_", ["{0.line}", '"{0.line}"'])
def test_a_log_that_a_spreadsheet_has_split_is_read(read, delimiter, rest, request_):
    def line(r):
        cells = [r.client, r.at("[%d/%b/%Y:%H:%M:%S"), request_.format(r), "200", str(r.size)]
        return delimiter.join(cells + rest)

    requests = [r._replace(number=r.number * 2) for r in drawn(0, hosts=False)]
    reads = [r for r in requests if r.method == "GET"]
    trace = read(lines(line)(requests))
    assert ids(trace) == [r.uri for r in reads]
    assert trace.span == reads[-1].time - reads[0].time
    assert trace.bytes == sum({r.uri: r.size for r in reads}.values())


def test_only_a_log_that_has_lost_its_queries_is_said_to(read):
    def notes(name, old, new):
        return json.dumps(read(FORMATS[name].write(REQUESTS).replace(old, new)).notes)

    for name in "varnish", "squid":
        assert "queries" not in notes(name, "p0.png ", "p0.png? ")
        assert "cut their queries" in (cut := notes(name, "v=1,2", ""))
        assert ("Squid" in cut) == (name == "squid")


# A sample of each format that is recognised: a writer, a shape, a file, or its text.
SAMPLES = {
    **{name: name for name in ["parquet", "ltsv", "logfmt", "squid", "haproxy", "s3", "envoy"]},
    **{name: name for name in ["istio", "twitter", "msr", "alibaba", "time-id-size", "time-id"]},
    **{"ids": "ids", "w3c": "iis", "json": "caddy", "apache": "combined", "csv": "database"},
    **{"elb": "load-balancer", "access-log": "status-first.log", "ibm": "ibm-objects.txt"},
    **{"vscsi": "binary-a.vscsi", "oracle": "packed.oracleGeneral.tar.gz"},
    **{"arc": "arc-ranges-a.lis", "wikibench": "wikibench-a.txt"},
    "spc": "0,20941264,8192,R,0.551706\n1,20941264,8192,R,0.554041\n",
}


def test_every_format_can_be_named_and_has_a_sample():
    names = {*binary.FORMATS, *detection.FORMATS}
    assert names == set(get_args(TraceFormat)) - {"auto"} == {*SAMPLES, "cache2k", "int32", "int64"}


@pytest.mark.parametrize("name", SAMPLES)
def test_a_format_reads_by_name_as_it_does_when_recognised(read, name):
    data = sample = SAMPLES[name]
    if sample in FORMATS:
        data = FORMATS[sample].write(REQUESTS)
    elif sample in SHAPES:
        data = written(SHAPES[sample])[0]
    elif "\n" not in sample:
        data = (INPUTS / sample).read_bytes()
    named, found = read(data, format=name), read(data)
    assert (ids(named), times(named), named.notes) == (ids(found), times(found), found.notes)
    assert named.requests > 1


@pytest.mark.parametrize("name", sorted(set(SAMPLES) - {"ids", "csv", "oracle"}))
@pytest.mark.parametrize("text", ["a\nb\n", "# only a comment\n"])
def test_a_file_that_is_not_in_the_named_format_is_refused(read, name, text):
    with pytest.raises(InputError):
        read(text, format=name)


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("joined.txt", lambda n: f"{n % 7 * 1000} 8 0 {n % 60}"),
        ("busy-third-field.lis", lambda n: f"{n % 7 * 1000} 8 {n % 3} {n}"),
        ("long-runs.lis", lambda n: f"{n % 7 * 1000} 512 0 1"),
        ("starts-with-a-scan.lis", lambda n: f"{n * 64} {1 + n % 8} 0 {n}"),
    ],
)
def test_an_unusual_arc_trace_is_read_block_by_block(read, name, row):
    rows = list(map(row, range(100)))
    for options in {}, {"id_column": 1}:
        trace = read("\n".join(rows), name, **options)
        assert trace.requests == sum(int(line.split()[1]) for line in rows)


def test_a_table_that_may_be_an_arc_trace_says_so_when_read_line_by_line(read):
    trace = read("".join(f"{n % 7} 8 {n % 3} {n}\n" for n in range(100)), id_column=1)
    assert trace.requests == 100
    assert any("--trace-format arc" in note for note in trace.notes)


@pytest.mark.parametrize("before", [5, 3000, 60_000])
def test_a_table_whose_columns_change_places_is_refused(read, before):
    text = "id,size\n" + "7,100\n8,200\n" * before + "size,id\n100,7\n"
    with pytest.raises(InputError, match=f"line {2 * before + 2}: the header changes"):
        read(text, skip_bad_lines=True)


def test_a_log_that_starts_to_name_methods_late_has_its_writes_left_out(read):
    text = '{"url": "/a"}\n' * 2000 + '{"url": "/b", "method": "PUT"}\n' * 10
    assert read(text).requests == 2000


def test_timestamps_that_are_spread_over_decades_are_dates(read):
    stamps = random.Random(0).sample(range(800_000_000, 1_700_000_000), 100)
    trace = read("movieId,timestamp\n" + "".join(f"{s % 9},{s}\n" for s in stamps))
    assert times(trace) == [stamp - min(stamps) for stamp in sorted(stamps)]


def gaining_hosts(form, start, hosts, count=3000):
    request = '192.0.2.1 - - [01/Mar/2024:11:59:40 +0000] "GET /p{} HTTP/1.1" 200 5 "-" "curl/8"'
    rows = [request.format(n % 7) for n in range(count)]
    rows[start:] = (form.format(row, hosts[n % len(hosts)]) for n, row in enumerate(rows[start:]))
    return "".join(row + "\n" for row in rows)


@pytest.mark.parametrize("form", ["{1}:80 {0}", '{0} "{1}"', "{0} host={1}"])
@pytest.mark.parametrize("start", [700, 1500, 2997])
def test_virtual_hosts_that_an_apache_log_shows_late_are_not_merged(read, form, start):
    log = gaining_hosts(form, start, ["a.org", "b.org"])
    with pytest.raises(InputError, match=f"line {start + 1}: virtual hosts .* --host-column none"):
        read(log)
    assert len(read(log, host_column="none").catalogue) == 7


def test_one_late_virtual_host_gets_a_warning(read):
    trace = read(gaining_hosts("{1}:80 {0}", 1500, ["a.org"]))
    assert len(trace.catalogue) == 7
    assert sum(note.startswith("warning: only some lines name") for note in trace.notes) == 1


def test_a_late_field_that_is_no_host_changes_nothing(read):
    late, plain = (gaining_hosts(form, 1500, ["0.25", "1.5"]) for form in ("{0} {1}", "{0}"))
    assert read(late).notes == read(plain).notes
