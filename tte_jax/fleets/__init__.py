"""Fleets as engineers have them: few failures each, warranty charts and repair logs."""

from ._mean_cumulative import MeanCumulative, mean_cumulative
from ._pooled_growth import PooledCrowAMSAA, pooled_crow_amsaa
from ._pooled_parametric import PooledParametric, pooled_parametric
from ._warranty import warranty
from ._warranty_fit import ReturnsForecast, Warranty
from .pooling._population import Population

__all__ = [
    "MeanCumulative",
    "PooledCrowAMSAA",
    "PooledParametric",
    "Population",
    "ReturnsForecast",
    "Warranty",
    "mean_cumulative",
    "pooled_crow_amsaa",
    "pooled_parametric",
    "warranty",
]
