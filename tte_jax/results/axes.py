"""Scales, limits and ticks that fit the data. A band is cropped before the curves shrink to a line."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

_PERCENTS = (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1, 10, 50, 90, 99, 99.9, 5, 2, 20, 0.5, 0.2, 70, 30, 0.05, 0.02, 3)
"""The ticks of a probability scale, those that matter most first."""


def linear_axes(ax: Axes, anchor: float) -> None:
    """``anchor`` stays in view."""
    values = np.append(_heights(ax), anchor)
    ax.update_datalim([(0, anchor)], updatex=False)
    ax.autoscale_view()
    if reach := 2.5 * np.abs(values - anchor).max():
        low, high = np.clip(ax.dataLim.intervaly, anchor - reach, anchor + reach)
        ax.set_ylim(low - (high - low) / 20, high + (high - low) / 20, auto=None)
    if isinstance(formatter := ax.yaxis.get_major_formatter(), ticker.ScalarFormatter):
        formatter.set_useOffset(False)


def log_axes(ax: Axes) -> None:
    ax.set(xscale="log", yscale="log")
    if (values := _heights(ax)[_heights(ax) > 0]).size:
        low, high = ax.get_ylim()
        ax.set_ylim(max(low, values.min() / 10), min(high, values.max() * 10), auto=None)
    for axis in (ax.xaxis, ax.yaxis):
        plain_log_ticks(axis)


def probability_axes(ax: Axes, paper: Any) -> None:
    """The scales on which a family's distribution function is a straight line."""

    def height(share: Any) -> Any:
        return paper[0](np.clip(np.asarray(share, float), 1e-15, 1 - 1e-15))

    values = height(np.clip(_heights(ax), 1e-9, 0.9999))
    ax.set_xscale("log")
    plain_log_ticks(ax.xaxis)
    ax.set_yscale("function", functions=(height, paper[1]))
    low, high = values.min() - 0.4, min(values.max() + 0.6, height(0.99999))
    ax.set_ylim(paper[1](np.float64(low)), paper[1](np.float64(high)))
    shares: list[float] = []
    for share in np.array(_PERCENTS) / 100:
        if low <= height(share) <= high and np.all(np.abs(height(shares) - height(share)) > (high - low) / 14):
            shares.append(share)
    ax.set_yticks(sorted(shares), [f"{100 * share:g}%" for share in sorted(shares)])


def stress_axes(ax: Axes, scale: Any) -> None:
    """The scales on which a life-stress relation is a straight line."""
    limits = tuple(ax.dataLim.intervalx)
    ax.set_xscale("function", functions=scale)
    ax.set(xlim=limits, yscale="log")
    plain_log_ticks(ax.yaxis)


def plain_log_ticks(axis: Axis) -> None:
    """Numbers as people write them, and enough of them on a short range."""
    low, high = sorted(axis.get_view_interval())
    steps = (1.0, 2.0, 3.0, 5.0, 7.0) if high < 30 * low else (1.0, 2.0, 5.0) if high < 300 * low else (1.0,)
    axis.set_major_locator(ticker.MaxNLocator(6) if high < 5 * low else ticker.LogLocator(subs=steps, numticks=6))
    axis.set_major_formatter("{x:,.10g}" if low > 1e-4 and high < max(1e6, min(5 * low, 1e9)) else "{x:.3g}")
    axis.set_minor_locator(ticker.NullLocator())


def _heights(ax: Axes) -> np.ndarray:
    """Of the curves and points, without the bands."""
    curves = [line for line in ax.lines if line.get_transform() is ax.transData]
    values = np.concatenate([np.asarray(line.get_ydata(), float) for line in curves])
    return values[np.isfinite(values)]
