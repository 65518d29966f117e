"""A scenario's `http` section, which only `ttlnet serve` reads. See docs/reference/rules.md."""

import re
from contextlib import suppress
from ipaddress import ip_network
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    model_validator,
)

from ttlnet.errors import quoted
from ttlnet.scenario.values import FAIL_FAST, Duration, Section

_HOST = re.compile(r"[a-z0-9_.*-]{1,253}|\[[0-9a-f:.]{2,45}\]")
_MOST_RULES = 1000


def _host(text: str) -> str:
    with suppress(ValueError):
        if _HOST.fullmatch(host := text.removesuffix(".").encode("idna").decode().lower()):
            return host
    raise ValueError(f"expected a host's name, with no scheme or port; got {quoted(text)}")


def _path(text: str) -> str:
    if not text.startswith(("/", "*")):
        raise ValueError(f"a path begins with / or *, and is no regex; got {quoted(text)}")
    if re.search(r"[?#]", text):
        raise ValueError(f"a path has no query, and * is its only wildcard; got {quoted(text)}")
    if re.search(r"//|/\.\.?(/|$)|[;\\]|\$$", text):
        raise ValueError(f"a path has no //, dot segment, ; or \\, nor a last $: {quoted(text)}")
    return text


def _name(text: str) -> str:
    if not text or re.search(r"[\s=&;,]", text):
        raise ValueError(f"expected one name, in which * is any text; got {quoted(text)}")
    return text


def _network(text: str) -> str:
    try:
        return str(ip_network(text))
    except ValueError as error:
        cure = f"; did you mean {ip_network(text, False)}?" if "host bits" in str(error) else ""
        raise ValueError(
            f"expected an address or a range such as 10.0.0.0/8; got {quoted(text)}{cure}"
        ) from None


Names = Annotated[list[Annotated[str, AfterValidator(_name)]], FAIL_FAST]
Networks = Annotated[list[Annotated[str, AfterValidator(_network)]], FAIL_FAST]


class Rule(Section):
    """What to do for a `host` and a `path`. For each key, the last rule that matches wins."""

    host: Annotated[str, AfterValidator(_host)] = "*"
    path: Annotated[str, AfterValidator(_path)] = "*"
    ignore_query: Names | None = None
    ignore_cookies: Names | None = None
    bypass_cookies: Names | None = None
    ignore_reload: bool | None = None
    default_ttl: Duration | None = None
    ttl: Duration | None = None
    stale_if_error: Duration | None = None
    bypass: bool | None = None

    @property
    def settings(self) -> dict[str, Any]:
        return {key: x for key, x in self if x is not None and key not in ("host", "path")}

    @model_validator(mode="after")
    def _does_something(self) -> Self:
        if not self.settings:
            raise ValueError("this rule does nothing; add a key such as `ttl` or `bypass`")
        if self.ttl is not None and self.default_ttl is not None:
            raise ValueError("give either `ttl` or `default_ttl`, not both")
        return self


class Http(Section):
    """`origins` are as `--origin` takes them."""

    origins: Annotated[list[str], FAIL_FAST] = Field(default_factory=list)
    trusted_proxies: Networks | None = None
    rules: Annotated[list[Rule], FAIL_FAST, BeforeValidator(lambda x: x or [])] = Field(
        default_factory=list, max_length=_MOST_RULES
    )
