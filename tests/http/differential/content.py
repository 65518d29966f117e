"""A random site, and what RFC 9110 has its origin answer. All of it is pure."""

import gzip
import random
import re
from dataclasses import dataclass, field, replace
from email.utils import formatdate, parsedate_to_datetime
from functools import lru_cache

SAFE = ("GET", "HEAD", "OPTIONS")


@dataclass(frozen=True)
class Policy:
    """What an origin says of caching, and what that means for a shared cache.

    A `personal` body names its user. `lifetime` is what is left of it as the response is sent.
    """

    fields: dict
    lifetime: float = 0
    shared: bool = True
    personal: bool = False
    guessed: bool = False
    sets_cookie: bool = False
    despite_login: bool = False
    stale_on_error: bool = True
    stale_while_validating: bool = False
    ignores_reloads: bool = False


def _control(text, **more):
    return {"cache-control": text} | more


POLICIES = {
    "lasting": Policy(_control("max-age=600"), 600),
    "public": Policy(_control("public, max-age=600"), 600, despite_login=True),
    "brief": Policy(_control("max-age=1"), 1),
    "strict": Policy(
        _control("max-age=1, must-revalidate"), 1, despite_login=True, stale_on_error=False
    ),
    "aged": Policy(_control("max-age=60", age="100")),
    "lenient": Policy(
        _control("max-age=1, stale-while-revalidate=600"), 1, stale_while_validating=True
    ),
    "no-cache": Policy(_control("no-cache"), stale_on_error=False),
    "guessed": Policy({}, 86_400, guessed=True),
    "by cookie": Policy(_control("max-age=600", vary="Cookie"), 600, personal=True),
    "guarded": Policy({}, shared=False, personal=True),
    "private": Policy(_control("private, max-age=600"), shared=False, personal=True),
    "no-store": Policy(_control("no-store"), shared=False, personal=True),
    "session": Policy(_control("max-age=600"), shared=False, personal=True, sets_cookie=True),
    "public session": Policy(
        _control("public, max-age=600"), 600, sets_cookie=True, despite_login=True
    ),
}


RULES = {
    "bypass": {"bypass": True},
    "reloads": {"ignore_reload": True},
    "short": {"ttl": "1s"},
    "long": {"ttl": "900s"},
    "default": {"default_ttl": "1s"},
    "grace": {"stale_if_error": "900s"},
    "cookies": {"bypass_cookies": ["u"], "ignore_cookies": ["_ga*"], "ignore_query": ["utm_*"]},
}


@dataclass(frozen=True)
class Resource:
    """`gzip` is None, "vary" or "no vary". An `endless` body falls silent, and never ends.

    A `rule` of the caches' operator applies to it, as in RULES.
    """

    target: str
    kind: str
    size: int
    status: int = 200
    etag: str | None = None
    dated: bool = False
    ranges: bool = False
    gzip: str | None = None
    translated: bool = False
    endless: bool = False
    rule: str | None = None

    @property
    def policy(self):
        own = POLICIES[self.kind]
        if self.rule == "bypass":
            return replace(own, shared=False)
        if self.rule == "reloads":
            return replace(own, ignores_reloads=True)
        if self.rule in ("short", "long") or (self.rule == "default" and own.guessed):
            (seconds,) = RULES[self.rule].values()
            lifetime = max(int(seconds[:-1]) - int(own.fields.get("age", 0)), 0)
            return replace(own, lifetime=lifetime, guessed=own.guessed or self.kind == "no-cache")
        return replace(own, stale_on_error=True) if self.rule == "grace" else own


@dataclass
class Reply:
    """Its fields' names are in lower case, and none is about framing."""

    status: int
    fields: dict = field(default_factory=dict)
    body: bytes = field(default=b"", repr=False)


