"""Why an HTTP agent did not store a response, in words that point to the cure."""

from ttlnet.mqtt.status import UnstoredPath

MEANINGS = {
    "authorization": "the request had Authorization, and the response was not public",
    "cookie": "the request had a cookie, and the origin gave no lifetime",
    "no-length": "the origin did not mark the end of the body",
    "no-lifetime": "the origin gave it no lifetime, or one that had passed",
    "no-room": "there was no room for the body",
    "no-store": "the origin said no-store",
    "private": "the origin said private",
    "request": "the request did not allow it",
    "set-cookie": "the response set a cookie, and was not public",
    "status": "responses with its status are not stored",
    "stream": "it is a stream of events",
    "too-large": "the body is over the limit largest_body",
    "vary": "its Vary header does not allow it",
}


def why(unstored: UnstoredPath) -> str:
    """A later version's agent may give a reason that this one has no words for."""
    meaning = MEANINGS.get(unstored.reason)
    return f"{unstored.reason}: {meaning}" if meaning else unstored.reason
