"""Crow-AMSAA for counts in intervals."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..engine.batch import Batch
from ..engine.periods import check_not_running_totals, check_periods
from ..engine.programs import Plan
from ..numerics.arrays import fill_nan, indices_of, nan_unless, shift_left, shift_right
from ..numerics.checks import FINITE, NON_NEGATIVE, POSITIVE
from ..numerics.tracing import in_usual_modes, namespace
from ..numerics.types import Column, Dates, DateSetting, DType, Labels, Numeric, Setting
from ..numerics.wording import argument
from .clock import as_dates, calendar_months, day_numbers, days_since_1970, first_where, is_dates
from .model import Record, log_likelihood, total_from_scale
from .parameters import add_parameters
from .phases import add_phase_options, fit_record
from .result import CrowAMSAA


@in_usual_modes
def crow_amsaa_grouped(
    counts: Column,
    *,
    ends: Column | None = None,
    dates: Dates | None = None,
    origin: DateSetting | None = None,
    breaks: DateSetting | None = None,
    phases: int | Literal["auto"] = 1,
    max_phases: int = 6,
    min_phase: Setting = 3,
    dispersion: Setting | Literal["auto"] = "auto",
    by: Labels | None = None,
    dtype: DType | None = None,
) -> CrowAMSAA:
    """Fit Poisson counts with mean m(t_k) - m(t_(k-1)), where m(t) = scale t^beta in phases (MIL-HDBK-189).

    The other arguments are those of `crow_amsaa`. Breaks that are found lie on the ends of intervals.

    Args:
        counts: (..., intervals) NaN is an interval that was not observed, and pads a ragged batch.
        ends: Where the intervals end, rising from 0. By default 1, 2, 3, ...
        dates: In place of ``ends``, the date of each period, which lasts until the next date. Months may be
            dated by their first or last day. The clock counts days, and a break is reported as the date of its
            phase's last period.
        origin: Where the clock starts: a time or a date, or ``"first"`` for the start of each data set's first
            period with an event. By default 0, or ``"first"`` with dates. Numeric breaks are on this clock.
        min_phase: The fewest intervals in a phase that is found.

    Examples:
        >>> from tte_jax import datasets
        >>> crow_amsaa_grouped(**datasets.growth_grouped()).beta.round(4).tolist()
        [0.7529]
    """
    batch = _intervals(counts, ends, dates, origin, by, dtype)
    dated = dates is not None
    plan, search = add_phase_options(
        batch, Plan(work="light"), breaks, phases, max_phases, min_phase, dispersion, dated=dated, grouped=True
    )
    from_first = _is_first(origin) or (origin is None and dated)
    return batch.fit(_fit, plan, search=search, from_first=from_first)


@in_usual_modes
def crow_amsaa_grouped_loglik(
    counts: Column,
    *,
    beta: Setting,
    scale: Setting,
    breaks: Setting | None = None,
    ends: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> Numeric:
    """The log-likelihood that `crow_amsaa_grouped` maximises, for each data set. ``beta`` is (..., phases)."""
    batch = _intervals(counts, ends, None, None, by, dtype)
    add_parameters(batch, beta, scale, breaks)
    return batch.fit(_loglik)


def _is_first(origin: Any) -> bool:
    return isinstance(origin, str) and origin == "first"


def _intervals(counts: Any, ends: Any, dates: Any, origin: Any, by: Any, dtype: Any) -> Batch:
    if ends is not None and dates is not None:
        raise ValueError("Give ends or dates, not both.")
    batch = Batch(by, dtype)
    values = batch.column("counts", counts, NON_NEGATIVE.or_nan("not observed"), fill=np.nan)
    check_not_running_totals(batch, "counts", counts, values)
    unobserved = values != values
    if dates is None and ends is None:
        check_periods(batch, "counts", counts, "Pass the index as dates=.")
        starts = batch.positions()
    else:
        name, rule = ("ends", POSITIVE) if dates is None else ("dates", FINITE)
        convert = None if dates is None else lambda column: np.floor(days_since_1970(name, column))
        edges = batch.column(name, ends if dates is None else dates, None, fill=np.nan, convert=convert)
        before = batch.previous(edges, 0.0 if dates is None else -np.inf)
        good = rule.holds(edges) & (edges > before) | (edges != edges) & unobserved
        batch.require(
            name,
            edges if dates is None else as_dates(edges),
            good,
            "must rise strictly, and be missing only for padding at the end",
        )
        starts = before if dates is None else edges
        if dates is not None and (months := calendar_months(batch, np.asarray(edges))) is not None:
            starts = batch.column("month_start", months[0], None, fill=np.nan)
            batch.column("month_length", months[1], None, fill=np.nan)
    if origin is not None and not _is_first(origin):
        if dates is None and is_dates(origin):
            raise ValueError(
                f"{argument('origin')} must be a number or 'first' unless dates are given, got {origin!r}."
            )
        origins = batch.per_row(
            batch.setting(
                "origin", origin if dates is None else day_numbers(batch, "origin", origin, whole=True), FINITE
            )
        )
        kept = (starts >= origins) | namespace(values).logical_not(values > 0)
        batch.require("counts", values, kept, "must be 0 in periods that start before origin")
    return batch


def _record(counts: Array, start: Array, stop: Array) -> Record:
    seen = ~jnp.isnan(counts)
    length = jnp.where(seen, indices_of(seen) + 1, 0).max()
    end = jnp.where(length > 0, fill_nan(stop[length - 1], 1), 1)
    # Edges that a whole batch shares are left unmasked, so that their logs are taken once.
    time = jnp.where(indices_of(seen) < length, fill_nan(stop), end)
    return Record(
        time=time,
        counts=fill_nan(counts),
        length=length,
        start=fill_nan(start, 1),
        stop=fill_nan(stop, 1),
        seen=seen,
        end=end,
    )


def _edges(counts: Array, ends: Array | None) -> tuple[Array, Array]:
    stop = (indices_of(counts) + 1).astype(counts.dtype) if ends is None else ends
    return shift_right(stop, 0), stop


def _fit(
    counts: Array,
    from_first: bool,
    ends: Any = None,
    dates: Any = None,
    origin: Any = None,
    breaks: Any = None,
    break_days: Any = None,
    month_start: Any = None,
    month_length: Any = None,
    **options: Any,
) -> CrowAMSAA:
    if dates is None:
        start, stop = _edges(counts, ends)
    else:
        start = dates if month_start is None else month_start
        # The last period has no next date. It is a calendar month, or else as long as the shortest.
        last = fill_nan(jnp.nanmin(start - shift_right(start, jnp.nan)), 1)
        last = last if month_length is None else jnp.where(last < 32, fill_nan(month_length, last), last)
        stop = fill_nan(shift_left(start, jnp.nan), start + last)
    origin = first_where(counts > 0, start) if from_first else origin
    if break_days is not None:
        period = jnp.searchsorted(fill_nan(start, jnp.inf), break_days, side="right") - 1
        breaks = nan_unless(~jnp.isnan(break_days), jnp.where(period >= 0, stop[period] - origin, 0))
    if origin is not None:
        rows = indices_of(counts) + jnp.sum(start < origin, dtype=jnp.int32)
        columns = counts, start - origin, stop - origin, dates
        counts, start, stop, dates = jax.tree.map(lambda x: x.at[rows].get(mode="fill", fill_value=np.nan), columns)
    record = _record(counts, start, stop)
    return fit_record(
        record,
        grouped=True,
        breaks=breaks,
        origin=jnp.zeros_like(record.end) if origin is None else origin,
        windows=jnp.stack([record.start[0], record.end])[None],
        days=None if dates is None else nan_unless(indices_of(dates) < record.length, dates),
        ends_at_failure=False,
        **options,
    )


def _loglik(counts: Array, beta: Array, scale: Array, breaks: Array, ends: Any = None) -> Array:
    record, beta = _record(counts, *_edges(counts, ends)), fill_nan(beta)
    total = total_from_scale(scale, beta, breaks, record.end)
    return log_likelihood(record, beta, total, breaks, grouped=True)