def draw_site(draw, kinds=None):
    kinds = kinds or ["lasting", "lasting", *draw.sample(list(POLICIES), 6)]
    site = [
        Resource(
            target=f"/{number}" + draw.choice(["", "?a=1&b", "/%7Ex"]),
            kind=kind,
            size=draw.choice([0, 1, 300, 300, 5000, 70_000, 70_000, 300_000, 1_200_000]),
            status=draw.choice([200] * 10 + [301, 404]),
            etag=draw.choice([None, "", "", "W/"]),
            dated=kind in ("guessed", "guarded") or draw.random() < 0.5,
            ranges=draw.random() < 0.8,
            gzip=draw.choice([None, None, "vary", "no vary"]),
            translated=draw.random() < 0.25,
        )
        for number, kind in enumerate(kinds)
    ]
    return [*site, Resource("/events", draw.choice(["no-cache", "no-store"]), 5000, endless=True)]


def accepts_gzip(asked):
    return "gzip" in asked.get("accept-encoding", "").replace(" ", "").split(",")


def date_of(version):
    return formatdate(1_500_000_000 + 1000 * version, usegmt=True)


@lru_cache(maxsize=64)
def _body(name, size, zipped):
    body = random.Random(name).randbytes(size)
    return gzip.compress(body, 0, mtime=0) if zipped else body


def select(resource, version, asked, zipped=None):
    """The answer to a GET with these fields, if it has no condition and no range."""
    policy = resource.policy
    if resource.kind == "guarded" and "cookie" not in asked:
        return Reply(403, {}, b"members only")
    if zipped is None:
        zipped = bool(resource.gzip) and accepts_gzip(asked)
    user = asked.get("cookie") if policy.personal else None
    language = asked.get("accept-language") if resource.translated else None
    name = f"{asked['host']}{resource.target}:{version}:{user}:{language}"
    varies = [
        policy.fields.get("vary"),
        resource.gzip == "vary" and "Accept-Encoding",
        resource.translated and "Accept-Language",
    ]
    fields = policy.fields | {
        "content-type": "text/event-stream" if resource.endless else "application/octet-stream",
        "x-name": name,
        "vary": ", ".join(filter(None, varies)),
        "content-encoding": zipped and "gzip",
        "etag": resource.etag is not None and f'{resource.etag}"{name}:{zipped}"',
        "last-modified": resource.dated and date_of(version),
        "location": resource.status == 301 and f"http://{asked['host']}/moved",
    }
    fields = {key: value for key, value in fields.items() if value}
    return Reply(resource.status, fields, _body(name, resource.size, zipped))


def evaluate(whole, method, asked, ranges):
    """Conditions and then a range, in the order of RFC 9110, section 13.2.2."""
    if whole.status != 200:
        return whole
    etag, modified = whole.fields.get("etag", ""), whole.fields.get("last-modified")
    strong = etag if etag.startswith('"') else None
    if asked.get("if-match", "*") not in ("*", strong):
        return Reply(412)
    if tags := asked.get("if-none-match"):
        same = tags == "*" or etag.removeprefix("W/") in tags.replace("W/", "").split(", ")
    else:
        since = asked.get("if-modified-since")
        same = (
            since and modified and parsedate_to_datetime(modified) <= parsedate_to_datetime(since)
        )
    if same:
        kept = "etag", "cache-control", "vary", "age"
        return Reply(304, {name: whole.fields[name] for name in kept if name in whole.fields})
    span = re.fullmatch(r"bytes=(\d*)-(\d*)", asked.get("range", ""))
    if not (ranges and span and method == "GET" and whole.body):
        return whole
    if "if-range" in asked and asked["if-range"] not in (strong, modified):
        return whole
    size, (first, last) = len(whole.body), span.groups()
    if first:
        first, last = int(first), min(int(last or size), size - 1)
    else:
        first, last = max(size - int(last), 0), size - 1
    if first >= size:
        return Reply(416, {"content-range": f"bytes */{size}"})
    fields = whole.fields | {"content-range": f"bytes {first}-{last}/{size}"}
    return replace(whole, status=206, fields=fields, body=whole.body[first : last + 1])
