"""Turns figures and a template into HTML. Whatever is not a figure is escaped."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import jinja2
import matplotlib
from markupsafe import Markup
from matplotlib.figure import Figure

from ttlnet.scenario.units import byte_text


@contextmanager
def plain_text() -> Iterator[None]:
    """Draw inside this. Names stay text: a `$` starts no formula, and a browser brings the font."""
    style = {"text.parse_math": False, "svg.fonttype": "none", "svg.hashsalt": "ttlnet"}
    with matplotlib.rc_context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def svg(figure: Figure | None) -> Markup | None:
    if figure is None:
        return None
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type", "Format"])
    )
    return Markup(text.getvalue()[text.getvalue().index("<svg") :])


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("orchestrator.results.report")
    return jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)


def render(template: str, **values: Any) -> str:
    return _templates().get_template(template).render(byte_text=byte_text, **values)
