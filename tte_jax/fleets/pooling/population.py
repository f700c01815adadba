"""The population that fleets are drawn from, and how it follows its fleets when some are selected."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from ...numerics.sharding import whole_along
from ...numerics.tracing import is_traced
from ...numerics.types import Numeric
from ...results.chart import Chart, Forest
from ...results.result import Result

FEW_FLEETS = 10


class Population(Result):
    """The normal law of the fleets' log scales and log shapes that has the greatest marginal likelihood.

    For Crow-AMSAA the scale is the mean count at the fit's ``age``, and the shape is beta.

    Attributes:
        typical: The fleet at the centre, as a fit. Its intervals say how well the centre is known.
        new_fleet: The same fit, but its intervals are for a further fleet that has no data yet.
        log_scale_sd, log_shape_sd, correlation: How the fleets differ. With few fleets a spread is often fitted as 0,
            or the correlation as 1 or -1. The intervals allow for that.
        fleets: How many had data.
        loglik: The marginal log-likelihood.
    """

    fleets: Float[Numeric, "*pools"]
    log_scale_sd: Float[Numeric, "*pools"]
    log_shape_sd: Float[Numeric, "*pools"]
    correlation: Float[Numeric, "*pools"]
    loglik: Float[Numeric, "*pools"]
    typical: Any
    new_fleet: Any

    _chart_kinds = ("new_fleet", "typical")

    def _headline(self) -> dict[str, Any]:
        spreads = {name: getattr(self, name) for name in ("log_scale_sd", "log_shape_sd", "correlation", "loglik")}
        return {"fleets": self.fleets, **self.typical._parameters(), **spreads}

    def _notes(self) -> list[str]:
        text = f"Under {FEW_FLEETS} fleets say little of how fleets differ, so the bounds for a new one are too narrow."
        return [text] * bool(self.ok and self.fleets < FEW_FLEETS)

    def _chart(self, kind: str, level: float) -> Chart | Forest:
        fit = getattr(self, kind)
        return fit._chart(fit._chart_kinds[0], level)


def population_at(population: Population | None, shape: tuple[int, ...], index: Any) -> Population | None:
    """The populations of the fleets that ``index`` picks from a batch of this ``shape``."""
    if population is None or len(shape) == 1:
        return population
    if is_traced(index):
        return jax.tree.map(lambda x: whole_along(jax.numpy.asarray(x))[index], population)
    index = index if isinstance(index, tuple | slice | int) else np.asarray(index)
    place = np.stack([np.broadcast_to(axis, shape)[index] for axis in np.indices(shape, sparse=True)[:-1]])
    if place.ndim > 1 and place.size and (place == place[..., :1]).all():  # the fleets of a pool lie along one axis
        place = place[..., 0]
    return population.at(tuple(place))
