"""``tte survival``."""

import dataclasses
import functools
from collections.abc import Callable
from itertools import zip_longest
from typing import Any

import numpy as np

import tte_jax as tte

from ...files.messages import Doubt
from ...inputs.lifetimes import Lifetimes, read_lifetimes
from ...report.views import View
from ...results.chart import Chart, Series
from ...survival.families import FAMILIES
from ..answer import Answer, at_level, coded, keys_of
from ..distributions import add_lives, add_share, add_sigma, fitted_curve, views_of
from ..flags import assignments, given, number, numbers
from ..messages import progress
from ..output import check_output, deliver
from ..shared_flags import OutputFlags, ReadFlags
from .accelerated import describe_accelerated, fit_accelerated
from .choices import fit_modes, select_family
from .dead_on_arrival import name_failures_at_zero, refuse_failures_at_zero
from .decisions import add_decisions, add_demonstration
from .findings import add_findings
from .flags import LifetimeFlags, MethodFlags, check_method
from .in_service import add_forecast, units_in_service
from .methods import DECISIONS, FORECAST, METHODS
from .pooled import fit_pooled
from .regression import columns_of_formula, fit_regression, new_row, with_truth_values, without_coefficients
from .subject import clock_of, subject_of

Asked = dict[str, list[float]]
"""The points of --at, --quantile and --rmst."""

_COLUMNS = ("upper", "cause", "group", "state", "covariate", "strata", "cluster", "offset")
_FOLLOW_UPS = (
    "at",
    "quantile",
    "rmst",
    "forecast",
    "horizon",
    "interval",
    "bounds",
    "side",
    "pool",
    "stress",
    "target_mtbf",
    *FORECAST,
    *DECISIONS,
)


