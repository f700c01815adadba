"""The chain with infection: an SIR model, and the reproduction number that a fit implies."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.chart import Chart, Series
from ..core.checks import Numeric
from ..core.numerics import filled, index, lagged, ratio
from ..core.result import Result, curve, first_status, only
from ..core.status import Status
from ._design import lag_matrix

if TYPE_CHECKING:
    from ._chain import MarkovChain
    from ._fit import Deconvolution


def sir(chain: "MarkovChain", periods: int, contact_rate: Array, population: Array, infected: Array) -> "Epidemic":
    if contact_rate.shape not in ((), (periods,)) or population.ndim or infected.ndim:
        raise ValueError(f"population and infected must be numbers, and contact_rate one number or {periods}.")
    lifetime = chain.mean_lifetime()

    def advance(state: tuple[Array, Array, Array], contact: Array) -> tuple[Any, Any]:
        susceptible, active, removed = state
        new = susceptible * jnp.minimum(contact * active.sum() / population, 1)
        after = (susceptible - new, chain._aged(active) + new * chain._new_unit(), removed + chain.rates @ active)
        return after, (susceptible, active.sum(), removed, new, contact * lifetime * susceptible / population)

    start = population - infected, infected * chain._new_unit(), jnp.zeros(len(chain.modes), population.dtype)
    susceptible, active, removed, new, r = jax.lax.scan(advance, start, jnp.broadcast_to(contact_rate, periods))[1]
    status = first_status((~chain.ok, chain.status), (infected > population, Status.INVALID_INPUT))
    return Epidemic(
        status, *only(status == 0, (susceptible, active, removed.T, lagged(new, infected), r)), modes=chain.modes
    )


class Epidemic(Result):
    """The compartments at the start of each period, its ``new_cases``, and ``r``, the reproduction number.

    ``removed`` is (..., modes, periods).
    """

    susceptible: Numeric
    active: Numeric
    removed: Numeric
    new_cases: Numeric
    r: Numeric
    modes: tuple[str, ...] = eqx.field(static=True, kw_only=True)

    _chart_kinds = ("compartments",)

    def _compartments(self) -> dict[str, Any]:
        removed = {f"removed_{mode}": self.removed[k] for k, mode in enumerate(self.modes)}
        return {"susceptible": self.susceptible, "active": self.active, **removed}

    def _headline(self) -> dict[str, Any]:
        return {
            "cases": np.sum(self.new_cases, axis=-1),
            "peak_active": np.max(self.active, axis=-1),
            "r": self.r[..., 0],
        }

    def _rows(self) -> dict[str, Any]:
        return {"period": np.arange(len(self.r)), **self._compartments(), "new_cases": self.new_cases, "r": self.r}

    def _chart(self, kind: str, level: float) -> Chart:
        periods = np.arange(len(self.r))
        series = [
            Series(periods, values, name, colour=k) for k, (name, values) in enumerate(self._compartments().items())
        ]
        return Chart("period", "people", series)


def reproduction(fit: "Deconvolution", window: int, population: Array | None) -> "Reproduction":
    """New cases are contact rate x last period's active x susceptible share, so pooled ratios estimate the rate."""
    if population is not None and population.ndim:
        raise ValueError(f"population must be one number, got shape {population.shape}. Select a member for each.")
    cases, pmf = filled(fit.inflow), filled(fit.pmf).sum(axis=0)
    present = jnp.maximum(1 - lagged(jnp.cumsum(ratio(pmf, pmf.sum())), 0), 0)
    active = present @ lag_matrix(cases, len(present))
    susceptible = jnp.ones_like(cases) if population is None else jnp.maximum(1 - jnp.cumsum(cases) / population, 0)
    valid = index(cases) < fit.length
    # Cases that arrive when nobody is active are imports, and say nothing of contacts.
    infectious, pressure = (jnp.where(valid, lagged(x, 0), 0) for x in (active, active * susceptible))
    new = jnp.where(pressure > 0, cases, 0)
    new_now, infectious_now, pressure_now = (lag_matrix(x, window).sum(axis=0) for x in (new, infectious, pressure))
    overall, lifetime = only(population is not None, ratio(new.sum(), pressure.sum(), jnp.nan)), present.sum()
    curves = active, ratio(new_now, pressure_now, jnp.nan), ratio(new_now * lifetime, infectious_now, jnp.nan)
    return Reproduction(
        fit.status, *only(fit.ok, (lifetime, overall * lifetime)), fit.length, *only(fit.ok & valid, curves)
    )


class Reproduction(Result):
    """``active`` cases, the ``contact_rate`` and ``r`` in each period, and ``r0`` from one rate for the whole series.

    ``r0`` is NaN without a population, as over a finished epidemic it would be 1 whatever the truth.

    A case counts as infectious until it leaves, for ``infectious_time`` periods on average. Cases not seen to
    leave are taken to do so with the same delay as those who were.
    """

    infectious_time: Numeric
    r0: Numeric
    length: Numeric
    active: Numeric = curve()
    contact_rate: Numeric = curve()
    r: Numeric = curve()

    _chart_kinds = ("r",)

    def _headline(self) -> dict[str, Any]:
        return {"infectious_time": self.infectious_time, "r0": self.r0}

    def _rows(self) -> dict[str, Any]:
        return {"period": np.arange(self.length), "active": self.active, "contact_rate": self.contact_rate, "r": self.r}

    def _chart(self, kind: str, level: float) -> Chart:
        periods = np.arange(self.length)
        steady = Series(periods, np.ones(len(periods)), style="faint", colour=6)
        return Chart("period", "reproduction number", [Series(periods, self.r, "R"), steady])
