"""The time-dependent area under the ROC curve, weighted for censoring (Uno et al. 2007)."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...engine.platform import in_order, map_independent, sorted_order
from ...engine.programs import Plan
from ...engine.reading.columns import as_numeric
from ...engine.reading.containers import one_column
from ...numerics.arrays import (
    entries_at,
    indices_of,
    nan_unless,
    prefix_sums,
    safe_divide,
    safe_sqrt,
    shift_right,
    with_entries,
)
from ...numerics.checks import FINITE, one_of
from ...numerics.intervals import Bounds, Side, normal_bounds
from ...numerics.precision import tie_tolerance
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numbers, Numeric
from ...results.chart import Chart, Series
from ...results.result import first_status
from ...results.status import Status
from ...results.table import Table
from ...results.text import percent
from ...survival.records import records
from ...survival.risk_sets import Units, risk_sets, runs_of, with_order
from ...survival.sandwich import Weighting, read_design, spread_of_scores
from ..doubts import Doubted, Doubts, predict_censoring
from ..estimates import standardise
from .predictions import add_predictions, add_times

Ties = Literal["before", "after"]


@in_usual_modes
def auc(
    time: Column,
    event: Codes | None,
    score: Column,
    *,
    at: Numbers,
    ties: Ties = "before",
    weight: Column | None = None,
    cluster: Labels | None = None,
    weighting: Weighting = "counts",
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "AUC":
    """The chance that a unit that failed by the time ``at`` has a higher ``score`` than one that outlived it.

    Equal scores count half. The failures are weighted for those that censoring hid, which assumes that censoring does
    not depend on the covariates. The data arguments are those of `concordance`.

    Args:
        score: A risk for each row, so that higher means sooner. For a list of times it may be (..., rows, times).
        ties: A failure's weight allows for the censoring ``"before"`` its time, as in R's timeROC, or also for that
            at its time, which is ``"after"`` and is what scikit-survival does.

    Examples:
        >>> auc([1, 2, 3, 4], [1, 1, 0, 1], [9, 5, 7, 1], at=[1, 2]).estimate
        array([1.  , 0.75])
    """
    batch = records(time, event, None, weight, by, dtype)
    times, shape = add_times(batch, at), as_numeric("score", score).shape
    by_time = shape[-2:] == (batch.rows, *times.shape) and times.ndim == 1 and len(shape) > np.ndim(one_column(time))
    add_predictions(batch, "score", score, FINITE, by_time=by_time)
    read_design(batch, cluster, weighting)
    plan = Plan(cost=lambda rows: rows * times.size, prepare=_with_ranks)
    found = batch.fit(_fit, plan, ties=one_of("ties", ties, ("before", "after")), weighting=weighting)
    found._warn_of_doubts()
    return found


def _with_ranks(xp: Any, data: dict[str, Any]) -> dict[str, Any]:
    """For `Plan.prepare`: the rows ``by_score``, and where in that order each new score begins."""
    score = xp.where(xp.isnan(data["score"]), np.inf, data["score"])  # a row of weight 0 may hold anything
    by_score = sorted_order(xp, None, score).astype("int32")
    ranked = in_order(score, by_score)
    rest = {name: values for name, values in with_order(xp, data).items() if name != "score"}
    return rest | {"by_score": by_score, "is_new_score": ranked != shift_right(ranked, np.nan)}


def _fit(
    time: Array,
    event: Array,
    order: Array,
    by_score: Array,
    is_new_score: Array,
    at: Array,
    ties: Ties,
    weighting: Weighting,
    weight: Array | None = None,
    cluster: Array | None = None,
) -> "AUC":
    units = Units(time, event, weight=weight)
    sets, weights = risk_sets(units, order), units.weights
    place_of_row = sets.by_row(indices_of(time), len(time))
    last_tied = runs_of(sets.first == indices_of(time))[1] - 1

    def at_time(t: Array, by_score: Array, is_new_score: Array) -> tuple[Array, ...]:
        places, (first, end) = entries_at(place_of_row, by_score), runs_of(is_new_score)
        is_later = (sets.time > t * (1 + tie_tolerance(t))) & (sets.weight > 0)
        # Where the study ends at that very time, those who are censored then have survived it.
        is_control = jnp.where(is_later.any(), is_later, ~sets.failed & (sets.time >= t * (1 - tie_tolerance(t))))
        is_case = sets.failed & ~is_later

        def area(weights: Array) -> Array:
            own = sets._replace(weight=sets.sorted(weights))
            uncensored = own.product_limit(~own.failed)
            uncensored = own.before(uncensored, 1) if ties == "before" else entries_at(uncensored, last_tied)
            cases = entries_at(jnp.where(is_case, own.weight / uncensored, 0), places)
            controls = prefix_sums(entries_at(jnp.where(is_control, own.weight, 0), places))
            beaten = (entries_at(controls, first) + entries_at(controls, end)) / 2
            return safe_divide(cases @ beaten, cases.sum() * controls[-1])

        estimate, influence = jax.value_and_grad(area)(weights)
        se = safe_sqrt(spread_of_scores(influence[None], weights, cluster, weighting)[0, 0])
        failed, survived = sets.weight @ is_case, sets.weight @ is_control
        below = prefix_sums(entries_at(sets.weight, places))
        rank = with_entries(jnp.zeros_like(time), places, entries_at(below, first) + entries_at(below, end))
        standard = standardise(rank[None], sets.weight)[0]
        depends = predict_censoring(sets, standard, ~sets.failed & ~is_later, sets.weight[None] > 0, weighting)[0]
        return *nan_unless((failed > 0) & (survived > 0), (jnp.clip(estimate, 0, 1), se)), failed, survived, depends

    times = at.reshape(-1)
    if by_score.ndim == 2:
        found = map_independent(at_time, times, by_score, is_new_score)
    else:
        found = map_independent(lambda t: at_time(t, by_score, is_new_score), times)
    estimate, se, failed, survived, depends = (x.reshape(at.shape) for x in found)
    status = first_status(
        (weights.sum() == 0, Status.NO_DATA),
        (jnp.any(failed == 0), Status.NO_EVENTS),
        (jnp.any(survived == 0), Status.SHORT_FOLLOW_UP),
    )
    return AUC(
        status=status,
        time=at,
        estimate=estimate,
        se=se,
        failed=failed,
        survived=survived,
        _predicts_censoring=depends.any(),
    )


class AUC(Doubted):
    """The ``estimate`` at each ``time``, with its standard error ``se`` by the infinitesimal jackknife.

    The error takes the scores as given. Where a status is not ok, only the times at fault are NaN.

    Attributes:
        failed, survived: The units that were seen to fail by each time, and to outlive it.
    """

    time: Float[Numeric, "*batch"] | Float[Numeric, "*batch times"]
    estimate: Float[Numeric, "*batch"] | Float[Numeric, "*batch times"]
    se: Float[Numeric, "*batch"] | Float[Numeric, "*batch times"]
    failed: Float[Numeric, "*batch"] | Float[Numeric, "*batch times"]
    survived: Float[Numeric, "*batch"] | Float[Numeric, "*batch times"]
    _predicts_censoring: Bool[Numeric, "*batch"]

    _chart_kinds = ("auc",)

    def interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Pointwise bounds that are normal on the logit scale."""
        area = self.estimate
        return normal_bounds(area, safe_divide(self.se, area * (1 - area)), level, side, scale="logit")

    def _messages(self) -> dict[Status, str]:
        text = "The AUC is NaN at a time by which nothing had failed, or that nobody outlived. At any others it stands."
        return super()._messages() | dict.fromkeys((Status.NO_EVENTS, Status.SHORT_FOLLOW_UP), text)

    def _doubts(self) -> Doubts:
        return {
            "Censoring depends on the score, which biases the AUC. Score apart the groups that are censored alike.": (
                self._predicts_censoring
            ),
            "Only a unit or two failed by one of the times, or outlived it, so its error can be far too small.": (
                self._has_under(3)
            ),
        }

    def _notes(self) -> list[str]:
        few = "Where under 10 units failed by a time, or outlived it, the bounds tend to be too narrow."
        return super()._notes() + [few] * bool(self._has_under(10))

    def _has_under(self, units: int) -> Numeric:
        fewest = np.minimum(self.failed, self.survived).reshape(*self.batch_shape, -1)
        return np.any((fewest > 0) & (fewest < units), axis=-1)

    def _main_figure(self) -> str:
        return "estimate"

    def _estimate_of(self, name: str) -> tuple[Any, Any]:
        return (self.estimate, self.se) if name in ("estimate", "auc") else super()._estimate_of(name)

    def _interval_of(self, name: str, level: float) -> Bounds | None:
        return self.interval(level=level) if name in ("estimate", "auc") else None

    def _headline(self) -> dict[str, Any]:
        return {"time": self.time, "estimate": self.estimate, "se": self.se}

    def _rows(self, level: float) -> Table:
        lower, upper = self.interval(level=level)
        columns = self._headline() | {"lower": lower, "upper": upper, "failed": self.failed, "survived": self.survived}
        return Table({name: values.reshape(len(self), -1) for name, values in columns.items()})

    def _chart(self, kind: str, level: float) -> Chart:
        order = np.argsort(np.ravel(self.time))
        time, area, *band = (np.ravel(x)[order] for x in (self.time, self.estimate, *self.interval(level=level)))
        series = Series(time, area, "", "line" if len(time) > 10 else "points", band)
        return Chart("time", f"AUC, with {percent(level)} interval", [series], anchor=0.5)
