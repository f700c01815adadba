"""What the report of ``tte survival`` says was fitted, and the figure by which it compares many groups."""

import functools
from typing import Any

import numpy as np

from ...report.views import Ranking, Subject
from .flags import LifetimeFlags, MethodFlags
from .methods import METHODS


def subject_of(
    fit: Any, flags: LifetimeFlags, options: MethodFlags, asked: dict[str, list[float]], level: float, curves: Any
) -> Subject:
    """``curves()`` gives each group's nonparametric survival, for the methods that have no figure of their own."""
    method, time = flags.method, flags.time or f"{flags.end} - {flags.start}"
    own = METHODS[method]
    model = f"{own.family.heading} regression" if own.family and options.covariate else own.title
    if own.family:
        model += " to each cause" * bool(options.cause) + " to the share that can fail" * options.cure
    names = {
        "time": time if options.upper is None else f"age ({time} to {options.upper})",
        "group": options.group or "",
    }
    if options.covariate:
        ranking = functools.partial(_first_ratio, fit, level)
    elif own.family or method == "select":
        ranking = functools.partial(_life, fit, asked.get("quantile", [0.1])[0], names["time"], level)
    elif method in ("logrank", "thaler"):
        ranking = functools.partial(_test, fit, method, level)
    else:
        ranking = functools.partial(_survival, curves, asked.get("at"), "age" if options.upper else time, level)
    return Subject(f"Pooled {model}" if options.pool else model, names, ranking, own.can_overlay)


def _first_ratio(fit: Any, level: float) -> Ranking:
    ratio = fit._ratio.replace(" ", "_")
    figures = getattr(fit, ratio), *getattr(fit, f"{ratio}_interval")(level=level)
    estimate, lower, upper = (x[:, 0] for x in figures)
    return Ranking(f"{fit._ratio.capitalize()} for {fit.names[0]}", estimate, lower, upper, True, ("no effect", 1))


def _life(fit: Any, p: float, time: str, level: float) -> Ranking:
    label = f"B{100 * p:.6g} life, in {time}"
    if population := getattr(fit, "population", None):
        typical = ("the typical group", float(population.typical.quantile(p)))
        lower, upper = fit.quantile_interval(p, level=level)
        return Ranking(label, fit.quantile(p), lower, upper, log_axis=True, mark=typical)
    has_better = hasattr(fit, "loglik") and fit._family.standard is not None and np.any(fit._has_few_failures())
    lower, upper = fit.quantile_interval(p, level=level, **{"method": "likelihood"} if has_better else {})
    return Ranking(label, fit.quantile(p), lower, upper, log_axis=True)


def _test(fit: Any, method: str, level: float) -> Ranking:
    if method == "logrank":
        unbounded = np.full(len(fit), np.nan)
        return Ranking("p-value", np.maximum(fit.p_value, 1e-300), unbounded, unbounded, True, ("5%", 0.05))
    return Ranking("Log hazard ratio", fit.log_ratio, *fit.log_ratio_interval(level=level), mark=("no effect", 0))


def _survival(curves: Any, at: list[float] | None, time: str, level: float) -> Ranking:
    """By default at a round time that nine groups in ten were watched for, and short of where their curves end."""
    fit = curves()
    times = fit.time if hasattr(fit, "time") else np.where(fit.right < np.inf, fit.right, fit.left)
    t = at[0] if at else float(f"{0.75 * np.quantile(np.nanmax(times, axis=-1, initial=0), 0.1):.2g}")
    label = f"Survival at {time} = {t:,.15g}"
    if not hasattr(fit, "interval"):
        return Ranking(label, fit.survival(t), np.full(len(fit), np.nan), np.full(len(fit), np.nan))
    method = "exact" if np.any(fit._has_few_failures()) else "log-log"
    return Ranking(f"{label}, by Kaplan-Meier", fit.survival(t), *fit.interval(t, level=level, method=method))
