"""The port for earlier caches: their misses, their purges and their hand-offs."""

from node_agent.http.cache.purges import PurgeLog
from node_agent.http.config import Limits
from node_agent.http.control.hand_offs import Mover
from node_agent.http.control.neighbours import LARGEST_MESSAGE
from node_agent.http.control.proof import Proofs
from node_agent.http.messages import HandOffs, Message, Offers, Purges
from node_agent.http.proxy.proxy import Proxy
from node_agent.http.request.entrance import Entrance
from node_agent.http.transport.exchange import Refusal, Request, Responder, Work, text_head


class NeighbourPort:
    """`from_fellows` counts the requests that another worker of this cache has counted."""

    def __init__(
        self,
        proofs: Proofs,
        entrance: Entrance,
        proxy: Proxy,
        purges: PurgeLog,
        mover: Mover,
        limits: Limits,
        fellows: set[str],
    ) -> None:
        self.from_fellows, self._fellows = 0, fellows
        self._proofs, self._entrance, self._proxy = proofs, entrance, proxy
        self._purges, self._mover = purges, mover
        self._largest = limits.largest_body + 2 * LARGEST_MESSAGE

    def handle(self, responder: Responder, request: Request) -> Work | None:
        if not (sender := self._proofs.neighbour(responder, request)):
            return None
        # Every request that began with a user has this field, so none can reach the calls below.
        if b"ttlnet-path" in request.headers.fields:
            self.from_fellows += sender in self._fellows
            return self._proxy.handle(self._entrance.from_neighbour(responder, request, sender))
        return self._call(responder, request, sender)

    async def _call(self, responder: Responder, request: Request, sender: str) -> None:
        payload = await request.body.read_all(self._largest) if request.body else b""
        try:
            body = self._answer(request.target, sender, payload).encode()
        except ValueError as error:
            raise Refusal(400, str(error)) from None
        responder.respond(text_head(200, b"application/msgpack"), body, len(body))

    def _answer(self, target: bytes, sender: str, payload: bytes) -> Message:
        match target:
            case b"/purges":
                self._purges.take(sender, Purges.decode(payload))
                return self._purges.message_for(sender)
            case b"/offers":
                return self._mover.consider(sender, Offers.decode(payload))
            case b"/copies":
                return self._mover.receive(sender, HandOffs.decode(payload))
        raise Refusal(404, "no such call")
