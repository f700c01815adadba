"""Whether predicted survival is borne out: Kaplan-Meier's estimate among the rows with like predictions."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.platform import sorted_order
from ...engine.programs import Plan
from ...engine.reading.columns import as_numeric
from ...numerics.arrays import entries_at, nan_unless, prefix_sums, safe_divide, safe_log, safe_sqrt, shift_right
from ...numerics.checks import FRACTION, NON_NEGATIVE, whole_number
from ...numerics.intervals import Bounds, Side, on_side, opposite, tail_probability
from ...numerics.precision import rounding_tolerance, tie_tolerance
from ...numerics.tracing import array_namespace, in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ...results.chart import Chart, Series
from ...results.result import Result, first_status
from ...results.status import Status
from ...results.table import Table
from ...results.text import percent
from ...survival.curves import cumulative_hazard_of, hazard_bounds, survival_bounds
from ...survival.records import records
from ...survival.risk_sets import Units, risk_sets, runs_of, with_order
from .predictions import add_predictions

_MOST_BINS = 100


@in_usual_modes
def calibration(
    time: Column,
    event: Codes | None,
    survival: Column,
    *,
    at: Setting,
    bins: int = 10,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "Calibration":
    """Compare each row's predicted ``survival`` to the one time ``at`` with what happened. `plot` draws the answer.

    The rows are cut by their predictions into ``bins`` of about equal size, and equal predictions share a bin.
    A model's own rows flatter it, so use held-out ones. A weight is a count.

    Examples:
        >>> found = calibration([1, 2, 5, 6], [1, 1, 1, 1], [0.1, 0.3, 0.8, 0.9], at=1.5, bins=2)
        >>> found.predicted.round(2), found.observed
        (array([0.2 , 0.85]), array([0.5, 1. ]))
    """
    batch = records(time, event, None, weight, by, dtype)
    if whole_number("bins", bins) > _MOST_BINS:
        raise ValueError(f"bins must be at most {_MOST_BINS}, got {bins}.")
    shape = as_numeric("survival", survival).shape
    if shape[-2:] == (batch.rows, 1) and batch.rows > 1:  # as for a list of one time
        survival, shape = as_numeric("survival", survival)[..., 0], shape[:-1]
        at = as_numeric("at", at).squeeze()
    if shape[-1:] != (batch.rows,):
        raise ValueError(f"survival must have one prediction for each of {batch.rows} rows, at one time. Got {shape}.")
    add_predictions(batch, "survival", survival, FRACTION, by_time=False)
    batch.setting("at", at, NON_NEGATIVE)
    return batch.fit(_fit, Plan(cost=lambda rows: rows * bins, prepare=_with_ranks), bins=bins)


def _with_ranks(xp: Any, data: dict[str, Any]) -> dict[str, Any]:
    survival = xp.where((data["survival"] >= 0) & (data["survival"] <= 1), data["survival"], 0)  # as padding may not be
    return with_order(xp, data) | {"survival": survival, "ranking": sorted_order(xp, None, survival).astype("int32")}


def _fit(
    time: Array, event: Array, survival: Array, order: Array, ranking: Array, at: Array, bins: int, weight: Any = None
) -> "Calibration":
    units = Units(time, event, weight=weight)
    sets = risk_sets(units, order)
    is_past = sets.time <= at * (1 + tie_tolerance(at))
    bin_of, predicted = sets.sorted(_bins(units.weights, survival, ranking, bins)), sets.sorted(survival)

    def of_bin(code: Array) -> tuple[Array, ...]:
        own = jnp.where(bin_of == code, sets.weight, 0)
        # Tied failures leave one after another, which gives the same product and the same sum of Greenwood's.
        at_risk, failing = sets.onwards(own), jnp.where(sets.failed & is_past, own, 0)
        left = jnp.where(at_risk - failing > at_risk * rounding_tolerance(at), at_risk - failing, 0)
        all_failed = jnp.any((failing > 0) & (left == 0))
        observed = jnp.where(all_failed, 0, jnp.exp(jnp.sum(safe_log(safe_divide(left, at_risk)))))
        se = observed * safe_sqrt(jnp.sum(safe_divide(failing, at_risk * left)))
        watched = own @ (sets.time >= at * (1 - tie_tolerance(at)))
        mean = nan_unless(own.sum() > 0, safe_divide(own @ predicted, own.sum()))
        # So many units, with no censoring, would leave as much to expect after all had failed.
        alike = jnp.expm1(jnp.sum(jnp.log1p(failing / (1 + left))))
        units = jnp.where(all_failed, alike, watched)
        return own.sum(), failing.sum(), watched, units, mean, *nan_unless(all_failed | (watched > 0), (observed, se))

    n, n_events, watched, binomial, mean, observed, se = jax.vmap(of_bin)(jnp.arange(bins, dtype=time.dtype))
    status = first_status(
        (n.sum() == 0, Status.NO_DATA), (jnp.any((n > 0) & jnp.isnan(observed)), Status.SHORT_FOLLOW_UP)
    )
    counts: dict[str, Any] = {"n": n, "n_events": n_events, "at_risk": watched, "_binomial_units": binomial}
    return Calibration(status=status, time=at, predicted=mean, observed=observed, se=se, **counts)


def _bins(weight: Array, survival: Array, ranking: Array, bins: int) -> Array:
    """By the middle rank of each row's equals. One on an edge goes above it, so that rounding cannot move it."""
    ranked, below = entries_at(survival, ranking), prefix_sums(entries_at(weight, ranking))
    first, end = runs_of(ranked != shift_right(ranked, jnp.nan))
    middle = safe_divide(entries_at(below, first) + entries_at(below, end), 2 * below[-1])
    return jnp.zeros_like(weight).at[ranking].set(jnp.minimum(jnp.floor(bins * middle + 1e-4), bins - 1))


