"""What a load found: failures, hit ratios and latency."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

# Latencies are counted in steps of 1%, so that an endless load needs no more memory.
_STEP = math.log(1.01)
_PERCENTILES = {"p50": 0.5, "p95": 0.95, "p99": 0.99, "max": 1.0}


@dataclass
class LoadReport:
    """`sent`, `failures` and `origin_errors` include the warm-up. The rest count right answers.

    `answers` and `bytes` are by the cache that answered, or None for the origin.
    """

    sent: int = 0
    seconds: float = 0.0
    answers: Counter[str | None] = field(default_factory=Counter)
    bytes: Counter[str | None] = field(default_factory=Counter)
    edge_hits: int = 0
    origin_errors: int = 0
    latencies: Counter[int] = field(default_factory=Counter)
    failures: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)

    def count(self, cache: str | None, edge: str, size: int, seconds: float) -> None:
        self.answers[cache] += 1
        self.bytes[cache] += size
        self.edge_hits += cache == edge
        self.latencies[round(math.log(max(seconds, 1e-6)) / _STEP)] += 1

    def so_far(self, total: int | None) -> str:
        parts = [f"sent {self.sent:,}{f' of {total:,}' if total else ''} requests"]
        if measured := self.answers.total():
            parts.append(f"{1 - self.answers[None] / measured:.1%} from a cache")
        if self.failures:
            parts.append(f"{self.failures.total():,} failed")
        return ", ".join(parts)

    def summary(self) -> dict[str, Any]:
        """What `--json` prints. See docs/how-to/load.md."""
        measured, size = self.answers.total(), self.bytes.total()
        return {
            "format": 1,
            "sent": self.sent,
            "seconds": self.seconds,
            "failed": self.failures.total(),
            "failures": dict(self.failures),
            "origin_errors": self.origin_errors,
            "requests": measured,
            "hits": dict(sorted((c, n) for c, n in self.answers.items() if c is not None)),
            "misses": self.answers[None],
            "hit_ratio": 1 - self.answers[None] / measured if measured else None,
            "edge_hit_ratio": self.edge_hits / measured if measured else None,
            "byte_hit_ratio": 1 - self.bytes[None] / size if size else None,
            "latency": {name: self._latency(share) for name, share in _PERCENTILES.items()},
        }

    def lines(self) -> Iterator[str]:
        """The summary, for a reader."""
        summary, measured = self.summary(), self.answers.total()
        verdict = f"{summary['failed']:,} failed" if self.failures else "every body was right"
        rate = self.sent / (self.seconds or 1)
        yield f"{self.sent:,} requests in {self.seconds:.1f} s, {rate:,.0f} a second; {verdict}"
        if self.origin_errors:
            yield f"{self.origin_errors:,} were errors, such as 404, as they are at the origin"
        if not measured:
            return
        yield (
            f"of {measured:,} measured, the caches answered {summary['hit_ratio']:.2%}, and the "
            f"edges {summary['edge_hit_ratio']:.2%}; "
            f"byte hit ratio {summary['byte_hit_ratio'] or 0:.2%}"
        )
        yield from (f"  cache {c}: {n / measured:.2%}" for c, n in summary["hits"].items())
        yield "latency: " + ", ".join(
            f"{k} {1e3 * s:.2f} ms" for k, s in summary["latency"].items()
        )

    def _latency(self, share: float) -> float | None:
        left = share * self.latencies.total()
        for step, count in sorted(self.latencies.items()):
            if (left := left - count) <= 0:
                return math.exp(step * _STEP)
        return None
