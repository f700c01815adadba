"""Turnbull's estimate of survival from inspections."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...engine.methods import as_points, lookup
from ...engine.programs import Plan
from ...numerics.arrays import indices_of, nan_unless, safe_divide, shift_left, suffix_sums
from ...numerics.checks import NUMBER, PROBABILITY
from ...numerics.curves import entry_before, first_time_when, piece_holding, steps_passed
from ...numerics.precision import by_precision
from ...numerics.tracing import array_namespace, in_usual_modes
from ...numerics.types import Column, DType, Labels, Numeric, Setting
from ...numerics.wording import worded
from ...results.chart import Chart, Series
from ...results.fields import curve
from ...results.result import first_status
from ...results.status import Status
from ...results.table import Table
from ...survival.curves import SurvivalCurve
from ...survival.follow_up import FollowedUp
from ...survival.records import records
from .turnbull_intervals import innermost_intervals, with_order_of_ends
from .turnbull_masses import Cover, find_masses

PLAN = Plan(prepare=with_order_of_ends, one_by_one=True, work="unknown", curve_length=lambda rows: rows)


@in_usual_modes
def turnbull(
    time: Column, upper: Column, *, weight: Column | None = None, by: Labels | None = None, dtype: DType | None = None
) -> "Turnbull":
    """The survival curve of greatest likelihood, where each unit failed in (time, upper] (Turnbull 1976).

    It assumes no family. With exact failures and censored units alone, it is Kaplan and Meier's estimate.

    Args:
        time: (..., rows) When the unit was last seen working, or 0 if it had failed by its first inspection.
        upper: When it was found failed. It is infinite if the unit still works, and ``time`` for an exact failure.
        weight: How many units each row stands for. Weight 0 pads a ragged batch.
        by: A label for each row, to split long columns into groups.
        dtype: ``"float32"`` trades accuracy for speed on an accelerator.

    Examples:
        >>> fit = turnbull([0, 100, 200], [100, 200, float("inf")], weight=[1, 3, 6])
        >>> fit.survival([100, 200]).round(6).tolist()
        [0.9, 0.6]
    """
    if upper is None:
        raise ValueError("upper must be numbers, got None. For times and events, use kaplan_meier.")
    for_samples = worded("parametric", "a family without --pool,")
    return records(time, None, None, weight, by, dtype, upper=upper, for_samples=for_samples).fit(fit_turnbull, PLAN)


def fit_turnbull(time: Array, upper: Array, order: Array, event: Array, weight: Array | None = None) -> "Turnbull":
    weight = jnp.where(time < jnp.inf, jnp.ones_like(time) if weight is None else weight, 0)
    n, intervals = weight.sum(), innermost_intervals(time, upper, order)
    is_interval = indices_of(time) < intervals.length
    cover = Cover(intervals.first, intervals.stop, safe_divide(weight, n), is_interval)
    masses, excess, converged = find_masses(cover)
    status = first_status((n == 0, Status.NO_DATA), (~converged, Status.NOT_CONVERGED))
    estimates: dict[str, Any] = {"mass": masses, "estimate": shift_left(suffix_sums(masses), 0)}
    return Turnbull(
        status=status,
        n=n,
        n_events=jnp.sum(jnp.where(upper < jnp.inf, weight, 0)),
        loglik=nan_unless(status == 0, n * cover.mean_loglik(masses)),
        gap=nan_unless(n > 0, n * excess),
        length=intervals.length,
        _known_to=nan_unless(
            status == 0, jnp.where(is_interval & (intervals.right == jnp.inf), intervals.left, jnp.inf).min()
        ),
        left=nan_unless(is_interval, intervals.left),
        right=nan_unless(is_interval, intervals.right),
        **nan_unless(is_interval & (status == 0), estimates),
    )


class Turnbull(FollowedUp, SurvivalCurve):
    """A survival curve that falls within the innermost intervals, and is level between them.

    `survival` puts each mass at the right end of its interval, and so is the highest of `survival_range`.

    Attributes:
        n, n_events: Units and failures, by weight.
        gap: A proven bound on how far ``loglik`` is from its maximum.
        length: How many innermost intervals there are. Past that, a curve holds NaN.
        left, right: Each interval is (left, right], or one instant. The last is infinite if units outlived the data.
        mass: The chance of failing in each. The data do not say where in the interval it lies.
        estimate: S at each ``right``.
    """

    n: Float[Numeric, "*batch"]
    n_events: Float[Numeric, "*batch"]
    loglik: Float[Numeric, "*batch"]
    gap: Float[Numeric, "*batch"]
    length: Int[Numeric, "*batch"]
    left: Float[Numeric, "*batch intervals"] = curve()
    right: Float[Numeric, "*batch intervals"] = curve()
    mass: Float[Numeric, "*batch intervals"] = curve()
    estimate: Float[Numeric, "*batch intervals"] = curve()

    _chart_kinds = ("survival",)

    @lookup(t=NUMBER)
    def survival_range(self, t: Setting) -> tuple[Numeric, Numeric]:
        """The lowest and highest S(t) that fit equally well. They differ inside an interval that has mass.

        They are not confidence bounds.
        """
        ended, begun = steps_passed(self.right, t), piece_holding(self.left, as_points(t))
        return self._after(array_namespace(t).maximum(begun, ended)), self._after(ended)

    @lookup(p=PROBABILITY, scans=True)
    def quantile(self, p: Setting) -> Numeric:
        """The first inspection by which a share ``p`` has failed, or NaN if the curve never gets there."""
        target = 1 - as_points(p)[..., None] + by_precision(p, double=1.5e-8, single=1e-5)
        return first_time_when(self.right, (self.estimate <= target) & (self.right < np.inf))

    def _read_survival(self, t: Any) -> Array:
        return self._after(steps_passed(self.right, t))

    def _after(self, steps: Any) -> Array:
        return nan_unless(self.ok, entry_before(self.estimate, steps, 1))

    def _headline(self) -> dict[str, Any]:
        fit = {"loglik": self.loglik, "gap": self.gap}
        return {"n": self.n, "events": self.n_events, "median": self.quantile(0.5), **fit}

    def _rows(self, level: float) -> Table:
        columns = {"left": self.left, "right": self.right, "mass": self.mass, "survival": self.estimate}
        return Table(columns, self.length)

    def _chart(self, kind: str, level: float) -> Chart:
        # Each interval is crossed in a straight line, within a box that shows what is unknown.
        time = np.append(0, np.column_stack([self.left, self.right]))
        levels = np.repeat(np.append(1, self.estimate), 2)[:-1]
        time, levels = time[time < np.inf], levels[time < np.inf]
        boxes = np.repeat(time, 2)[1:-1], (np.repeat(levels[1:], 2), np.repeat(levels[:-1], 2))
        series = [
            Series(time, levels, "Turnbull; any fall within a box fits as well"),
            Series(boxes[0], np.full(len(boxes[0]), np.nan), band=boxes[1]),
        ]
        return Chart("time", "survival probability", series, anchor=1)
