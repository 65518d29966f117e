"""Imports between folders run one way, at every depth."""

import ast
from collections import Counter, defaultdict
from graphlib import CycleError, TopologicalSorter

import pytest

from tests.support import ROOT

# A part may import those in earlier entries of its folder's list. Unlisted files come first of all.
LAYERS = {
    "": ["ttlnet", "node_agent", "orchestrator"],
    "ttlnet": [
        "reading",
        "textfile",
        "scenario",
        "model",
        "pricing",
        "learning",
        "mqtt",
        "messages wire",
    ],
    "node_agent": [
        "planning",
        "replay",
        "run_log",
        "validation",
        "agent",
        "service",
        "http",
        "process",
    ],
    "orchestrator": [
        "workload",
        "results",
        "control",
        "deploy simulator",
        "api",
        "compare paper serve",
        "watch",
        "cli",
        "__main__",
    ],
}
FILES = [path.relative_to(ROOT) for top in LAYERS[""] for path in (ROOT / top).rglob("*.py")]
MODULES = {path.with_suffix("").parts for path in FILES}
FOLDERS = {path.parent.parts for path in FILES}


def imported(path):
    """Each of our modules that a file imports, inside functions too."""
    for node in ast.walk(ast.parse((ROOT / path).read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            for alias in node.names:
                parts = (*getattr(node, "module", "").split("."), *alias.name.split("."))
                parts = tuple(filter(None, parts))
                assert parts[0] not in ("tests", "benchmarks"), f"{path} imports {parts[0]}"
                for name in parts, (*parts, "__init__"), parts[:-1], (*parts[:-1], "__init__"):
                    if name in MODULES:
                        yield name
                        break


def imports_within():
    """For each folder, which of its parts import which."""
    graphs = defaultdict(lambda: defaultdict(set))
    for path in FILES:
        source = path.with_suffix("").parts
        # The API is the one exception, and loads lazily.
        for target in imported(path) if source != ("ttlnet", "__init__") else ():
            assert target != ("ttlnet", "__init__") or source == ("orchestrator", "__init__"), path
            depth = next(
                (i for i, (a, b) in enumerate(zip(source, target, strict=False)) if a != b), None
            )
            if depth is not None:
                graphs["/".join(source[:depth])][source[depth]].add(target[depth])
    return graphs


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_follow_the_layers(folder):
    layer = {part: n for n, line in enumerate(LAYERS[folder]) for part in line.split()}
    nested = {parts[-1] for parts in FOLDERS if "/".join(parts[:-1]) == folder}
    assert nested <= set(layer)
    graph = imports_within()[folder]
    assert graph
    upward = [
        (part, target)
        for part, targets in graph.items()
        for target in targets
        if target in layer and layer[target] >= layer.get(part, -1)
    ]
    assert not upward


def test_no_folder_has_an_import_circle():
    for folder, graph in imports_within().items():
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            pytest.fail(f"{folder}: {' <- '.join(error.args[1])}")


def test_a_folder_can_be_taken_in_at_a_glance():
    sizes = Counter(path.parent for path in FILES if not path.name.startswith("__"))
    assert {folder: size for folder, size in sizes.items() if size > 12} == {}
