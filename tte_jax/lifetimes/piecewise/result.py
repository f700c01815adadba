"""A fitted piecewise exponential: its curves, quantiles and bounds."""

from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...engine.methods import as_points, lookup, per_fit, pointwise
from ...engine.programs import Plan
from ...numerics.arrays import fill_nan, nan_unless, prefix_sums, safe_divide, safe_sqrt, shift_right
from ...numerics.checks import NON_NEGATIVE, PROBABILITY
from ...numerics.curves import count_before, entry_at, entry_before, first_true, piece_holding
from ...numerics.intervals import Bounds, Side, normal_bounds, on_side, opposite, two_sided_level
from ...numerics.roots import bisect_root
from ...numerics.tracing import array_namespace
from ...numerics.types import Numeric, Setting
from ...results.cautions import beyond_the_data
from ...results.chart import Chart, Series
from ...results.fields import curve
from ...results.table import Table
from ...results.text import percent
from ...survival.curves import SurvivalCurve, hazard_bounds, mean_if_ended, survival_bounds, survival_of
from ...survival.decisions.forecast import Forecasting
from ...survival.decisions.outlook import InService, Outlook, by_delta_method
from ...survival.follow_up import FollowedUp, within_follow_up
from .change_points import ChangePointSet, Pieces

_OVER_THE_SET = Plan(cost=lambda _: 4096)
_DOUBLINGS = 30
"""Of the last time, within which a bound on a quantile is looked for."""


class _Place(NamedTuple):
    """Where a time lies on the curve."""

    cumulative: Array
    piece: Array
    partial: Array
    """The part of the cumulative hazard that comes from that piece."""


