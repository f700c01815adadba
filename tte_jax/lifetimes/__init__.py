"""Lifetimes: the classical estimators for a time for each unit, some of them censored."""

from ._aalen_johansen import AalenJohansen, aalen_johansen
from ._kaplan_meier import KaplanMeier, kaplan_meier
from ._logrank import LogRank, logrank
from ._nelson_aalen import NelsonAalen, nelson_aalen
from ._parametric import Parametric, parametric, parametric_loglik
from ._piecewise import PiecewiseExponential, piecewise_exponential
from ._simulate import simulate_lifetimes
from ._thaler import Thaler, thaler

__all__ = [
    "AalenJohansen",
    "KaplanMeier",
    "LogRank",
    "NelsonAalen",
    "Parametric",
    "PiecewiseExponential",
    "Thaler",
    "aalen_johansen",
    "kaplan_meier",
    "logrank",
    "nelson_aalen",
    "parametric",
    "parametric_loglik",
    "piecewise_exponential",
    "simulate_lifetimes",
    "thaler",
]