def survival(data: LifetimeFlags, options: MethodFlags, output: OutputFlags, reading: ReadFlags) -> None:
    """How long units last, from a time for each unit.

    \b
    tte survival FILE --time COL --event COL [--by COL] [--method km]
    tte survival FILE --time COL --upper COL --method weibull    (inspections)
    tte survival FILE --time COL --event COL --by COL --method weibull --pool
    tte survival FILE --time COL --event COL --by COL --method select
    tte survival FILE --time COL --cause COL --method weibull    (failure modes)
    tte survival FILE --time COL --event COL --method weibull --horizon T
    tte survival FILE --time COL --method weibull --stress COL=arrhenius --for COL=X
    """
    check_method(data, options, output)
    check_output(output, [data.file], has_bounds=_has_bounds(data.method, options))
    arguments = _arguments(data.method, options)
    asked = {name: numbers(name, texts) for name, texts in given(options, "at", "quantile", "rmst").items()}
    with progress("Reading"):
        table = reading.read(data.file)
    flags = [data, options, reading]
    if options.formula is not None:
        options = dataclasses.replace(options, covariate=columns_of_formula(table, data, options))
    columns = {name: value for name, value in given(data).items() if name not in ("file", "method", "show")}
    columns |= given(options, *_COLUMNS)
    if options.stress:
        columns["covariate"] = [*assignments("stress", options.stress), *(options.covariate or ())]
    is_regression, is_recursion = "covariate" in columns, "forecast" in METHODS[data.method].flags
    with progress("Reading"):
        lifetimes = read_lifetimes(
            table,
            **columns,
            labelled=assignments("reference", options.reference),
            needs_exact_times="upper" not in METHODS[data.method].flags,
        )
        lifetimes = lifetimes if options.formula is None else with_truth_values(lifetimes, options)
        wants_failures = options.horizon is not None and not is_recursion
        in_service = units_in_service(table, lifetimes, options.retired) if wants_failures else None
    if data.method == "turnbull" and lifetimes.upper is None:
        lifetimes = dataclasses.replace(lifetimes, upper=np.where(lifetimes.event, lifetimes.time, np.inf))

    curves = functools.cache(functools.partial(_nonparametric, lifetimes, arguments.get("weighting", "counts")))

    def fit() -> Answer:
        if data.method in FAMILIES and (is_regression or options.pool or options.cause):
            refuse_failures_at_zero(lifetimes)
        answer = estimates()
        if data.method in (*FAMILIES, "compare"):
            name_failures_at_zero(answer, lifetimes)
        if data.method in FAMILIES and not (is_regression or options.cause):
            add_sigma(answer, options.shape)
        if options.cause is not None:
            from ...survival.outcomes import doubts_about_causes

            answer.notes += map(Doubt, doubts_about_causes(lifetimes.cause_names.values()))
        answer.subject = subject_of(answer.fit, lifetimes, data, options, asked, output, curves)
        decide(answer, output.confidence)
        if METHODS[data.method].is_drawn_with_data:
            answer.views = [_with_data(view, curves) for view in answer.views]
        if output.report is not None:
            add_findings(answer, data.method, lifetimes, options, curves, output.confidence)
        if options.formula is not None and output.format == "table" and data.show is None:
            without_coefficients(answer)
        return answer

    def decide(answer: Answer, level: float) -> None:
        fit: Any = answer.fit
        if options.target_mtbf is not None:
            add_demonstration(answer, lifetimes, options.target_mtbf, level)
        if in_service is not None:
            add_forecast(answer, lifetimes, in_service, options, level)
        if given(options, *DECISIONS):
            law = fit.distribution(**new_row(lifetimes, options)) if is_regression else fit
            add_decisions(answer, law, options, asked.get("at"), level)
        if options.stress:
            describe_accelerated(answer, options)

    def estimates() -> Answer:
        interval = {"level": output.confidence, **given(options, "side")}
        if options.stress:
            return fit_accelerated(data.method, lifetimes, options, asked, interval)
        if options.covariate:
            return fit_regression(data.method, lifetimes, options, asked, interval)
        if options.pool:
            return fit_pooled(lifetimes, arguments, asked, interval, clock_of(lifetimes, data, output))
        if data.method == "select":
            return select_family(lifetimes, options, asked, interval)
        if data.method in FAMILIES and options.cause:
            return fit_modes(data.method, lifetimes, asked, interval)
        interval |= {} if options.bounds is None else {"method": options.bounds}
        answer = _fit(data.method, lifetimes, arguments, interval)
        _add_estimates(answer, data.method, lifetimes, asked, interval)
        answer.heeded = options.bounds and f"--bounds {options.bounds}"
        if (
            output.report is not None
            and options.bounds is None
            and len(METHODS[data.method].bounds) > 1
            and not options.cure
        ):
            _report_better_bounds(answer, data.method, lifetimes, asked, interval)
        if is_recursion and given(options, "forecast", "horizon"):
            recursion: Any = answer.fit
            ahead = given(options, "horizon", "interval")
            forecast = recursion.forecast(steps=options.forecast, **ahead, level=output.confidence)
            answer.add_forecast(forecast)
            answer.views.append(View("Forecast", forecast, "survival"))
        return answer

    # A regression's summary has several columns for each covariate, which suits a program and not a screen.
    is_for_reading = (
        options.covariate
        and output.format == "table"
        and not (asked or given(options, "stress", *FORECAST, *DECISIONS))
    )
    deliver(
        "survival",
        fit,
        data.show or ("coefficients" if is_for_reading else "summary"),
        output,
        flags,
        relays_doubts=True,
    )


def _has_bounds(method: str, options: MethodFlags) -> bool:
    if "forecast" in METHODS[method].flags:
        return bool(given(options, "forecast", "horizon"))
    if given(options, "stress", "target_mtbf", *FORECAST, *DECISIONS):
        return True
    if method == "km" or given(
        options, "bounds", "side", "change_points", "covariate", "formula", "pool", "shape", "cure"
    ):
        return True
    return method != "turnbull" and bool(options.at or (options.quantile and method in (*FAMILIES, "select")))


