"""Lifetimes as a dynamic process (Appiah 2018): the hybrid recursions, LLGMM, their forecasts, and paths."""

from ._compare import LifetimeComparison, compare_lifetimes
from ._forecast import SurvivalForecast
from ._hybrid import Hybrid, hybrid
from ._llgmm import LLGMM, llgmm
from ._paths import Paths, simulate_paths

__all__ = [
    "LLGMM",
    "Hybrid",
    "LifetimeComparison",
    "Paths",
    "SurvivalForecast",
    "compare_lifetimes",
    "hybrid",
    "llgmm",
    "simulate_paths",
]
