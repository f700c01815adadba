"""What the report of ``tte survival`` says was fitted, and the figure by which it compares many groups."""

import functools
from typing import Any

import numpy as np

import tte_jax as tte

from ...inputs.lifetimes import Lifetimes
from ...report.phrases import Clock, unit_in
from ...report.views import Ranking, Subject
from ..answer import coded
from ..shared_flags import OutputFlags
from .flags import LifetimeFlags, MethodFlags
from .methods import METHODS


def clock_of(data: Lifetimes, flags: LifetimeFlags, output: OutputFlags) -> Clock:
    is_dated = any("durations are in days" in note for note in data.notes)
    unit = output.unit or ("days" if is_dated else unit_in(flags.time or flags.end))
    return Clock(unit, longest_watch(data) or np.inf)


def longest_watch(data: Lifetimes) -> float:
    found = 0 if data.upper is None else data.upper.max(where=data.upper < np.inf, initial=0)
    return float(max(data.time.max(), found))


def subject_of(
    fit: Any,
    data: Lifetimes,
    flags: LifetimeFlags,
    options: MethodFlags,
    asked: dict[str, list[float]],
    output: OutputFlags,
    curves: Any,
) -> Subject:
    """``curves()`` gives each group's nonparametric survival, for the methods that have no figure of their own."""
    method, clock, level = flags.method, clock_of(data, flags, output), output.confidence
    own, time = METHODS[method], clock.unit or flags.time or f"{flags.end} - {flags.start}"
    model = f"{own.family.heading} regression" if own.family and options.covariate else own.title
    if own.family:
        model += " to each cause" * bool(options.cause) + " to the share that can fail" * options.cure
        model = f"{own.family.heading} accelerated test" if options.stress else model
    names = {"time": time if options.upper is None or clock.unit else "age", "group": options.group or ""}
    names["time ahead"] = f"{clock.unit or 'time'} ahead"
    is_by_life, is_counted = bool(own.family) or method == "select", not (options.cluster or options.sampling_weights)
    if options.covariate or options.stress:
        ranking = functools.partial(_first_ratio, fit, level)
    elif method in ("logrank", "thaler"):
        ranking = functools.partial(_test, fit, method, level)
    elif is_counted and data.upper is None and not options.pool and ("quantile" if is_by_life else "at") not in asked:
        ranking = functools.partial(_failure_ratio, data, level)
    elif is_by_life:
        ranking = functools.partial(_life, fit, asked.get("quantile", [0.1])[0], clock, level)
    else:
        ranking = functools.partial(_survival, curves, asked.get("at"), clock, level)
    can_overlay = own.can_overlay and not options.stress
    clock = Clock(clock.unit) if options.stress else clock  # to reach far beyond the data is such a test's aim
    return Subject(f"Pooled {model}" if options.pool else model, names, functools.cache(ranking), can_overlay, clock)


FAILURE_RATIO = "Failures, as a multiple of those that the other groups have at the same ages"


def _failure_ratio(data: Lifetimes, level: float) -> Ranking:
    """Observed over expected, as in the log-rank test, beside the same for all other groups.

    It needs no model, and suits a group with no failures. Given all the failures, a group's part of them is binomial,
    which gives exact bounds.
    """
    from ...numerics.special import beta_quantile

    by, weight = coded(data.by, len(data.time))[0], data.units
    whole = tte.nelson_aalen(data.time, data.event, entry=data.entry, weight=data.weight)._replace(_known_to=None)
    hazards = whole.cumulative_hazard(data.time)
    if data.entry is not None:
        hazards = hazards - np.where(data.entry > 0, whole.cumulative_hazard(data.entry), 0)
    seen, due = np.bincount(by, weight * data.event).round(), np.bincount(by, np.nan_to_num(weight * hazards))
    others, tail = seen.sum() - seen, (1 - level) / 2
    least = np.where(seen > 0, beta_quantile(np.maximum(seen, 1), others + 1, tail), 0)
    most = np.where(others > 0, beta_quantile(seen + 1, np.maximum(others, 1), 1 - tail), 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        odds = np.where((due > 0) & (due < due.sum()), due / (due.sum() - due), np.nan)
        ratio, lower, upper = seen / others / odds, least / (1 - least) / odds, most / (1 - most) / odds
    return Ranking(FAILURE_RATIO, np.where(ratio < np.inf, ratio, np.nan), lower, upper, True, ("the rest", 1), "high")


def _first_ratio(fit: Any, level: float) -> Ranking:
    ratio = fit._ratio.replace(" ", "_")
    figures = getattr(fit, ratio), *getattr(fit, f"{ratio}_interval")(level=level)
    estimate, lower, upper = (x[:, 0] for x in figures)
    return Ranking(f"{fit._ratio.capitalize()} for {fit.names[0]}", estimate, lower, upper, True, ("no effect", 1))


def best_bounds(fit: Any) -> dict[str, str]:
    """The option of a distribution's intervals that suits its number of failures."""
    has_choice = isinstance(fit, tte.Parametric) and fit._family.standard is not None
    return {"method": "likelihood"} if has_choice and np.any(fit._has_few_failures()) else {}


def _life(fit: Any, p: float, clock: Clock, level: float) -> Ranking:
    label, lives = f"B{100 * p:.6g} life" + f" in {clock.unit}" * bool(clock.unit), fit.quantile(p)
    population = getattr(fit, "population", None)
    typical = population.typical.quantile(p) if population else np.nanmedian(lives) if np.any(fit.ok) else np.nan
    mark = ("the typical group", float(typical)) if np.isfinite(typical) else None
    lower, upper = fit.quantile_interval(p, level=level, **best_bounds(fit))
    return Ranking(label, lives, lower, upper, True, mark, "low")


def _test(fit: Any, method: str, level: float) -> Ranking:
    if method == "logrank":
        unbounded = np.full(len(fit), np.nan)
        return Ranking("p-value", np.maximum(fit.p_value, 1e-300), unbounded, unbounded, True, ("5%", 0.05))
    return Ranking("Log hazard ratio", fit.log_ratio, *fit.log_ratio_interval(level=level), mark=("no effect", 0))


def last_times(curves: Any) -> np.ndarray:
    times = curves.time if hasattr(curves, "time") else np.where(curves.right < np.inf, curves.right, curves.left)
    return np.nanmax(times, axis=-1, initial=0)


def percent_failed(curves: Any, t: Any, level: float) -> tuple[Any, ...]:
    """By Kaplan-Meier or Turnbull, with any bounds."""
    survival = curves.survival(t)
    if not hasattr(curves, "interval"):
        return 100 * (1 - survival), np.nan * survival, np.nan * survival
    least, most = curves.interval(t, level=level, method="exact" if np.any(curves._has_few_failures()) else "log-log")
    return tuple(100 * (1 - x) for x in (survival, most, least))


def _survival(curves: Any, at: list[float] | None, clock: Clock, level: float) -> Ranking:
    """By default at a round time that nine groups in ten were watched for, and short of where their curves end."""
    t = at[0] if at else float(f"{0.75 * np.quantile(last_times(curves()), 0.1):.2g}")
    figures = percent_failed(curves()._replace(_known_to=None), t, level)
    mark = ("the typical group", float(np.nanmedian(figures[0]))) if np.isfinite(figures[0]).any() else None
    return Ranking(f"Percent failed by {t:,.15g} {clock.unit}".strip(), *figures, mark=mark, worse="high")
