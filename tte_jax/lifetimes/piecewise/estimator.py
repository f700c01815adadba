"""A hazard that is constant on pieces: between failures, between given breaks, or between change points."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...engine import limits
from ...engine.limits import require_within
from ...numerics.arrays import (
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
from ...numerics.checks import NON_NEGATIVE, POSITIVE, one_of, whole_number
from ...numerics.precision import rounding_tolerance, tie_tolerance
from ...numerics.segments import NEAR_MISS, best_partitions
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Setting
from ...numerics.wording import argument, worded
from ...results.status import Status
from ...survival.records import SORTED, records
from ...survival.risk_table import RiskTable, Rows, risk_table
from ..nonparametric.kaplan_meier import product_limit
from .change_points import ChangePointSet
from .result import PiecewiseExponential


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
) -> PiecewiseExponential:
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

    Examples:
        >>> piecewise_exponential([1, 2, 3, 4], [1, 0, 1, 1], breaks=[1]).rate.round(3).tolist()
        [0.25, 0.333]
    """
    one_of("method", method, ("exposure", "malla-mukerjee"))
    if (breaks is not None) + (change_points is not None) + (method != "exposure") > 1:
        ways = worded(
            "breaks, change_points and method='malla-mukerjee'", "--breaks, --change-points and --malla-mukerjee"
        )
        raise ValueError(f"{ways} each set the pieces: give only one.")
    for_samples = worded("kaplan_meier or nelson_aalen", "--method km or nelson-aalen,")
    batch = records(time, event, entry, weight, by, dtype, for_samples=for_samples)
    if breaks is not None:
        batch.breaks(breaks)
        return batch.fit(_fit_breaks, SORTED)
    if change_points is None:
        return batch.fit(_fit_failures, SORTED, method=method)
    auto = isinstance(change_points, str) and change_points == "auto"
    name, most = ("max_change_points", max_change_points) if auto else ("change_points", change_points)
    most = whole_number(name, most, least=0, other="" if auto else ", or 'auto'")
    require_within(limits.PHASES, most + 1, f"{most + 1:,} pieces", f"Lower {argument(name)}.")
    search = f"A search for change points among {batch.longest:,} rows"
    require_within(
        limits.SEARCHED_TIMES, batch.longest, search, "Join equal rows into one with a weight, or give the breaks."
    )
    batch.setting("min_events", min_events, POSITIVE)
    if penalty is not None:
        batch.setting("penalty", penalty, NON_NEGATIVE)
    return batch.fit(_fit_change_points, SORTED, most=most, auto=auto)


def _fit_failures(rows: Rows, method: str) -> PiecewiseExponential:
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


def _fit_breaks(rows: Rows, breaks: Array) -> PiecewiseExponential:
    return _between(risk_table(rows), breaks)


def _between(table: RiskTable, breaks: Array, *cases: tuple[Array, Status]) -> PiecewiseExponential:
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
) -> PiecewiseExponential:
    table = risk_table(rows)
    events, exposure = jax.lax.stop_gradient((prefix_sums(table.events), prefix_sums(table.exposure)))

    def score(a: Any, b: Array) -> Array:
        d, e = events[b] - events[a], exposure[b] - exposure[a]
        may_end = (table.events[b - 1] > 0) | (b == table.length)
        is_whole = (indices_of(events)[a] == 0) & (b == table.length)
        enough = (d >= min_events * (1 - rounding_tolerance(d))) | is_whole
        return jnp.where(may_end & enough & (e > 0), d * safe_log(safe_divide(d, e)) - d, -jnp.inf)

    totals, cuts = best_partitions(score, len(table.time), table.length, most + 1, events.dtype)
    if penalty is None:
        penalty = 3 * jnp.log(jnp.maximum(events[-1], 2))
    chosen = jnp.argmax(2 * totals - penalty * indices_of(totals)) if auto else most
    impossible = totals[chosen] == -jnp.inf
    breaks = nan_unless((indices_of(cuts) < chosen) & ~impossible, table.time[cuts[chosen] - 1])
    members = ChangePointSet.find(score, table, cuts[chosen], NEAR_MISS * penalty if auto else jnp.inf)
    return _between(table, breaks, (impossible, Status.TOO_FEW_EVENTS))._replace(_rivals=members)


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
) -> PiecewiseExponential:
    inside = indices_of(end) < pieces
    rate = safe_divide(events, exposure, jnp.inf)
    terms = jnp.where(inside, events * safe_log(safe_divide(events, exposure)) - events, 0)
    known_so_far = jnp.cumsum(~known) == 0
    tail = nan_unless(status == 0, rate[jnp.maximum(pieces - 1, 0)] if tail is None else tail)
    return PiecewiseExponential(
        status=status,
        n=table.units,
        n_events=table.events.sum(),
        start=table.start,
        loglik=nan_unless(status == 0, jnp.where(jnp.any(inside & (exposure == 0)), jnp.inf, terms.sum())),
        tail_rate=tail,
        _known_to=jnp.where(tail == 0, table.time[-1], jnp.inf),  # any other rate is a model of what follows
        length=pieces,
        time=nan_unless(inside, end),
        events=nan_unless(inside, events),
        exposure=nan_unless(inside, exposure),
        rate=nan_unless(inside & known, rate),
        rate_se=nan_unless(inside & known, safe_divide(safe_sqrt(events), exposure, jnp.inf)),
        cumulative=nan_unless(inside & known_so_far, jnp.cumsum(jnp.where(inside, increment, 0))),
    )
