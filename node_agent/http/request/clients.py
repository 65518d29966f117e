"""Who the user is, when a load balancer may stand in between."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

from node_agent.http.rules.fields import Fields
from node_agent.http.transport.exchange import Responder


class Clients:
    """Unless trusted proxies are `listed`, anyone's word on the scheme is taken.

    That is safe for others, since the scheme is in the key.
    """

    def __init__(self, trusted: Sequence[str] | None) -> None:
        self.listed = trusted is not None
        self._networks = [ip_network(each) for each in trusted or ()]
        self._is_trusted = lru_cache(maxsize=1024)(self._find_trusted)

    def is_https(self, responder: Responder, fields: Fields) -> bool:
        """Where proxies have each added their word, the first is of the user."""
        schemes = fields.get(b"x-forwarded-proto")
        heeded = self._is_trusted(responder.client) if self.listed else not responder.secure
        if schemes is None or not heeded:
            return responder.secure
        return schemes == b"https" or schemes.partition(b",")[0].strip().lower() == b"https"

    def address(self, responder: Responder, fields: Fields) -> str:
        """The last that is not a trusted proxy's. What stands before it, its sender made up."""
        address = responder.client
        if self.listed and (told := fields.get(b"x-forwarded-for")):
            for word in reversed(told.decode("latin-1").split(",")):
                if not (self._is_trusted(address) and (earlier := _parse(word.strip()))):
                    break
                address = str(earlier)
        return address

    def _find_trusted(self, text: str) -> bool:
        address = _parse(text)
        return address is not None and any(address in network for network in self._networks)


@lru_cache(maxsize=1024)
def _parse(text: str) -> IPv4Address | IPv6Address | None:
    """Some balancers add the port."""
    if text.startswith("["):
        text = text[1:].partition("]")[0]
    elif text.count(":") == 1:
        text = text.partition(":")[0]
    with suppress(ValueError):
        address = ip_address(text.partition("%")[0])
        return getattr(address, "ipv4_mapped", None) or address
    return None
