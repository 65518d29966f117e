"""Until when a stored response may be used (RFC 9111, section 4)."""

from typing import NamedTuple

from node_agent.http.rules import cache_control
from node_agent.http.rules.cache_control import FOREVER, Directives
from node_agent.http.rules.fields import Fields, parse_date
from node_agent.http.rules.site import NO_POLICY, Policy

CACHEABLE_BY_DEFAULT = frozenset((200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501))
_HEURISTIC_SHARE, _LONGEST_HEURISTIC = 0.1, 86_400


class Freshness(NamedTuple):
    """When a stored response may be used, worked out once.

    It is fresh for `lifetime` seconds, which are `guessed` if the origin gave none. The next three
    are further seconds: while it is validated in the background, when the origin answers with an
    error, and when it does not answer at all.
    """

    lifetime: float
    while_revalidating: int
    if_error: float
    if_unreachable: float
    never_stale: bool
    with_authorization: bool
    has_validator: bool
    guessed: bool

    @property
    def shared_for(self) -> float:
        """The age up to which a request gets it without waiting for the origin."""
        return self.lifetime + self.while_revalidating

    def may_be_shared(self, age: float) -> bool:
        return 0 <= age < self.shared_for

    def at_most(self, lifetime: float) -> "Freshness":
        return self if self.lifetime <= lifetime else self._replace(lifetime=lifetime)

    def is_of_use(self, age: float) -> bool:
        """Whether keeping it could still spare the origin a body."""
        grace = max(self.while_revalidating, self.if_error)
        return self.has_validator or age < self.lifetime + grace


_USELESS = Freshness(0, 0, 0, 0, True, False, False, True)


def freshness_of(status: int, fields: Fields, policy: Policy = NO_POLICY) -> Freshness:
    """The response must have a Date."""
    own = _by_the_origin(status, fields)
    if policy is NO_POLICY or status not in CACHEABLE_BY_DEFAULT:
        return own
    ruled, lifetime = own, policy.ttl
    if lifetime is None and own.guessed and "no-cache" not in cache_control.of_response(fields)[0]:
        lifetime = policy.default_ttl
    if lifetime is not None:
        # The origin has not said that it suits every user, whatever their cookies.
        ruled = ruled._replace(lifetime=lifetime, guessed=own.guessed or not own.lifetime)
    if (grace := policy.stale_if_error) is not None:
        guessed = ruled.guessed or bool(grace and not own.lifetime)
        ruled = ruled._replace(if_error=grace, if_unreachable=grace, guessed=guessed)
    if ruled.lifetime > own.lifetime or ruled.if_error > own.if_error:
        return ruled._replace(with_authorization=False)
    return ruled


def _by_the_origin(status: int, fields: Fields) -> Freshness:
    given, targeted = cache_control.of_response(fields)
    lifetime = _given_lifetime(fields, given, targeted)
    guessed = lifetime is None
    if lifetime is None:
        if status not in CACHEABLE_BY_DEFAULT and "public" not in given:
            return _USELESS
        lifetime = _guessed_lifetime(fields)
    strict = not given.keys().isdisjoint(("no-cache", "must-revalidate", "proxy-revalidate"))
    # What was never fresh was never meant for another user unchecked.
    never_stale = strict or "s-maxage" in given or not lifetime
    is_for_all = "public" in given or "s-maxage" in given
    return Freshness(
        lifetime=0 if "no-cache" in given else lifetime,
        while_revalidating=0 if strict else given.get("stale-while-revalidate", 0),
        if_error=0 if strict else given.get("stale-if-error", 0),
        if_unreachable=0 if strict else given.get("stale-if-error", 0 if never_stale else FOREVER),
        never_stale=never_stale,
        with_authorization=is_for_all or ("must-revalidate" in given and not guessed),
        has_validator=b"etag" in fields or b"last-modified" in fields,
        guessed=guessed,
    )


def _given_lifetime(fields: Fields, given: Directives, targeted: bool) -> float | None:
    for name in "s-maxage", "max-age":
        if name in given:
            return given[name]
    if targeted or b"expires" not in fields:
        return None
    date, expires = parse_date(fields.get(b"date")), parse_date(fields[b"expires"])
    return 0 if expires is None or date is None else max(expires - date, 0)


def _guessed_lifetime(fields: Fields) -> float:
    date, modified = parse_date(fields.get(b"date")), parse_date(fields.get(b"last-modified"))
    if modified is None or date is None:
        return 0
    return min(max(date - modified, 0) * _HEURISTIC_SHARE, _LONGEST_HEURISTIC)


def generation_time(fields: Fields, asked_at: float, answered_at: float) -> float:
    """When a response was 0 seconds old, on this cache's clock (section 4.2.3)."""
    told = fields.get(b"age")
    age = (cache_control.seconds(told.partition(b",")[0].strip()) or 0) if told else 0
    date = parse_date(fields.get(b"date"))
    # Date drops the fraction of its second, which is no age.
    return min(asked_at - age, answered_at if date is None else date + 1)


def may_use(freshness: Freshness, age: float, asked: Directives) -> bool:
    """Whether a copy answers a request with these directives, without validation."""
    if "no-cache" in asked or not 0 <= age < asked.get("max-age", FOREVER):
        return False
    slack = 0 if freshness.never_stale else asked.get("max-stale", 0)
    return age + asked.get("min-fresh", 0) < freshness.lifetime + slack


def may_use_on_error(
    freshness: Freshness, age: float, asked: Directives, *, unreachable: bool
) -> bool:
    if "no-cache" in asked or "only-if-cached" in asked:
        return False
    grace = freshness.if_unreachable if unreachable else freshness.if_error
    if not freshness.never_stale:
        grace = max(grace, asked.get("stale-if-error", 0))
    return 0 <= age < freshness.lifetime + grace
