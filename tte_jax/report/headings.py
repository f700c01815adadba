"""A summary's record as people read it: plain headings, and each figure with its bounds in one cell."""

import math
from collections.abc import Mapping
from typing import Any

from ..files.writers import rounded

_PLAIN = {
    "n": "Units",
    "median": "Median life",
    "loglik": "Log-likelihood",
    "gap": "Most that the log-likelihood could gain",
    "aic": "AIC",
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
}
_AT_A_TIME = ("survival", "cumulative_hazard", "rmst", "rmst_se")
_TECHNICAL = ("loglik", "gap", "aic", "sse", "scale_se", "shape_se")


def plain_figures(record: Mapping[str, Any], *, technical: bool) -> dict[str, str]:
    """Each figure's text by its heading. The ``technical`` ones serve to check a fit, and not to answer a question."""
    flat = _flat({name: value for name, value in record.items() if name not in ("group", "status")}, ())
    found, merged = {}, set()
    for path, value in flat.items():
        ends = [_bound_of(path, end, flat) for end in ("lower", "upper")]
        if path in merged or (path[0] in _TECHNICAL and not technical):
            continue
        found[_heading(path)] = _chance(value) if path == ("chance_worse",) else _short(value)
        if ends[0] is not None and ends[1] is not None:
            merged.update(ends)
            found[_heading(path)] = _with_bounds(value, flat[ends[0]], flat[ends[1]])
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


def _with_bounds(value: Any, lower: Any, upper: Any) -> str:
    if isinstance(value, list) and isinstance(lower, list) and isinstance(upper, list):
        return ", ".join(_with_bounds(*each) for each in zip(value, lower, upper, strict=False))
    has_lower, has_upper = (x is not None and x == x and x not in (float("inf"), -float("inf")) for x in (lower, upper))
    if not (has_lower or has_upper):
        return _short(value)
    bounds = f"{_short(lower)} to {_short(upper)}"
    if not (has_lower and has_upper):
        bounds = f"at least {_short(lower)}" if has_lower else f"at most {_short(upper)}"
    return f"{_short(value)} ({bounds})" if value is not None and value == value else bounds


def _heading(path: tuple[str, ...]) -> str:
    name, *keys = path
    if name == "quantile" and keys:
        return f"B{100 * float(keys[0]):.6g} life"
    if name in _AT_A_TIME and keys:
        return f"{_plain(name)} at {keys[0]}"
    if name in ("forecast", "common_beta", "chi_square", "cramer_von_mises", "trend_test"):  # the keys are ours
        keys[:1] = [_PLAIN.get(key, key.replace("_", " ")).lower() for key in keys[:1]]
    return ": ".join([_plain(name), ", ".join(keys)]) if keys else _plain(name)


def _plain(name: str) -> str:
    if name.endswith("_se"):
        return f"Standard error of the {_plain(name[:-3]).lower()}"
    return _PLAIN.get(name, name.replace("_", " ").capitalize())


def _chance(value: float) -> str:
    """It rests on a normal curve, whose far tails mean little."""
    return "-" if math.isnan(value) else "over 99%" if value > 0.99 else "under 1%" if value < 0.01 else f"{value:.0%}"


def _short(value: Any) -> str:
    """Three digits, and two of what a share lacks of 1. Whole numbers keep all theirs."""
    if isinstance(value, list) and value:
        return ", ".join(f"[{_short(item)}]" if isinstance(item, list) else _short(item) for item in value)
    if not isinstance(value, float) or math.isinf(value):
        return rounded(value)
    if math.isnan(value):
        return rounded(None)
    if 100 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:.{min(max(3, 1 - math.floor(math.log10(1 - value))), 9) if 0.9 < value < 1 else 3}g}"
