"""A graph file is read rightly, or refused with its cause."""

import csv
import io
import json
import random
import re
from pathlib import Path
from typing import get_args

import networkx as nx
import pytest

from tests.scenario.writers import COUNTED_FROM_ONE, WRITERS
from ttlnet import InputError, load_scenario
from ttlnet.scenario.graphs import attributes
from ttlnet.scenario.graphs.reading import FORMATS, read_graph
from ttlnet.scenario.topology_format import GraphFormat, Topology

MAPS = Path(__file__).with_name("maps")
ANSWERS = json.loads((MAPS / "answers.json").read_text())


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **keys):
        (tmp_path / "g").write_bytes(text.encode(encoding))
        return read_graph(tmp_path / "g", Topology(file="g", capacity=1, **keys))

    return read


def links_of(graph):
    """Each link's ends and length."""
    _, lengths = attributes.lengths(graph, None)
    return {(*sorted(link[:2]), x) for link, x in zip(graph.links, lengths, strict=True)}


def written(graph):
    return " ".join(f"{a}~{b}" + f"={x:g}" * (x != 1) for a, b, x in sorted(links_of(graph)))


@pytest.mark.parametrize("name", ANSWERS)
def test_a_sample_map_gives_its_answer(name):
    answer = ANSWERS[name]
    ends = {"requesters": ["a"], "origins": ["c"]} if "route" in answer else {}
    scenario = load_scenario({"topology": {"file": str(MAPS / name), "capacity": 1} | ends})
    assert scenario.notes[0] == f"the graph has {answer['nodes']} nodes and {answer['links']} links"
    assert "route" not in answer or scenario.demands[0].path == answer["route"]


def test_every_format_can_be_named_and_has_a_writer():
    assert set(FORMATS) == set(get_args(GraphFormat)) - {"auto"} == {w[0] for w in WRITERS.values()}


def random_graph(seed):
    dice = random.Random(seed)
    size = dice.choice([4, 5, 6, 9, 30])
    graph = nx.empty_graph(size)
    graph.add_edges_from(nx.random_labeled_tree(size, seed=seed).edges)
    graph.add_edges_from(dice.sample(range(size), 2) for _ in range(dice.choice([0, 1, size])))
    for link in graph.edges.values():
        link["weight"] = dice.choice([dice.randint(1, 9), 5e-05, 2e20, dice.uniform(0, 100)])
    return graph


@pytest.mark.parametrize("name", WRITERS)
def test_a_random_graph_reads_back_from_every_format(read, name):
    form, has_weights, write = WRITERS[name]
    shift = name in COUNTED_FROM_ONE
    for seed in range(25):
        graph = random_graph(seed)
        found = read(write(graph))
        assert found.notes[-1] == f"the file was read as {form}", seed
        assert links_of(found) == {
            (*sorted([str(a + shift), str(b + shift)]), weight if has_weights else 1)
            for a, b, weight in graph.edges(data="weight")
        }, seed
        assert len(found.nodes) == len(graph)
        assert read(write(graph), format=form) == found


NAMES = ["New York", "Boston", "San Jose", "Zürich", "Router 1", "Router 2", "r3", "10.0.0.1", "7"]
NAMES += ["Frankfurt am Main", "Washington, DC", "St. John's", "a", "v", "東京", "AS 64500"]


@pytest.mark.parametrize("delimiter", ",;\t| ")
def test_a_table_with_any_names_and_header_reads_back(read, delimiter):
    headers = [None, ["Source", "Target", "Weight"], ["site_a", "site_b", "km"]]
    for seed in range(150):
        dice, graph = random.Random(seed), random_graph(seed)
        names = dice.sample(NAMES, len(graph)) if len(graph) < 10 else [f"n {n}" for n in graph]
        width, header = dice.choice([2, 3]), dice.choice([*headers, ["Von", "Nach", "ms"]])
        rows = [[names[a], names[b], w][:width] for a, b, w in graph.edges(data="weight")]
        dice.shuffle(rows)
        text = io.StringIO()
        csv.writer(text, delimiter=delimiter).writerows([header[:width], *rows] if header else rows)
        expected = {(*sorted(row[:2]), row[2] if row[2:] else 1) for row in rows}
        assert links_of(read(text.getvalue())) == expected, text.getvalue()


