"""A data set's own estimate of survival, as the points that are drawn with a fitted distribution."""

from typing import Any

import numpy as np

from ...survival.records import curve_plan, records
from ..nonparametric.kaplan_meier import fit_kaplan_meier
from ..nonparametric.turnbull import PLAN, fit_turnbull

_MOST_POINTS = 400


def observed_survival(time: Any, event: Any, entry: Any, weight: Any, upper: Any) -> tuple[np.ndarray, np.ndarray]:
    """Times, and S at each. An exact failure is drawn halfway down its step, and an inspection at its foot.

    With late entry S is conditional on reaching the first entry. Together with inspections it has no such estimate.
    """
    if upper is None:
        curve = records(time, event, entry, weight, None, None).run(fit_kaplan_meier, curve_plan(entry, "light"))
        times, is_shown, is_exact = curve.time, curve.events > 0, True
    elif entry is None:
        curve = records(time, None, None, weight, None, None, upper=upper).run(fit_turnbull, PLAN)
        times, is_shown, is_exact = curve.right, (curve.mass > 0) & (curve.right < np.inf), curve.left == curve.right
    else:
        return np.zeros(0), np.zeros(0)
    survival = np.where(is_exact, (np.append(1, curve.estimate[:-1]) + curve.estimate) / 2, curve.estimate)
    shown = np.flatnonzero(is_shown & (survival == survival))
    if len(shown) > _MOST_POINTS:  # both tails keep their points, which a probability plot spreads out
        ranks = len(shown) * (1 - np.cos(np.linspace(0, np.pi, _MOST_POINTS))) / 2
        shown = shown[np.unique(np.minimum(ranks.astype(int), len(shown) - 1))]
    return np.asarray(times)[shown], survival[shown]
