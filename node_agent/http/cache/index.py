"""Finding copies by what a request, or an invalidation, knows of them."""

from collections import Counter

from node_agent.http.cache.copy import Copy
from node_agent.http.rules.fields import Fields
from node_agent.http.rules.key import Key, host_of
from node_agent.http.rules.vary import Vary, variant_of


class Index:
    """All the copies of one key have the same Vary."""

    def __init__(self) -> None:
        # Most keys have no variants, and a table for each would double what a small copy costs.
        self._single: dict[Key, Copy] = {}
        self._variants: dict[Key, dict[bytes, Copy]] = {}
        self._slices: dict[Key, set[Copy]] = {}
        # By a host's name: the ports, origins and schemes that it has keys for.
        self._sites: dict[bytes | None, Counter[tuple[bytes, str, bool]]] = {}

    def find(self, key: Key, request: Fields) -> Copy | None:
        if (copy := self._single.get(key)) or not (variants := self._variants.get(key)):
            return copy
        return variants.get(variant_of(next(iter(variants.values())).vary, request))

    def vary_of(self, key: Key) -> Vary | None:
        """None if the key has no copy."""
        if variants := self._variants.get(key):
            return next(iter(variants.values())).vary
        return () if key in self._single else None

    def variants(self, key: Key) -> list[Copy]:
        if copy := self._single.get(key):
            return [copy]
        return list(self._variants.get(key, {}).values())

    def copies_of(self, name: bytes, target: bytes) -> list[Copy]:
        """On every port of that host, and by either scheme."""
        sites = self._sites.get(name, ())
        keys = [Key(host, target, site, https) for host, site, https in sites]
        return [copy for key in keys for copy in (*self.variants(key), *self._slices.get(key, ()))]

    def add(self, copy: Copy) -> None:
        key = copy.key
        if copy.is_slice:
            self._slices.setdefault(key, set()).add(copy)
        elif copy.vary:
            self._variants.setdefault(key, {})[copy.variant] = copy
        else:
            self._single[key] = copy
        if (sites := self._sites.get(name := host_of(key.host))) is None:
            sites = self._sites[name] = Counter()
        sites[key.host, key.site, key.https] += 1

    def remove(self, copy: Copy) -> None:
        key = copy.key
        if copy.is_slice:
            self._slices[key].remove(copy)
            if not self._slices[key]:
                del self._slices[key]
        elif copy.vary:
            del self._variants[key][copy.variant]
            if not self._variants[key]:
                del self._variants[key]
        else:
            del self._single[key]
        name, site = host_of(key.host), (key.host, key.site, key.https)
        self._sites[name][site] -= 1
        if not self._sites[name][site]:
            del self._sites[name][site]
            if not self._sites[name]:
                del self._sites[name]
