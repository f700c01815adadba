"""A hazard that is constant on pieces: between failures, between given breaks, or between change points."""

from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.chart import Chart, Series
from ..core.checks import NON_NEGATIVE, POSITIVE, PROBABILITY, Numeric, one_of, whole_number
from ..core.intervals import log_interval
from ..core.methods import per_fit
from ..core.numerics import count, filled, index, lagged, log_or_zero, prefix_sums, ratio, root, sum_into
from ..core.precision import rounding
from ..core.result import Result, curve, only
from ..core.segments import best_partitions
from ..core.status import Status
from ._kaplan_meier import product_limit
from ._ledger import Ledger, Rows, tally
from ._records import SORTED, records


def piecewise_exponential(
    time: Any,
    event: Any = None,
    *,
    breaks: Any = None,
    change_points: int | Literal["auto"] | None = None,
    max_change_points: int = 5,
    min_events: Any = 5,
    penalty: Any = None,
    method: Literal["exposure", "malla-mukerjee"] = "exposure",
    entry: Any = None,
    weight: Any = None,
    by: Any = None,
    dtype: Any = None,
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
    batch.setting("min_events", min_events, POSITIVE)
    if penalty is not None:
        batch.setting("penalty", penalty, NON_NEGATIVE)
    return batch.fit(_fit_change_points, SORTED, most=most, auto=auto)


def _fit_failures(rows: Rows, method: str) -> "PiecewiseExponential":
    ledger = tally(rows)
    failed, size = ledger.events > 0, len(ledger.time)
    piece = jnp.cumsum(failed, dtype=jnp.int32) - failed
    pieces = count(failed)
    end, events, at_risk = (
        sum_into(jnp.where(failed, x, 0), piece, size) for x in (ledger.time, ledger.events, ledger.at_risk)
    )
    inside = index(end) < pieces
    width = jnp.where(inside, end - lagged(end, ledger.start), 0)
    exposure = jnp.where(inside, sum_into(ledger.exposure, piece, size), 0)
    # Time at risk after the last failure saw none, so the last rate must not run on through it.
    tail = jnp.where(
        jnp.any((piece == pieces) & (ledger.exposure > 0)), 0, ratio(events, exposure, jnp.inf)[pieces - 1]
    )
    # A failure at time 0 has no exposure. As its piece shrinks, its share of the hazard tends to d / n.
    increment = jnp.where(width > 0, ratio(events * width, exposure), ratio(events, at_risk))
    if method == "malla-mukerjee":
        increment, exposure = ratio(events, at_risk), at_risk * width
        cumulative = jnp.cumsum(increment)
        own_area = jnp.sum(jnp.exp(-lagged(cumulative, 0)) * width * ratio(-jnp.expm1(-increment), increment))
        kaplan_meier_area = jnp.sum(
            lagged(product_limit(ledger), 1) * (ledger.time - lagged(ledger.time, ledger.start))
        )
        # Where a censoring comes last, its area counts too: the mean is that of a failure placed there.
        tail = ratio(jnp.exp(-cumulative[-1]), jnp.abs(kaplan_meier_area - own_area), jnp.inf)
        tail = jnp.where(kaplan_meier_area > own_area, tail, jnp.inf)
    status = ledger.status((pieces == 0, Status.NO_EVENTS))
    last_known = jnp.where(ledger.known, ledger.time, 0).max()
    return _result(ledger, status, pieces, end, events, exposure, increment, end <= last_known, tail)


def _fit_breaks(rows: Rows, breaks: Array) -> "PiecewiseExponential":
    return _between(tally(rows), breaks)


def _between(ledger: Ledger, breaks: Array, *cases: tuple[Array, Status]) -> "PiecewiseExponential":
    last, pieces = ledger.time[-1], count(breaks > 0) + 1
    edges = jnp.append(filled(breaks, jnp.inf), jnp.inf)
    step = jnp.minimum(jnp.searchsorted(ledger.time, edges), len(ledger.time) - 1)
    overhang = ledger.time[step] - jnp.minimum(edges, last)
    cumulative = jnp.cumsum(ledger.exposure)[step] - ledger.at_risk[step] * overhang
    exposure = cumulative - lagged(cumulative, 0)
    exposure = jnp.where(exposure > cumulative * 8 * jnp.finfo(last.dtype).eps, exposure, 0)
    events = sum_into(ledger.events, jnp.searchsorted(edges * (1 + rounding(last)), ledger.time), len(edges))
    end = jnp.where(edges < jnp.inf, edges, jnp.maximum(last, filled(breaks).max(initial=0)))
    increment = ratio(events * (end - lagged(end, ledger.start)), exposure)
    empty = jnp.any((exposure == 0) & (index(end) < pieces))
    status = ledger.status(*cases, (empty, Status.NOT_IDENTIFIED), gaps=False)
    known = (exposure > 0) & ((status == 0) | (status == Status.NOT_IDENTIFIED.value))
    result = _result(ledger, status, pieces, end, events, exposure, increment, known, None)
    return result._replace(breaks=breaks)


def _fit_change_points(
    rows: Rows, min_events: Array, most: int, auto: bool, penalty: Array | None = None
) -> "PiecewiseExponential":
    ledger = tally(rows)
    events, exposure = jax.lax.stop_gradient((prefix_sums(ledger.events), prefix_sums(ledger.exposure)))

    def worth(b: Array) -> Array:
        d, e = events[b] - events[:-1], exposure[b] - exposure[:-1]
        may_end = (ledger.events[b - 1] > 0) | (b == ledger.length)
        enough = (d >= min_events * (1 - rounding(d))) | (index(d) == 0) & (b == ledger.length)
        return jnp.where(may_end & enough & (e > 0), d * log_or_zero(ratio(d, e)) - d, -jnp.inf)

    totals, cuts = best_partitions(worth, len(ledger.time), ledger.length, most + 1, events.dtype)
    if penalty is None:
        penalty = 3 * jnp.log(jnp.maximum(events[-1], 2))
    chosen = jnp.argmax(2 * totals - penalty * index(totals)) if auto else most
    impossible = totals[chosen] == -jnp.inf
    breaks = only((index(cuts) < chosen) & ~impossible, ledger.time[cuts[chosen] - 1])
    return _between(ledger, breaks, (impossible, Status.TOO_FEW_EVENTS))


def _result(
    ledger: Ledger,
    status: Array,
    pieces: Array,
    end: Array,
    events: Array,
    exposure: Array,
    increment: Array,
    known: Array,
    tail: Array | None,
) -> "PiecewiseExponential":
    inside = index(end) < pieces
    rate = ratio(events, exposure, jnp.inf)
    terms = jnp.where(inside, events * log_or_zero(ratio(events, exposure)) - events, 0)
    known_so_far = jnp.cumsum(~known) == 0
    return PiecewiseExponential(
        status,
        ledger.units,
        ledger.events.sum(),
        ledger.start,
        only(status == 0, jnp.where(jnp.any(inside & (exposure == 0)), jnp.inf, terms.sum())),
        only(status == 0, rate[jnp.maximum(pieces - 1, 0)] if tail is None else tail),
        pieces,
        *only(inside, (end, events, exposure)),
        *only(inside & known, (rate, ratio(root(events), exposure, jnp.inf))),
        only(inside & known_so_far, jnp.cumsum(jnp.where(inside, increment, 0))),
    )


class PiecewiseExponential(Result):
    """A hazard that is ``rate[i]`` on the piece that ends at ``time[i]``, and ``tail_rate`` after the last.

    Attributes:
        start: Where the first piece starts: 0, or the first entry if all units entered late.
        length: The number of pieces.
        events, exposure, rate, rate_se: By piece.
        cumulative: The cumulative hazard at the end of each piece.
        breaks: The given breaks or the change points, padded with NaN. None with a piece for each failure.
    """

    n: Numeric
    n_events: Numeric
    start: Numeric
    loglik: Numeric
    tail_rate: Numeric
    length: Numeric
    time: Numeric = curve()
    events: Numeric = curve()
    exposure: Numeric = curve()
    rate: Numeric = curve()
    rate_se: Numeric = curve()
    cumulative: Numeric = curve()
    breaks: Numeric = eqx.field(default=None)

    _chart_kinds = ("survival", "hazard")

    @per_fit(t=NON_NEGATIVE)
    def hazard(self, t: Any) -> Numeric:
        """The hazard at ``t``."""
        piece = jnp.searchsorted(filled(self.time, jnp.inf) * (1 + rounding(t)), t)
        return only(t >= self.start, jnp.where(piece < self.length, self.rate[piece], self.tail_rate))

    @per_fit(t=NON_NEGATIVE)
    def cumulative_hazard(self, t: Any) -> Numeric:
        """The integral of the hazard from 0 to ``t``."""
        return self._at(t)[0]

    @per_fit(t=NON_NEGATIVE)
    def survival(self, t: Any) -> Numeric:
        """S(t)."""
        return jnp.exp(-self._at(t)[0])

    @per_fit(t=NON_NEGATIVE)
    def interval(self, t: Any, *, level: float = 0.95) -> tuple[Numeric, Numeric]:
        """Pointwise bounds on S(t), normal on the log-log scale. They take the pieces as given."""
        hazard, variance = self._at(t)
        lower, upper = log_interval(hazard, ratio(variance, hazard**2), level)
        return jnp.exp(-upper), jnp.exp(-lower)

    @per_fit(p=PROBABILITY)
    def quantile(self, p: Any) -> Numeric:
        """The time by which a share ``p`` has failed, or NaN if the curve never gets there."""
        target = -jnp.log1p(-p)
        piece = jnp.searchsorted(filled(self.cumulative, jnp.inf), target)
        start, reached = jnp.append(self.start, filled(self.time))[piece], jnp.append(0, filled(self.cumulative))[piece]
        rate = jnp.where(piece < self.length, self.rate[piece], self.tail_rate)
        return only(rate > 0, start + ratio(target - reached, filled(rate)))

    def _at(self, t: Array) -> tuple[Array, Array]:
        piece = jnp.searchsorted(filled(self.time, jnp.inf), t, side="right")
        own = jnp.minimum(piece, self.length - 1)
        cumulative = filled(self.cumulative)
        variances = prefix_sums(ratio((cumulative - lagged(cumulative, 0)) ** 2, filled(self.events)))
        elapsed = t - jnp.append(self.start, filled(self.time))[piece]
        rate = jnp.where(elapsed > 0, jnp.where(piece < self.length, self.rate[own], self.tail_rate), 0)
        before, partial = jnp.append(0, self.cumulative)[piece], rate * elapsed
        # Past the last piece, its own estimate goes on, so the two parts of the hazard move together.
        joint = jnp.where(piece < self.length, 0, (cumulative - lagged(cumulative, 0))[own])
        variance = variances[piece] + ratio(partial * (partial + 2 * joint), filled(self.events[own]))
        return only(self.length > 0, (before + partial, variance))

    def _headline(self) -> dict[str, Any]:
        figures = {"n": self.n, "events": self.n_events, "median": self.quantile(0.5), "pieces": self.length}
        return figures if self.breaks is None else figures | {"breaks": self.breaks, "rate": self.rate}

    def _rows(self) -> dict[str, Any]:
        columns = {name: getattr(self, name) for name in ("events", "exposure", "rate", "rate_se")}
        return {
            "start": np.append(self.start, self.time)[:-1],
            "end": self.time,
            **columns,
            "survival": np.exp(-self.cumulative),
        }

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
