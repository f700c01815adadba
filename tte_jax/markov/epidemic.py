"""The chain with infection: an SIR model."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..numerics.arrays import shift_right
from ..numerics.types import Numeric
from ..results.chart import Chart, Series
from ..results.result import Result
from ..results.table import Table
from .ages import new_unit, older, staying


class _Compartments(NamedTuple):
    susceptible: Array
    active: Array
    """By time since infection."""
    removed: Array
    """By mode."""


def run_epidemic(
    rates: Numeric, infectious_time: Numeric, contact_rate: Array, population: Array, infected: Array
) -> dict[str, Any]:
    """The fields of an `Epidemic`, with a period for each ``contact_rate``."""

    def advance(now: _Compartments, contact: Array) -> tuple[_Compartments, dict[str, Array]]:
        new = now.susceptible * jnp.minimum(contact * now.active.sum() / population, 1)
        after = _Compartments(
            susceptible=now.susceptible - new,
            active=older(now.active * staying(rates)) + new * new_unit(rates),
            removed=now.removed + rates @ now.active,
        )
        r = contact * infectious_time * now.susceptible / population
        return after, now._asdict() | {"active": now.active.sum(), "new_cases": new, "r": r}

    start = _Compartments(population - infected, infected * new_unit(rates), jnp.zeros(len(rates), population.dtype))
    _, curves = jax.lax.scan(advance, start, contact_rate)
    return curves | {"removed": curves["removed"].T, "new_cases": shift_right(curves["new_cases"], infected)}


class Epidemic(Result):
    """The compartments at the start of each period, its ``new_cases``, and ``r``, the reproduction number.

    ``removed`` is (..., modes, periods).
    """

    susceptible: Float[Numeric, "*batch periods"]
    active: Float[Numeric, "*batch periods"]
    removed: Float[Numeric, "*batch modes periods"]
    new_cases: Float[Numeric, "*batch periods"]
    r: Float[Numeric, "*batch periods"]
    modes: tuple[str, ...] = eqx.field(static=True, kw_only=True)

    _chart_kinds = ("compartments",)

    def _compartments(self) -> dict[str, Any]:
        removed = {f"removed_{mode}": self.removed[..., k, :] for k, mode in enumerate(self.modes)}
        return {"susceptible": self.susceptible, "active": self.active, **removed}

    def _headline(self) -> dict[str, Any]:
        return {
            "cases": np.sum(self.new_cases, axis=-1),
            "peak_active": np.max(self.active, axis=-1),
            "r": self.r[..., 0],
        }

    def _rows(self, level: float) -> Table:
        periods = np.arange(self.r.shape[-1])
        return Table({"period": periods, **self._compartments(), "new_cases": self.new_cases, "r": self.r})

    def _chart(self, kind: str, level: float) -> Chart:
        periods = np.arange(len(self.r))
        series = [
            Series(periods, values, name, colour=k) for k, (name, values) in enumerate(self._compartments().items())
        ]
        return Chart("period", "people", series)
