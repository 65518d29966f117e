"""The commands and files that a page shows. docs/how-to/development.md has the conventions."""

import re
import shlex
import subprocess
import textwrap
from itertools import takewhile
from typing import NamedTuple

from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
_PART = re.compile(
    r"^(?P<heading>#+ [^\n]*)"
    r"|^ *(?:<!-- not run: (?P<reason>[^\n]+) -->\s*)?```(?P<language>\w*)\n(?P<text>.*?)^ *```",
    re.M | re.S,
)
_SHELLS = ("sh", "bash", "shell", "console")
_OPERATORS = "|&;<>"
# These are only parsed, wherever they stand.
_NEVER_RUN = {
    r"(^| )docker(-compose)? ": "it needs images; tests/deploy runs the services without them",
    r"\bkubectl ": "it needs a cluster; tests/deploy runs the pods without one",
    r"\b(pip|apt|apt-get|npm) install\b": "it needs a package registry",
    r"^make (test|soak|lint|bench)": "it is a suite of its own",
}


class File(NamedTuple):
    name: str
    text: str


class Command(NamedTuple):
    text: str
    not_run_because: str | None


def sections(markdown):
    """For each heading, the files and commands under it, in order."""
    found = [[]]
    for part in _PART.finditer(markdown):
        if part["heading"]:
            found.append([])
            continue
        text = textwrap.dedent(part["text"])
        if named := re.match(r"# ([\w./-]+\.\w+)\n", text):
            found[-1].append(File(named[1], text))
        elif part["language"] in _SHELLS:
            for command in _commands(text, prompted=part["language"] == "console"):
                reasons = (why for kind, why in _NEVER_RUN.items() if re.search(kind, command))
                found[-1].append(Command(command, part["reason"] or next(reasons, None)))
    return [section for section in found if section]


def commands(markdown):
    return [step for section in sections(markdown) for step in section if isinstance(step, Command)]


def first_command(line):
    """Its words, up to any pipe, redirection or `&`."""
    words = shlex.shlex(line, posix=True, punctuation_chars=_OPERATORS)
    words.whitespace_split = True
    return list(takewhile(lambda word: not word or word.strip(_OPERATORS), words))


def _commands(block, prompted):
    """A command takes lines until the shell finds it whole. After a prompt's, output follows."""
    command = ""
    for line in block.replace("\\\n", "").splitlines():
        if command:
            command += f"\n{line}"
        elif prompted:
            command = line[2:] if line.startswith("$ ") else ""
        elif not line.lstrip().startswith("#"):
            command = line.strip()
        if command and _is_whole(command):
            yield command
            command = ""
    assert not command, f"the shell cannot parse: {command}"


def _is_whole(command):
    checked = subprocess.run(["bash", "-n"], input=command.encode(), capture_output=True)
    # A here-document that has not ended is only a warning.
    return checked.returncode == 0 and b"here-document" not in checked.stderr