class PiecewiseExponential(FollowedUp, SurvivalCurve, Forecasting):
    """A hazard that is ``rate[i]`` on the piece that ends at ``time[i]``, and ``tail_rate`` after the last.

    Attributes:
        start: Where the first piece starts: 0, or the first entry if all units entered late.
        length: The number of pieces.
        events, exposure, rate, rate_se: By piece.
        cumulative: The cumulative hazard at the end of each piece.
        breaks: The given breaks or the change points, padded with NaN. None with a piece for each failure.
    """

    n: Float[Numeric, "*batch"]
    n_events: Float[Numeric, "*batch"]
    start: Float[Numeric, "*batch"]
    loglik: Float[Numeric, "*batch"]
    tail_rate: Float[Numeric, "*batch"]
    length: Int[Numeric, "*batch"]
    time: Float[Numeric, "*batch pieces"] = curve()
    events: Float[Numeric, "*batch pieces"] = curve()
    exposure: Float[Numeric, "*batch pieces"] = curve()
    rate: Float[Numeric, "*batch pieces"] = curve()
    rate_se: Float[Numeric, "*batch pieces"] = curve()
    cumulative: Float[Numeric, "*batch pieces"] = curve()
    breaks: Float[Numeric, "*batch breaks"] | None = eqx.field(default=None)
    _rivals: ChangePointSet | None = None  # named so in stored results

    _chart_kinds = ("survival", "hazard")
    _times = NON_NEGATIVE

    @within_follow_up
    @lookup(t=NON_NEGATIVE)
    def hazard(self, t: Setting) -> Numeric:
        """The hazard at ``t``."""
        return nan_unless(as_points(t) >= self.start, self._rate_in(piece_holding(self.time, t)))

    @within_follow_up
    def survival_interval(self, t: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Pointwise bounds on S(t), normal on the log-log scale.

        Change points that were found widen them, to hold the bounds for each member of their confidence set.
        One side at 0.95 has the set of two sides at 0.9.
        """
        return survival_bounds(self._hazard_bounds(t, level, opposite(side)))

    interval = survival_interval

    @within_follow_up
    def cumulative_hazard_interval(self, t: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Pointwise bounds on H(t). They are those of `survival_interval`, on this scale."""
        return self._hazard_bounds(t, level, side)

    @per_fit()
    def break_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Likelihood-ratio bounds on each change point that was found, with the others held where they are.

        ``level`` is rounded up to 0.2, 0.5, 0.8, 0.9, 0.95, 0.99 or 0.999. Above that, the bounds span the data.
        One side at 0.95 is that end of two sides at 0.9.
        """
        if self._rivals is None or self.breaks is None:
            raise ValueError("Only breaks that were found have bounds: fit with change_points.")
        bounds = self._rivals.break_bounds(two_sided_level(level, side))
        return on_side(*nan_unless(self.ok & ~jnp.isnan(self.breaks), bounds), side)

    @lookup(p=PROBABILITY)
    def quantile(self, p: Setting) -> Numeric:
        """The time by which a share ``p`` has failed, or NaN if the curve never gets there."""
        target = -array_namespace(p).log1p(-as_points(p))
        piece = count_before(self.cumulative, target, inclusive=False)
        start, reached = entry_before(self.time, piece, self.start), entry_before(self.cumulative, piece, 0)
        rate = self._rate_in(piece)
        return nan_unless(rate > 0, start + safe_divide(target - reached, fill_nan(rate)))

    @pointwise(_OVER_THE_SET, scans=True, p=PROBABILITY)
    def quantile_interval(self, p: Setting, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Where the bounds of `survival_interval` cross 1 - p, in the first piece that ends beyond it, or NaN."""
        target, last = -jnp.log1p(-as_points(p)), fill_nan(self.time).max()
        tail = last * 2 ** jnp.arange(1, _DOUBLINGS, dtype=last.dtype)
        grid = jax.lax.stop_gradient(jnp.concatenate([jnp.asarray(self.start)[None], fill_nan(self.time, last), tail]))

        def crossing(edge: int) -> Any:
            def bound(t: Array) -> Any:
                return self._read_hazard_bounds(t, level, opposite(side))[edge]

            place, is_crossed = first_true(bound(grid) >= target[..., None])
            low, high = entry_at(grid, place - 1), entry_at(grid, place)
            return nan_unless(is_crossed, bisect_root(lambda t: bound(t) - target, low, high))

        return on_side(crossing(1), crossing(0), side)

    def mean_life(self) -> Numeric:
        """The area under S, with ``tail_rate`` after the last piece. If that is 0 it is NaN, with a warning.

        With late entry it is the mean life of the units that live to ``start``.
        """
        return mean_if_ended(*self._area())

    @lookup(scans=True)
    def _area(self) -> tuple[Numeric, Numeric]:
        xp, cumulative, start = array_namespace(self.n), fill_nan(self.cumulative), self.start[..., None]
        widths = fill_nan(self.time - xp.concatenate([start, self.time[..., :-1]], axis=-1))
        before = shift_right(cumulative, 0)
        rises = xp.where(widths > 0, cumulative - before, 0)
        pieces = (xp.exp(-before) * widths * safe_divide(-xp.expm1(-rises), rises, 1)).sum(axis=-1)
        left = survival_of(entry_at(cumulative, self.length - 1))
        area = self.start + pieces + safe_divide(left, fill_nan(self.tail_rate))
        return area, nan_unless(self.ok, xp.where(self.tail_rate > 0, 0, left))

    def _outlook(self, service: InService, horizons: Array) -> Outlook:
        """The breaks are taken as known. For the bounds, a piece with no failures gets half of one."""
        widths = fill_nan(self.time - shift_right(self.time, self.start))
        events = jnp.where(self.events == 0, 0.5, fill_nan(self.events))

        tail = fill_nan(safe_divide(self.tail_rate, entry_at(self.rate, self.length - 1)))

        def hazard(rates: Array, t: Array) -> Array:
            piece = jnp.minimum(count_before(self.time, t, inclusive=True), self.length)
            elapsed = jnp.maximum(t - entry_before(self.time, piece, self.start), 0)
            return (
                entry_at(prefix_sums(rates * widths), piece)
                + entry_at(rates, jnp.minimum(piece, self.length - 1))
                * jnp.where(piece < self.length, 1, tail)
                * elapsed
            )

        rates = jnp.where(self.events == 0, safe_divide(0.5, fill_nan(self.exposure)), fill_nan(self.rate))

        def variance_of(slopes: Array) -> Array:
            return jnp.sum(safe_divide((slopes * rates) ** 2, events))

        outlook = by_delta_method(hazard, rates, variance_of, service, horizons, self.n_events)
        mean = jax.vmap(lambda h: service.failures(lambda t: hazard(fill_nan(self.rate), t), h)[0])(horizons)
        outlook = outlook._replace(mean=mean, unbiased=mean, shared=0 * outlook.shared)  # such rates have no bias
        is_known = (self.tail_rate > 0) | (service.oldest + horizons <= self._longest_watch())
        return jax.tree.map(lambda x: nan_unless(is_known.reshape(*[1] * (x.ndim - 1), -1), x), outlook)

    def _doubts_in_forecast(self, *, has_ages: bool) -> dict[str, Any]:
        advice, has_tail = "Use fewer and longer pieces, or fit a distribution.", self.tail_rate > 0
        return {
            (
                f"This fit has no rate after its last failure, so a forecast that passes its end is NaN. {advice}"
            ): ~has_tail,
            (
                "The last piece has under 5 failures, and its rate is carried on, so "
                f"the forecast may be far off. {advice}"
            ): (has_tail & (self._failures_in_last_piece() < 5)),
        }

    @lookup()
    def _failures_in_last_piece(self) -> Numeric:
        return entry_at(self.events, self.length - 1)

    def _longest_watch(self) -> Any:
        return fill_nan(self.time).max()

    def _hazard_bounds(self, t: Setting, level: float, side: Side) -> Bounds:
        """A confidence set needs a program."""
        return (self._bounds_for_pieces if self._rivals is None else self._bounds_over_set)(t, level, side)

    @lookup(t=NON_NEGATIVE)
    def _bounds_for_pieces(self, t: Setting, level: float, side: Side) -> Bounds:
        return self._read_hazard_bounds(t, level, side)

    @pointwise(_OVER_THE_SET, scans=True, t=NON_NEGATIVE)
    def _bounds_over_set(self, t: Setting, level: float, side: Side) -> Bounds:
        return self._read_hazard_bounds(t, level, side)

    def _read_cumulative_hazard(self, t: Any) -> Array:
        return self._at(t).cumulative

    def _read_hazard_bounds(self, t: Any, level: float, side: Side) -> Bounds:
        least, most = self._bounds(t, level, side, 1)
        if self._rivals is None:
            return least, most
        pieces, shares = self._rivals.pieces(jnp.asarray(self.start), two_sided_level(level, side))
        lower, upper = jax.vmap(lambda own, share: self._with(own)._bounds(t, level, side, share))(pieces, shares)
        return jnp.minimum(least, lower.min(axis=0)), jnp.maximum(most, upper.max(axis=0))

    def _with(self, pieces: Pieces) -> Self:
        return self._replace(**pieces._asdict(), tail_rate=pieces.rate[pieces.length - 1])

    def _bounds(self, t: Any, level: float, side: Side, share_of_variance: Any) -> Bounds:
        xp, (hazard, piece, partial) = array_namespace(t), self._at(t)
        cumulative, events = fill_nan(self.cumulative), fill_nan(self.events)
        rises, own = cumulative - shift_right(cumulative, 0), xp.minimum(piece, self.length - 1)
        # Past the last piece, its own estimate goes on, so the two parts of the hazard move together.
        joint = xp.where(piece < self.length, 0, entry_at(rises, own))
        of_whole_pieces = entry_at(prefix_sums(safe_divide(rises**2, events)), piece)
        variance = of_whole_pieces + safe_divide(partial * (partial + 2 * joint), entry_at(events, own))
        return hazard_bounds(hazard, safe_sqrt(share_of_variance * variance), level, side)

    def _rate_in(self, piece: Array) -> Array:
        return array_namespace(piece).where(piece < self.length, entry_at(self.rate, piece), self.tail_rate)

    def _at(self, t: Any) -> _Place:
        piece = count_before(self.time, t, inclusive=True)
        elapsed = t - entry_before(self.time, piece, self.start)
        partial = array_namespace(t).where(elapsed > 0, self._rate_in(piece), 0) * elapsed
        return _Place(nan_unless(self.length > 0, entry_before(self.cumulative, piece, 0) + partial), piece, partial)

    def _headline(self) -> dict[str, Any]:
        figures = {"n": self.n, "events": self.n_events, "median": self.quantile(0.5), "pieces": self.length}
        return figures if self.breaks is None else figures | {"breaks": self.breaks, "rate": self.rate}

    def _rows(self, level: float) -> Table:
        starts = np.concatenate([self.start[:, None], self.time], axis=-1)[:, :-1]
        columns = {name: getattr(self, name) for name in ("events", "exposure", "rate", "rate_se")}
        return Table({"start": starts, "end": self.time, **columns, "survival": np.exp(-self.cumulative)}, self.length)

    def _notes(self) -> list[str]:
        return beyond_the_data("The median", self.quantile(0.5), np.nanmax(self.time, initial=0)) if self.ok else []

    def _chart(self, kind: str, level: float) -> Chart:
        edges, label = np.append(self.start, self.time), f"piecewise exponential, {percent(level)} band"
        dividers = [] if self.breaks is None else self.breaks[~np.isnan(self.breaks)]
        if kind == "hazard":
            rate, events = (np.append(x, x[-1] if len(x) else np.nan) for x in (self.rate, self.events))
            band = normal_bounds(rate, np.where(events > 0, events, np.nan) ** -0.5, level, scale="log")
            return Chart("time", "hazard", [Series(edges, rate, label, "steps", band)], dividers=dividers)
        t = np.linspace(0, edges[-1], 256)
        line = Series(t, self.survival(t), label, band=self.survival_interval(t, level=level))
        return Chart("time", "survival probability", [line], dividers=dividers, anchor=1)
