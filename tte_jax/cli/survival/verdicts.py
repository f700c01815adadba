"""Whether each group's failures come early or with wear, by the bounds on its Weibull shape."""

from typing import Any, NamedTuple

import numpy as np

import tte_jax as tte

from ...inputs.lifetimes import Lifetimes
from ...report.phrases import as_ratio
from ...results.cautions import PLAINLY
from ..answer import coded
from .flags import MethodFlags
from .subject import best_bounds

EARLY, WEAR_OUT, UNKNOWN = "early failures", "wear-out", "not known"
_MEANINGS = {
    EARLY: "The rate of failure falls with age",
    WEAR_OUT: "The rate of failure rises with age",
    UNKNOWN: "It is not known whether the rate of failure changes with age",
}


class Verdicts(NamedTuple):
    names: list[str]
    shapes: np.ndarray
    """The estimates, the lower bounds and the upper ones."""
    is_rejected: np.ndarray

    @staticmethod
    def of(weibull: Any, level: float) -> "Verdicts":
        shapes = np.stack([weibull.shape, *weibull.shape_interval(level=level, **best_bounds(weibull))])
        if (is_lone := getattr(weibull, "_has_lone_failure", None)) is not None:
            shapes = np.where(is_lone, np.nan, shapes)
        shapes = np.where(weibull.n_events > 0, shapes, np.nan)  # a pooled shape is then only the others'
        names = np.where(shapes[1] > 1, WEAR_OUT, np.where(shapes[2] < 1, EARLY, UNKNOWN)).tolist()
        p_value = weibull._examined()._fit_p_value
        return Verdicts(names, shapes, np.zeros(len(names), bool) if p_value is None else p_value < PLAINLY)

    def in_words(self, position: int) -> str:
        shape = as_ratio(*self.shapes[:, position].tolist())
        figure = f": Weibull's shape is {shape}, where 1 is a steady rate" * (shape != "-")
        if not self.is_rejected[position]:
            return f"{_MEANINGS[self.names[position]]}{figure}."
        return (
            "One Weibull does not fit, so the rate of failure may rise at some ages and fall at others. Overall, its "
            f"shape is {shape}."
        )


def verdicts_of(fit: Any, data: Lifetimes, options: MethodFlags, level: float) -> Verdicts:
    """Any other fit gets a Weibull's beside it. A shape that was given is no evidence."""
    if getattr(fit, "family", None) != "weibull" or options.cure or options.shape is not None:
        columns: dict[str, Any] = {name: getattr(data, name) for name in ("upper", "entry", "weight", "cluster")}
        columns |= {"weighting": "sampling" if options.sampling_weights else "counts"}
        fit = tte.parametric(data.time, data.event, **columns, by=coded(data.by, len(data.time))[0])
    return Verdicts.of(fit, level)
