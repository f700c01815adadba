"""``tte deconvolve``."""

from typing import TYPE_CHECKING, Any

import numpy as np

import tte_jax as tte

from ...report.views import View
from ...results.chart import Chart
from ..answer import Answer
from ..flags import UsageError, given, number, numbers
from ..messages import progress
from ..output import check_output, deliver
from ..shared_flags import CountFlags, OutputFlags, ReadFlags
from .data import CohortData, cohort_data, input_files
from .flags import CohortFlags, check_cohorts

if TYPE_CHECKING:
    import pandas as pd

# The bands on survival take 100 refits for each group.
_MOST_BOOTSTRAPS = 12


def deconvolve(flags: CohortFlags, counts: CountFlags, output: OutputFlags, reading: ReadFlags) -> None:
    """What share ends each way, and how soon, from counts alone.

    \b
    tte deconvolve FILE --date COL --inflow COL --outflow COL ... --max-lag N
    tte deconvolve --inflow FILE --outflow FILE ... --by COL --max-lag N
    """
    check_cohorts(flags, counts)
    has_bounds = bool(given(flags, "intervals", "rolling", "forecast"))
    check_output(output, input_files(flags), has_bounds=has_bounds)
    options = given(flags, "method", "closure", "smooth", "weekday", "unexplained", "max_steps")
    if flags.splines is not None:
        options["smooth"] = flags.splines
    if flags.dispersion is not None:
        options["dispersion"] = number("dispersion", flags.dispersion, word="auto")
    planned = numbers("planned_inflow", flags.planned_inflow or ["0"])
    if len(planned) not in (1, flags.forecast) or min(planned) < 0:
        raise UsageError(f"--planned-inflow takes one count, or one for each of the {flags.forecast} periods.")
    with progress("Reading"):
        data, level = cohort_data(flags, counts, reading), output.confidence

    def fit() -> Answer:
        fit = tte.deconvolve(**data.arguments, **options)._replace(labels=data.labels)
        answer = Answer(fit, data.notes, periods={label: data.dates[shift:] for label, shift in data.shifts.items()})
        answer.tables = {
            "curves": fit.to_frame,
            "hindcast": lambda: _hindcast(fit, data),
            "comparison": lambda: _comparison(data, options),
        }
        data.cleaned.attach(answer)
        answer.views = [_hindcast_view(fit, k, data) for k in range(len(fit.modes))]
        answer.views.append(View("Delay", fit, "delay"))
        if len(fit) <= _MOST_BOOTSTRAPS:
            answer.views.append(View("Survival by mode", fit, "survival"))
        elif output.report is not None:
            answer.notes.append(f"survival with bands is drawn only for up to {_MOST_BOOTSTRAPS} groups.")
        if flags.intervals:
            answer.add_bounds("share", fit.share_interval(level=level), fit.modes)
        if flags.rolling is not None:
            rolling = fit.rolling(flags.rolling, **given(flags, "step", "refit_delay"), level=level)
            answer.tables["rolling"] = lambda: _with_dates(rolling.to_frame(), data)
            answer.views.append(View("Share by window", rolling, "share", lambda chart: _dated(chart, data)))
            if (fit.ok & ~rolling.ok).any():
                answer.notes.append("--rolling is longer than some groups' data, which get too_few_events.")
        if flags.forecast is not None:
            _add_forecast(answer, flags, np.squeeze(planned), level)
        return answer

    deliver("deconvolve", fit, flags.table, output, [flags, counts, reading])


def _add_forecast(answer: Answer, flags: CohortFlags, planned: np.ndarray, level: float) -> None:
    fit: Any = answer.fit
    forecast = fit.forecast(flags.forecast, key=flags.seed or 0, inflow=planned, level=level)
    answer.add_forecast(forecast)
    answer.views.append(View("Forecast", forecast, "outflow"))
    if flags.service_level is not None:
        spares = forecast.spares(flags.service_level)
        answer.add("spares", spares[..., -1], fit.modes)
        answer.tables["forecast"] = lambda: forecast.to_frame().assign(spares=spares.ravel())


def _dated(chart: Chart, data: CohortData) -> Chart:
    """A figure over periods, with the file's dates in place of their positions."""
    if any(data.shifts.values()):  # a figure does not tell its group, so its dates are not known
        return chart._replace(x_label=f"{chart.x_label}, on the group's own count")
    dates = data.dates
    series = [each._replace(x=dates[np.asarray(each.x, int)]) for each in chart.series]
    label = chart.x_label.replace("period", "date") if dates.dtype.kind == "M" else chart.x_label
    return chart._replace(series=series, x_label=label)


def _hindcast_view(fit: Any, mode: int, data: CohortData) -> View:
    """Each mode has its own figure, since one may be a hundred times another."""

    def edit(chart: Chart) -> Chart:
        return _dated(chart._replace(series=[each for each in chart.series if each.colour == mode]), data)

    return View(f"Observed and hindcast: {fit.modes[mode]}", fit, "hindcast", edit)


def _with_dates(frame: "pd.DataFrame", data: CohortData) -> "pd.DataFrame":
    periods = frame["period"].to_numpy(float) + [data.shifts[group] for group in frame["group"]]
    known = np.array([*data.dates.tolist(), None], object)[np.nan_to_num(periods, nan=-1).astype(int)]
    return frame.assign(period=known).rename(columns={"period": "date"})


def _hindcast(fit: Any, data: CohortData) -> "pd.DataFrame":
    def rows(member: Any) -> dict[str, Any]:
        modes, periods = member.hindcast.shape
        return {
            "mode": np.repeat(member.modes, periods),
            "period": np.tile(np.arange(periods), modes),
            "inflow": np.tile(member.inflow, modes),
            **{name: getattr(member, name).ravel() for name in ("outflow", "hindcast", "residuals")},
        }

    return _with_dates(fit._long_frame(rows), data)


def _comparison(data: CohortData, options: dict[str, Any]) -> "pd.DataFrame":
    frame = tte.compare_deconvolutions(**data.arguments, **options)
    frame = frame.query("lag == 0").sort_values("group", kind="stable")
    columns = ["group", "status", "method", "closure", "mode", "share", "loglik", "sse", "gap"]
    return frame.assign(group=[data.labels[group] for group in frame["group"]]).filter(columns)
