"""Users' names, made safe for a file or a compose service."""

import hashlib
import re


def slug(name: str) -> str:
    """Plain names stay. Others gain a digest, so that `A b`, `a/b` and `a-b` stay apart."""
    plain = re.sub("[^a-z0-9]+", "-", name.lower())[:40].strip("-")
    if plain == name:
        return name
    return f"{plain or 'x'}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"


def cache_slug(cache: str) -> str:
    return f"cache-{slug(cache)}"


def log_name(cache: str) -> str:
    return f"{cache_slug(cache)}.log"
