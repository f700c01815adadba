"""Lifetimes: the classical estimators for a time for each unit, some of them censored."""

from ._aalen_johansen import AalenJohansen, aalen_johansen
from ._kaplan_meier import KaplanMeier, kaplan_meier
from ._logrank import LogRank, logrank
from ._nelson_aalen import NelsonAalen, nelson_aalen
from ._parametric import parametric, parametric_loglik
from ._parametric_fit import Parametric
from ._piecewise import piecewise_exponential
from ._piecewise_fit import PiecewiseExponential
from ._simulate import simulate_lifetimes
from ._thaler import Thaler, thaler
from .inspections._turnbull import Turnbull, turnbull

__all__ = [
    "AalenJohansen",
    "KaplanMeier",
    "LogRank",
    "NelsonAalen",
    "Parametric",
    "PiecewiseExponential",
    "Thaler",
    "Turnbull",
    "aalen_johansen",
    "kaplan_meier",
    "logrank",
    "nelson_aalen",
    "parametric",
    "parametric_loglik",
    "piecewise_exponential",
    "simulate_lifetimes",
    "thaler",
    "turnbull",
]
