"""Growth: events over time from a system or region, under a power law in phases."""

from ._fit import CrowAMSAA
from ._forecast import CountForecast
from ._grouped import crow_amsaa_grouped, crow_amsaa_grouped_loglik
from ._inference import Significance
from ._simulate import simulate_growth_counts, simulate_growth_times
from ._times import crow_amsaa, crow_amsaa_loglik

__all__ = [
    "CountForecast",
    "CrowAMSAA",
    "Significance",
    "crow_amsaa",
    "crow_amsaa_grouped",
    "crow_amsaa_grouped_loglik",
    "crow_amsaa_loglik",
    "simulate_growth_counts",
    "simulate_growth_times",
]