GRAPHML = '<graphml xmlns:y="y">{}<graph>{}</graph></graphml>'
SHAPES = [
    ("a b 1,5\na c 2,5", "a~b=1.5 a~c=2.5"),
    ("i j\na b\nb c", "a~b b~c"),
    ("node1,node2\nnode3,node4\nnode4,node5", "node3~node4 node4~node5"),
    ("Node A Node B Cost\na b 2\nb c 3", "a~b=2 b~c=3"),
    ("(0, 1)\n(1, 2)", "0~1 1~2"),
    ("('a', 'b', 2),\n('b', 'c', 3),", "a~b=2 b~c=3"),
    ("[('a', 'b'), ('b', 'c')]", "a~b b~c"),
    ("a b: 2\nb c: 3", "a~b=2 b~c=3"),
    ("A-B: 2\nB-C: 3", "A~B=2 B~C=3"),
    ("r1->r2\nr2->r3", "r1~r2 r2~r3"),
    ("a -> b 2\nb -> c 3", "a~b=2 b~c=3"),
    ("a -> b 2\na -> c 4\nb -> c 3", "a~b=2 a~c=4 b~c=3"),
    ("New York - Boston\nBoston - San Jose", "Boston~New York Boston~San Jose"),
    ("link a b 2\nlink b c 3", "a~b=2 b~c=3"),
    ("a pp b\nb pp c", "a~b b~c"),
    ("a hub 2\nb hub 3", "a~hub=2 b~hub=3"),
    ("a b 10Mbps 2s\nb c 1Gbps 3s", "a~b=2 b~c=3"),
    ("von;nach;Bandbreite\na;b;10\nb;c;20", "a~b b~c"),
    ("u,v,maxbw\na,b,10\nb,c,20", "a~b b~c"),
    ("local_device,local_port,remote_device,remote_port\na,e1,b,e2\nb,e1,c,e1", "a~b b~c"),
    ("0 [1, 2]\n1 [0]\n2 [0]", "0~1 0~2"),
    ("0: [1, 2]\n1: [0]\n2: [0]", "0~1 0~2"),
    ("0 -> 1, 2, 3\n1 -> 0\n2 -> 0\n3 -> 0", "0~1 0~2 0~3"),
    ('{"a": ["b"], "b": ["a", "c"], "c": []}', "a~b b~c"),
    ('{"source": "a", "target": "b"}\n{"source": "b", "target": "c"}', "a~b b~c"),
    (
        '[{"data": {"id": "a"}}, {"data": {"id": "b"}}, {"data": {"source": "a", "target": "b"}}]',
        "a~b",
    ),
    ("0,0 0,1\n0,1 1,1", "0,0~0,1 0,1~1,1"),
    ("(0, 0) (0, 1) {}\n(0, 1) (1, 1) {}", "(0, 0)~(0, 1) (0, 1)~(1, 1)"),
    ("a b {'weight': np.float64(2.5), 'x': 'y, z'}\nb c {'weight': 3}", "a~b=2.5 b~c=3"),
    (
        "Perth,+AU1 Perth,+AU2 7\nPerth,+AU1 London3 2",
        "London3~Perth,+AU1=2 Perth,+AU1~Perth,+AU2=7",
    ),
    ("Router 1,Router 2\nRouter 1,Router 3", "Router 1~Router 2 Router 1~Router 3"),
    ("r1,Core 1,5\nr2,Core 1,6", "Core 1~r1=5 Core 1~r2=6"),
    ("hub\tRouter 5\nhub\tRouter 6", "Router 5~hub Router 6~hub"),
    ("a b\t5\nb c\t6", "a~b=5 b~c=6"),
    ("a\t\tb\t5\nlonger\tb\t6", "a~b=5 b~longer=6"),
    ("New York   Boston     5\nBoston     San Jose   6", "Boston~New York=5 Boston~San Jose=6"),
    ("1 -> 2\n2 -> 3", "1~2 2~3"),
    ("a b 2 # fibre, leased\nb c 3 # radio", "a~b=2 b~c=3"),
    ("a b 10ms\nb c 1s", "a~b=0.01 b~c"),
    ("a b 10Mbps\nb c 1Gbps", "a~b b~c"),
    ("# src dst capacity\na b 10\nb c 20", "a~b b~c"),
    ("#from,to,cost,bw\n1,2,3,100\n2,3,4,100", "1~2=3 2~3=4"),
    ("# source and target\na b 2\nb c 3", "a~b=2 b~c=3"),
    ("# FromNodeId\tToNodeId\n1\t2\n2\t3", "1~2 2~3"),
    ("u v\nv w\nw u", "u~v u~w v~w"),
    ("a b\nb c\nu v", "a~b b~c u~v"),
    ("Links\nof our\nwhole net work\nin\n2024\nfrom to\na b\nb c", "a~b b~c"),
    ("Details,,Values\nsource,target,latency\na,b,2\nb,c,3", "a~b=2 b~c=3"),
    ("u v\na b\nb c", "a~b b~c"),
    ("node1 node2\nnode2 node3", "node1~node2 node2~node3"),
    ("node1,node2\n1,2\n2,3", "1~2 2~3"),
    ("n8 n9\nn1 n2\nn2 n3", "n1~n2 n2~n3 n8~n9"),
    ("a,b,weight\na,b,2\nb,c,3", "a~b=2 b~c=3"),
    ("id,left,right\n0,1,2\n1,2,3", "1~2 2~3"),
    (",0,1\n0,5,6\n1,6,7", "5~6 6~7"),
    ('"from" "to" "weight"\n"1" "a" "b" 2\n"2" "b" "c" 3', "a~b=2 b~c=3"),
    ("\tsource\ttarget\n0\ta\tb\n1\tb\tc", "a~b b~c"),
    ("source\ttarget\tnote\tkm\na\tb\t\t2\nb\tc\tx\t3", "a~b=2 b~c=3"),
    ("src,dst,speed_gbps,latency_ms\na,b,100,2\nb,c,10,3", "a~b=2 b~c=3"),
    ("src,src_port,dst,dst_port\na,1,b,2\nb,1,c,1", "a~b b~c"),
    ("src,dst,queue_length\na,b,20\nb,c,30", "a~b b~c"),
    ("Source,Target,Type,Id,Weight\na,b,Undirected,0,2\nb,c,Undirected,1,3", "a~b=2 b~c=3"),
    ("sep=;\nfrom;to\na;b\nfrom;to\nb;c", "a~b b~c"),
    ("3\n2\n0 1\n1 2", "0~1 1~2"),
    ("3 2\na b\nb c", "a~b b~c"),
    ("3 3\n0 1 5\n1 2 6\n2 0 7", "0~1=5 0~2=7 1~2=6"),
    ("1|2|2\n2|3|2", "1~2=2 2~3=2"),
    ("1|2|0\n2|3|0", "1~2 2~3"),
    ("as1|as2|rel\n1|2|-1\n2|3|0", "1~2 2~3"),
    ("a: b, c\nb: a\nc: a", "a~b a~c"),
    ("a b c\nb c a\nc a b", "a~b a~c b~c"),
    ("0 1 0 0\n1 0 2 0\n0 2 0 1\n0 0 1 0", "0~1 1~2=2 2~3"),
    ("0 1 2 3\n1 0 0 0\n2 0 0 0\n3 0 0 0", "0~1 0~2=2 0~3=3"),
    ("a b c\n0 1 0\n1 0 2\n0 2 0", "a~b b~c=2"),
    ("3\n0 1\n1 2\n2 0", "0~1 0~2 1~2"),
    ("0,1,2\na,b,5\nb,c,6", "a~b=5 b~c=6"),
    ("a b 1\nb c 1\nx y 1", "a~b b~c x~y"),
    ("| from | to |\n|---|---|\n| a | b |\n| b | c |", "a~b b~c"),
    ("Stadt,Nachbar,Art\na,b,Funk\nb,c,Kabel", "a~b b~c"),
    ("1\t2\t-1\n2\t3\t1\n3\t4\t2", "1~2 2~3 3~4"),
    ("1 2 0\n2 3 2", "1~2=0 2~3=2"),
    ("a,San\xa0Jose\nSan Jose,b", "San Jose~a San Jose~b"),
    ("origen,destino,peso\na,b,2\nb,c,3", "a~b=2 b~c=3"),
    ("from,to,Throughput (Gbit/s)\na,b,2\nb,c,3", "a~b b~c"),
    ("A,B,W\nA,B,2\nB,C,3", "A~B=2 B~C=3"),
    ("3 2\n701 702\n702 703", "701~702 702~703"),
    ("0 1 1\n0 2 1\n1 0 1\n2 1 0", "0~1 0~2 1~2=0"),
    ("1 New York\n2 Boston\n#\n1 2 leased", "Boston~New York"),
    ("a b\nb c\nc a\n#\na c", "a~b a~c b~c"),
    ('*Vertices 3\n1 "New York"\n*Edgeslist\n1 2 3', "2~New York 3~New York"),
    (
        '/* x */ strict digraph "a map" { rankdir=LR; graph [a=b] edge [len=2]\n'
        'a:p -> "b c" -> {d e} // f -> g\nsubgraph s { x [label=<<b>x</b>>]; x -> a [len=3] } }',
        "a~b c=2 a~x=3 b c~d=2 b c~e=2",
    ),
    (
        'Creator "yFiles graph [" graph [ node [ id 1 label "AT&amp;T &#228;" ] node [ id 2 ]\n'
        "# a comment\nedge [ source 1 target 2 cost 1E+3 ] ]",
        "2~AT&T ä=1000",
    ),
    (
        GRAPHML.format(
            "",
            '<node id="f"><graph><node id="f:1"><data key="g"><y:S><y:NodeLabel>a</y:NodeLabel>'
            '</y:S></data></node></graph></node><node id="b"/><edge source="f:1" target="b"/>',
        ),
        "a~b",
    ),
    ('{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1}]}', "a~b"),
    ('{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": "b", "target": "a"}]}', "a~b"),
    ('{"graph": {"nodes": {"a": {}, "b": {}}, "edges": [{"from": "a", "to": "b"}]}}', "a~b"),
    ('[["a", "b", 2], ["b", "c", 3]]', "a~b=2 b~c=3"),
]


