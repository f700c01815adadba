"""``tte deconvolve --drift``."""

from typing import TYPE_CHECKING, Any

import numpy as np

import tte_jax as tte

from ...inputs.periods import parse_bound
from ...report.views import Ranking, Subject, View
from ...results.table import Table, by_mode_rows
from ..answer import Answer
from ..flags import UsageError
from ..shared_flags import OutputFlags
from .data import CohortData
from .dated import dates_of, hindcast_table, views_by_mode, with_dates
from .flags import CohortFlags

if TYPE_CHECKING:
    import pandas as pd


def drifting_answer(data: CohortData, options: dict[str, Any], flags: CohortFlags, output: OutputFlags) -> Answer:
    from ...cohorts.drift.estimator import window_for

    if flags.pool and len(data.labels) == 1:
        raise UsageError("--pool needs several groups, from --by.")
    if data.period != "period":
        options = {"window": window_for(data.arguments["max_lag"] + 1, is_daily=data.period == "day"), **options}
    asked = None if flags.cohort is None else _position_of(flags.cohort, data)
    fit, level = tte.drifting_share(**data.arguments, **options)._replace(labels=data.labels), output.confidence
    answer = Answer(fit, data.notes, periods=data.dates_by_group)
    if data.period == "period" and flags.window is None and fit.window > 1:
        answer.notes.append("the periods were taken as days, and summed to weeks. If they are not, pass --window 1.")
    for record in answer.summary:
        del record["latest_period"]
    latest = np.stack([dates_of(periods, data.labels, data) for periods in fit.latest_period.T], axis=1)
    answer.add("latest_date", latest, fit.modes)
    if flags.intervals or output.report is not None:
        intervals = {"latest_share": fit.latest_interval, "mean_delay": fit.mean_delay_interval}
        for name, interval in (
            intervals | {"overall_share": fit.overall_interval, "crude_share": fit.crude_interval}
        ).items():
            answer.add_bounds(name, interval(level=level), fit.modes, in_report_alone=not flags.intervals)
    answer.tables = {
        "curves": lambda: with_dates(fit._long_frame(lambda fits: fits._rows(level)), data),
        "hindcast": lambda: hindcast_table(fit, data),
        "delay": lambda: fit._long_frame(lambda fits: _delay_rows(fits, level)),
    }
    if flags.table == "rates":
        cohorts = _cohorts(answer, data, asked)
        answer.tables["rates"] = lambda: _rates_table(fit, cohorts, data)
    answer.views = [
        *views_by_mode("Share by cohort", fit, "share", data),
        View("Delay", fit, "delay"),
        *views_by_mode("Observed and hindcast", fit, "hindcast", data),
    ]

    def ranking() -> Ranking:
        share, lower, upper = (100 * x[:, 0] for x in (fit.latest_share, *fit.latest_interval(level=level)))
        return Ranking(f"Latest percent of the inflow that leaves as {fit.modes[0]}", share, lower, upper, worse="high")

    answer.subject = Subject("Changing shares", ranking=ranking, can_overlay=not any(data.shifts.values()))
    return answer


def _position_of(cohort: str, data: CohortData) -> int:
    """Among the dates that are fitted."""
    date = parse_bound(cohort, "--cohort", dated=data.dates.dtype.kind == "M")
    nearest = int(np.argmin(np.abs(data.dates - date)))
    if data.dates[nearest] != date:
        raise UsageError(f"--cohort {cohort} is not one of the fitted periods. The nearest is {data.dates[nearest]}.")
    return nearest


def _cohorts(answer: Answer, data: CohortData, position: int | None) -> np.ndarray:
    """Each group's own period, or -1 with a caution."""
    from ...cohorts.drift.cohort import first_cohort, latest_cohort

    fit: Any = answer.fit
    latest = np.asarray(latest_cohort(fit))
    cohorts = latest if position is None else position - np.array([data.shifts[label] for label in data.labels])
    is_inside = (cohorts >= first_cohort(fit)) & (cohorts < fit.length)
    for group in np.flatnonzero(fit.ok).tolist():
        if position is None and not is_inside[group]:
            answer.caution(group, "No cohort is well determined for every mode, so there are no rates. Pass --cohort.")
        elif not is_inside[group]:
            answer.caution(group, "--cohort is outside this group's cohorts, so there are no rates.")
        elif cohorts[group] > latest[group]:
            answer.caution(group, "--cohort is later than any well-determined cohort, so its rates are uncertain.")
    return np.where(is_inside & fit.ok, cohorts, -1).astype(np.int32)


def _rates_table(fit: Any, cohorts: np.ndarray, data: CohortData) -> "pd.DataFrame":
    """The columns of a constant share's curves, after the cohort's date."""
    from ...results.frames import long_frame

    found = fit._of_cohort(cohorts)
    columns = {"period": cohorts[:, None], "pmf": found["pmf"], "survival": fit.conditional_survival()}
    columns |= {name: found[name] for name in ("overall_survival", "rate")}
    rows = by_mode_rows(fit.modes, "lag", np.arange(fit.pmf.shape[-1]), **columns)
    return with_dates(long_frame(fit._members(), [(np.arange(len(fit)), rows)]), data).rename(
        columns={"date": "cohort"}
    )


def _delay_rows(fit: Any, level: float) -> Table:
    lower, upper = fit.pmf_interval(level=level)
    return by_mode_rows(fit.modes, "lag", np.arange(fit.pmf.shape[-1]), pmf=fit.pmf, lower=lower, upper=upper)
