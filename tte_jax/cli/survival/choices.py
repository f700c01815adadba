"""The fits of ``tte survival`` that are made of several: the best of some families, and a family for each cause."""

from typing import Any

import numpy as np

import tte_jax as tte

from ...inputs.lifetimes import Lifetimes
from ...report.views import View
from ...survival.families import FAMILIES
from ..answer import Answer, coded
from ..distributions import add_lives, fitted_curve
from ..flags import UsageError
from .flags import MethodFlags


def select_family(
    data: Lifetimes, options: MethodFlags, asked: dict[str, list[float]], interval: dict[str, Any]
) -> Answer:
    by, labels = coded(data.by, len(data.time))
    arguments: dict[str, Any] = {"upper": data.upper, "entry": data.entry, "weight": data.weight, "by": by}
    if options.family is not None:
        arguments["families"] = [name.strip() for name in options.family.split(",")]
        for name in set(arguments["families"]).difference(FAMILIES):
            raise UsageError(f"--family takes some of {', '.join(FAMILIES)}, with commas between them, not {name!r}.")
    fit = tte.select_distribution(data.time, data.event, cure=options.cure, **arguments)._replace(labels=labels)
    answer = _answer(fit, data, "families", asked, interval)
    for method, flag in (("cumulative_hazard", "at"), ("quantile", "quantile")):
        for position, differ in enumerate(fit._compared(method, asked[flag])[1] if flag in asked else ()):
            if differ.any():
                answer.caution(position, fit._doubt(differ, f"answer to --{flag}") + " The bounds span them all.")
    return answer


def fit_modes(family: str, data: Lifetimes, asked: dict[str, list[float]], interval: dict[str, Any]) -> Answer:
    by, labels = coded(data.by, len(data.time))
    names = tuple(data.cause_names.values()) or ("1",)
    codes = np.searchsorted([0, *data.cause_names], data.cause)  # pyright: ignore
    fit = tte.competing_modes(data.time, codes, family=family, entry=data.entry, weight=data.weight, by=by)
    return _answer(fit._replace(labels=labels, modes=names), data, "modes", asked, interval)


def _answer(fit: Any, data: Lifetimes, table: str, asked: dict[str, list[float]], interval: dict[str, Any]) -> Answer:
    views = [View("Survival", fit, "survival"), View("Weibull probability plot", fit, "probability")]
    answer = Answer(fit, list(data.notes), views=views)
    answer.tables |= {table: fit.to_frame, "curves": lambda: fitted_curve(fit, fit.last_time, interval)}
    add_lives(answer, asked, interval)
    return answer
