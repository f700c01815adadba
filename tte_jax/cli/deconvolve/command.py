"""``tte deconvolve``."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

import tte_jax as tte

from ...report.views import Ranking, Subject, View
from ..answer import Answer
from ..flags import given, number
from ..messages import progress
from ..output import check_output, deliver
from ..shared_flags import CountFlags, OutputFlags, ReadFlags
from .data import CohortData, cohort_data, input_files
from .dated import dated_chart, hindcast_table, views_by_mode, with_dates
from .drift import drifting_answer
from .flags import CohortFlags, check_cohorts, with_defaults
from .forecast import add_forecast, planned_inflow
from .outbreak import add_nowcast, add_reproduction
from .situation import add_situation

if TYPE_CHECKING:
    import pandas as pd

# The bands on survival take 100 refits for each group.
_MOST_BOOTSTRAPS = 12


def deconvolve(flags: CohortFlags, counts: CountFlags, output: OutputFlags, reading: ReadFlags) -> None:
    """What share ends each way, and how soon, from counts alone.

    \b
    tte deconvolve FILE --date COL --inflow COL --outflow COL ... --max-lag N
    tte deconvolve --inflow FILE --outflow FILE ... --by COL --drift
    tte deconvolve FILE --onset COL --outcome-date COL --outcome COL --report FILE
    """
    flags = with_defaults(flags, counts)
    check_cohorts(flags, counts)
    has_bounds = bool(given(flags, "intervals", "rolling", "forecast", "drift", "generation_mean"))
    check_output(output, input_files(flags), has_bounds=has_bounds)
    options = given(flags, "method", "closure", "smooth", "weekday", "unexplained", "max_steps")
    options |= given(flags, "pool", "window", "from_start")
    if flags.splines is not None:
        options["smooth"] = flags.splines
    if flags.dispersion is not None:
        options["dispersion"] = number("dispersion", flags.dispersion, word="auto")
    planned = planned_inflow(flags)
    with progress("Reading"):
        data, level = cohort_data(flags, counts, reading), output.confidence

    def fit() -> Answer:
        answer = (drifting_answer if flags.drift else _constant_answer)(data, options, flags, output)
        data.cleaned.attach(answer)
        add_nowcast(answer, data, level)
        reproduction = add_reproduction(answer, data, flags, level)
        forecast = add_forecast(answer, data, flags, planned, level)
        if output.report is not None:
            add_situation(answer, data, reproduction, forecast)
        return answer

    deliver("deconvolve", fit, flags.table, output, [flags, counts, reading])


def _constant_answer(data: CohortData, options: dict[str, Any], flags: CohortFlags, output: OutputFlags) -> Answer:
    fit, level = tte.deconvolve(**data.arguments, **options)._replace(labels=data.labels), output.confidence
    answer = Answer(fit, data.notes, periods=data.dates_by_group)
    answer.tables = {
        "curves": fit.to_frame,
        "rates": fit.to_frame,
        "hindcast": lambda: hindcast_table(fit, data),
        "comparison": lambda: _comparison(data, options),
    }
    answer.views = [*views_by_mode("Observed and hindcast", fit, "hindcast", data), View("Delay", fit, "delay")]
    if len(fit) <= _MOST_BOOTSTRAPS:
        answer.views.append(View("Survival by mode", fit, "survival"))
    elif output.report is not None:
        answer.notes.append(f"survival with bands is drawn only for up to {_MOST_BOOTSTRAPS} groups.")
    share_bounds = functools.cache(lambda: fit.share_interval(level=level))

    def ranking() -> Ranking:
        bounds = share_bounds() if fit.method == "mle" else np.full((2, *fit.share.shape), np.nan)
        share, lower, upper = (100 * x[:, 0] for x in (fit.share, *bounds))
        return Ranking(f"Percent of the inflow that leaves as {fit.modes[0]}", share, lower, upper, worse="high")

    answer.subject = Subject("Shares and delays", ranking=ranking, can_overlay=False)
    answer.add("crude_share", fit.crude_share(), fit.modes)
    if flags.intervals or (output.report is not None and fit.method == "mle"):
        for name, bounds in {"share": share_bounds(), "crude_share": fit.crude_interval(level=level)}.items():
            answer.add_bounds(name, bounds, fit.modes, in_report_alone=not flags.intervals)
    if flags.rolling is not None:
        rolling = fit.rolling(flags.rolling, **given(flags, "step", "refit_delay"), level=level)
        answer.tables["rolling"] = lambda: with_dates(rolling.to_frame(), data)
        answer.views.append(View("Share by window", rolling, "share", lambda chart: dated_chart(chart, data)))
        if (fit.ok & ~rolling.ok).any():
            answer.notes.append("--rolling is longer than some groups' data, which get too_few_events.")
    return answer


def _comparison(data: CohortData, options: dict[str, Any]) -> "pd.DataFrame":
    frame = tte.compare_deconvolutions(**data.arguments, **options)
    frame = frame.query("lag == 0").sort_values("group", kind="stable")
    columns = ["group", "status", "method", "closure", "mode", "share", "loglik", "sse", "gap"]
    return frame.assign(group=[data.labels[group] for group in frame["group"]]).filter(columns)
