"""Cohorts: what share ends each way, and after how long, from periodic counts in and out."""

from ._chain import MarkovChain, markov_chain
from ._compare import compare_deconvolutions
from ._deconvolve import deconvolve, deconvolve_loglik
from ._epidemic import Epidemic, Reproduction
from ._fit import Deconvolution
from ._forecast import OutflowForecast
from ._rolling import RollingShare
from ._simulate import simulate_cohorts
from ._uncertainty import CohortBands

__all__ = [
    "CohortBands",
    "Deconvolution",
    "Epidemic",
    "MarkovChain",
    "OutflowForecast",
    "Reproduction",
    "RollingShare",
    "compare_deconvolutions",
    "deconvolve",
    "deconvolve_loglik",
    "markov_chain",
    "simulate_cohorts",
]
