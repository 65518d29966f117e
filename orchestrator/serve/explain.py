"""`ttlnet check --url`: what a scenario's rules do with one URL."""

from node_agent.http.config import host_name
from node_agent.http.rules.key import escaped, host_of, split_absolute
from node_agent.http.rules.site import SiteRules, merged_settings
from ttlnet.errors import InputError, quoted
from ttlnet.scenario.http import Http, Rule


def explain(http: Http, url: str) -> list[str]:
    """Raises InputError."""
    scheme, authority, target = _parts(url)
    rules = SiteRules(http.rules)
    found, policy = rules.matching(authority, target), rules.policy(authority, target)
    if found is None:
        return ["no key: servers read this path in ways that match different rules: a bypass"]
    lines = [f"http.rules[{n}] applies: {_text(http.rules[n])}" for n in found]
    if len(found) > 1:
        settings = merged_settings(http.rules[n] for n in found)
        lines.append(f"together: {_text(Rule.model_construct(**settings))}")
    if policy.bypass:
        return [*lines, "no key: it is passed on as it is, and never stored"]
    key = b"%b://%b%b" % (scheme, authority, policy.target(target))
    return [*(lines or ["no rule applies"]), f"key: {key.decode()}"]


def _parts(url: str) -> tuple[bytes, bytes, bytes]:
    """As a browser would send them."""
    text = url.partition("#")[0].encode(errors="surrogateescape")
    if parts := split_absolute(text):
        scheme, (authority, target) = text.partition(b":")[0].lower(), parts
        if not authority.isascii():
            name, colon, port = authority.decode(errors="replace").partition(":")
            authority = (host_name(name) + colon + port).encode()
        authority = authority.lower().removesuffix(b":443" if scheme == b"https" else b":80")
        if host_of(authority):
            return scheme, authority, escaped(target)
    raise InputError(f"--url: expected http[s]://HOST/PATH; got {quoted(url)}")


def _text(rule: Rule) -> str:
    def word(value: object) -> str:
        if isinstance(value, list):
            return f"[{', '.join(value)}]"
        return str(value).lower() if isinstance(value, bool) else str(value)

    keys = rule.model_dump(mode="json", exclude_defaults=True)
    return ", ".join(f"{key}: {word(value)}" for key, value in keys.items())
