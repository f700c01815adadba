"""``tte survival``."""

from itertools import zip_longest
from typing import Any

import numpy as np

import tte_jax as tte

from ...inputs.lifetimes import Lifetimes, read_lifetimes
from ...report.views import View
from ...results.chart import Chart
from ..answer import Answer, at_level, coded, keys_of
from ..flags import given, number, numbers
from ..messages import progress
from ..output import check_output, deliver
from ..shared_flags import OutputFlags, ReadFlags
from .flags import FAMILIES, LifetimeFlags, MethodFlags, check_method

_COLUMNS = ("cause", "group", "state")
_FOLLOW_UPS = ("at", "quantile", "rmst", "forecast", "horizon", "interval")
_ESTIMATORS = {
    "km": "kaplan_meier",
    "nelson-aalen": "nelson_aalen",
    "aalen-johansen": "aalen_johansen",
    "piecewise": "piecewise_exponential",
    "compare": "compare_lifetimes",
    **dict.fromkeys(FAMILIES, "parametric"),
}


def survival(data: LifetimeFlags, options: MethodFlags, output: OutputFlags, reading: ReadFlags) -> None:
    """How long units last, from a time for each unit.

    \b
    tte survival FILE --time COL --event COL [--by COL] [--method km]
    """
    check_method(data, options)
    check_output(output, [data.file], has_bounds=_has_bounds(data.method, options))
    arguments = _arguments(data.method, options)
    asked = {name: numbers(name, texts) for name, texts in given(options, "at", "quantile", "rmst").items()}
    columns = {name: value for name, value in given(data).items() if name not in ("file", "method", "show")}
    with progress("Reading"):
        lifetimes = read_lifetimes(reading.read(data.file), **columns, **given(options, *_COLUMNS))

    def fit() -> Answer:
        answer = _fit(data.method, lifetimes, arguments, output.confidence)
        _add_estimates(answer, data.method, lifetimes, asked, output.confidence)
        if given(options, "forecast", "horizon"):
            recursion: Any = answer.fit
            ahead = given(options, "horizon", "interval")
            forecast = recursion.forecast(steps=options.forecast, **ahead, level=output.confidence)
            answer.add_forecast(forecast)
            answer.views.append(View("Forecast", forecast, "survival"))
        return answer

    deliver("survival", fit, data.show, output, [data, options, reading])


def _has_bounds(method: str, options: MethodFlags) -> bool:
    if method in ("hybrid", "llgmm"):
        return bool(given(options, "forecast", "horizon"))
    return method == "km" or bool(options.at or (options.quantile and method in FAMILIES))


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
    if arguments.pop("malla_mukerjee", False):
        arguments["method"] = "malla-mukerjee"
    return arguments | ({"family": method} if method in FAMILIES else {})


def _fit(method: str, data: Lifetimes, arguments: dict[str, Any], level: float) -> Answer:
    by, labels = coded(data.by, len(data.time))
    common: dict[str, Any] = {"entry": data.entry, "weight": data.weight, "by": by}
    outcome = [data.event, *(column for column in (data.group, data.state) if column is not None)]
    if data.cause is not None:
        outcome = [np.searchsorted([0, *data.cause_names], data.cause)]
        arguments = arguments | {"causes": max(len(data.cause_names), 1)}
    estimator = getattr(tte, _ESTIMATORS.get(method, method))
    fit = estimator(data.time, *outcome, **common, **arguments)._replace(labels=labels)
    answer = Answer(fit, list(data.notes))
    answer.tables["curves"] = lambda: at_level(fit.to_frame(), level)
    answer.views = [View(kind.replace("_", " ").capitalize(), fit, kind) for kind in fit._chart_kinds]
    if method == "km":
        answer.add_bounds("median", fit.quantile_interval(0.5, level=level))
    if "median" not in answer.summary[0]:
        pooled = tte.kaplan_meier(data.time, data.event, **common)
        for name, values in {"n": pooled.n, "events": pooled.n_events, "median": pooled.quantile(0.5)}.items():
            answer.add(name, values)
    if method in FAMILIES:
        answer.tables["curves"] = lambda: _fitted_curve(fit, level)
    if data.cause is not None:
        _name_causes(answer, _causes(data))
    return answer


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


def _fitted_curve(fit: Any, level: float) -> Any:
    """A distribution has no times of its own, so it is tabulated from 0 to the last time in the file."""
    from ...results.frames import grid_frame

    t = np.linspace(0, np.max(fit.last_time), 101)
    lower, upper = fit.interval(t, level=level)
    return grid_frame(fit._members(), time=t, survival=fit.survival(t), lower=lower, upper=upper)


def _add_estimates(answer: Answer, method: str, data: Lifetimes, asked: dict[str, list[float]], level: float) -> None:
    fit: Any = answer.fit
    if t := asked.get("at"):
        times = keys_of(t)
        answer.add("survival", fit.survival(t), times)
        if method == "aalen-johansen":
            keys = [f"{cause}@{time}" for cause in _causes(data) for time in times]
            estimates = (fit.incidence(t), *fit.interval(t, level=level))
            for suffix, values in zip(("", "_lower", "_upper"), estimates, strict=True):
                answer.add(f"incidence_at{suffix}", values.reshape(len(fit), -1), keys)
        elif method == "nelson-aalen":
            answer.add("cumulative_hazard", fit.cumulative_hazard(t), times)
            answer.add_bounds("cumulative_hazard", fit.interval(t, level=level), times)
        elif hasattr(fit, "interval"):
            answer.add_bounds("survival", fit.interval(t, level=level), times)
    if p := asked.get("quantile"):
        answer.add("quantile", fit.quantile(p), keys_of(p))
        if hasattr(fit, "quantile_interval"):
            answer.add_bounds("quantile", fit.quantile_interval(p, level=level), keys_of(p))
    if tau := asked.get("rmst"):
        answer.add("rmst", fit.rmst(tau), keys_of(tau))
        answer.add("rmst_se", fit.rmst_se(tau), keys_of(tau))
