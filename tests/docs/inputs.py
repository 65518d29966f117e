"""Made-up stand-ins for the files that the pages expect a reader to bring.

`python -m tests.docs.inputs` writes the tutorial's log again.
"""

import gzip
import random
from datetime import UTC, datetime, timedelta
from fnmatch import fnmatch
from functools import cache

import trustme

from tests.support import ROOT

SAMPLE_LOG = ROOT / "docs/start/access.log.gz"
_COMBINED = '192.0.2.{user} - - [{time:%d/%b/%Y:%T %z}] "GET {url} HTTP/1.1" 200 {size} "-" "-"'
_LINES = {
    "access*.log*": _COMBINED,
    "app.log": "{time:%F %T} shop.example GET {url} 1200 {size}",
    "haproxy.log": "{time:%b %d %T} lb haproxy[1]: 192.0.2.{user}:5000 [{time:%d/%b/%Y:%T}.000] "
    'www site/a 0/0/0/1/1 200 {size} - - ---- 1/1/0/0/0 0/0 "GET {url} HTTP/1.1"',
    "alb.log": "http {time:%FT%T}.000000Z app/lb/1 192.0.2.{user}:5000 192.0.2.1:80 0.000 0.001 "
    '0.000 200 200 34 {size} "GET http://shop.example:80{url} HTTP/1.1" "-" - -',
    "requests.csv": "{time:%FT%TZ},{url},{size}",
}
_KINDS = [("/products/{}", 8_000), ("/images/{}.jpg", 30_000), ("/reviews/{}", 3_000)]


def _requests(count=12_000, urls=2_000):
    """Five minutes at a shop. Halfway, a sale makes other URLs popular."""
    chance, start = random.Random(0), datetime(2026, 3, 2, 10, tzinfo=UTC)
    sizes = [round(_KINDS[n % 3][1] * (0.2 + 1.6 * chance.random())) for n in range(urls)]
    ranks = chance.choices(range(urls), [1 / rank for rank in range(1, urls + 1)], k=count)
    for number, rank in enumerate(ranks):
        on_sale = number >= count // 2 and rank % 2
        content = (rank + urls // 2) % urls if on_sale else rank
        yield {
            "time": start + timedelta(seconds=number // 40),
            "user": 10 + number // 20 % 200,
            "url": _KINDS[content % 3][0].format(content // 3),
            "size": sizes[content],
        }


def log(line=_COMBINED):
    return "".join(f"{line.format(**request)}\n" for request in _requests()).encode()


@cache
def _certificate():
    return trustme.CA().issue_cert("localhost", "127.0.0.1", "*.example")


def bring(path):
    """Writes the file or folder, if its name is that of something which a reader would have."""
    name = path.name
    line = next((line for pattern, line in _LINES.items() if fnmatch(name, pattern)), None)
    if name == "logs":
        path.mkdir()
        bring(path / "access.log")
    elif line:
        data = (b"time,id,size\n" if name.endswith(".csv") else b"") + log(line)
        path.write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    elif name.endswith((".key", ".crt", ".pem")):
        _certificate().private_key_and_cert_chain_pem.write_to_path(path)


if __name__ == "__main__":
    SAMPLE_LOG.write_bytes(gzip.compress(log(), mtime=0))
