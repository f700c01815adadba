"""The notes and figures of a deconvolution, from one data set's arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..numerics.types import Numeric
from ..numerics.wording import argument, worded
from ..results.chart import Chart, Series
from ..results.status import Status


def cautions_by_flag() -> dict[str, str]:
    """What each flag of a fit means."""
    max_lag = argument("max_lag")
    return {
        "on_boundary": "The share is at the closure's limit of 1, so the inflow is undercounted or the delay is off",
        "mass_at_zero": "Much of the delay is at lag 0, so the model is off: the share may change over time",
        "mass_at_max_lag": f"Much of the delay is near {max_lag}, so {max_lag} is too short or the model is off",
        "unseen_lags": "No observed outflow could show some lags, so the share may be larger",
    }


def drift_caution() -> str:
    return (
        "The residuals drift, so one share does not fit all cohorts, and the delay and intervals are not to be "
        f"trusted. Use {worded('drifting_share', '--drift')}"
    )


def rising_caution() -> str:
    return (
        f"Under a third of the inflow has reached {argument('max_lag')}, so the share is likely too high, and its "
        f"profile bounds may be too. Use {worded('smooth=True, or give the delay', '--smooth, or give --delay')}."
    )


def notes_by_mode(modes: tuple[str, ...], flags: dict[str, Any]) -> list[str]:
    """Each text whose flag is set for any mode, with the names of those modes."""
    return [
        f"{text} ({', '.join(str(mode) for mode, on in zip(modes, flag, strict=True) if on)})."
        for text, flag in flags.items()
        if np.any(flag)
    ]


def unexplained_notes(
    modes: tuple[str, ...], status: Numeric, amounts: Numeric, marks: Numeric | None, periods: Sequence[Any] | None
) -> list[str]:
    if status not in (Status.OK.value, Status.OUTFLOW_WITHOUT_INFLOW.value):
        return []
    marks = np.zeros((len(modes), 0), bool) if marks is None else marks
    opening = "Outflow with no inflow before it " + ("was left out" if status == Status.OK.value else "stops the fit")
    return [
        f"{opening} ({mode}: {amount:,.15g}{in_periods(marked, periods)})."
        for mode, amount, marked in zip(modes, np.asarray(amounts), np.asarray(marks), strict=True)
        if amount > 0
    ]


def in_periods(marked: np.ndarray, names: Sequence[Any] | None, *, most: int = 6) -> str:
    """The marked periods, by their ``names`` or else their positions, to follow an amount."""
    places = np.flatnonzero(marked)
    if not len(places):
        return ""
    shown = ", ".join(str(place if names is None else names[place]) for place in places[:most])
    shown += f" and {len(places) - most:,} more" if len(places) > most else ""
    if names is None:
        return f", in period{'s' * (len(places) > 1)} {shown}, counted from 0"
    return f", at {shown}"


def hindcast_chart(modes: tuple[str, ...], outflow: Numeric, hindcast: Numeric) -> Chart:
    periods, series = np.arange(outflow.shape[-1]), []
    for k, mode in enumerate(modes):
        until_last_report = periods <= np.max(periods, where=~np.isnan(outflow[k]), initial=-1)
        series.append(Series(periods, outflow[k], f"{mode}, observed", "points", colour=k))
        series.append(Series(periods, np.where(until_last_report, hindcast[k], np.nan), f"{mode}, hindcast", colour=k))
    return Chart("period", "outflow", series)


def inflow_chart(inflow: Numeric) -> Chart:
    return Chart("period", "inflow", [Series(np.arange(len(inflow)), inflow)])


def delay_chart(modes: tuple[str, ...], pmf: Numeric, share: Numeric) -> Chart:
    delays = pmf / np.where(share > 0, share, np.nan)[:, None]
    series = [Series(np.arange(len(delay)), delay, str(modes[k]), colour=k) for k, delay in enumerate(delays)]
    return Chart("lag, in periods", "probability, given the mode", series)
