"""A long file's quick way gives just what the plain way does, whatever is wrong with its lines."""

import random

import pytest

from orchestrator.workload.traces import bulk
from orchestrator.workload.traces.columns.packed import Packed
from orchestrator.workload.traces.rows import Rows
from tests.workload.writers import FORMATS, drawn, ids, times
from ttlnet import InputError

SPLINTERS = [*' \t"\\[],;#-/é\xa0\n', "e\u0301", "1e3", "nan", "  ", ' "', "\x1f", "٣"]
LINE = '192.0.2.1 - - [01/Mar/2024:11:{:02}:40 +0000] "{} /{} HTTP/1.1" {} {}{}\n'


def outcome(read, data, monkeypatch, quickly, **options):
    monkeypatch.setattr(bulk, "FIRST_CHUNKS", 0 if quickly else 10**9)
    monkeypatch.setattr(bulk, "_CHUNKS_AT_ONCE", 1)
    try:
        trace = read(data, **options)
    except InputError as error:
        return str(error)
    sizes = None if trace.sizes is None else trace.sizes.tolist()
    return list(trace.catalogue), ids(trace), times(trace), sizes, trace.notes


def log(draw):
    rest = draw.choice(["", ' "-" "curl/8"', ' "-" "curl/8" 0.003'])
    for n in range(1200):
        method, status, size = draw.choice(["GET"] * 9 + ["HEAD", "PUT"]), 200, draw.randrange(99)
        response = draw.choice([(status, size)] * 9 + [(304, "-")])
        yield LINE.format(n // 20, method, draw.randrange(50), *response, rest)


def table(draw):
    delimiter = draw.choice(",;\t ")
    yield delimiter.join(["time", "id", "size", "edge\n"])
    for n in range(4000):
        cells = n / 8, f"k{draw.randrange(50)}", draw.randrange(99), draw.choice(["left", "right"])
        yield delimiter.join(map(str, cells)) + "\n"


@pytest.mark.parametrize("write", [log, table])
@pytest.mark.parametrize("seed", range(25))
def test_damaged_lines_are_read_or_named_alike(read, monkeypatch, write, seed):
    draw = random.Random(seed)
    lines = list(write(draw))
    for row in draw.sample(range(1, len(lines)), 15 if write is log else 2):
        at = draw.randrange(len(lines[row]))
        after = lines[row][at + draw.choice([0, 0, 1, 3, 99]) : -1]
        lines[row] = f"{lines[row][:at]}{draw.choice(SPLINTERS)}{after}\n"
    data, options = "".join(lines), {"skip_bad_lines": seed % 5 > 0}
    quick, plain = (
        outcome(read, data, monkeypatch, quickly, **options) for quickly in (True, False)
    )
    assert quick == plain


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_is_read_alike(read, monkeypatch, name):
    form = FORMATS[name]
    data = form.write(drawn(1, 600, hosts="hosts" in form.has, writes="writes" in form.has))
    quick, plain = (
        outcome(read, data, monkeypatch, x, **dict(form.options)) for x in (True, False)
    )
    assert quick == plain
    assert len(quick[1]) > 300


@pytest.mark.parametrize("write", [log, table])
def test_ordinary_lines_take_the_quick_way(read, monkeypatch, write):
    kinds, add = [], Rows._add

    def noting(self, lines, batch, spool):
        kinds.extend(map(type, batch.values()))
        add(self, lines, batch, spool)

    monkeypatch.setattr(Rows, "_add", noting)
    outcome(read, "".join(write(random.Random(0))), monkeypatch, quickly=True)
    assert kinds[-1] is Packed
