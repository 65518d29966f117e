"""Prints pyproject.toml's dependencies, each held to the lowest version that it allows."""

import sys
import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
for line in project["dependencies"]:
    requirement = Requirement(line)
    if requirement.marker and not requirement.marker.evaluate():
        continue
    floors = [each.version for each in requirement.specifier if each.operator == ">="]
    if not floors:
        sys.exit(f"pyproject.toml: {line!r} names no lowest version; give it one with >=")
    requirement.specifier = SpecifierSet(f"=={floors[0]}")
    print(requirement)
