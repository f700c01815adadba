"""The cumulative hazard."""

import math
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import digamma, polygamma
from jaxtyping import Array, Float

from ...engine.methods import lookup
from ...numerics.arrays import nan_unless, safe_divide, safe_sqrt, segment_sum
from ...numerics.checks import NUMBER, PROBABILITY, one_of
from ...numerics.curves import first_time_when, steps_passed
from ...numerics.intervals import Bounds, Side, opposite
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ...results.chart import Chart, Series
from ...results.fields import curve
from ...results.table import Table
from ...results.text import percent
from ...survival.curves import BoundedCurve, Steps, hazard_bounds, survival_bounds, survival_of
from ...survival.follow_up import within_follow_up
from ...survival.records import curve_plan, records
from ...survival.risk_table import LifeTable, Rows, life_table, risk_table
from ...survival.robust import Robust
from ...survival.sandwich import Weighting, read_design
from .influence import Clusters, Moves, at_own_time, plan_for


@in_usual_modes
def nelson_aalen(
    time: Column,
    event: Codes | None = None,
    *,
    ties: Literal["together", "units", "rows"] = "together",
    entry: Column | None = None,
    weight: Column | None = None,
    weighting: Weighting = "counts",
    cluster: Labels | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "NelsonAalen":
    """The Nelson-Aalen estimate: H(t) is the sum of d / n over the failure times up to t.

    The data arguments are those of `kaplan_meier`.

    Args:
        ties: ``"units"`` lets tied failures happen one after another: 1 / n + 1 / (n - 1) + ... (Fleming and
            Harrington). ``"rows"`` does so a row at a time, as R does. With sampling weights a row is one
            unit, so the two are the same.

    Examples:
        >>> float(nelson_aalen([1, 2, 3, 4], [1, 0, 1, 1]).cumulative_hazard(3))
        0.75
    """
    one_of("ties", ties, ("together", "units", "rows"))
    batch = records(time, event, entry, weight, by, dtype)
    plan = plan_for(curve_plan(entry, "light"), read_design(batch, cluster, weighting))
    if ties != "together" and (weight is None or weighting == "sampling"):
        ties = "units" if weight is None else "rows"
    return batch.fit(_fit, plan, ties=ties, weighting=weighting)


def _fit(rows: Rows, ties: str, weighting: Weighting) -> "NelsonAalen":
    table = risk_table(rows)
    tied_rows = segment_sum((rows["event"] > 0).astype(table.time.dtype), table.slot, len(table.time))

    def steps(events: Array, survivors: Array) -> tuple[Array, Array]:
        """The jump at each time, and its variance where the units are independent."""
        at_risk = survivors + events
        if ties == "together":
            return safe_divide(events, at_risk), safe_divide(events, at_risk**2)
        unit = safe_divide(events, tied_rows, 1) if ties == "rows" else 1
        before, after = at_risk / unit + 1, survivors / unit + 1
        return digamma(before) - digamma(after), (polygamma(1, after) - polygamma(1, before)) / unit

    fields, (jumps, variances) = life_table(table, table.status()), steps(table.events, table.survivors)
    if (clusters := Clusters.of(rows, table)) is None:
        variance = jnp.cumsum(variances)
    else:
        by_event, by_survivor = jax.grad(lambda *x: steps(*x)[0].sum(), (0, 1))(table.events, table.survivors)
        moves = Moves(at_own_time(by_event - by_survivor, table)[None], -by_survivor[None])
        fields, variance = fields | clusters.fields(weighting), jnp.maximum(clusters.covariance(moves)[0, 0], 0)
    estimate, variance = nan_unless(table.known, (jnp.cumsum(jumps), variance))
    return NelsonAalen(**fields, n_events=table.events.sum(), estimate=estimate, variance=variance)


class NelsonAalen(LifeTable, Robust, BoundedCurve):
    """A cumulative hazard: ``estimate`` and its ``variance`` at each of ``time``.

    S is exp(-H), and the bounds are normal on the scale of log H.
    """

    estimate: Float[Numeric, "*batch times"] = curve()
    variance: Float[Numeric, "*batch times"] = curve()

    _chart_kinds = ("cumulative_hazard",)

    interval = BoundedCurve.cumulative_hazard_interval

    @within_follow_up
    @lookup(t=NUMBER)
    def standard_error(self, t: Setting) -> Numeric:
        """The standard error of H(t)."""
        return safe_sqrt(self._at(t)[1])

    @lookup(p=PROBABILITY, scans=True)
    def quantile(self, p: Setting) -> Numeric:
        """The time by which exp(-H) has fallen to 1 - p, or NaN if it never gets there."""
        return self._steps.quantile(p)

    @lookup(p=PROBABILITY, scans=True)
    def quantile_interval(self, p: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Where the bounds of `survival_interval` cross 1 - p. NaN is a bound beyond the data."""
        band = survival_bounds(hazard_bounds(self.estimate, safe_sqrt(self.variance), level, opposite(side)))
        return self._steps.quantile_bounds(band, p, side)

    @property
    def _steps(self) -> Steps:
        return Steps(self.time, survival_of(self.estimate), self.length)

    def _read_cumulative_hazard(self, t: Any) -> Array:
        return self._value_after(steps_passed(self.time, t), self.estimate, 0)

    def _read_hazard_bounds(self, t: Any, level: float, side: Side) -> Bounds:
        hazard, variance = self._at(t)
        return hazard_bounds(hazard, safe_sqrt(variance), level, side)

    @lookup(scans=True)
    def _median(self) -> Numeric:
        return first_time_when(self.time, self.estimate >= math.log(2))

    def _at(self, t: Setting) -> tuple[Array, Array]:
        steps = steps_passed(self.time, t)
        return self._value_after(steps, self.estimate, 0), self._value_after(steps, self.variance, 0)

    def _headline(self) -> dict[str, Any]:
        return {"n": self.n, "events": self.n_events, "median": self._median()}

    def _rows(self, level: float) -> Table:
        return self._counts().beside(cumulative_hazard=self.estimate, se=np.sqrt(self.variance))

    def _chart(self, kind: str, level: float) -> Chart:
        grid = self._grid()
        label = f"Nelson-Aalen, {percent(level)} band"
        line = Series(grid, np.append(0, self.estimate), label, "steps", self.interval(grid, level=level))
        return Chart("time", "cumulative hazard", [line], at_risk=self._numbers_at_risk)
