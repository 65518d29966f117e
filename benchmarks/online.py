"""Online mode beside the usual policies: python -m benchmarks.online TRACE CAPACITY..."""

import argparse
from typing import Any

from orchestrator import simulate

CONTENDERS: dict[str, dict[str, Any]] = {
    "ttlnet, online": {"online": True},
    "LRU, copy down": {"policy": "lru", "placement": "lcd"},
    "K-LRU": {"policy": "k-lru"},
    "ttlnet, having seen the requests": {},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("trace")
    parser.add_argument("capacities", type=int, nargs="+")
    options = parser.parse_args()
    print("| Capacity | Policy | Served | At the edge | Fullest cache's mean |")
    print("|--:|---|--:|--:|--:|")
    for capacity in options.capacities:
        caches = dict.fromkeys(["edge", "middle", "core"], capacity)
        line = {"caches": caches, "demands": [{"path": list(caches)}]}
        whole = simulate(line, trace=options.trace, policy="lru").measured
        assert whole
        for title, choice in CONTENDERS.items():
            half = simulate(
                line, trace=options.trace, warmup=whole.requests // 2, **choice
            ).measured
            assert half
            fullest = max(half.mean_occupancy.values())
            print(
                f"| {capacity} | {title} | {1 - half.misses / half.requests:.3f} "
                f"| {half.hits['edge'] / half.requests:.3f} | {fullest:.0f} |"
            )


if __name__ == "__main__":
    main()
