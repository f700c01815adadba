"""The transient chain whose state is a unit's age, with its epidemics, forecasts and spares."""

from ._chain import MarkovChain, markov_chain
from ._epidemic import Epidemic
from ._forecast import OutflowForecast

__all__ = ["Epidemic", "MarkovChain", "OutflowForecast", "markov_chain"]
