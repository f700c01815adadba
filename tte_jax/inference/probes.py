"""Trials of a user's function on one data set of a plain call, for faults that would leave no trace in its result."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from ..engine.batch import Batch
from ..engine.programs import Plan
from ..engine.runner import map_members
from ..numerics.precision import by_precision
from ..numerics.tracing import stays_in_jax
from .function import OwnFunction, Traces

_LONG, _THINNED = 2**14, 2**11
_SAMPLE, _MOST_EXTREMES = 64, 24
_DIRECTIONS, _TILT, _MOST_UNEXPLAINED = 4, 0.3, 0.15


class Probe(NamedTuple):
    """A data set without padding, which can be run with other weights."""

    position: int
    is_padded: bool
    """Whether it was, in the batch."""
    data: dict[str, np.ndarray]
    traces: Traces

    @property
    def trial_weights(self) -> np.ndarray:
        """Its own, and two sets that leave the same rows out. Those rows keep their data only in the last."""
        weight = self.data["weight"]
        is_out = (np.random.default_rng(0).permutation(len(weight)) % 4 == 1) & (weight > 0)
        return np.stack([weight, np.where(is_out, 0, weight), np.where(is_out, -1, weight)])

    def check_use_of_weights(self, batch: Batch, estimates: Any, trials: Any) -> None:
        """From the figures of the whole batch, and those at the `trial_weights`."""
        alone, *left_out = trials
        if self.is_padded:
            require_same_without_padding("statistic", estimates.reshape(-1, len(alone))[self.position], alone)
        if _differ(*left_out).any():
            batch.reader.caution(
                "statistic depends on rows whose weight is 0, so a step in it does not use weight: a fit, a mean or a "
                "median, say. The errors take that step as known, and may be far off. Pass weight to every step."
            )


def run(
    kernel: Callable[..., Any], plan: Plan, data: dict[str, np.ndarray], weights: np.ndarray, **options: Any
) -> Any:
    """One data set with each row of ``weights``. With a single fit's kernel and options, it needs no new program."""
    count, dtype, cost = len(weights), data["weight"].dtype, plan.cost(weights.shape[-1])
    data = {name: np.broadcast_to(x, (count, *x.shape)) for name, x in data.items()} | {"weight": weights.astype(dtype)}
    return map_members(kernel, data, options, (count,), dtype=dtype, cost=cost, plan=plan)


def probe_of(batch: Batch, function: OwnFunction, traces: Traces, is_usable: Any) -> Probe | None:
    """One of middling size among the usable data sets, and a padded one if there is any. A long one is thinned."""
    if stays_in_jax() or not len(usable := np.flatnonzero(is_usable)):
        return None
    padded = usable[~np.isin(batch.sizes[usable], list(traces.by_rows))]
    choices = padded if len(padded) else usable
    position = int(choices[np.argsort(batch.sizes[choices], stable=True)[len(choices) // 2]])
    data, rows = batch.data_set(position), int(batch.sizes[position])
    if len(padded):
        return Probe(position, True, data, function.traced([rows]))
    if rows > _LONG:
        kept = np.sort(np.random.default_rng(0).choice(rows, _THINNED, replace=False))
        try:
            return Probe(position, False, {name: x[..., kept] for name, x in data.items()}, function.traced([_THINNED]))
        except (TypeError, ValueError):  # it closes over a whole column
            pass
    return Probe(position, False, data, traces)


def varied_rows(batch: Batch, order_by: str | None) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """A made-up data set of the batch's rows, and the places in it of each column's least and greatest values."""
    positions = np.unique(np.linspace(0, len(batch.sizes) - 1, _SAMPLE).astype(int))
    parts = [batch.data_set(position) for position in positions]
    rows = {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}
    if not len(used := np.flatnonzero(rows["weight"] > 0)):
        used = np.arange(1)
    columns = np.vstack([column[..., used] for column in rows.values()])
    extremes = used[np.unique([columns.argmin(axis=1), columns.argmax(axis=1)])[:_MOST_EXTREMES]]
    chosen = np.append(np.resize(used, _SAMPLE - len(extremes)), extremes)
    chosen = chosen if order_by is None else chosen[np.argsort(rows[order_by][chosen], stable=True)]
    _, places = np.unique(np.where(np.isin(chosen, extremes), chosen, -1)[::-1], return_index=True)
    return {name: column[..., chosen] for name, column in rows.items()}, _SAMPLE - 1 - places


def require_same_without_padding(role: str, padded: Any, alone: Any) -> None:
    pairs = zip(jax.tree.leaves(padded), jax.tree.leaves(alone), strict=True)
    if any(_differ(np.asarray(first), np.asarray(second)).any() for first, second in pairs):
        raise ValueError(
            f"{role} gives another answer when rows of weight 0 are added, and groups of unequal size are padded with "
            "such rows. Weight every sum, mean and fit, and count the rows by weight.sum(), not by len() or .mean()."
        )


def tilts_of(weight: np.ndarray, *, are_counts: bool) -> tuple[np.ndarray, np.ndarray]:
    """Weights to start from, and changes in them, each a part of what another sample would bring.

    The start is not whole, since Efron's rule takes whole counts as ties, and would jump on leaving them.
    """
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_DIRECTIONS, len(weight)))
    spread = np.minimum(weight, np.sqrt(weight)) if are_counts else weight
    return weight + np.pi / 100 * spread, _TILT * signs * spread[None]


def moves_in_steps(tilts: np.ndarray, figures: np.ndarray, slopes: list[np.ndarray]) -> np.ndarray:
    """Which figures change by more than their derivatives add up to, by Simpson's rule.

    Args:
        figures: (2, tilts, figures) At the weights less each tilt, and plus it.
        slopes: (tilts, figures, rows) At the weights less each tilt, at the weights themselves, and plus each.
    """
    low, middle, high = (x * tilts[:, None] for x in slopes)
    unexplained = figures[1] - figures[0] - np.sum(low + 4 * middle + high, axis=-1) / 3
    usual = 2 * np.sqrt(np.sum(middle[0] ** 2, axis=-1))
    rounding = 100 * np.finfo(figures.dtype).eps * np.abs(figures[0, 0])
    return np.sqrt(np.mean(unexplained**2, axis=0)) > _MOST_UNEXPLAINED * usual + rounding


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Beyond a solver's tolerance. A fit that failed says nothing."""
    if first.dtype.kind != "f":
        return first != second
    tolerance = by_precision(first, double=1e-6, single=3e-3)
    with np.errstate(invalid="ignore"):
        return np.abs(first - second) > tolerance * (np.abs(first) + np.abs(second) + 1e-3)
