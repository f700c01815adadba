"""The tables and figures of a growth fit, from one data set's arrays."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from ..numerics.types import Numeric
from ..results.chart import Series
from ..results.table import Table

CORRELATED = (
    "The residuals run in streaks, so the counts say less than independent ones would. The bounds allow for that, "
    "but streaks can also be phases that the fit lacks."
)
MOSTLY_STREAKS = "The streaks are so large that the counts say little of a beta. Read the fit as a description of them."


def phase_ends(breaks: Numeric, end: Numeric) -> np.ndarray:
    """Where each phase ends. The last one, and any that are unused, end with the data."""
    ends = np.concatenate([breaks, end[..., None]], axis=-1)
    return np.where(np.isnan(ends), end[..., None], ends)


def candidate_rows(loglik: Any, score: Any, breaks: np.ndarray, chosen: Numeric) -> Table:
    """``breaks`` is (members, candidates, breaks), as numbers or dates."""
    phases, cells = np.arange(loglik.shape[-1]) + 1, np.empty(loglik.shape, object)
    for place in np.ndindex(cells.shape):
        used = breaks[place][~np.isnan(breaks[place])]
        cells[place] = (used.astype(str) if used.dtype.kind == "M" else used).tolist()
    figures = {"loglik": loglik, "aic": 4 * phases - 2 * loglik, "score": score}
    return Table({"phases": phases, "breaks": cells, **figures, "chosen": phases == chosen[:, None]})


def cumulative_of_intervals(counts: Numeric, mean_at_edges: np.ndarray) -> np.ndarray:
    """Where nobody watched, the fit stands in, so that the points and the curve measure the same thing."""
    mean = np.nan_to_num(mean_at_edges)
    return mean[0] + np.cumsum(np.where(np.isnan(counts), np.diff(mean), counts))


def cumulative_of_events(time: Numeric, counts: Numeric, windows: Numeric) -> np.ndarray:
    """For one system: each event is shared among the systems that were being watched."""
    watching = np.sum((windows[:, :1] < time) & (time <= windows[:, 1:] * (1 + 1e-9)), axis=0)
    return np.cumsum(counts / np.maximum(watching, 1))


def mtbf_by_stretch(time: Numeric, counts: Numeric, windows: Numeric, end: Any, *, is_grouped: bool) -> Series:
    """The time watched for each event, in a few stretches that have about as many events each."""
    events = np.cumsum(np.nan_to_num(counts))
    stretches = int(np.clip(events[-1] // 5, 1, 10))
    last = np.unique(
        np.append(np.searchsorted(events, events[-1] * np.arange(1, stretches) / stretches), len(time) - 1)
    )
    edges = np.concatenate([[0], time[last[:-1]], [end]])
    spans = np.nan_to_num(windows)
    if is_grouped:
        spans = np.stack([np.append(spans[0, 0], time[:-1]), time], axis=1)[~np.isnan(counts)]
    watched = np.diff(np.clip(edges[:, None], spans[:, 0], spans[:, 1]).sum(axis=1))
    seen = np.diff(events[last], prepend=0)
    mtbf = watched / np.where(seen > 0, seen, np.nan)
    return Series((edges[:-1] + edges[1:]) / 2, mtbf, "observed, by stretch", "points", colour=6)


def phase_curves(
    edges: np.ndarray, beta: Numeric, mean: Callable[[np.ndarray], Any], band: Callable[[np.ndarray], Any]
) -> list[Series]:
    """A line for each phase between its ``edges``, with its beta in the label."""
    curves = []
    for k, (start, stop) in enumerate(itertools.pairwise(edges)):
        t, name = np.geomspace(start, stop, 40), f"phase {k + 1}: " if len(edges) > 2 else ""
        curves.append(Series(t, mean(t), f"{name}beta {beta[k]:.3g}", band=band(t), colour=k))
    return curves


def observed_points(x: Any, y: Any) -> Series:
    return Series(x, y, "observed", "points", colour=6)
