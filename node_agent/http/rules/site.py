"""The operator's rules for a site: which of them match a URL, and what they come to."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any
from urllib.parse import unquote_to_bytes

from node_agent.http.rules.fields import Fields
from node_agent.http.rules.key import split_authority
from ttlnet.scenario.http import Rule

Names = re.Pattern[bytes]
# The request's fields that a policy may change.
TRIMMED = (b"cache-control", b"cookie", b"pragma")
_UNUSUAL_PATH = re.compile(rb"[%;\\]|/[/.]")
_COOKIE_NAMES = re.compile(rb"(?:^|[;,\s])([^=;,\s]+)")
_RELOAD = re.compile(rb'\s*(?:no-cache|max-age="?0+"?)\s*', re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Policy:
    """What the rules come to for one URL."""

    ignore_query: Names | None = None
    ignore_cookies: Names | None = None
    bypass_cookies: Names | None = None
    ignore_reload: bool = False
    default_ttl: float | None = None
    ttl: float | None = None
    stale_if_error: float | None = None
    bypass: bool = False

    def bypasses(self, request: Fields) -> bool:
        if self.bypass_cookies and (cookie := request.get(b"cookie")):
            return self.bypass or _names_any(self.bypass_cookies, cookie)
        return self.bypass

    def target(self, target: bytes) -> bytes:
        """Without the parameters that are ignored."""
        if not (self.ignore_query and b"?" in target):
            return target
        path, _, query = target.partition(b"?")
        kept = _without(self.ignore_query, query, b"&")
        return b"%b?%b" % (path, kept) if kept else path

    def trimmed(self, request: Fields) -> Fields:
        """Without the cookies and the reloads that are ignored."""
        request = request.copy()
        if self.ignore_cookies and (cookie := request.get(b"cookie")):
            _set(request, b"cookie", _without(self.ignore_cookies, cookie, b";"))
        if self.ignore_reload:
            request.pop(b"pragma", None)
            if directives := request.get(b"cache-control"):
                kept = [each for each in directives.split(b",") if not _RELOAD.fullmatch(each)]
                _set(request, b"cache-control", b",".join(kept))
        return request

    def would_send(self, target: bytes, cookies: Iterable[bytes]) -> bool:
        """Whether a request that had these would go on as it is, and its response be stored."""
        patterns = [each for each in (self.ignore_cookies, self.bypass_cookies) if each]
        named = any(each.fullmatch(name) or name == b"*" for name in cookies for each in patterns)
        return not (self.bypass or named) and self.target(target) == target


NO_POLICY, BYPASS = Policy(), Policy(bypass=True)


class SiteRules:
    """`digest` is equal for equal rules."""

    def __init__(self, rules: Sequence[Rule]) -> None:
        self._rules = rules
        self.digest = hashlib.sha256(repr(list(rules)).encode()).digest()[:8]
        self._for_host = lru_cache(maxsize=256)(self._find_for_host)
        self._merged = lru_cache(maxsize=256)(self._merge)

    def policy(self, authority: bytes, target: bytes) -> Policy:
        if not self._rules:
            return NO_POLICY
        found = self.matching(authority, target)
        return BYPASS if found is None else self._merged(found)

    def matching(self, authority: bytes, target: bytes) -> tuple[int, ...] | None:
        """The rules' indices. None if they depend on how the origin reads the path.

        Otherwise /static/../account would be given the rules of /static/*.
        """
        paths = self._for_host(authority)
        path = target.partition(b"?")[0]
        if not _UNUSUAL_PATH.search(path):
            return paths.matching(path)
        found = paths.matching(path := unquote_to_bytes(path))
        return found if found == paths.matching(_resolved(path)) else None

    def _find_for_host(self, authority: bytes) -> "_Paths":
        host = split_authority(authority)[0].removesuffix(b".")
        rules = enumerate(self._rules)
        return _Paths({n: r.path for n, r in rules if re.match(_glob(r.host.encode()), host)})

    def _merge(self, indices: tuple[int, ...]) -> Policy:
        settings = merged_settings(self._rules[index] for index in indices)
        for key, names in settings.items():
            if isinstance(names, list):
                # Some frameworks take a cookie's name in any case, so that is safer for a bypass.
                flags = re.IGNORECASE if key == "bypass_cookies" else 0
                either = b"|".join(_glob(name.encode()) for name in names)
                settings[key] = re.compile(either, flags) if names else None
        return Policy(**settings) if settings else NO_POLICY


def merged_settings(rules: Iterable[Rule]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for rule in rules:
        if rule.default_ttl is not None:
            settings.pop("ttl", None)
        elif rule.ttl is not None:
            settings.pop("default_ttl", None)
        settings |= rule.settings
    return settings


class _Paths:
    """Patterns by their rules' indices, all tried in one match."""

    def __init__(self, patterns: dict[int, str]) -> None:
        self._indices = list(patterns)
        tries = (b"(?:(?=%b)())?" % _glob(unquote_to_bytes(each)) for each in patterns.values())
        self._match = re.compile(b"".join(tries)).match
        self._indices_of = lru_cache(maxsize=256)(self._find_indices)

    def matching(self, path: bytes) -> tuple[int, ...]:
        match = self._match(path)
        assert match
        return self._indices_of(match.groups())

    def _find_indices(self, marks: tuple[bytes | None, ...]) -> tuple[int, ...]:
        return tuple(n for n, mark in zip(self._indices, marks, strict=True) if mark is not None)


def _glob(pattern: bytes) -> bytes:
    """A regular expression for it, which never goes back over a part that it has matched."""
    first, *rest = map(re.escape, pattern.split(b"*"))
    middle = b"".join(b"(?>.*?%b)" % part for part in rest[:-1])
    return rb"(?s:%b%b%b)\Z" % (first, middle, b".*" + rest[-1] if rest else b"")


def _resolved(path: bytes) -> bytes:
    """As the most forgiving server would read it."""
    segments = [each.partition(b";")[0] for each in path.replace(b"\\", b"/").split(b"/")]
    kept: list[bytes] = []
    for segment in segments:
        if segment == b"..":
            del kept[-1:]
        elif segment not in (b"", b"."):
            kept.append(segment)
    if segments[-1] in (b"", b".", b".."):
        kept.append(b"")
    return b"/" + b"/".join(kept)


def cookie_names(cookie: bytes) -> list[bytes]:
    """All that any server might take for one."""
    return [unquote_to_bytes(name) for name in _COOKIE_NAMES.findall(cookie)]


@lru_cache(maxsize=256)
def _names_any(names: Names, cookie: bytes) -> bool:
    return any(map(names.fullmatch, cookie_names(cookie)))


@lru_cache(maxsize=256)
def _without(names: Names, pairs: bytes, between: bytes) -> bytes:
    kept = []
    for pair in pairs.split(between):
        name = pair.partition(b"=")[0].strip()
        if not names.fullmatch(unquote_to_bytes(name) if b"%" in name else name):
            kept.append(pair)
    return between.join(kept)


def _set(fields: Fields, name: bytes, value: bytes) -> None:
    if value := value.strip(b"; ,"):
        fields[name] = value
    else:
        del fields[name]
