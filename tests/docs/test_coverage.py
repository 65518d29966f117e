"""The manual leaves out no command or option, and no link within a page is dead."""

import re

import pytest

from orchestrator.cli.arguments import parse
from tests.docs.pages import PAGES
from tests.support import ROOT


def help_of(capsys, *command):
    with pytest.raises(SystemExit):
        parse([*command, "--help"])
    return capsys.readouterr().out


def test_every_command_is_listed_and_every_option_is_named(capsys):
    commands = re.search(r"\{(.*?)\}", help_of(capsys))[1].split(",")
    assert "serve" in commands
    listed = (ROOT / "docs/reference/results.md").read_text("utf-8")
    assert [each for each in commands if not re.search(rf"`(ttlnet )?{each}\b", listed)] == []
    option = re.compile(r"--[a-z][a-z-]*")
    offered = {name for each in commands for name in option.findall(help_of(capsys, each))}
    named = {name for page in PAGES for name in option.findall(page.read_text("utf-8"))}
    assert offered - named == set()


def test_links_within_a_page_lead_to_a_heading():
    links, headings = set(), set()
    for page in PAGES:
        text = page.read_text("utf-8")
        links |= {(page.name, anchor) for anchor in re.findall(r"\]\(#(.*?)\)", text)}
        for heading in re.findall("^#+ (.*)", text, re.M):
            headings.add((page.name, re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")))
    assert links
    assert links - headings == set()
