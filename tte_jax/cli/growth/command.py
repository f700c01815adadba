"""``tte growth``."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

import tte_jax as tte

from ...report.phrases import Clock, unit_in
from ...report.views import Subject, View
from ..answer import Answer, at_level
from ..flags import given, number, numbers
from ..messages import progress
from ..output import check_output, deliver
from ..shared_flags import CountFlags, OutputFlags, ReadFlags
from .data import GrowthData, event_data, interval_data, period_data
from .decisions import add_overhaul, add_plan
from .extended import projection
from .findings import add_findings, latest_betas
from .flags import EventFlags, GrowthFlags, check_growth
from .fleets import add_fleet_forecast, add_mean_cumulative, pooled_answer, warn_of_costs

if TYPE_CHECKING:
    import pandas as pd


def growth(flags: GrowthFlags, counts: CountFlags, events: EventFlags, output: OutputFlags, reading: ReadFlags) -> None:
    """Whether a rate of events rises or falls, and when it changed.

    \b
    tte growth FILE --date COL --count COL [--by COL] [--phases auto]
    tte growth FILE --by COL --cumulative        (a column per date)
    tte growth FILE --ends COL --count COL       (uneven intervals)
    tte growth FILE --time COL [--end T]         (event times)
    tte growth FILE --time COL --system COL --event COL [--mcf]  (a log)
    tte growth FILE --time COL --event COL --by COL --pool  (few events each)
    tte growth FILE --time COL --mode COL --effectiveness X  (delayed fixes)
    """
    check_growth(flags, events, counts)
    timed = events.time is not None
    has_bounds = bool(
        flags.intervals
        or flags.horizon
        or (flags.mtbf and timed)
        or events.mcf
        or events.pool
        or flags.show == "mcf"
        or events.mode
        or flags.target_time
    )
    check_output(output, [flags.file], has_bounds=has_bounds)
    options = given(flags, "max_phases", "min_phase")
    for name, text in given(flags, "phases", "dispersion").items():
        options[name] = number(name, text, word="auto", whole=name == "phases")
    horizon = sorted(numbers("horizon", flags.horizon or []))
    level = output.confidence
    with progress("Reading"):
        table = reading.read(flags.file)
        if timed:
            data = event_data(table, flags, events)
        else:
            data = (period_data if flags.ends is None else interval_data)(table, flags, counts)

    clock = Clock(output.unit or _unit(data, events.time or flags.ends))

    def fit() -> Answer:
        if events.mode is not None:
            return projection(table, data, flags, events, clock, level)
        answer = pooled_answer(data, flags, events.time or "", clock, level) if events.pool else separate_fits()
        answer.subject = answer.subject._replace(clock=clock._replace(reach=_reach(answer.fit)))
        fit: Any = answer.fit
        if data.log and (events.mcf or flags.tests or flags.show == "mcf" or output.report is not None):
            add_mean_cumulative(answer, data, flags, events, level)
        if horizon:
            answer.caution_beyond_the_data("The forecast", fit.end + horizon[-1], fit.end)
            answer.add_forecast(fit.forecast(horizon, level=level))
            if data.log:
                add_fleet_forecast(answer, data, horizon, level)
        if data.log and (flags.mtbf or flags.target_mtbf):
            answer.notes.append("each MTBF is that of one system.")
        warn_of_costs(answer, data)
        plan = add_plan(answer, flags, level) if flags.target_time is not None else None
        if flags.overhaul_cost is not None and flags.repair_cost is not None:
            add_overhaul(answer, (flags.overhaul_cost, flags.repair_cost), level)
        if output.report is not None:
            add_findings(answer, flags, plan, level, has_mtbf=timed or flags.mtbf or flags.target_mtbf is not None)
        return answer

    def separate_fits() -> Answer:
        estimator: Callable[..., Any] = tte.crow_amsaa if timed else tte.crow_amsaa_grouped
        fit = estimator(**data.arguments, **options)._replace(labels=data.labels)
        answer = Answer(fit, list(data.notes))
        answer.views = [View("Cumulative events", fit, "loglog"), View("Observed and fitted", fit, "counts")]
        answer.tables = {
            "curves": fit.fitted_frame,
            "phases": lambda: at_level(fit.to_frame(), level),
            "candidates": fit.candidates,
        }
        if data.cleaned is not None:
            data.cleaned.attach(answer)
        if data.offsets is not None:
            _in_period_numbers(answer, dict(zip(data.labels, data.offsets.tolist(), strict=True)))
        _add_figures(answer, flags, events, level)
        if flags.intervals and fit.candidate_loglik is not None:
            _add_break_bounds(answer, data.offsets, level)
        column = events.time or flags.ends
        names = {"time": "periods since the origin" if column is None else clock.unit or column}
        answer.subject = Subject("Crow-AMSAA fit", names, functools.cache(functools.partial(latest_betas, fit, level)))
        return answer

    deliver("growth", fit, flags.show, output, [flags, counts, events, reading])


def _unit(data: GrowthData, column: str | None) -> str:
    is_dated = "dates" in data.arguments or np.asarray(data.arguments.get("time", 0)).dtype.kind == "M"
    is_dated |= any("in days" in note for note in data.notes)
    return "days" if is_dated else "periods" if column is None else unit_in(column)


def _reach(fit: Any) -> float:
    return float(np.nanmax(fit.end, initial=0)) or np.inf


def _add_figures(answer: Answer, flags: GrowthFlags, events: EventFlags, level: float) -> None:
    fit: Any = answer.fit
    if flags.intervals:
        answer.add_bounds("beta", fit.beta_interval(level=level))
        for record in answer.summary:
            record |= {name: record[name][: len(record["beta"])] for name in ("beta_lower", "beta_upper")}
    if events.bias_corrected:
        answer.add("beta_corrected", fit.bias_corrected().beta[:, 0])
    if flags.mtbf:
        answer.add("cumulative_mtbf", fit.cumulative_mtbf())
        answer.add("mtbf", fit.mtbf())
        if not fit.grouped:
            answer.add_bounds("mtbf", fit.crow_interval(level=level))
    if not fit.grouped:
        _explain_blanks(answer)
    if flags.target_mtbf is not None:
        answer.add("time_to_mtbf", time := fit.time_to_mtbf(flags.target_mtbf))
        answer.caution_beyond_the_data("The time to the target MTBF", time, fit.end)
    if flags.tests:
        for name in ("chi_square" if fit.grouped else "cramer_von_mises", "trend_test"):
            test = getattr(fit, name)()
            keys = test._fields if name == "chi_square" else ("statistic", "p_value")
            answer.add(name, np.stack([getattr(test, key) for key in keys], axis=-1), keys)


def _explain_blanks(answer: Answer) -> None:
    """These figures are exact results, which hold for one phase of systems that were watched alike."""
    fit: Any = answer.fit
    subjects = {"mtbf_lower": "Crow's bounds on the MTBF need", "beta_corrected": "--bias-corrected needs"}
    for position in np.flatnonzero(fit.ok).tolist():
        record, need = answer.summary[position], "more events than there are"
        if fit.phases[position] > 1:
            need = "a single phase"
        elif not fit.complete[position]:
            need = "every system to be watched from 0 to the same age"
        for name, subject in subjects.items():
            if name in record and np.isnan(record[name]):
                answer.caution(position, f"{subject} {need}, so {name} is blank.")


def _add_break_bounds(answer: Answer, offsets: np.ndarray | None, level: float) -> None:
    """In the terms of ``breaks``: dates, the file's period numbers, or the clock."""
    fit: Any = answer.fit
    shift = 0 if offsets is None else offsets[:, None]
    lower, upper = (fit._as_reported(bound + shift) for bound in fit.break_interval(level=level))
    answer.add_lists({"breaks_lower": lower, "breaks_upper": upper})


def _in_period_numbers(answer: Answer, offsets: dict[str, float]) -> None:
    """Report breaks by the file's own period numbers, as dated ones are by their dates."""
    fit: Any = answer.fit
    phases = answer.tables["phases"]

    def shifted(group: str, breaks: list[float]) -> list[float]:
        return [time + offsets[group] for time in breaks]

    def beside(frame: "pd.DataFrame", clock: str, name: str) -> "pd.DataFrame":
        return frame.assign(**{name: frame[clock] + [offsets[group] for group in frame["group"]]})

    def candidates() -> "pd.DataFrame":
        frame = fit.candidates()
        return frame.assign(breaks=list(map(shifted, frame["group"], frame["breaks"])))

    for record in answer.summary:
        record["breaks"] = shifted(record["group"], record["breaks"])
        record["origin"] = offsets[record["group"]] + 1 if record["events"] else None
    answer.tables |= {
        "curves": lambda: beside(fit.fitted_frame(), "time", "period"),
        "phases": lambda: beside(phases(), "end", "last_period"),
        "candidates": candidates,
    }
