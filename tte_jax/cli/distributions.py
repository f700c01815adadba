"""What the commands show of a fitted lifetime distribution."""

from typing import Any

import numpy as np

from ..report.views import View
from .answer import Answer, keys_of

FAMILY_NAMES = {
    "exponential": "Exponential",
    "weibull": "Weibull",
    "lognormal": "Lognormal",
    "loglogistic": "Log-logistic",
}


def fitted_curve(fit: Any, last_time: Any, interval: dict[str, Any], **unit: Any) -> Any:
    """A model is tabulated from 0 to the last time in the file. ``unit`` is a regression's new row."""
    from ..results.frames import grid_frame

    t = np.linspace(0, np.max(last_time), 101)
    lower, upper = fit.interval(t, **unit, **interval)
    return grid_frame(fit._members(), time=t, survival=fit.survival(t, **unit), lower=lower, upper=upper)


def views_of(fit: Any) -> list[View]:
    return [View("Survival", fit, "survival"), View(f"{FAMILY_NAMES[fit.family]} probability plot", fit, "probability")]


def add_lives(answer: Answer, asked: dict[str, list[float]], interval: dict[str, Any]) -> None:
    """The figures of --at and --quantile, with their bounds."""
    fit: Any = answer.fit
    if t := asked.get("at"):
        answer.add("survival", fit.survival(t), keys_of(t))
        answer.add_bounds("survival", fit.interval(t, **interval), keys_of(t))
        answer.caution_beyond_the_data("A time in --at", np.full(len(fit), max(t)), fit.last_time)
    if p := asked.get("quantile"):
        answer.add("quantile", fit.quantile(p), keys_of(p))
        answer.add_bounds("quantile", fit.quantile_interval(p, **interval), keys_of(p))
        answer.caution_beyond_the_data("A --quantile", fit.quantile(p), fit.last_time)
