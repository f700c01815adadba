"""A hazard that is constant on pieces: between failures, between given breaks, or between change points."""

from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..engine import limits
from ..engine.limits import require_within
from ..engine.methods import as_points, lookup
from ..numerics.arrays import (
    count_true,
    fill_nan,
    indices_of,
    nan_unless,
    prefix_sums,
    safe_divide,
    safe_log,
    safe_sqrt,
    segment_sum,
    shift_right,
)
from ..numerics.checks import NON_NEGATIVE, POSITIVE, PROBABILITY, one_of, whole_number
from ..numerics.curves import count_before, entry_at, entry_before, piece_holding
from ..numerics.intervals import log_interval
from ..numerics.precision import rounding_tolerance, tie_tolerance
from ..numerics.segments import best_partitions
from ..numerics.tracing import array_namespace, in_usual_modes
from ..numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ..results.chart import Chart, Series
from ..results.fields import curve
from ..results.result import Result
from ..results.status import Status
from ..results.table import Table
from ._kaplan_meier import product_limit
from ._records import SORTED, records
from ._risk_table import RiskTable, Rows, risk_table


@in_usual_modes
def piecewise_exponential(
    time: Column,
    event: Codes | None = None,
    *,
    breaks: Setting | None = None,
    change_points: int | Literal["auto"] | None = None,
    max_change_points: int = 5,
    min_events: Setting = 5,
    penalty: Setting | None = None,
    method: Literal["exposure", "malla-mukerjee"] = "exposure",
    entry: Column | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "PiecewiseExponential":
    """The hazard in each piece (a, b] is its failures over its exposure, and S = exp(-integral).

    By default a piece ends at each failure (Kim and Proschan 1991). The data arguments are `kaplan_meier`'s.

    Args:
        breaks: Where the pieces end, in rising order. The last piece runs to the end of the data.
        change_points: Find this many breaks among the failure times, with the globally best likelihood.
            ``"auto"`` chooses the number, up to ``max_change_points``.
        min_events: The fewest failures in a piece between change points.
        penalty: What "auto" charges for a change point, on the scale of twice the log-likelihood. The default
            is 3 log(failures): one log for the hazard, as in BIC, and two for the search over places.
        method: ``"malla-mukerjee"`` spreads each Kaplan-Meier jump over its interval, and adds the exponential
            tail that keeps the Kaplan-Meier mean (Malla and Mukerjee 2010).

    Example:
        >>> piecewise_exponential([1, 2, 3, 4], [1, 0, 1, 1], breaks=[1]).rate.round(3).tolist()
        [0.25, 0.333]
    """
    one_of("method", method, ("exposure", "malla-mukerjee"))
    if (breaks is not None) + (change_points is not None) + (method != "exposure") > 1:
        raise ValueError("breaks, change_points and method='malla-mukerjee' each set the pieces: give only one.")
    batch = records(time, event, entry, weight, by, dtype)
    if breaks is not None:
        batch.breaks(breaks)
        return batch.fit(_fit_breaks, SORTED)
    if change_points is None:
        return batch.fit(_fit_failures, SORTED, method=method)
    auto = isinstance(change_points, str) and change_points == "auto"
    name, most = ("max_change_points", max_change_points) if auto else ("change_points", change_points)
    most = whole_number(name, most, least=0, other="" if auto else ", or 'auto'")
    require_within(limits.PHASES, most + 1, f"{most + 1:,} pieces", f"Lower {name}.")
    search = f"A search for change points among {batch.longest:,} rows"
    require_within(
        limits.SEARCHED_TIMES, batch.longest, search, "Join equal rows into one with a weight, or give the breaks."
    )
    batch.setting("min_events", min_events, POSITIVE)
    if penalty is not None:
        batch.setting("penalty", penalty, NON_NEGATIVE)
    return batch.fit(_fit_change_points, SORTED, most=most, auto=auto)


def _fit_failures(rows: Rows, method: str) -> "PiecewiseExponential":
    table = risk_table(rows)
    failed, size = table.events > 0, len(table.time)
    piece = jnp.cumsum(failed, dtype=jnp.int32) - failed
    pieces = count_true(failed)
    end, events, at_risk = (
        segment_sum(jnp.where(failed, x, 0), piece, size) for x in (table.time, table.events, table.at_risk)
    )
    inside = indices_of(end) < pieces
    width = jnp.where(inside, end - shift_right(end, table.start), 0)
    exposure = jnp.where(inside, segment_sum(table.exposure, piece, size), 0)
    # Time at risk after the last failure saw none, so the last rate must not run on through it.
    tail = jnp.where(
        jnp.any((piece == pieces) & (table.exposure > 0)), 0, safe_divide(events, exposure, jnp.inf)[pieces - 1]
    )
    # A failure at time 0 has no exposure. As its piece shrinks, its share of the hazard tends to d / n.
    increment = jnp.where(width > 0, safe_divide(events * width, exposure), safe_divide(events, at_risk))
    if method == "malla-mukerjee":
        increment, exposure = safe_divide(events, at_risk), at_risk * width
        cumulative = jnp.cumsum(increment)
        own_area = jnp.sum(
            jnp.exp(-shift_right(cumulative, 0)) * width * safe_divide(-jnp.expm1(-increment), increment)
        )
        kaplan_meier_area = jnp.sum(
            shift_right(product_limit(table), 1) * (table.time - shift_right(table.time, table.start))
        )
        # Where a censoring comes last, its area counts too: the mean is that of a failure placed there.
        tail = safe_divide(jnp.exp(-cumulative[-1]), jnp.abs(kaplan_meier_area - own_area), jnp.inf)
        tail = jnp.where(kaplan_meier_area > own_area, tail, jnp.inf)
    status = table.status((pieces == 0, Status.NO_EVENTS))
    last_known = jnp.where(table.known, table.time, 0).max()
    return _result(table, status, pieces, end, events, exposure, increment, end <= last_known, tail)


def _fit_breaks(rows: Rows, breaks: Array) -> "PiecewiseExponential":
    return _between(risk_table(rows), breaks)


def _between(table: RiskTable, breaks: Array, *cases: tuple[Array, Status]) -> "PiecewiseExponential":
    last, pieces = table.time[-1], count_true(breaks > 0) + 1
    edges = jnp.append(fill_nan(breaks, jnp.inf), jnp.inf)
    step = jnp.minimum(jnp.searchsorted(table.time, edges), len(table.time) - 1)
    overhang = table.time[step] - jnp.minimum(edges, last)
    cumulative = jnp.cumsum(table.exposure)[step] - table.at_risk[step] * overhang
    cumulative -= jnp.where(overhang > 0, table.tie_exposure[step], 0)  # those rows lie beyond the edge
    exposure = cumulative - shift_right(cumulative, 0)
    exposure = jnp.where(exposure > cumulative * 8 * jnp.finfo(last.dtype).eps, exposure, 0)
    events = segment_sum(table.events, jnp.searchsorted(edges * (1 + tie_tolerance(edges)), table.time), len(edges))
    end = jnp.where(edges < jnp.inf, edges, jnp.maximum(last, fill_nan(breaks).max(initial=0)))
    increment = safe_divide(events * (end - shift_right(end, table.start)), exposure)
    empty = jnp.any((exposure == 0) & (indices_of(end) < pieces))
    status = table.status(*cases, (empty, Status.NOT_IDENTIFIED), gaps=False)
    known = (exposure > 0) & ((status == 0) | (status == Status.NOT_IDENTIFIED.value))
    result = _result(table, status, pieces, end, events, exposure, increment, known, None)
    return result._replace(breaks=breaks)


def _fit_change_points(
    rows: Rows, min_events: Array, most: int, auto: bool, penalty: Array | None = None
) -> "PiecewiseExponential":
    table = risk_table(rows)
    events, exposure = jax.lax.stop_gradient((prefix_sums(table.events), prefix_sums(table.exposure)))

    def score(b: Array) -> Array:
        d, e = events[b] - events[:-1], exposure[b] - exposure[:-1]
        may_end = (table.events[b - 1] > 0) | (b == table.length)
        enough = (d >= min_events * (1 - rounding_tolerance(d))) | (indices_of(d) == 0) & (b == table.length)
        return jnp.where(may_end & enough & (e > 0), d * safe_log(safe_divide(d, e)) - d, -jnp.inf)

    totals, cuts = best_partitions(score, len(table.time), table.length, most + 1, events.dtype)
    if penalty is None:
        penalty = 3 * jnp.log(jnp.maximum(events[-1], 2))
    chosen = jnp.argmax(2 * totals - penalty * indices_of(totals)) if auto else most
    impossible = totals[chosen] == -jnp.inf
    breaks = nan_unless((indices_of(cuts) < chosen) & ~impossible, table.time[cuts[chosen] - 1])
    return _between(table, breaks, (impossible, Status.TOO_FEW_EVENTS))


def _result(
    table: RiskTable,
    status: Array,
    pieces: Array,
    end: Array,
    events: Array,
    exposure: Array,
    increment: Array,
    known: Array,
    tail: Array | None,
) -> "PiecewiseExponential":
    inside = indices_of(end) < pieces
    rate = safe_divide(events, exposure, jnp.inf)
    terms = jnp.where(inside, events * safe_log(safe_divide(events, exposure)) - events, 0)
    known_so_far = jnp.cumsum(~known) == 0
    return PiecewiseExponential(
        status=status,
        n=table.units,
        n_events=table.events.sum(),
        start=table.start,
        loglik=nan_unless(status == 0, jnp.where(jnp.any(inside & (exposure == 0)), jnp.inf, terms.sum())),
        tail_rate=nan_unless(status == 0, rate[jnp.maximum(pieces - 1, 0)] if tail is None else tail),
        length=pieces,
        time=nan_unless(inside, end),
        events=nan_unless(inside, events),
        exposure=nan_unless(inside, exposure),
        rate=nan_unless(inside & known, rate),
        rate_se=nan_unless(inside & known, safe_divide(safe_sqrt(events), exposure, jnp.inf)),
        cumulative=nan_unless(inside & known_so_far, jnp.cumsum(jnp.where(inside, increment, 0))),
    )


class _Place(NamedTuple):
    """Where a time lies on the curve."""

    cumulative: Array
    piece: Array
    partial: Array
    """The part of the cumulative hazard that comes from that piece."""


class PiecewiseExponential(Result):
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

    _chart_kinds = ("survival", "hazard")

    @lookup(t=NON_NEGATIVE)
    def hazard(self, t: Setting) -> Numeric:
        """The hazard at ``t``."""
        return nan_unless(as_points(t) >= self.start, self._rate_in(piece_holding(self.time, t)))

    @lookup(t=NON_NEGATIVE)
    def cumulative_hazard(self, t: Setting) -> Numeric:
        """The integral of the hazard from 0 to ``t``."""
        return self._at(t).cumulative

    @lookup(t=NON_NEGATIVE)
    def survival(self, t: Setting) -> Numeric:
        """S(t)."""
        return array_namespace(t).exp(-self._at(t).cumulative)

    @lookup(t=NON_NEGATIVE)
    def interval(self, t: Setting, *, level: float = 0.95) -> tuple[Numeric, Numeric]:
        """Pointwise bounds on S(t), normal on the log-log scale. They take the pieces as given."""
        xp, (hazard, piece, partial) = array_namespace(t), self._at(t)
        cumulative, events = fill_nan(self.cumulative), fill_nan(self.events)
        rises, own = cumulative - shift_right(cumulative, 0), xp.minimum(piece, self.length - 1)
        # Past the last piece, its own estimate goes on, so the two parts of the hazard move together.
        joint = xp.where(piece < self.length, 0, entry_at(rises, own))
        of_whole_pieces = entry_at(prefix_sums(safe_divide(rises**2, events)), piece)
        variance = of_whole_pieces + safe_divide(partial * (partial + 2 * joint), entry_at(events, own))
        lower, upper = log_interval(hazard, safe_divide(variance, hazard**2), level)
        return xp.exp(-upper), xp.exp(-lower)

    @lookup(p=PROBABILITY)
    def quantile(self, p: Setting) -> Numeric:
        """The time by which a share ``p`` has failed, or NaN if the curve never gets there."""
        target = -array_namespace(p).log1p(-as_points(p))
        piece = count_before(self.cumulative, target, inclusive=False)
        start, reached = entry_before(self.time, piece, self.start), entry_before(self.cumulative, piece, 0)
        rate = self._rate_in(piece)
        return nan_unless(rate > 0, start + safe_divide(target - reached, fill_nan(rate)))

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

    def _rows(self) -> Table:
        starts = np.concatenate([self.start[:, None], self.time], axis=-1)[:, :-1]
        columns = {name: getattr(self, name) for name in ("events", "exposure", "rate", "rate_se")}
        return Table({"start": starts, "end": self.time, **columns, "survival": np.exp(-self.cumulative)}, self.length)

    def _chart(self, kind: str, level: float) -> Chart:
        edges, label = np.append(self.start, self.time), f"piecewise exponential, {level:.0%} band"
        dividers = [] if self.breaks is None else self.breaks[~np.isnan(self.breaks)]
        if kind == "hazard":
            rate, events = (np.append(x, x[-1] if len(x) else np.nan) for x in (self.rate, self.events))
            band = log_interval(rate, 1 / np.where(events > 0, events, np.nan), level)
            return Chart("time", "hazard", [Series(edges, rate, label, "steps", band)], dividers=dividers)
        t = np.linspace(0, edges[-1], 256)
        line = Series(t, self.survival(t), label, band=self.interval(t, level=level))
        return Chart("time", "survival probability", [line], dividers=dividers)
