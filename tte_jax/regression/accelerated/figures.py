"""The two figures of an accelerated test, for one data set."""

from typing import Any

import numpy as np

from ...lifetimes.parametric.observed import observed_survival
from ...numerics.intervals import normal_bounds
from ...results.chart import Chart, Series
from ...results.text import percent
from ...survival.families import standard_law

_MOST_LINES = 7
_POINTS = 40


def probability_chart(fit: Any, level: float) -> Chart:
    """With a common shape the lines are parallel. Many stresses are all moved to one, as the fit would move them."""
    law, series = standard_law(fit.family), []
    paper, y_label = (
        (law.quantile, lambda z: -np.expm1(law.log_survival(z))),
        f"share failed, on a {fit._family.title} scale",
    )
    if not fit.ok:
        return Chart("time", y_label, [], paper=paper)
    stresses, cell = fit._tested()
    factors = np.ones(len(cell))
    if len(stresses) > _MOST_LINES:
        middle = stresses[len(stresses) // 2]
        factors, stresses, cell = _moved_to(fit, middle), middle[None], np.minimum(cell, 0)
    shares = [0.01, 0.5]
    for k in range(len(stresses)):
        scaled = (None if x is None else (x * factors)[cell == k] for x in (fit._time, fit._entry, fit._upper))
        (time, entry, upper), weight = scaled, None if fit._weight is None else fit._weight[cell == k]
        times, survival = observed_survival(time, fit._event[cell == k], entry, weight, upper)
        is_shown = (times > 0) & (survival > 0)
        series.append(Series(times[is_shown], 1 - survival[is_shown], "", "points", colour=k))
        shares += list(1 - survival[is_shown])
    p = paper[1](np.linspace(law.quantile(min(shares) / 2), law.quantile(max(shares)), _POINTS))
    lives = np.exp(fit._log_lives(stresses, p)[0])
    moved = "all, moved to " * bool(np.any(factors != 1))
    series += [Series(lives[k], p, moved + fit._in_words(stress), colour=k) for k, stress in enumerate(stresses)]
    if fit._use is not None:
        (logs,), _ = fit._log_lives(fit._use[None], p)
        least, most = fit._hazard_bounds(fit._use[None], np.zeros(1), np.zeros(1), np.exp(logs), level, "both")
        label = f"in use: {fit._in_words(fit._use)}, {percent(level)} band"
        series = [each for each in series if each.label != fit._in_words(fit._use)]
        series.append(Series(np.exp(logs), p, label, band=(-np.expm1(-least[0]), -np.expm1(-most[0])), colour=6))
    return Chart("time", y_label, series, paper=paper)


def life_stress_chart(fit: Any, level: float) -> Chart:
    """Life against the first stress, on the scale that makes its relation straight. Any others are held at their use,
    or at their means, and the points are moved to match."""
    place, relation = next((k, own) for k, own in enumerate(fit._coding.relations) if own is not None)
    name, origin = next(term.name for term in fit._coding.terms if term.relation), fit._origin()[place]
    if not fit.ok:
        return Chart(name, "time", [])
    held, x = fit._mean if fit._use is None else fit._use, fit._covariates[place]
    is_used = fit._tested()[1] >= 0
    low, high = min(x[is_used].min(), held[place]), max(x[is_used].max(), held[place])
    grid = np.tile(held, (_POINTS, 1))
    grid[:, place] = np.linspace(low - (high - low) / 30, high + (high - low) / 30, _POINTS)
    (logs, errors), stresses = fit._log_lives(grid, np.array([0.1, 0.5])), relation.stress(grid[:, place] + origin)
    rows = np.where(np.arange(len(held)) == place, fit._covariates.T, held)
    has_failed = fit._event if fit._upper is None else fit._upper < np.inf
    last_seen = fit._time if fit._upper is None else np.where(has_failed, fit._upper, fit._time)
    times, at = last_seen * _moved_to(fit, rows), relation.stress(np.where(is_used, x, low) + origin)
    band = normal_bounds(np.exp(logs[:, 0]), errors[:, 0], level, scale="log")
    series = [
        Series(stresses, np.exp(logs[:, 0]), f"B10 life, {percent(level)} band", band=band),
        Series(stresses, np.exp(logs[:, 1]), "median life", colour=1),
        Series(at[is_used & has_failed], times[is_used & has_failed], "failed", "points", colour=6),
        Series(at[is_used & ~has_failed], times[is_used & ~has_failed], "still worked", "points", colour=2),
    ]
    sign = -1 if relation.degrees else 1
    scale = (lambda x: sign * relation.covariate(np.asarray(x, float))), (lambda x: relation.stress(sign * x))
    dividers = [] if fit._use is None else [relation.stress(held[place] + origin)]
    return Chart(name, "time", series, dividers=dividers, stress_scale=scale)


def _moved_to(fit: Any, stresses: np.ndarray) -> np.ndarray:
    """What each row's life would be multiplied by at these stresses."""
    own = np.nan_to_num(fit._covariates)
    return np.exp(fit._locations(np.broadcast_to(stresses, own.T.shape).T) - fit._locations(own))
