"""``tte deconvolve``."""

import functools
from typing import TYPE_CHECKING, Any

import numpy as np

import tte_jax as tte

from ...files.messages import Doubt
from ...report.views import Ranking, Subject, View
from ..answer import Answer
from ..flags import UsageError, given, number, numbers
from ..messages import progress
from ..output import check_output, deliver
from ..shared_flags import CountFlags, OutputFlags, ReadFlags
from .data import CohortData, cohort_data, input_files
from .dated import dated_chart, hindcast_table, views_by_mode, with_dates
from .drift import drifting_answer
from .flags import CohortFlags, check_cohorts

if TYPE_CHECKING:
    import pandas as pd

# The bands on survival take 100 refits for each group.
_MOST_BOOTSTRAPS = 12


def deconvolve(flags: CohortFlags, counts: CountFlags, output: OutputFlags, reading: ReadFlags) -> None:
    """What share ends each way, and how soon, from counts alone.

    \b
    tte deconvolve FILE --date COL --inflow COL --outflow COL ... --max-lag N
    tte deconvolve --inflow FILE --outflow FILE ... --by COL --drift
    """
    check_cohorts(flags, counts)
    has_bounds = bool(given(flags, "intervals", "rolling", "forecast", "drift"))
    check_output(output, input_files(flags), has_bounds=has_bounds)
    options = given(flags, "method", "closure", "smooth", "weekday", "unexplained", "max_steps")
    options |= given(flags, "pool", "window", "from_start")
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
        answer = (drifting_answer if flags.drift else _constant_answer)(data, options, flags, output)
        data.cleaned.attach(answer)
        if flags.forecast is not None:
            _add_forecast(answer, data, flags, np.squeeze(planned), level)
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
        return Ranking(f"Percent of the inflow that leaves as {fit.modes[0]}", share, lower, upper)

    answer.subject = Subject("Shares and delays", ranking=ranking, can_overlay=False)
    if flags.intervals:
        answer.add_bounds("share", share_bounds(), fit.modes)
    if flags.rolling is not None:
        rolling = fit.rolling(flags.rolling, **given(flags, "step", "refit_delay"), level=level)
        answer.tables["rolling"] = lambda: with_dates(rolling.to_frame(), data)
        answer.views.append(View("Share by window", rolling, "share", lambda chart: dated_chart(chart, data)))
        if (fit.ok & ~rolling.ok).any():
            answer.notes.append("--rolling is longer than some groups' data, which get too_few_events.")
    return answer


def _add_forecast(answer: Answer, data: CohortData, flags: CohortFlags, planned: np.ndarray, level: float) -> None:
    fit: Any = answer.fit
    forecast = fit.forecast(flags.forecast, key=flags.seed or 0, inflow=planned, level=level)
    answer.add_forecast(forecast)
    title = "Forecast" if flags.planned_inflow else "Forecast, with no further inflow"
    answer.views.append(View(title, forecast, "outflow"))
    if not flags.planned_inflow:
        answer.notes.append(
            Doubt(
                "the forecast assumes no further inflow, so it counts only the cases or units that are in already. "
                "Pass --planned-inflow with the number expected in each period, or 0 to confirm that there are none."
            )
        )
    if flags.service_level is not None:
        spares = forecast.spares(flags.service_level)
        answer.add("spares", spares[..., -1], fit.modes)
        answer.tables["forecast"] = lambda: forecast.to_frame().assign(spares=spares.ravel())
    if flags.drift:  # without it, the table keeps its released column of positions
        by_position = answer.tables["forecast"]
        answer.tables["forecast"] = lambda: with_dates(by_position(), data)


def _comparison(data: CohortData, options: dict[str, Any]) -> "pd.DataFrame":
    frame = tte.compare_deconvolutions(**data.arguments, **options)
    frame = frame.query("lag == 0").sort_values("group", kind="stable")
    columns = ["group", "status", "method", "closure", "mode", "share", "loglik", "sse", "gap"]
    return frame.assign(group=[data.labels[group] for group in frame["group"]]).filter(columns)
