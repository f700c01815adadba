"""``tte deconvolve --drift``."""

from typing import Any

import numpy as np

import tte_jax as tte

from ...report.views import Ranking, Subject, View
from ...results.table import Table, by_mode_rows
from ..answer import Answer
from ..flags import UsageError
from ..shared_flags import OutputFlags
from .data import CohortData
from .dated import dates_of, hindcast_table, views_by_mode, with_dates
from .flags import CohortFlags


def drifting_answer(data: CohortData, options: dict[str, Any], flags: CohortFlags, output: OutputFlags) -> Answer:
    from ...cohorts.drift.estimator import window_for

    if flags.pool and len(data.labels) == 1:
        raise UsageError("--pool needs several groups, from --by.")
    if data.period != "period":
        options = {"window": window_for(data.arguments["max_lag"] + 1, is_daily=data.period == "day"), **options}
    fit, level = tte.drifting_share(**data.arguments, **options)._replace(labels=data.labels), output.confidence
    answer = Answer(fit, data.notes, periods=data.dates_by_group)
    if data.period == "period" and flags.window is None and fit.window > 1:
        answer.notes.append("the periods were taken as days, and summed to weeks. If they are not, pass --window 1.")
    for record in answer.summary:
        del record["latest_period"]
    latest = np.stack([dates_of(periods, data.labels, data) for periods in fit.latest_period.T], axis=1)
    answer.add("latest_date", latest, fit.modes)
    if flags.intervals:
        answer.add_bounds("latest_share", fit.latest_interval(level=level), fit.modes)
        answer.add_bounds("mean_delay", fit.mean_delay_interval(level=level), fit.modes)
    answer.tables = {
        "curves": lambda: with_dates(fit._long_frame(lambda fits: fits._rows(level)), data),
        "hindcast": lambda: hindcast_table(fit, data),
        "delay": lambda: fit._long_frame(lambda fits: _delay_rows(fits, level)),
    }
    answer.views = [
        *views_by_mode("Share by cohort", fit, "share", data),
        View("Delay", fit, "delay"),
        *views_by_mode("Observed and hindcast", fit, "hindcast", data),
    ]

    def ranking() -> Ranking:
        share, lower, upper = (100 * x[:, 0] for x in (fit.latest_share, *fit.latest_interval(level=level)))
        return Ranking(f"Latest percent of the inflow that leaves as {fit.modes[0]}", share, lower, upper)

    answer.subject = Subject("Changing shares", ranking=ranking, can_overlay=not any(data.shifts.values()))
    return answer


def _delay_rows(fit: Any, level: float) -> Table:
    lower, upper = fit.pmf_interval(level=level)
    return by_mode_rows(fit.modes, "lag", np.arange(fit.pmf.shape[-1]), pmf=fit.pmf, lower=lower, upper=upper)
