"""Regression: lifetimes that depend on covariates, the scores that judge a prediction, and the user's own model."""

from ._aft import aft
from ._aft_fit import AcceleratedFailureTime
from ._brier import brier_score
from ._concordance import Concordance, concordance
from ._estimates import ChiSquareTest
from .hazards._checks import ProportionalHazardsTest
from .hazards._cox import cox
from .hazards._fit import Cox
from .hazards._loglik import cox_loglik
from .own_model._fit import Derived, MaximumLikelihood
from .own_model._maximum_likelihood import maximum_likelihood

__all__ = [
    "AcceleratedFailureTime",
    "ChiSquareTest",
    "Concordance",
    "Cox",
    "Derived",
    "MaximumLikelihood",
    "ProportionalHazardsTest",
    "aft",
    "brier_score",
    "concordance",
    "cox",
    "cox_loglik",
    "maximum_likelihood",
]
