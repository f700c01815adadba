"""A summary's record as people read it: plain headings, and each figure with its bounds in one cell."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from ..files.writers import rounded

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
    "unreported": "Not yet reported",
}
_AT_A_TIME = ("survival", "cumulative_hazard", "rmst", "rmst_se")
_PERCENTAGES = ("share", "crude_share", "overall_share", "latest_share")
_TECHNICAL = ("loglik", "gap", "aic", "sse", "scale_se", "shape_se", "share_se")


def plain_figures(record: Mapping[str, Any], *, technical: bool) -> dict[str, str]:
    """Each figure's text by its heading. The ``technical`` ones serve to check a fit, and not to answer a question."""
    flat = _flat({name: value for name, value in record.items() if name not in ("group", "status")}, ())
    found, merged = {}, set()
    for path, value in flat.items():
        ends = [_bound_of(path, end, flat) for end in ("lower", "upper")]
        if path in merged or (path[0] in _TECHNICAL and not technical):
            continue
        form = as_percent if path[0] in _PERCENTAGES else _chance if path == ("chance_worse",) else as_short
        heading = "Share that can fail" if path == ("share",) and "scale" in record else _heading(path)
        found[heading] = form(value)
        if ends[0] is not None and ends[1] is not None:
            merged.update(ends)
            found[heading] = with_bounds(value, flat[ends[0]], flat[ends[1]], form)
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


def with_bounds(value: Any, lower: Any, upper: Any, form: Callable[[Any], str] | None = None) -> str:
    form = form or as_short
    if isinstance(value, list) and isinstance(lower, list) and isinstance(upper, list):
        return ", ".join(with_bounds(*each, form) for each in zip(value, lower, upper, strict=False))
    has_lower, has_upper = (x is not None and x == x and x not in (float("inf"), -float("inf")) for x in (lower, upper))
    if not (has_lower or has_upper):
        return form(value)
    bounds = f"{form(lower)} to {form(upper)}"
    if not (has_lower and has_upper):
        bounds = f"at least {form(lower)}" if has_lower else f"at most {form(upper)}"
    return f"{form(value)} ({bounds})" if value is not None and value == value else bounds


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


def as_percent(share: Any) -> str:
    """Three digits, and never 100% for less."""
    if share is None or math.isnan(share):
        return rounded(None)
    return "over 99.9%" if 0.9995 <= share < 1 else f"{100 * share:.3g}%"


def as_short(value: Any) -> str:
    """Three digits, and two of what a share lacks of 1. Whole numbers keep all theirs."""
    if isinstance(value, list) and value:
        return ", ".join(f"[{as_short(item)}]" if isinstance(item, list) else as_short(item) for item in value)
    if not isinstance(value, float) or math.isinf(value):
        return rounded(value)
    if math.isnan(value):
        return rounded(None)
    if 100 <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:.{min(max(3, 1 - math.floor(math.log10(1 - value))), 9) if 0.9 < value < 1 else 3}g}"
