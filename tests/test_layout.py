import re

import pytest

from tests.support import ROOT


@pytest.mark.parametrize(
    ("package", "allowed"), [("ttlnet", {"ttlnet"}), ("node_agent", {"ttlnet", "node_agent"})]
)
def test_imports_run_one_way(package, allowed):
    source = "\n".join(path.read_text("utf-8") for path in (ROOT / package).glob("*.py"))
    ours = r"^\s*(?:from|import) (ttlnet|node_agent|orchestrator|tests)\b"
    assert set(re.findall(ours, source, re.M)) == allowed
