"""The metrics of `compare` and `size`: their names, their values as text, and their axes."""

import math

from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, LogLocator, PercentFormatter

from ttlnet.scenario.units import Bytes, Share, byte_text

# A sweep whose values span more than this factor gets a logarithmic axis.
_WIDE = 20
_LABELS = {
    "mean_occupancy": "mean occupancy, all caches",
    "peak_occupancy": "peak occupancy, summed over caches",
    "origin_bytes": "bytes from the origin",
    "p95_latency": "latency, 95th percentile",
}


def metric_name(metric: str) -> str:
    return _LABELS.get(metric, metric.replace("_", " "))


def metric_text(metric: str, value: float, in_bytes: bool = False) -> str:
    if not math.isfinite(value):
        return f"{value:g}"
    if _is_bytes(metric, in_bytes):
        return byte_text(value)
    if metric.endswith("latency"):
        return f"{1e3 * value:.4g} ms"
    return f"{value:.2%}" if metric.endswith("ratio") else f"{value:.4g}"


def _is_bytes(metric: str, in_bytes: bool) -> bool:
    return metric == "origin_bytes" or (in_bytes and metric.endswith("occupancy"))


def label_metric(axes: Axes, metric: str, in_bytes: bool = False) -> None:
    axes.set_ylabel(metric_name(metric))
    if _is_bytes(metric, in_bytes):
        axes.yaxis.set_major_formatter(EngFormatter("B"))
    elif metric.endswith("latency"):
        axes.yaxis.set_major_formatter(EngFormatter("s"))
    elif metric.endswith("ratio"):
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(alpha=0.25)


def mark_amounts(axes: Axes, amounts: list[float]) -> None:
    """Scale the x axis for these values, and give it their unit."""
    if 0 < _WIDE * min(amounts) < max(amounts):
        axes.set_xscale("log")
        axes.minorticks_off()
        steps = (1, 2, 5) if max(amounts) <= 200 * min(amounts) else (1,)
        axes.xaxis.set_major_locator(LogLocator(subs=steps))
        axes.xaxis.set_major_formatter("{x:g}")
    if any(isinstance(amount, Bytes) for amount in amounts):
        axes.xaxis.set_major_formatter(EngFormatter("B"))
    elif any(isinstance(amount, Share) for amount in amounts):
        axes.xaxis.set_major_formatter("{x:g}%")
