"""The three MTBFs of the Crow Extended model, with their bounds."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from ...engine.methods import lookup, per_fit
from ...numerics.arrays import fill_nan, nan_unless
from ...numerics.intervals import Bounds, Side, from_two_sided, on_side, tail_probability
from ...numerics.special import gamma_quantile
from ...numerics.tracing import array_namespace
from ...numerics.types import Numeric
from ...numerics.wording import argument
from ...results.chart import Forest
from ...results.result import Result
from ...results.status import Status
from ...results.table import Table
from ...results.text import percent
from ..inference import crow_factors

_STAGES = ("demonstrated", "projected", "potential")
_FEW_MODES = 5


class CrowExtended(Result):
    """The MTBF before and after the delayed fixes. The bounds take each fix's effectiveness as known.

    Attributes:
        demonstrated_mtbf: At the end of the test. Without BC modes the rate is taken to have been constant, and with
            them it is Crow-AMSAA's. It stands even if there are too few BD modes for the rest.
        projected_mtbf: Once the BD modes that were seen are fixed.
        potential_mtbf: If every BD mode were found, and fixed as well as these.
        beta: Of the first sightings of the ``n_modes`` BD modes, which caused ``n_delayed`` of the failures. Under 1,
            new modes are becoming rarer. It is the unbiased estimate.
    """

    n_events: Float[Numeric, "*batch"]
    n_delayed: Float[Numeric, "*batch"]
    n_modes: Float[Numeric, "*batch"]
    end: Float[Numeric, "*batch"]
    beta: Float[Numeric, "*batch"]
    mean_effectiveness: Float[Numeric, "*batch"]
    demonstrated_mtbf: Float[Numeric, "*batch"]
    projected_mtbf: Float[Numeric, "*batch"]
    potential_mtbf: Float[Numeric, "*batch"]
    _projected_failures: Float[Numeric, "*batch"]
    """The Poisson count that would be as precise as this estimate."""
    _potential_failures: Float[Numeric, "*batch"]
    _has_growth: Bool[Numeric, "*batch"]
    _is_outgrown: Bool[Numeric, "*batch"]
    ends_at_failure: bool = eqx.field(static=True, kw_only=True)

    _chart_kinds = ("mtbf",)

    @per_fit()
    def demonstrated_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Exact bounds on ``demonstrated_mtbf``: chi-square, or with BC modes Crow's."""
        n, mtbf, tail = jnp.maximum(self.n_events, 1), fill_nan(self.demonstrated_mtbf), tail_probability(level, side)
        steady = n / gamma_quantile(n + (not self.ends_at_failure), 1 - tail), n / gamma_quantile(n, tail)
        growing = from_two_sided(lambda x: tuple(crow_factors(jnp.maximum(n, 2), self.ends_at_failure, x)), level, side)
        lower, upper = (mtbf * jnp.where(self._has_growth, *both) for both in zip(growing, steady, strict=True))
        return nan_unless((mtbf > 0) & (n > self._has_growth), on_side(lower, upper, side))

    @lookup()
    def projected_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on ``projected_mtbf``, from the gamma law that has the variance of its intensity."""
        return _gamma_bounds(self.projected_mtbf, self._projected_failures, level, side)

    @lookup()
    def potential_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on ``potential_mtbf``, likewise."""
        return _gamma_bounds(self.potential_mtbf, self._potential_failures, level, side)

    def _messages(self) -> dict[Status, str]:
        return super()._messages() | {
            Status.TOO_FEW_EVENTS: "A projection needs at least two BD modes, to tell how fast new ones turn up.",
            Status.NO_FINITE_MAXIMUM: "Every BD mode was first seen at the very end of the test, so no rate follows.",
        }

    def _headline(self) -> dict[str, Any]:
        figures = {"events": self.n_events, "delayed_modes": self.n_modes, "beta": self.beta}
        return figures | {f"{stage}_mtbf": getattr(self, f"{stage}_mtbf") for stage in _STAGES}

    def _stages(self, level: float) -> list[tuple[Any, ...]]:
        """The estimates, the lower bounds and the upper ones."""
        each = ((getattr(self, f"{x}_mtbf"), *getattr(self, f"{x}_interval")(level=level)) for x in _STAGES)
        return list(zip(*each, strict=True))

    def _rows(self, level: float) -> Table:

        mtbf, lower, upper = (np.stack(x, axis=-1) for x in self._stages(level))
        return Table({"stage": np.array(_STAGES), "mtbf": mtbf, "lower": lower, "upper": upper})

    def _chart(self, kind: str, level: float) -> Forest:
        mtbf, lower, upper = self._stages(level)
        return Forest(f"MTBF, with {percent(level)} interval", "stage", _STAGES, mtbf, lower, upper)

    def _notes(self) -> list[str]:
        found = {
            f"The test is taken to end at its last failure. If not, give {argument('end')}.": self.ends_at_failure,
            "New BD modes are not becoming rarer, so the test has seen few of them, and the projection is weak.": (
                self.beta >= 1
            ),
            f"With under {_FEW_MODES} BD modes, the projection and its bounds are rough.": self.n_modes < _FEW_MODES,
            "The BD modes alone failed more often than the growth curve allows at the end, so the other modes count "
            "for nothing, and the projection is too hopeful.": self._is_outgrown,
        }
        return [text for text, applies in found.items() if applies and self.ok]


def _gamma_bounds(mtbf: Any, failures: Any, level: float, side: Side) -> Bounds:
    """The half is Jeffreys's, which centres the bounds on a Poisson count."""
    xp, tail, count = array_namespace(mtbf), tail_probability(level, side), fill_nan(failures, 1)
    lower, upper = (
        mtbf * xp.where(count > 0, count, np.nan) / gamma_quantile(count + 0.5, p) for p in (1 - tail, tail)
    )
    return on_side(lower, upper, side)
