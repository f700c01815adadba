"""A fitted piecewise exponential: its curves, quantiles and bounds."""

from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...engine.methods import as_points, lookup, per_fit
from ...engine.programs import Plan
from ...numerics.arrays import fill_nan, nan_unless, prefix_sums, safe_divide, shift_right
from ...numerics.checks import NON_NEGATIVE, PROBABILITY
from ...numerics.curves import count_before, entry_at, entry_before, piece_holding
from ...numerics.intervals import Bounds, log_interval
from ...numerics.tracing import array_namespace
from ...numerics.types import Numeric, Setting
from ...results.cautions import beyond_the_data
from ...results.chart import Chart, Series
from ...results.fields import curve
from ...results.table import Table
from ...results.text import percent
from ...survival.follow_up import FollowedUp, within_follow_up
from .change_points import Pieces, RivalBreaks


class _Place(NamedTuple):
    """Where a time lies on the curve."""

    cumulative: Array
    piece: Array
    partial: Array
    """The part of the cumulative hazard that comes from that piece."""


class PiecewiseExponential(FollowedUp):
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
    _rivals: RivalBreaks | None = None

    _chart_kinds = ("survival", "hazard")

    @within_follow_up
    @lookup(t=NON_NEGATIVE)
    def hazard(self, t: Setting) -> Numeric:
        """The hazard at ``t``."""
        return nan_unless(as_points(t) >= self.start, self._rate_in(piece_holding(self.time, t)))

    @within_follow_up
    @lookup(t=NON_NEGATIVE)
    def cumulative_hazard(self, t: Setting) -> Numeric:
        """The integral of the hazard from 0 to ``t``."""
        return self._at(t).cumulative

    @within_follow_up
    @lookup(t=NON_NEGATIVE)
    def survival(self, t: Setting) -> Numeric:
        """S(t)."""
        return array_namespace(t).exp(-self._at(t).cumulative)

    @within_follow_up
    def interval(self, t: Setting, *, level: float = 0.95) -> Bounds:
        """Pointwise bounds on S(t), normal on the log-log scale.

        Change points that were found widen them, to hold the bounds for each rival that the data do not rule out.
        """
        return (self._interval_for_pieces if self._rivals is None else self._interval_with_rivals)(t, level)

    @per_fit()
    def break_interval(self, *, level: float = 0.95) -> Bounds:
        """Likelihood-ratio bounds on each change point that was found, with the others held where they are.

        ``level`` is rounded up to 0.2, 0.5, 0.8, 0.9, 0.95, 0.99 or 0.999. Above that, the bounds span the data.
        """
        if self._rivals is None or self.breaks is None:
            raise ValueError("Only breaks that were found have bounds: fit with change_points.")
        return nan_unless(self.ok & ~jnp.isnan(self.breaks), self._rivals.break_bounds(level))

    @lookup(p=PROBABILITY)
    def quantile(self, p: Setting) -> Numeric:
        """The time by which a share ``p`` has failed, or NaN if the curve never gets there."""
        target = -array_namespace(p).log1p(-as_points(p))
        piece = count_before(self.cumulative, target, inclusive=False)
        start, reached = entry_before(self.time, piece, self.start), entry_before(self.cumulative, piece, 0)
        rate = self._rate_in(piece)
        return nan_unless(rate > 0, start + safe_divide(target - reached, fill_nan(rate)))

    @lookup(t=NON_NEGATIVE)
    def _interval_for_pieces(self, t: Setting, level: float) -> Bounds:
        return self._bounds(t, level, 1)

    @per_fit(Plan(cost=lambda _: 4096), t=NON_NEGATIVE)
    def _interval_with_rivals(self, t: Setting, level: float) -> Bounds:
        rivals: Any = self._rivals
        pieces, shares = rivals.pieces(self.start, level)
        lower, upper = jax.vmap(lambda own, share: self._with(own)._bounds(t, level, share))(pieces, shares)
        own_lower, own_upper = self._bounds(t, level, 1)
        return jnp.minimum(own_lower, lower.min(axis=0)), jnp.maximum(own_upper, upper.max(axis=0))

    def _with(self, pieces: Pieces) -> Self:
        return self._replace(**pieces._asdict(), tail_rate=pieces.rate[pieces.length - 1])

    def _bounds(self, t: Any, level: float, share_of_variance: Any) -> tuple[Array, Array]:
        xp, (hazard, piece, partial) = array_namespace(t), self._at(t)
        cumulative, events = fill_nan(self.cumulative), fill_nan(self.events)
        rises, own = cumulative - shift_right(cumulative, 0), xp.minimum(piece, self.length - 1)
        # Past the last piece, its own estimate goes on, so the two parts of the hazard move together.
        joint = xp.where(piece < self.length, 0, entry_at(rises, own))
        of_whole_pieces = entry_at(prefix_sums(safe_divide(rises**2, events)), piece)
        variance = of_whole_pieces + safe_divide(partial * (partial + 2 * joint), entry_at(events, own))
        lower, upper = log_interval(hazard, safe_divide(share_of_variance * variance, hazard**2), level)
        return xp.exp(-upper), xp.exp(-lower)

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
            band = log_interval(rate, 1 / np.where(events > 0, events, np.nan), level)
            return Chart("time", "hazard", [Series(edges, rate, label, "steps", band)], dividers=dividers)
        t = np.linspace(0, edges[-1], 256)
        line = Series(t, self.survival(t), label, band=self.interval(t, level=level))
        return Chart("time", "survival probability", [line], dividers=dividers, anchor=1)