@pytest.mark.parametrize(("text", "links"), SHAPES, ids=lambda text: text[:25])
def test_a_shape_that_people_write_is_read(read, text, links):
    assert written(read(text)) == links


@pytest.mark.parametrize(
    ("text", "message", "cure", "links"),
    [
        ("0 1 2\n1 0 2\n2 0 1", "adjacency list", {"format": "adjacency"}, "0~1 0~2 1~2"),
        ("0 1 2\n1 3 4\n2 5 6", "adjacency list", {"columns": [*"uvw"]}, "0~1=2 1~3=4 2~5=6"),
        ("0 1 2 3\n1 4", "format: adjacency", {"format": "adjacency"}, "0~1 0~2 0~3 1~4"),
        ("0 1 0\n1 0 1\n0 1 0", "adjacency matrix", {"format": "matrix"}, "0~1 1~2"),
        ("3 2\n1 2\n2 3", "topology.header", {"header": True}, "1~2 2~3"),
        ("3 2\n1 2\n2 3", "topology.header", {"header": False}, "1~2 2~3"),
        ("0 0 1\n1 0 2\n2 1 2", "number the links", {"columns": ["id", *"uv"]}, "0~1 0~2 1~2"),
        ("name,l,r,km\nx,a,b,2\ny,b,c,3", "both ends", {"columns": [*"_uvw"]}, "a~b=2 b~c=3"),
        ("3 7\n0 1\n1 2", "7 links, of which 2 follow", {"header": True}, "0~1 1~2"),
        (
            "a b 100 2\nb c 10 3",
            "topology.columns",
            {"columns": ["u", "v", "bw", "km"]},
            "a~b=2 b~c=3",
        ),
    ],
)
def test_a_file_in_doubt_is_refused_and_an_option_reads_it(read, text, message, cure, links):
    with pytest.raises(InputError, match=message):
        read(text)
    assert written(read(text, **cure)) == links


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<html><body>Not Found</body></html>", "in no known format; `topology.format` takes"),
        ("caches: {a: 1}\ndemands: []", "in no known format"),
        ("a\nb\nc", "in no known format"),
        ("Notes on the map that we drew\nlast year", "has 7 cells"),
        ("New York Boston\nBoston Denver", 'the weight "Boston" is no number'),
        ("id,lat,lon\na,1,2\nb,3,4", "the header needs both ends"),
        ("time,id,size\n1,7,100\n2,7,100", "the header needs both ends"),
        ("0 2\n1 {}\n2 {}\n1 0\n2 0", "line 2: expected two nodes"),
        ("1:Paris, FR -> 1:Rome 3\n1:Paris, FR -> 1:Oslo 2", "line 1: expected two nodes"),
        (",1,5\n,2,6", "line 1: expected two nodes"),
        ("1,a\n2,a\n3,1\nsource,target\n1,2\n2,3", "line 4: a second table"),
        ("nodedef>name,label\na,A\nb,B\nedgedef>node1,node2\na,b", "in no known format"),
        ('[["a", "b"]]\n[["b", "c"]]', "2 documents"),
        ("a 1\nb 2\nc 3", "make no network"),
        ('a;b;"1,234"\nb;c;900', "a decimal comma or one for thousands"),
        ("a;b;1.200\nb;c;2,5", "a decimal point or one for thousands"),
        ("a b {'weight': 1\nb c {}", "line 1"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12", "make no network"),
        ("graph [ node [ id 1 ] node [ id 1 ] ]", 'two nodes have the id "1"'),
        ("graph [ node [ id 1 ] node [ id 2 ] ]", "holds no links"),
        ("router\na\nlink\na b", 'a link names "b"'),
        (GRAPHML.format("", "<hyperedge/>"), "hyperedges"),
        ('{"a": ["x"], "b": ["y"]}', "missing `links` or `edges`"),
        ("*Vertices 999999999999", "more than 100,000 nodes"),
    ],
    ids=lambda text: text[:25],
)
def test_what_is_no_graph_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "name", ["brite", "inet", "repetita", "dimacs", "matrix market", "counted", "dot"]
)
def test_a_file_that_says_where_it_ends_is_refused_when_cut_short(read, name):
    text = WRITERS[name][2](random_graph(5))
    with pytest.raises(InputError, match=r"declares|follow|ends before"):
        read(text.rpartition("\n")[0])