def _arguments(method: str, options: MethodFlags) -> dict[str, Any]:
    """The estimator's own keyword arguments."""
    arguments = {name: value for name, value in given(options).items() if name not in _COLUMNS + _FOLLOW_UPS}
    if options.breaks is not None:
        arguments["breaks"] = numbers("breaks", options.breaks)
    if options.change_points is not None:
        arguments["change_points"] = number("change_points", options.change_points, word="auto", whole=True)
    if options.s0 is not None:
        arguments["s0"] = number("s0", options.s0, word="auto")
    if options.transform == "none":
        arguments["transform"] = None
    if arguments.pop("sampling_weights", False):
        arguments["weighting"] = "sampling"
    if arguments.pop("malla_mukerjee", False):
        arguments["method"] = "malla-mukerjee"
    return arguments | ({"family": method} if method in FAMILIES else {})


def _fit(method: str, data: Lifetimes, arguments: dict[str, Any], interval: dict[str, Any]) -> Answer:
    """``interval`` holds the options of the fit's intervals."""
    by, labels = coded(data.by, len(data.time))
    common: dict[str, Any] = {"entry": data.entry, "weight": data.weight, "by": by}
    if method in FAMILIES:
        common["upper"] = data.upper
    outcome = [data.event, *(column for column in (data.group, data.state) if column is not None)]
    if data.cause is not None:
        outcome = [np.searchsorted([0, *data.cause_names], data.cause)]
        arguments = arguments | {"causes": max(len(data.cause_names), 1)}
    common |= {name: column for name in ("strata", "cluster") if (column := getattr(data, name)) is not None}
    estimator = getattr(tte, METHODS[method].estimator)
    fit = _nonparametric(data) if method == "turnbull" else estimator(data.time, *outcome, **common, **arguments)
    fit = fit._replace(labels=labels)
    answer = Answer(fit, list(data.notes))
    answer.tables["curves"] = lambda: at_level(fit.to_frame(), interval["level"])
    kinds = [kind for kind in fit._chart_kinds if kind != "exact"]  # that one is for those who study the recursions
    answer.views = [View(kind.replace("_", " ").capitalize(), fit, kind) for kind in kinds]
    if method == "km" and "method" in interval:
        answer.tables["curves"] = lambda: _curve_with_bounds(fit, interval)
    if "median" not in answer.summary[0]:
        pooled = _nonparametric(data, arguments.get("weighting", "counts"))
        for name, values in {"n": pooled.n, "events": pooled.n_events, "median": pooled.quantile(0.5)}.items():
            answer.add(name, values)
    if method in FAMILIES:
        answer.tables["curves"] = lambda: fitted_curve(fit, fit.last_time, interval)
        answer.views = views_of(fit)
    if data.cause is not None:
        _name_causes(answer, _causes(data))
    return answer


def _nonparametric(data: Lifetimes, weighting: Any = "counts") -> Any:
    by = coded(data.by, len(data.time))[0]
    if data.upper is not None:
        return tte.turnbull(data.time, data.upper, weight=data.weight, by=by)
    return tte.kaplan_meier(
        data.time, data.event, entry=data.entry, weight=data.weight, weighting=weighting, cluster=data.cluster, by=by
    )


def _with_data(view: View, curves: Callable[[], Any]) -> View:
    def steps(position: int) -> list[Series]:
        own = curves().at(position)
        return [Series(np.append(0, own.time), np.append(1, own.estimate), "Kaplan-Meier", "steps", colour=7)]

    return view._replace(beside=steps) if view.kind == "survival" else view


def _causes(data: Lifetimes) -> list[str]:
    return list(data.cause_names.values()) or ["1"]


