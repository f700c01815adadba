"""Lifetimes: a time for each unit, some of them censored."""

from ._aalen_johansen import AalenJohansen, aalen_johansen
from ._compare import LifetimeComparison, compare_lifetimes
from ._forecast import SurvivalForecast
from ._hybrid import Hybrid, hybrid
from ._kaplan_meier import KaplanMeier, kaplan_meier
from ._llgmm import LLGMM, llgmm
from ._logrank import LogRank, logrank
from ._nelson_aalen import NelsonAalen, nelson_aalen
from ._parametric import Parametric, parametric, parametric_loglik
from ._paths import Paths, simulate_paths
from ._piecewise import PiecewiseExponential, piecewise_exponential
from ._simulate import simulate_lifetimes
from ._thaler import Thaler, thaler

__all__ = [
    "LLGMM",
    "AalenJohansen",
    "Hybrid",
    "KaplanMeier",
    "LifetimeComparison",
    "LogRank",
    "NelsonAalen",
    "Parametric",
    "Paths",
    "PiecewiseExponential",
    "SurvivalForecast",
    "Thaler",
    "aalen_johansen",
    "compare_lifetimes",
    "hybrid",
    "kaplan_meier",
    "llgmm",
    "logrank",
    "nelson_aalen",
    "parametric",
    "parametric_loglik",
    "piecewise_exponential",
    "simulate_lifetimes",
    "simulate_paths",
    "thaler",
]
