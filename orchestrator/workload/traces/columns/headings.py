"""The names that traces and logs give their columns. In each list, the better name comes first."""

import re
from functools import lru_cache

_NAMES = {
    "url": "cachekey requesturi clientrequesturi requesturl urloriginal urlfull fullurl url csuri "
    "requrl httpurl request requestline httprequest uri httptarget requestpath reqpath "
    "clientrequestpath csuristem uristem urlpath httppath path",
    "id": "objectid objid contentid itemid key objectkey hashedpathquery hashedhostpathquery "
    "object obj content item page file filename lbn lba block blockid pageid fileid videoid "
    "photoid movieid productid objectname blobname anonblobname id",
    # These name the content only where nothing better does.
    "address": "offset byteoffset sector startsector resource resourcename",
    "time": "timestamp time ts t datetime clocktime times seconds relativeunix optime timelocal "
    "timeiso8601 msec eventtime edgestarttimestamp startutc starttime unixtime epoch date",
    "size": "objectsize objsize contentsize filesize size bodybytessent bodybytes "
    "responsebodybytes responsebodylen responsebodysize edgeresponsebodybytes "
    "downstreamcontentsize responsesize responsebytes edgeresponsebytes scbytes bytessent "
    "bytes sentbytes sizebytes sizeinbytes totalbytes objectlength respbodysize bytesserved "
    "valuesize iosize responselength responsecontentlength sccontentlen contentlength bytesout "
    "byteswritten bytesread length len",
    "edge": "edge",
    "host": "xhostheader httphost vhost virtualhost requesthost clientrequesthost reqhost cshost "
    "authority urldomain servername serveraddress domain site ssitename bucket bucketname volume "
    "volumeid disknumber host hostname",
    "query": "csuriquery uriquery querystring querystr urlquery requestquery "
    "queryparams args query qs",
    "method": "method requestmethod httpmethod clientrequestmethod csmethod reqmethod verb op "
    "operation optype opcode opname command cmd rw iotype requesttype action type",
    "status": "status statuscode scstatus edgeresponsestatus downstreamstatus responsestatus "
    "httpstatus responsecode response code",
    # Not "ttl": most studies of traces that have one ignore it, and expect their hits unchanged.
    "lifetime": "lifetime lifetimeseconds",
    "count": "opcount",
    "tally": "count requests hits views frequency freq",
    "client": "remoteaddr remoteip remoteaddress remotehost clientip clientaddr client cip ip "
    "ipaddress fwd idorigh",
    "login": "logname ident identd rfc931 authuser",
    "other": "version user userid clientid referer referrer useragent agent duration latency",
}
_RANKS = {
    name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())
}
# A field inside one of these is about something else than the request and its response.
_ELSEWHERE = re.compile(
    r"(^|\.)(upstream|origin|backend|user|user_?agent|refer+er|trace|span|kubernetes|k8s|container"
    r"|log|agent|host|process|service|resource|tls|geo\w*|error|source|client|event|cloud|ecs)\.",
    re.I,
)
_NOT_INSIDE = {"size": r"(^|\.)req(uest)?\.", "time": r"headers?\.", "lifetime": r"^(ip|dns)"}
_UNIT = re.compile(r"[\[(].*[\])]$|(?<=[a-z])[ _-]?([mun]s|millis|micros|nanos?|[kmg]i?b|utc)$")


@lru_cache(maxsize=4096)
def meaning(heading: str) -> tuple[str, int]:
    """What a heading names, or "", and how good a name it is, from 0."""
    parts = heading.lower().split(".")
    # A nested field goes by its whole name, or else by the end of that.
    for start in range(1 if _ELSEWHERE.search(heading) else min(len(parts), 6)):
        name = "".join(parts[start:])
        for spelling in name, _UNIT.sub("", name).strip():
            if found := _RANKS.get(re.sub(r"[\W_]", "", spelling)):
                inside = _NOT_INSIDE.get(found[0])
                return ("other", 0) if inside and re.search(inside, heading, re.I) else found
    return "", 0


def role_of(heading: str) -> str:
    return meaning(heading)[0]
