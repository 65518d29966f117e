"""Judges a finished run: every answer must come from an exchange at the origin that may give it.

Where no cache may store a URL, the answer must be the origin's own, to that very request.
Elsewhere RFC 9111 allows a few more, and docs/reference/http.md says which of those we give.
"""

from collections import Counter, defaultdict

from tests.http.differential.content import SAFE, accepts_gzip, evaluate, select

FRAMING = {"connection", "keep-alive", "transfer-encoding", "content-length"}
ADDED = {"date", "age", "via", "cache-status", "accept-ranges"}
# What a cache may change in a request, once it knows that the URL may be stored.
CONDITIONS = {"if-none-match", "if-modified-since"}
REPHRASED = {"range", "if-range", *CONDITIONS}
# For rounding of ages; and for news of a cut to pass three caches on a busy machine.
_ROUNDING_SECONDS, _NEWS_SECONDS = 0.05, 2


class Oracle:
    """With no `caches`, only the origin's own answers will do. `roomy` ones keep all they may."""

    def __init__(self, exchanges, served, caches, roomy):
        self.exchanges, self.caches, self.roomy = exchanges, caches, roomy
        self.served, self.asked = defaultdict(list), defaultdict(list)
        for each in served:
            self.served[each.resource].append(each)
        for request, answer in exchanges:
            self.asked[request.resource].append((request, answer))

    def judge(self):
        """Counts the answers by kind, or fails with the first that is wrong."""
        counts = Counter()
        for request, answer in self.exchanges:
            own = [each for each in self.served[request.resource] if _is_own(each, request)]
            fault = self._wrongly_asked(request, answer, own) or self._wrong(request, answer)
            assert not fault, "\n".join(map(str, [fault, request, answer, *own]))
            counts.update(
                ["requests", answer.end, *(["hits"] if answer.status and not own else [])]
            )
        return counts

    def _may_store(self, request):
        resource = request.resource
        reads = request.method in ("GET", "HEAD")
        if resource.rule == "cookies" and "cookie" in request.fields:
            return False
        return self.caches and reads and resource.policy.shared and not resource.endless

    def _wrongly_asked(self, request, answer, own):
        stored = self._may_store(request)
        free = REPHRASED if stored else set()
        if request.resource.policy.ignores_reloads:
            free = free | {"cache-control"}
        for served in own:
            if changed := [
                name
                for name in (request.fields.keys() | REPHRASED | {"cookie", "authorization"}) - free
                if _meaning(served.asked, name) != _meaning(request.fields, name)
            ]:
                return f"the origin got another {changed}"
            methods = {request.method, "GET"} if stored else {request.method}
            if served.method not in methods or served.upload != request.upload:
                return "the origin got another method or body"
        repeats = [each for each in own[:-1] if not (each.cut and request.method in SAFE)]
        return "the origin was asked twice" if len(repeats) > (1 if stored else 0) else None

    def _wrong(self, request, answer):
        if answer.end == "silent":
            return "the answer stalled"
        if answer.status is None and answer.end == "left":
            return None
        if answer.status == 504 and request.fields.get("cache-control") == "only-if-cached":
            return None if self.caches else "there is no cache to say 504"
        if answer.status in (None, 502):
            return None if self._near_a_cut(request, answer) else "it failed, with no cut to blame"
        sources = self.served[request.resource]
        if serial := answer.fields.get("x-serial"):
            sources = [each for each in sources if str(each.serial) == serial]
        elif answer.status not in (304, 416):
            return "the origin did not send this"
        faults = [
            self._barred(each, request, answer) or self._differs(each, request, answer)
            for each in sources
        ]
        if all(faults):
            return (
                "\n".join(f"{a}: {b}" for a, b in zip(faults, sources, strict=True)) or "no source"
            )
        return None

    def _near_a_cut(self, request, answer):
        """Its own exchange was cut, or one that it may have waited for."""
        return any(
            _is_own(each, request)
            or (
                self.caches
                and request.method in ("GET", "HEAD")
                and each.method == "GET"
                and answer.asked_at - _NEWS_SECONDS < each.cut < answer.ended_at
            )
            for each in self.served[request.resource]
            if each.cut
        )

    def _barred(self, source, request, answer):
        """Why another request's exchange may not answer this one."""
        if _is_own(source, request):
            return None
        policy, theirs, ours = request.resource.policy, source.asked, request.fields
        if not self._may_store(request) or source.method not in ("GET", "HEAD"):
            return "it is not for sharing"
        if theirs.get("cache-control") == "no-store":
            return "its request said no-store"
        if request.resource.rule == "cookies" and "cookie" in theirs:
            return "its request was to bypass the cache"
        if "authorization" in theirs | ours and not policy.despite_login:
            return "it crossed a login"
        if "cookie" in theirs | ours and policy.guessed:
            return "its lifetime was guessed despite a cookie"
        if any(_meaning(theirs, name) != _meaning(ours, name) for name in _selecting(source)):
            return "it is another variant"
        if source.time > answer.ended_at:
            return "it came later"
        return self._too_old(source, request, answer) or self._outdated(source, request, answer)

    def _too_old(self, source, request, answer):
        policy, age = request.resource.policy, answer.asked_at - source.time
        failed = policy.stale_on_error and self._near_a_cut(request, answer)
        reload = request.fields.get("cache-control") in ("no-cache", "max-age=0")
        if reload and not (failed or policy.ignores_reloads) and age > _ROUNDING_SECONDS:
            return "a reload got a copy"
        fresh = policy.lifetime and age < policy.lifetime + _ROUNDING_SECONDS
        if not (fresh or failed or policy.stale_while_validating):
            return "it is stale"
        least = int(age - _ROUNDING_SECONDS) + int(policy.fields.get("age", 0))
        if answer.status != 416 and int(answer.fields.get("age", -1)) < least:
            return "its Age is too low"
        return None

    def _outdated(self, source, request, answer):
        for earlier, got in self.asked[request.resource]:
            if got.ended_at > answer.asked_at or got.status != 200:
                continue
            newer = next(
                (
                    s
                    for s in self.served[request.resource]
                    if str(s.serial) == got.fields.get("x-serial")
                ),
                None,
            )
            if not newer or newer.version <= source.version:
                continue
            if earlier.method not in SAFE and earlier.fields["host"] == request.fields["host"]:
                return f"it was invalidated by {earlier}"
            alike = {"accept-encoding", "cookie", "authorization", *_selecting(source)}
            if (
                self.roomy
                and (newer.method, got.end) == ("GET", "whole")
                and earlier.method == "GET"
                and newer.framing != "close"
                # Of two that were on their way at once, no cache can tell which arrived first.
                and got.asked_at > source.time
                and not self._barred_from_the_store(newer)
                and all(newer.asked.get(name) == request.fields.get(name) for name in alike)
            ):
                return f"it is older than the stored {newer}"
        return None

    @staticmethod
    def _barred_from_the_store(served):
        asked = served.asked
        return asked.get("cache-control") == "no-store" or asked.keys() & {
            "authorization",
            "if-match",
        }

    def _differs(self, source, request, answer):
        faults = [
            self._unlike(reply, source, request, answer) for reply in self._replies(source, request)
        ]
        return " or ".join(faults) if all(faults) else None

    def _replies(self, source, request):
        """What may be made of that exchange for this request."""
        if not self._may_store(request):
            return [source.reply]
        resource, replies = request.resource, []
        # With no Vary, either coding is a copy of the one resource.
        for zipped in [False, True] if resource.gzip == "no vary" else [None]:
            whole = select(resource, source.version, source.asked, zipped)
            if not zipped or accepts_gzip(request.fields):
                # Any server may ignore a range.
                replies += [
                    evaluate(whole, request.method, request.fields, r) for r in (True, False)
                ]
                # A date alone does not vouch for a body that has just replaced a copy. The edge's
                # may have been replaced by a later cache's, which the origin confirmed.
                replaced = source.reply.status != 304 or self.caches > 1
                if replaced and source.asked.keys() & CONDITIONS:
                    undated = {k: v for k, v in request.fields.items() if k != "if-modified-since"}
                    replies += [evaluate(whole, request.method, undated, r) for r in (True, False)]
        return replies

    def _unlike(self, reply, source, request, answer):
        if answer.status != reply.status:
            return f"the status is not {reply.status}"
        if fault := self._unlike_in_fields(reply, source, request, answer):
            return fault
        if reply.status == 416 and self._may_store(request):
            return None
        length = answer.fields.get("content-length")
        if length and reply.status != 304 and int(length) != len(reply.body):
            return f"the length is not {len(reply.body)}"
        body = b"" if request.method == "HEAD" else reply.body
        if answer.body != (body if answer.end == "whole" else body[: len(answer.body)]):
            return "the body differs"
        if answer.end == "cut" and not source.cut:
            return "it was cut on the way"
        if (
            answer.end == "whole"
            and body
            and source.cut
            and source.reply.status == answer.status == 200
        ):
            return "a cut was passed on as whole"
        return None

    def _unlike_in_fields(self, reply, source, request, answer):
        ignored = FRAMING | {"x-serial", "set-cookie"} | (ADDED if self.caches else set())
        names = reply.fields.keys() | answer.fields.keys()
        if self._may_store(request):
            # A cache words these itself, and may add the Vary that the origin forgot.
            names = reply.fields.keys() if reply.status in (304, 416) else names
            ignored |= {"vary"} if request.resource.gzip == "no vary" else set()
        if wrong := [n for n in names - ignored if reply.fields.get(n) != answer.fields.get(n)]:
            return f"the fields {wrong} are not as in {reply.fields}"
        cookie = source.reply.fields.get("set-cookie") if _is_own(source, request) else None
        if answer.fields.get("set-cookie") != cookie:
            return f"Set-Cookie is not {cookie}"
        return None


def _is_own(served, request):
    return served.asked["x-request"] == request.fields["x-request"]


def _meaning(fields, name):
    """A cache may put Accept-Encoding in other words that accept the same."""
    value = fields.get(name)
    return "identity" if (name, value) == ("accept-encoding", "gzip;q=0") else value


def _selecting(served):
    vary = select(served.resource, served.version, served.asked).fields.get("vary", "")
    return ["host", *filter(None, vary.lower().split(", "))]
