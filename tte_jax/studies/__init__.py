"""Simulation studies over any estimator. The folder is not called ``study``, which is the function."""

from ._replicate import Estimate
from ._study import study
from ._summary import Study

__all__ = ["Estimate", "Study", "study"]
