"""A summary's record as people read it: plain headings, and each figure with its bounds in one cell."""

import math
from collections.abc import Mapping
from typing import Any

from .phrases import Clock, as_percent, as_ratio, as_short, with_bounds

_PLAIN = {
    "n": "Units",
    "median": "Median life",
    "loglik": "Log-likelihood",
    "gap": "Most that the log-likelihood could gain",
    "aic": "AIC",
    "fit_p_value": "p-value of the test of fit",
    "best": "Best model",
    "close": "Nearly as good",
    "b10": "B10 life",
    "lot_sd": "Spread between lots",
    "share_scale": "That share's scale",
    "share_shape": "That share's shape",
    "se": "Standard error",
    "df": "Degrees of freedom",
    "p_value": "p-value",
    "model_p_value": "p-value of the model",
    "proportional_hazards_p_value": "p-value of proportional hazards",
    "chance_worse": "Chance of being worse than typical",
    "rmst": "Restricted mean",
    "mtbf": "MTBF",
    "cumulative_mtbf": "Cumulative MTBF",
    "time_to_mtbf": "Time to the target MTBF",
    "beta_corrected": "Unbiased beta",
    "cramer_von_mises": "Cramér-von Mises",
    "chi_square": "Chi-square",
    "incidence_at": "Incidence",
    "age": "Age of comparison",
    "mean_at_age": "Mean count by that age",
    "mean_count": "Repairs per system",
    "crude_share": "Crude rate",
    "share": "Corrected rate",
    "overall_share": "Corrected rate",
    "latest_share": "Latest rate",
    "failure_ratio": "Failures, as a multiple of the others'",
    "replacement_age": "Best age to replace",
    "replacement_saving": "Saving over running to failure",
    "overhaul_age": "Best age to overhaul",
    "overhaul_saving": "Saving over an overhaul at the greatest age so far",
    "cost_rate": "Cost for each unit of time",
    "failure_cost_rate": "The same, running to failure",
    "demonstrated": "Target demonstrated",
    "time_needed": "Further test without a failure",
    "demonstrated_mtbf": "Demonstrated MTBF",
    "projected_mtbf": "MTBF after the fixes",
    "potential_mtbf": "Potential MTBF",
    "planned_mtbf": "MTBF planned by now",
    "b10_in_use": "B10 life in use",
    "median_in_use": "Median life in use",
    "shape_p_value": "p-value of a common shape",
    "relation_p_value": "p-value of the life-stress line",
    "coef": "Coefficient",
    "unreported": "Not yet reported",
}
_AT_A_TIME = ("survival", "conditional_survival", "cumulative_hazard", "rmst", "rmst_se")
_PERCENTAGES = (
    *("share", "crude_share", "overall_share", "latest_share", "survival", "survival_lowest", "incidence"),
    *("incidence_at", "conditional_survival", "annual_failure_rate", "replacement_saving", "overhaul_saving"),
)
_TIMES = (
    *("median", "quantile", "b10", "scale_se", "share_scale", "mean_life", "mean_life_without", "rmst", "mtbf"),
    *("cumulative_mtbf", "time_to_mtbf", "replacement_age", "overhaul_age", "b10_in_use", "median_in_use"),
    *("demonstrated_mtbf", "projected_mtbf", "potential_mtbf", "planned_mtbf", "time_needed"),
)
_RATIOS = ("shape", "beta", "hazard_ratio", "time_ratio", "acceleration_factor", "failure_ratio")
_TECHNICAL = ("loglik", "gap", "aic", "sse", "scale_se", "shape_se", "share_se")
_FIRST = ("verdict", "n", "events", "failure_ratio")


def plain_figures(record: Mapping[str, Any], *, technical: bool, clock: Clock = Clock()) -> dict[str, str]:  # noqa: B008
    """Each figure's text by its heading. The ``technical`` ones serve to check a fit, and not to answer a question."""
    names = [*(name for name in _FIRST if name in record), *record]
    flat = _flat({name: record[name] for name in names if name not in ("group", "status")}, ())
    ends = {path: [_bound_of(path, end, flat) for end in ("lower", "upper")] for path in flat}
    found, merged = {}, {end for pair in ends.values() for end in pair}
    for path, value in flat.items():
        if path in merged or (path[0] in _TECHNICAL and not technical):
            continue
        (lower, upper), name = (end and flat[end] for end in ends[path]), path[0]
        if name == "replacement_saving" and isinstance(lower, float) and lower < -1:
            lower = None
        heading = "Share that can fail" if path == ("share",) and "scale" in record else _heading(path)
        heading = "Standard error of that share" if path == ("share_se",) and "scale" in record else heading
        if name in _TIMES or (name == "scale" and "beta" not in record):
            found[heading + f", in {clock.unit}" * bool(clock.unit)] = clock.figure(value, lower, upper)
        elif name in _RATIOS:
            found[heading] = as_ratio(value, lower, upper)
        else:
            form = as_percent if name in _PERCENTAGES else _chance if name == "chance_worse" else as_short
            found[heading] = with_bounds(value, lower, upper, form)
    return found


def _flat(record: Mapping[str, Any], prefix: tuple[str, ...]) -> dict[tuple[str, ...], Any]:
    flat = {}
    for name, value in record.items():
        flat |= _flat(value, (*prefix, str(name))) if isinstance(value, Mapping) else {(*prefix, str(name)): value}
    return flat


def _bound_of(path: tuple[str, ...], end: str, flat: Mapping[tuple[str, ...], Any]) -> tuple[str, ...] | None:
    """A bound's name is the figure's with a suffix, at any depth. A forecast's mean has plain "lower" and "upper"."""
    candidates = [(*path[:depth], f"{name}_{end}", *path[depth + 1 :]) for depth, name in enumerate(path)]
    candidates += [(*path[:-1], end)] * (path[-1] == "mean")
    return next((candidate for candidate in candidates if candidate in flat), None)


def _heading(path: tuple[str, ...]) -> str:
    name, *keys = path
    if name == "quantile" and keys:
        return f"B{100 * float(keys[0]):.6g} life"
    if name in _AT_A_TIME and keys:
        return f"{_plain(name)} at {keys[0]}"
    if name in (
        "forecast",
        "fleet_forecast",
        "common_beta",
        "chi_square",
        "cramer_von_mises",
        "trend_test",
    ):  # the keys are ours
        keys[:1] = [_PLAIN.get(key, key.replace("_", " ")).lower() for key in keys[:1]]
    return ": ".join([_plain(name), ", ".join(keys)]) if keys else _plain(name)


def _plain(name: str) -> str:
    if name.endswith("_se"):
        return f"Standard error of the {_plain(name[:-3]).lower()}"
    return _PLAIN.get(name, name.replace("_", " ").capitalize())


def _chance(value: float) -> str:
    """It rests on a normal curve, whose far tails mean little."""
    return "-" if math.isnan(value) else "over 99%" if value > 0.99 else "under 1%" if value < 0.01 else f"{value:.0%}"
