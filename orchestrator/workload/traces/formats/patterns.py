"""Turns an nginx or Apache format string into a regular expression for one line."""

import re

from ttlnet.errors import quoted

# The first part takes an ordinary URL at once. A request that is junk leaves both groups empty.
REQUEST = (
    r'(?:(?P<request_method>[A-Z_-]++) (?P<request_uri>[^ "\n]++.*?)(?: HTTP/[\d.]++|)|.*?)'
    r"(?<![^\\]\\)"
)
_SPECIAL = {
    "time_local": r"[^\s\]\"]++(?: [-+]\d{4})?",
    "status": r"-?\d{1,3}+|-",
    "body_bytes_sent": r"\+?\d++|-",
    "bytes_sent": r"\+?\d++|-",
}
_APACHE = {"h": "remote_addr", "a": "remote_addr", "v": "server_name", "V": "server_name"}
_APACHE |= {"b": "body_bytes_sent", "B": "body_bytes_sent", "O": "bytes_sent", "s": "status"}
_APACHE |= {"r": "request", "m": "request_method", "U": "uri", "q": "query_string"}
_APACHE |= {"u": "remote_user", "t": "time_local", "H": "server_protocol"}
_VARIABLE = re.compile(r"\$\{(\w+)\}|\$(\w+)")
_DIRECTIVE = re.compile(r"%[<>!\d,]*(?:\{([^}]*)\})?[<>]?(\^?[a-zA-Z%])")


def compiled(form: str) -> str:
    """Its groups have the names of nginx's variables. Raises ValueError."""
    form = _unquoted(form.strip())
    spaces: dict[str, int] = {}
    if not _VARIABLE.search(form):
        form = _DIRECTIVE.sub(lambda directive: _as_nginx(directive, spaces), form)
    # As one word where only the two together can be told from what follows.
    form = re.sub(
        r"\$\{?uri\}?(\$\{?is_args\}?)?\$\{?(args|query_string)\}?", "${request_uri}", form
    )
    parts = _VARIABLE.split(form)
    if len(parts) == 1:
        raise ValueError(
            f"--trace-pattern: {quoted(form)} has no field such as $request or %r; "
            "in a shell, put it in single quotes"
        )
    pattern, seen = _literal(parts[0]), set[str]()
    for at in range(1, len(parts), 3):
        name, after = parts[at] or parts[at + 1], parts[at + 2]
        if not after and at + 3 < len(parts):
            raise ValueError(f"--trace-pattern: nothing parts ${name} from the next field")
        name = "http_host" if name == "host" else name
        if name == "request" and not {"request", "request_uri", "request_method"} & seen:
            pattern += f"(?>{REQUEST}(?={_literal(after) or '$'}))"
            seen |= {"request_uri", "request_method"}
        else:
            value = _SPECIAL.get(name) or _until(after[:1], spaces.get(name, 0), name == "request")
            named = name not in seen and name.isidentifier() and name != "_"
            pattern += f"(?P<{name}>{value})" if named else f"(?:{value})"
        seen.add(name)
        pattern += _literal(after)
    if "(?P<" not in pattern:
        raise ValueError(
            "--trace-pattern: it names no field that could be the id, such as $request"
        )
    return pattern + r"(?:[ \t].*)?"


def _unquoted(form: str) -> str:
    """It may come as it stands in the server's configuration."""
    if match := re.fullmatch(r"log_format\s+\S+\s+(?:escape=\w+\s+)?(.*?);?", form, re.S):
        pieces = re.findall(r"""'([^']*)'|"((?:[^"\\]|\\.)*)\"""", match[1])
        form = "".join(map("".join, pieces)) or match[1]
    elif match := re.fullmatch(r'LogFormat\s+"(.*)"(\s+\S+)?', form, re.S):
        form = match[1]
    return form.replace('\\"', '"').replace("\\t", "\t").removesuffix("\\n").replace("\n", " ")


def _as_nginx(directive: re.Match[str], spaces: dict[str, int]) -> str:
    argument, letter = directive.groups()
    if letter == "%":
        return "%"
    if letter == "t" and not argument:
        return "[${time_local}]"
    if letter == "t" and not argument.endswith("_frac"):
        name = "time" if "time" not in spaces else "time_of_day"
        spaces[name] = argument.count(" ")
    elif letter in "io" and argument:
        name = ("http_" if letter == "i" else "sent_http_") + re.sub(r"\W", "_", argument.lower())
    else:
        name = _APACHE.get(letter, "_")
    return f"${{{name}}}"


def _literal(text: str) -> str:
    return " ++".join(map(re.escape, re.split(" +", text)))


def _until(stop: str, spaces: int, request: bool) -> str:
    """A value, which ends at the character that follows it."""
    if stop == '"':
        return r'[^"\\\n]*+(?:\\.[^"\\\n]*+)*+'
    if stop not in ("", " "):
        return rf"[^{re.escape(stop)}\n]*+"
    if request:
        return r"\S++ \S++(?: HTTP/\S++)?+"
    # nginx writes several upstreams as "a, b : c".
    return rf"\S*+(?: ++\S++){{{spaces}}}(?:(?<=,) \S++| : \S++)*+"