@pytest.mark.parametrize(
    ("name", "declared", "encoding"),
    [
        ("Łódź", "ISO-8859-2", "iso8859-2"),
        ("東京", "Shift_JIS", "shift_jis"),
        ("Zürich", "UTF-16", "utf-16-be"),
        ("Zürich", "ISO-8859-1", "utf-8"),
    ],
)
def test_xml_is_read_in_the_encoding_that_it_has(read, name, declared, encoding):
    text = f'<?xml version="1.0" encoding="{declared}"?>' + GRAPHML.format(
        "", f'<node id="{name}"/>'
    )
    assert list(read(text, encoding).nodes) == [name]


def test_windows_1252_is_read_with_a_note_and_accents_match_in_either_form(load):
    scenario = load("a,Zürich\nZürich,c", "cp1252", requesters=["Zu\u0308rich"])
    assert scenario.demands[0].path == ["Zürich", "c"]
    assert any("Windows-1252" in note for note in scenario.notes)
    assert load("a,Zürich\nZu\u0308rich,c").demands[0].path == ["a", "Zürich", "c"]


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("a,Denver\nDENVER.,b", 'warning: "Denver" and "DENVER." look alike'),
        ("Stadt,Nachbar\na,b\nb,c", 'line 1, "Stadt Nachbar", is taken for a header'),
        ("node1,node2\nnode2,node3", 'line 1, "node1 node2", is taken for a link'),
        ("A B\nA C\nB C", 'line 1, "A B", is taken for a link; `header: true`'),
        ("X Y\nA B\nB C", 'line 1, "X Y", is taken for a header'),
        ("A B\nA C\nA B", "the file was read as edges"),
        ("3 2\na b\nb c", "line 1 is taken for a count"),
    ],
)
def test_a_judgement_is_noted(read, text, note):
    assert read(text).notes[0].startswith(note)


