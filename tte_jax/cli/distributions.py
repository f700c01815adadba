"""What the commands show of a fitted lifetime distribution."""

from typing import Any

import numpy as np

from ..report.views import View
from ..survival.families import FAMILIES
from .answer import Answer, keys_of


def fitted_curve(fit: Any, last_time: Any, interval: dict[str, Any], **unit: Any) -> Any:
    """A model is tabulated from 0 to the last time in the file. ``unit`` is a regression's new row."""
    from ..results.frames import grid_frame

    t = np.linspace(0, np.max(last_time), 101)
    lower, upper = fit.interval(t, **unit, **interval)
    return grid_frame(fit._members(), time=t, survival=fit.survival(t, **unit), lower=lower, upper=upper)


def views_of(fit: Any) -> list[View]:
    return [View("Survival", fit, "survival"), View(f"{fit._paper.heading} probability plot", fit, "probability")]


def add_share(answer: Answer, interval: dict[str, Any]) -> None:
    fit: Any = answer.fit
    if fit.share is not None:
        answer.add_bounds("share", fit.share_interval(**{key: x for key, x in interval.items() if key != "method"}))


def add_sigma(answer: Answer, shape: float | None) -> None:
    """A lognormal is known by mu and sigma, and other programs call sigma its shape. ``shape`` is --shape."""
    fit: Any = answer.fit
    if not FAMILIES[fit.family].is_known_by_sigma:
        return
    answer.add("mu", fit.mu)
    answer.add("sigma", fit.sigma)
    if shape is not None and shape != 1:
        answer.notes.append(
            f"a {fit.family}'s shape is 1 / sigma, so --shape {shape:g} fixes sigma at {1 / shape:.6g}."
        )


def add_lives(
    answer: Answer, asked: dict[str, list[float]], interval: dict[str, Any], last_time: Any = None, **unit: Any
) -> None:
    """The figures of --at and --quantile, with their bounds. A regression gives its ``last_time`` and a new row."""
    fit: Any = answer.fit
    last_time = fit.last_time if last_time is None else last_time
    if t := asked.get("at"):
        answer.add("survival", fit.survival(t, **unit), keys_of(t))
        answer.add_bounds("survival", fit.interval(t, **unit, **interval), keys_of(t))
        answer.caution_beyond_the_data("A time in --at", np.full(len(fit), max(t)), last_time)
    if p := asked.get("quantile"):
        lives = fit.quantile(p, **unit)
        answer.add("quantile", lives, keys_of(p))
        answer.add_bounds("quantile", fit.quantile_interval(p, **unit, **interval), keys_of(p))
        answer.caution_beyond_the_data("A --quantile", lives, last_time)
