"""The mean cumulative function of repairs, with errors that assume no Poisson process."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...engine.methods import as_points, lookup
from ...engine.platform import running_sum_within
from ...engine.programs import Plan
from ...numerics.arrays import indices_of, nan_unless, safe_divide, safe_sqrt, shift_right
from ...numerics.checks import NUMBER
from ...numerics.curves import entry_at, piece_holding, steps_passed
from ...numerics.intervals import Bounds, Side, normal_bounds
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ...results.chart import Chart, Series
from ...results.fields import curve
from ...results.result import first_status
from ...results.status import Status
from ...results.table import Table
from ...results.text import percent
from ...survival.risk_table import LifeTable
from .common_beta import CommonBeta, are_counts, common_beta
from .spans import Spans, by_system_and_age, read_log

_FEW_SYSTEMS = 30


@in_usual_modes
def mean_cumulative(
    time: Column,
    event: Codes,
    system: Labels,
    *,
    entry: Column | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "MeanCumulative":
    """The mean number of repairs per system by each age: the sum of the repairs over the systems then watched.

    Args:
        time: (..., rows) The system's age at each repair, and at the end of its watch.
        event: The number of repairs, or their cost. 0 ends the system's watch.
            Words such as "repair" and "end" serve too, and then "start" begins a watch in place of ``entry``.
        system: Whose row it is.
        entry: The age from which the system was watched, or from which this row watches it. The watch can have gaps.
        weight: How many times over the row's repairs count. Weight 0 pads a ragged batch, so give an end row 1.
        by: A label for each row, to split long columns into groups.
        dtype: ``"float32"`` trades accuracy for speed on an accelerator.

    Examples:
        >>> fit = mean_cumulative([100, 350, 600, 500, 200, 300], [1, 1, 0, 0, 1, 0], list("aaabcc"))
        >>> fit.mean_count([250, 400]).round(4).tolist()
        [0.6667, 1.1667]
    """
    batch = read_log(time, event, system, entry, weight, by, dtype)
    has_entry = batch.values_of("entry") is not None
    plan = Plan(prepare=by_system_and_age, work="light", curve_length=lambda rows: 2 * rows if has_entry else rows + 1)
    return batch.fit(_fit, plan, has_entry=has_entry)


def _fit(**rows: Any) -> "MeanCumulative":
    spans = Spans.of(**rows)
    watched_after, systems = jnp.cumsum(spans.by_age(1, -1)), spans.is_last.sum().astype(spans.ages.dtype)
    at_risk, events = shift_right(watched_after, 0), spans.by_age(0, spans.repairs)
    # Repairs on delivery count among all systems that were watched from 0.
    at_risk = at_risk.at[0].set(spans.begins_on_delivery.sum().astype(at_risk.dtype))
    is_age = indices_of(events) < spans.length
    has_gap = jnp.cumsum(is_age & (at_risk == 0) & (indices_of(events) > 0)) > 0
    status = first_status((systems == 0, Status.NO_DATA), (has_gap[-1], Status.RISK_SET_GAP))
    counts: dict[str, Any] = {"time": spans.ages, "at_risk": at_risk, "events": events}
    counts["censored"] = spans.by_age(0, spans.is_last.astype(events.dtype))
    due = jnp.cumsum(safe_divide(events, at_risk**2))
    curves: dict[str, Any] = {
        "estimate": jnp.cumsum(safe_divide(events, at_risk)),
        "robust_variance": nan_unless(systems > 1, _robust_variance(spans, due, at_risk, watched_after)),
        "poisson_variance": due,
    }
    is_counted = are_counts(spans.repairs)
    return MeanCumulative(
        status=status,
        n=systems,
        n_events=events.sum(),
        length=spans.length,
        common_beta=common_beta(spans, is_counted),
        _has_costs=~is_counted,
        **nan_unless(is_age, counts),
        **nan_unless(is_age & ~has_gap, curves),
    )


def _robust_variance(spans: Spans, due: Array, at_risk: Array, watched_after: Array) -> Array:
    """Lawless and Nadeau's: the sum over systems of U^2, where U adds up (own repairs - mean repairs) / at risk.

    While a system is watched and not repaired, its U is a constant less ``due``, which all systems share. So three
    running sums over the ages stand in for a matrix of systems by ages.
    """
    due = jnp.append(due, 0)  # for padding
    at_start, at_stop = due[spans.start_slot], due[spans.stop_slot]
    # A system that is watched from 0 shares in the repairs on delivery, at the first age itself.
    on_delivery = jnp.where(spans.begins_on_delivery, due[0], 0)
    gain = safe_divide(spans.repairs, jnp.append(at_risk, 0)[spans.stop_slot]) - (at_stop - at_start) - on_delivery
    after = running_sum_within(gain, spans.system)
    before = after - gain
    constant = before - on_delivery + at_start
    squares = jnp.cumsum(spans.by_age(constant**2 - before**2, after**2 - constant**2))
    variance = squares - due[:-1] * (2 * jnp.cumsum(spans.by_age(constant, -constant)) - due[:-1] * watched_after)
    return jnp.maximum(variance, 0)


class MeanCumulative(LifeTable):
    """The mean cumulative function. Past the last age that was watched it is NaN.

    Attributes:
        n, n_events: Systems and repairs. ``censored`` counts the watches that end at each of ``time``.
        estimate: The mean count at each of ``time``.
        robust_variance: Lawless and Nadeau's (1995), which allows systems to differ. It is NaN for one system.
        poisson_variance: What it would be if all systems followed one Poisson process.
        common_beta: Crow's test that the systems share a beta, which one Crow-AMSAA fit to them all assumes. It has
            ``beta``, ``statistic``, ``df`` and ``p_value``, and uses the systems that were watched throughout.
            The test is NaN where the repairs look like costs and not like counts.
    """

    estimate: Float[Numeric, "*batch times"] = curve()
    robust_variance: Float[Numeric, "*batch times"] = curve()
    poisson_variance: Float[Numeric, "*batch times"] = curve()
    common_beta: CommonBeta = eqx.field(kw_only=True)
    _has_costs: Bool[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)

    _chart_kinds = ("mean_count",)

    @lookup(t=NUMBER)
    def mean_count(self, t: Setting) -> Numeric:
        """The repairs per system by age ``t``."""
        return self._at(t, self.estimate)

    @lookup(t=NUMBER)
    def standard_error(self, t: Setting) -> Numeric:
        """The robust standard error of the mean count."""
        return safe_sqrt(self._at(t, self.robust_variance))

    @lookup(t=NUMBER)
    def mean_count_interval(self, t: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Pointwise bounds from the robust error, normal on the log scale. They are (0, 0) before the first repair."""
        mean = self._at(t, self.estimate)
        se = safe_sqrt(safe_divide(self._at(t, self.robust_variance), mean**2))
        return normal_bounds(mean, se, level, side, scale="log")

    interval = mean_count_interval

    @lookup()
    def _at_the_end(self) -> tuple[Numeric, ...]:
        return tuple(entry_at(values, self.length - 1) for values in (self.time, self.estimate, self.robust_variance))

    def _at(self, t: Setting, values: Numeric) -> Array:
        is_watched = piece_holding(self.time, as_points(t)) < self.length
        return nan_unless(is_watched, self._value_after(steps_passed(self.time, t), values, 0))

    def _messages(self) -> dict[Status, str]:
        return super()._messages() | {
            Status.RISK_SET_GAP: (
                "No system was watched for a while, so the count past the gap is unknown. Estimates up to it stand."
            )
        }

    def _headline(self) -> dict[str, Any]:
        end, mean, variance = self._at_the_end()
        figures = {"systems": self.n, "events": self.n_events, "end": end, "mean_count": mean, "se": np.sqrt(variance)}
        return figures | {"common_beta_p_value": self.common_beta.p_value}

    def _rows(self, level: float) -> Table:
        errors = {"se": np.sqrt(self.robust_variance), "poisson_se": np.sqrt(self.poisson_variance)}
        return self._counts().beside(mean_count=self.estimate, **errors)

    def _notes_on_bounds(self) -> list[str]:
        if self.n == 1:
            return ["One system says nothing of how systems differ, so there is no robust error."]
        return [f"With under {_FEW_SYSTEMS} systems the robust bounds are too narrow."] * bool(
            1 < self.n < _FEW_SYSTEMS
        )

    def _notes(self) -> list[str]:
        differ = "The systems do not seem to share a beta, so one power law describes only their average."
        costs = "The repairs look like costs and not like counts, so there is no test of a common beta."
        return (
            self._notes_on_bounds() + [differ] * bool(self.common_beta.p_value < 0.01) + [costs] * bool(self._has_costs)
        )

    def _chart(self, kind: str, level: float) -> Chart:
        label, band = f"mean count, {percent(level)} robust band", self.mean_count_interval(self.time, level=level)
        line = Series(self.time, self.estimate, label, "steps", band)
        return Chart("time", "repairs per system", [line], at_risk=self._numbers_at_risk)
