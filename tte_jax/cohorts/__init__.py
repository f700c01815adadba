"""Cohorts: what share ends each way, and after how long, from periodic counts in and out."""

from ._compare import compare_deconvolutions
from ._deconvolve import deconvolve, deconvolve_loglik
from ._fit import Deconvolution
from ._reproduction import Reproduction
from ._rolling import RollingShare
from ._simulate import simulate_cohorts
from ._uncertainty import CohortBands
from .drift._drifting_share import drifting_share
from .drift._fit import DriftingShare

__all__ = [
    "CohortBands",
    "Deconvolution",
    "DriftingShare",
    "Reproduction",
    "RollingShare",
    "compare_deconvolutions",
    "deconvolve",
    "deconvolve_loglik",
    "drifting_share",
    "simulate_cohorts",
]
