"""The models dS = -rate g(t, S) S dt: each built-in one's factor g, and its exact solution."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from ..numerics.types import Numeric, ScalarFunction

Model = Literal["linear", "logistic", "loglogistic"] | ScalarFunction
Function = Callable[[Array, Array], Array]
"""g(t, S) or V(t, z), for scalars."""


class BuiltInModel(NamedTuple):
    saturates: bool
    """Whether g has the factor 1 - S."""
    in_log_time: bool
    """Whether g has the factor 1 / t."""

    def g(self, t: Array, survival: Array) -> Array:
        of_survival = 1 - survival if self.saturates else jnp.ones_like(survival)
        return of_survival / t if self.in_log_time else of_survival

    def clock(self, t: Array) -> Array:
        """The scale of time on which the rate adds up."""
        return jnp.log(t) if self.in_log_time else t

    def solution(self, start: Numeric, summed_rate: Array) -> Numeric:
        """S once the rate has added up to so much (Appiah 2018, 1.2.9 and 3.3.12)."""
        decayed = start * jnp.exp(-summed_rate)
        return decayed / (1 - start + decayed) if self.saturates else decayed

    def summed_rate_for(self, start: Numeric, cumulative_hazard: Array) -> Array:
        """That at which `solution` has fallen by the factor exp(-``cumulative_hazard``)."""
        if not self.saturates:
            return cumulative_hazard
        return cumulative_hazard + jnp.log1p(-jnp.expm1(-cumulative_hazard) * start / (1 - start))


MODELS = {
    "linear": BuiltInModel(saturates=False, in_log_time=False),
    "logistic": BuiltInModel(saturates=True, in_log_time=False),
    "loglogistic": BuiltInModel(saturates=True, in_log_time=True),
}


def factor_of(model: Any) -> Function:
    """g, from a model's name or from the user's own function."""
    return MODELS[model].g if isinstance(model, str) else scalar_function("model", model)


def scalar_function(name: str, function: Any) -> Function:
    """The user's ``function`` of two scalars, which must give one."""
    return lambda t, x: one_number(name, function(t, x), x.dtype)


def one_number(name: str, value: Any, dtype: Any) -> Array:
    """What a user's function returned, as a scalar."""
    if value is None or isinstance(value, str | dict):
        raise ValueError(f"{name} must return one number, got {type(value).__name__}.")
    value = jnp.asarray(value, dtype)
    if value.size != 1:
        raise ValueError(f"{name} must return one number for scalar arguments, got shape {value.shape}.")
    return value.reshape(())
