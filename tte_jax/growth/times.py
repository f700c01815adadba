"""Crow-AMSAA for the times of events."""

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..engine.batch import Batch
from ..engine.limits import ARRAY_SIZE, require_within
from ..engine.platform import sort_rows
from ..engine.programs import Plan
from ..engine.reading.containers import one_column
from ..numerics.arrays import fill_nan, nan_unless, segment_sum
from ..numerics.checks import FINITE, NON_NEGATIVE, POSITIVE
from ..numerics.precision import tie_tolerance
from ..numerics.tracing import in_usual_modes, namespace
from ..numerics.types import Column, Dates, DateSetting, DType, Labels, Numeric, Setting
from ..numerics.wording import argument
from ..survival.ties import check_resolution, distinct_times
from .clock import add_event_dates, day_numbers, is_dates, on_clock
from .model import Record, log_likelihood, total_from_scale
from .parameters import add_parameters
from .phases import add_phase_options, fit_record
from .result import CrowAMSAA


@in_usual_modes
def crow_amsaa(
    time: Column | Dates,
    *,
    weight: Column | None = None,
    end: DateSetting | None = None,
    windows: Setting | None = None,
    breaks: DateSetting | None = None,
    phases: int | Literal["auto"] = 1,
    max_phases: int = 6,
    min_phase: Setting = 3,
    dispersion: Setting | Literal["auto"] = "auto",
    origin: DateSetting | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> CrowAMSAA:
    """Fit the mean count m(t) = scale t^beta to event times, with a beta for each phase (MIL-HDBK-189).

    For one phase, beta = N / sum of w log(T / t). Across phases, log m is continuous and piecewise linear in log t.

    Args:
        time: (..., events) Positive times in any order, or dates. A date with no time of day is the end of that day.
        weight: How many events each row stands for. Weight 0 pads a ragged batch.
        end: When observation stopped. By default it stopped at the last event.
        windows: (..., systems, 2) For several systems that share the law, each one's (start, stop]. ``time`` then
            pools their events. A row of NaN is no system.
        breaks: Where the phases end, as times or dates. A phase is (a, b].
        phases: How many phases to find, with the best breaks among the event times. ``"auto"`` chooses the
            number, up to ``max_phases``.
        min_phase: The fewest distinct event times in a phase that is found.
        dispersion: Variance over mean, which widens bounds and tempers "auto". 1 is plain Poisson. ``"auto"``
            estimates it, and keeps it for the bounds if it is significant at 1%.
        origin: With dates, the date of day 1. By default that of each data set's first event.
        by: A label for each row, to split long columns into groups. ``end`` and the like may then be dicts.
        dtype: ``"float32"`` trades accuracy for speed on an accelerator.

    Examples:
        >>> from tte_jax import datasets
        >>> crow_amsaa(**datasets.growth_times()).beta.round(4).tolist()
        [0.7163]
    """
    dated = is_dates(time)
    batch = read_events(time, weight, end, windows, origin, by, dtype, dated)
    plan, search = add_phase_options(
        batch, _SORTED, breaks, phases, max_phases, min_phase, dispersion, dated=dated, grouped=False
    )
    return batch.fit(_fit, plan, search=search, dated=dated)


@in_usual_modes
def crow_amsaa_loglik(
    time: Column,
    *,
    beta: Setting,
    scale: Setting,
    breaks: Setting | None = None,
    weight: Column | None = None,
    end: Setting | None = None,
    windows: Setting | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> Numeric:
    """The log-likelihood that `crow_amsaa` maximises, for each data set. ``beta`` is (..., phases)."""
    batch = read_events(time, weight, end, windows, None, by, dtype, False)
    add_parameters(batch, beta, scale, breaks)
    return batch.fit(_loglik, _SORTED)


def read_events(time: Any, weight: Any, end: Any, windows: Any, origin: Any, by: Any, dtype: Any, dated: bool) -> Batch:
    if end is not None and windows is not None:
        raise ValueError("windows already say when observation stopped, so leave end out.")
    if origin is not None and not dated:
        raise ValueError(
            f"{argument('origin')} is for dates. Numbers are times since the origin: subtract it from them."
        )

    def number(name: str, value: Any) -> Any:
        return day_numbers(batch, name, value) if dated else value

    batch = Batch(by, dtype)
    if dated:
        times, unused = add_event_dates(batch, time, weight)
        shown = np.asarray(one_column(time))
    else:
        shown = times = batch.column("time", time, None, fill=np.inf)
        unused = False if weight is None else batch.column("weight", weight, NON_NEGATIVE) == 0
        check_resolution(batch, times)
    rule = FINITE if dated else POSITIVE
    batch.require("time", shown, rule.holds(times) | unused, rule.text)
    slack = tie_tolerance(times, batch.dtype) * abs(times)
    if end is not None:
        ends = batch.per_row(batch.setting("end", number("end", end), rule))
        batch.require("time", shown, (times <= ends + slack) | unused, "must not be after end")
    if origin is not None:
        origins = batch.per_row(batch.setting("origin", day_numbers(batch, "origin", origin, whole=True), FINITE))
        batch.require("time", shown, (times > origins - 1) | unused, "must be after the midnight that begins origin")
    if windows is not None:
        if dated:
            raise ValueError("windows are ages of the systems, so time must be ages too, not dates.")
        spans = batch.setting("windows", windows, NON_NEGATIVE.or_nan("no system"), axes=2)
        if spans.shape[-1] != 2:
            raise ValueError(f"windows must be rows of (start, stop), got shape {spans.shape}.")
        systems = spans.shape[-2]
        require_within(
            ARRAY_SIZE,
            systems * batch.longest // 8,
            f"{systems:,} systems by {batch.longest:,} events",
            "Fit fewer systems at a time.",
        )
        start, stop = spans[..., :1], spans[..., 1:]
        ordered = (start < stop) | (start != start) & (stop != stop)
        batch.require_setting("windows", start, ordered, "must each start before they stop", axes=2)
        spans, xp = batch.per_row(spans, axes=2), namespace(spans, times)
        watched = xp.any((times[..., None] > spans[..., 0]) & ((times - slack)[..., None] <= spans[..., 1]), axis=-1)
        batch.require("time", shown, watched | unused, "must lie in one of the windows")
    return batch


def _in_time_order(xp: Any, data: dict[str, Any]) -> dict[str, Any]:
    if "weight" not in data:
        return data | ({"time": np.sort(data["time"])} if xp is np else sort_rows(xp, {"time": data["time"]}))
    rows = {"time": xp.where(data["weight"] > 0, data["time"], np.inf), "weight": data["weight"]}
    return data | sort_rows(xp, rows)


_SORTED = Plan(prepare=_in_time_order)


def _record(time: Array, weight: Any, end: Any, windows: Any) -> Record:
    distinct, slot, length = distinct_times(time, weight)
    counts = segment_sum(jnp.ones_like(time) if weight is None else weight, slot, len(time))
    if windows is None:
        windows = jnp.stack([jnp.zeros_like(distinct[0]), distinct[-1] if end is None else end])[None]
    start, stop = fill_nan(windows).T
    return Record(
        time=distinct, counts=counts, length=length, start=start, stop=stop, seen=stop > start, end=stop.max()
    )


def _fit(
    time: Array,
    dated: bool,
    weight: Any = None,
    end: Any = None,
    windows: Any = None,
    origin: Any = None,
    breaks: Any = None,
    break_days: Any = None,
    **options: Any,
) -> CrowAMSAA:
    if dated:
        origin = jnp.where(time[0] < jnp.inf, jnp.ceil(time[0]), 0) if origin is None else origin
        time, end = on_clock(time, origin), None if end is None else on_clock(end, origin)
        breaks = breaks if break_days is None else on_clock(break_days, origin)
    record = _record(time, weight, end, windows)
    return fit_record(
        record,
        grouped=False,
        breaks=breaks,
        origin=origin if dated else jnp.zeros_like(record.end),
        windows=nan_unless(record.seen[:, None], jnp.stack([record.start, record.stop], axis=1)),
        days=nan_unless(record.counts > 0, record.time + origin - 1) if dated else None,
        ends_at_failure=end is None and windows is None,
        **options,
    )


def _loglik(
    time: Array, beta: Array, scale: Array, breaks: Array, weight: Any = None, end: Any = None, windows: Any = None
) -> Array:
    record, beta = _record(time, weight, end, windows), fill_nan(beta)
    return log_likelihood(record, beta, total_from_scale(scale, beta, breaks, record.end), breaks, grouped=False)