class Calibration(Result):
    """For each bin, from the lowest predictions up: their mean, ``predicted``, and the survival that was ``observed``.

    A bin that ties have left empty is NaN.

    Attributes:
        n, n_events, at_risk: Each bin's units, those that failed by the ``time``, and those still watched then.
        se: Greenwood's error of ``observed``.
    """

    time: Float[Numeric, "*batch"]
    n: Float[Numeric, "*batch bins"]
    n_events: Float[Numeric, "*batch bins"]
    at_risk: Float[Numeric, "*batch bins"]
    predicted: Float[Numeric, "*batch bins"]
    observed: Float[Numeric, "*batch bins"]
    se: Float[Numeric, "*batch bins"]
    _binomial_units: Float[Numeric, "*batch bins"]

    _chart_kinds = ("calibration",)

    def observed_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds that are normal on the log-log scale. Where none or all of a bin failed, they are a binomial's."""
        xp, is_inside = array_namespace(self.observed), self.se > 0
        inside = xp.where(is_inside, self.observed, 0.5)
        lower, upper = survival_bounds(
            hazard_bounds(cumulative_hazard_of(inside), self.se / inside, level, opposite(side))
        )
        edge = tail_probability(level, side) ** safe_divide(1, self._binomial_units)
        lower, upper = (
            xp.where(is_inside, lower, self.observed * edge),
            xp.where(is_inside, upper, 1 - edge * (1 - self.observed)),
        )
        return on_side(lower, upper, side, highest=1)

    def _messages(self) -> dict[Status, str]:
        short = "In some bin nobody was watched until that time, so it is NaN. Choose an earlier at, or fewer bins."
        return super()._messages() | {Status.SHORT_FOLLOW_UP: short}

    def _headline(self) -> dict[str, Any]:
        means = {name: np.sum(self.n * getattr(self, name), -1, where=self.n > 0) for name in ("predicted", "observed")}
        n = np.sum(self.n, axis=-1)
        return {"time": self.time, "n": n} | {name: safe_divide(total, n, np.nan) for name, total in means.items()}

    def _rows(self, level: float) -> Table:
        lower, upper = self.observed_interval(level=level)
        counts = {"n": self.n, "events": self.n_events, "at_risk": self.at_risk}
        return Table(counts | {"predicted": self.predicted, "observed": self.observed, "lower": lower, "upper": upper})

    def _chart(self, kind: str, level: float) -> Chart:
        band = self.observed_interval(level=level)
        lowest = np.nanmin([*self.predicted, *self.observed, 1])
        series = [
            Series([lowest, 1], [lowest, 1], "as predicted", colour=7),
            Series(self.predicted, self.observed, "bins", "points", band),
        ]
        return Chart(
            f"predicted survival to time {self.time:g}", f"observed, {percent(level)} interval", series, anchor=1
        )