def test_a_column_that_is_no_length_is_named_and_can_be_asked_for(load):
    text = "source,target,load\na,b,1\nb,c,1\na,c,5"
    assert 'not taken for a length: "load"; `weight` can name one' in load(text).notes
    assert [len(load(text, weight=w).caches) for w in (None, "load", "weight")] == [2, 3, 3]


@pytest.mark.parametrize(("name", "delay"), [("brite", 0.0005), ("ndnsim", 0.003)])
def test_a_format_with_a_unit_of_its_own_gives_delays_and_positions(load, name, delay):
    graph = nx.Graph([(0, 1, {"weight": 1})])
    scenario = load(WRITERS[name][2](graph), requesters=["0"], origins=["1"])
    assert scenario.links.delays(["0", "1"]) == [0, delay, 0]
    assert [x for x, _ in scenario.positions.values()] == [0, 1]


PIECES = [
    *'\n\t ,;|"#%[]{}()<>:=-*\\\0',
    "",
    "0",
    "-1",
    "1e999",
    "nan",
    "9" * 5000,
    "²",
    "null",
    "[]",
]


def mutated(text, dice):
    parts = re.findall(r"\w+|\W", text)
    for _ in range(dice.randint(1, 3)):
        at = dice.randrange(len(parts))
        parts[at : at + dice.choice([0, 1, 1, 5, 10_000])] = [
            dice.choice(dice.choice([PIECES, parts]))
        ]
    return "".join(parts)


def test_a_damaged_file_gives_a_scenario_or_a_clear_error(load):
    dice, outcomes = random.Random(0), set()
    texts = [write(random_graph(2)) for _, _, write in WRITERS.values()] + [t for t, _ in SHAPES]
    for text in texts * 8:
        form = dice.choice(["auto", "auto", dice.choice(list(FORMATS))])
        try:
            outcomes.add(
                bool(load(mutated(text, dice), requesters=1, origins=1, format=form).caches)
            )
        except InputError as error:
            assert not re.search(r"unpack|invalid literal|arg is|digits|topology\.\w+ ", str(error))
            assert len(str(error)) < 2000
            outcomes.add(False)
    assert outcomes == {True, False}


@pytest.mark.parametrize("slip", ["B", "b.", "\uff42"])
def test_a_name_that_is_nearly_anothers_gets_a_warning(load, slip):
    warning = f'warning: "b" and "{slip}" look alike, but are two nodes'
    assert warning in load(f"a b\nb c\nc {slip}\n").notes