def _name_causes(answer: Answer, causes: list[str]) -> None:
    fit: Any = answer.fit
    for record in answer.summary:
        record["incidence"] = dict(zip_longest(causes, record["incidence"]))
    names = {
        f"{column}_{code}": f"{column}.{cause}"
        for code, cause in enumerate(causes, 1)
        for column in ("incidence", "se")
    }

    def named(chart: Chart) -> Chart:
        return chart._replace(series=[each._replace(label=causes[each.colour]) for each in chart.series])

    answer.tables["curves"] = lambda: fit.to_frame().rename(columns=names)
    answer.views = [View("Incidence", fit, "incidence", named)]


def _curve_with_bounds(fit: Any, interval: dict[str, Any]) -> Any:
    lower, upper = np.concatenate([member.interval(member.time, **interval) for member in fit], axis=1)
    frame = fit.to_frame()
    frame.loc[frame["time"].notna(), ["lower", "upper"]] = np.column_stack([lower, upper])
    return frame


def _report_better_bounds(answer: Answer, method: str, data: Lifetimes, asked: Asked, interval: dict[str, Any]) -> None:
    """What is printed keeps the textbook bounds that scripts rely on. A page is for people."""
    fit: Any = answer.fit
    if np.any(fit._has_few_failures()):
        better = Answer(fit, [])
        _add_estimates(better, method, data, asked, interval | {"method": METHODS[method].bounds[-1]})
        answer.report_figures = better.summary
        answer.report_heeded = f"--bounds {METHODS[method].bounds[-1]}"
        answer.report_notes.append(f"As failures are few, this page has the {METHODS[method].bounds[-1]} bounds.")


def _add_estimates(answer: Answer, method: str, data: Lifetimes, asked: Asked, interval: dict[str, Any]) -> None:
    fit: Any = answer.fit
    if method == "km":
        answer.add_bounds("median", fit.quantile_interval(0.5, **interval))
    if method in FAMILIES:
        if interval.keys() & {"method", "side"} or fit._fixed_shape is not None:
            answer.add_bounds("scale", fit.scale_interval(**interval))
            answer.add_bounds("shape", fit.shape_interval(**interval))
        add_share(answer, interval)
        return add_lives(answer, asked, interval)
    if method == "piecewise" and fit._rivals is not None:
        answer.add_lists(dict(zip(("breaks_lower", "breaks_upper"), fit.break_interval(**interval), strict=True)))
    if method == "piecewise":
        last_time = np.nanmax(fit.time, axis=-1, initial=0)
        if t := asked.get("at"):
            answer.caution_beyond_the_data("A time in --at", np.full(len(fit), max(t)), last_time)
        if p := asked.get("quantile"):
            answer.caution_beyond_the_data("A --quantile", fit.quantile(p), last_time)
    if t := asked.get("at"):
        times = keys_of(t)
        answer.add("survival", fit.survival(t), times)
        bounded = METHODS[method].bounded
        if bounded == "incidence":
            keys = [f"{cause}@{time}" for cause in _causes(data) for time in times]
            estimates = (fit.incidence(t), *fit.incidence_interval(t, **interval))
            for suffix, values in zip(("", "_lower", "_upper"), estimates, strict=True):
                answer.add(f"incidence_at{suffix}", values.reshape(len(fit), -1), keys)
        elif bounded is not None:
            answer.add(bounded, getattr(fit, bounded)(t), times)
            answer.add_bounds(bounded, getattr(fit, f"{bounded}_interval")(t, **interval), times)
        elif method == "turnbull":
            answer.add("survival_lowest", fit.survival_range(t)[0], times)
    if p := asked.get("quantile"):
        answer.add("quantile", fit.quantile(p), keys_of(p))
        if hasattr(fit, "quantile_interval"):
            answer.add_bounds("quantile", fit.quantile_interval(p, **interval), keys_of(p))
    if tau := asked.get("rmst"):
        answer.add("rmst", fit.rmst(tau), keys_of(tau))
        answer.add("rmst_se", fit.rmst_se(tau), keys_of(tau))
