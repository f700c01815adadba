"""One step of one path: the model's own equation, the user's drift and diffusion, and any intervention."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ...numerics.arrays import safe_divide, safe_sqrt
from ..models import MODELS, factor_of, one_number

State = dict[str, Any]
SURVIVAL, UNITS = "S", "z"
"""The states that a fit, or a rate and sigma, move. A lone x is kept under the first name."""
SHARED = ""
"""The name of the Brownian motion that all states share."""


class Step(NamedTuple):
    t: Array
    dt: Array
    rate: Array
    sigma: Array


class Dynamics(NamedTuple):
    """What all data sets share."""

    states: tuple[str, ...] | None = None
    """Their names, or None for a lone x."""
    model: Any = None
    """Of dS = -rate g(t, S) S dt + sigma S dw, if there is that equation. A factor 1 / t is part of the rate."""
    hazard_ratio: Any = None
    is_fitted: bool = False
    """A fit's sigma is the scatter of its failures, and so goes with their rate."""
    drift: Any = None
    diffusion: Any = None
    separate: bool = False
    exact: bool = False
    antithetic: bool = False
    limits: tuple[tuple[str, float, float], ...] = ()
    interventions: tuple[Any, ...] = ()
    schedule: Any = None
    """Which of the interventions follows each step, counted from 1."""
    fingerprint: str = ""
    """Of the user's functions, so that a changed one is not run from its old program."""

    def motions(self, t: Array, x: State) -> dict[str, str]:
        """The Brownian motion of each state with noise, and those that the diffusion names."""
        loadings = jax.eval_shape(lambda t, x: self._terms("diffusion", t, x), t, x)
        named = {motion for terms in loadings.values() for motion in terms}
        own = {name for name in x if name in named or self._follows_model(name)}
        return {name: SHARED if name in own and not self.separate else name for name in sorted(own | named)}

    def moved(self, step: Step, x: State, dw: State) -> State:
        """After Euler's step, or the exact one. ``dw`` has the keys of `motions`."""
        after = x | self._by_model(step, x, dw)
        for name, flows in self._terms("drift", step.t, x).items():
            after[name] = sum((flow * step.dt for flow in flows.values()), after[name])
        for name, loadings in self._terms("diffusion", step.t, x).items():
            after[name] = sum((loading * dw[motion] for motion, loading in loadings.items()), after[name])
        return after

    def intervened(self, function: Any, t: Array, x: State) -> State:
        changed = self._by_state("A jump's function", function, t, x)
        return x | {name: one_number(self._place("A jump's function", name), y, t.dtype) for name, y in changed.items()}

    def clipped(self, x: State) -> State:
        return x | {name: jnp.clip(x[name], lowest, highest) for name, lowest, highest in self.limits}

    def _follows_model(self, name: str) -> bool:
        return self.model is not None and name in (SURVIVAL, UNITS)

    def _by_model(self, step: Step, x: State, dw: State) -> State:
        """S and z fall by the same hazard (Appiah 2018, 5.3.11)."""
        if self.model is None:
            return {}
        (t, dt, rate, sigma), survival = step, x[SURVIVAL]
        if self.hazard_ratio is not None:
            ratio = one_number("hazard_ratio", self.hazard_ratio(t, self._as_given(x)), t.dtype)
            rate, sigma = rate * ratio, sigma * safe_sqrt(ratio) if self.is_fitted else sigma
        if self.exact:
            factors = {name: jnp.exp(sigma * dw[name] - (rate + sigma**2 / 2) * dt) for name in self._moved_by_model(x)}
            if MODELS[self.model].saturates:
                divisor = _logistic_divisor(survival, rate * dt, sigma * dw[SURVIVAL] - sigma**2 / 2 * dt)
                # Above 1 the solution can pass through infinity within a step.
                factors = {name: safe_divide(y, jnp.maximum(divisor, 0), jnp.inf) for name, y in factors.items()}
        else:
            drop = rate * factor_of(self.model)(t, survival) * dt
            factors = {name: 1 - drop + sigma * dw[name] for name in self._moved_by_model(x)}
        for name, lowest, highest in self.limits:
            if name == SURVIVAL and UNITS in x and not self.separate:  # z is the population times S, clipped or not
                allowed = jnp.clip(survival * factors[name], lowest, highest)
                factors[UNITS] = safe_divide(allowed, survival, factors[UNITS])
        return {name: x[name] * factor for name, factor in factors.items()}

    def _moved_by_model(self, x: State) -> list[str]:
        return list(filter(self._follows_model, x))

    def _terms(self, which: str, t: Array, x: State) -> dict[str, State]:
        """The named terms of each state's drift or diffusion. A plain number is one term, named after its state."""
        function = getattr(self, which)
        found = {} if function is None else self._by_state(which, function, t, x)
        if which == "drift" and (
            missing := [name for name in x if name not in found and not self._follows_model(name)]
        ):
            raise ValueError(f"drift gives nothing for the state {missing[0]!r}. Return 0 if it is not to drift.")
        terms = {name: dict(value) if isinstance(value, Mapping) else {name: value} for name, value in found.items()}
        if unnamed := [key for own in terms.values() for key in own if not (key and isinstance(key, str))]:
            raise ValueError(f"{which} must name its terms with words, got {unnamed[0]!r}.")
        return {
            name: {key: one_number(self._place(which, name), value, t.dtype) for key, value in own.items()}
            for name, own in terms.items()
        }

    def _by_state(self, which: str, function: Any, t: Array, x: State) -> Mapping[str, Any]:
        found = function(t, self._as_given(x))
        if self.states is None:
            return {SURVIVAL: one_number(which, found, t.dtype)}
        if not isinstance(found, Mapping):
            raise ValueError(f"{which} must return a dict by the names in state, got {type(found).__name__}.")
        if unknown := [name for name in found if name not in x]:
            raise ValueError(f"{which} returns {unknown[0]!r}, which is not in state: {list(self.states)}.")
        return found

    def _as_given(self, x: State) -> Any:
        """For the user's function. A dict is a copy, which it may change and return."""
        return x[SURVIVAL] if self.states is None else dict(x)

    def _place(self, which: str, name: str) -> str:
        return which if self.states is None else f"{which}, for the state {name!r},"


def _logistic_divisor(survival: Array, summed_rate: Array, noise: Array) -> Array:
    """That of equation 5.2.11 over one step, whose integral is taken with w straight between the step's ends.

    It is arranged so that no digits are lost where S is near 1 and the rate is large.
    """
    exponent = noise - summed_rate
    is_small = jnp.abs(exponent) < 1e-5
    away_from_zero = jnp.where(is_small, 1, exponent)
    mean = jnp.where(is_small, 1 + exponent / 2 + exponent**2 / 6, jnp.expm1(away_from_zero) / away_from_zero)
    return 1 - survival + survival * (jnp.exp(exponent) - noise * mean)
