"""Tests of a model's terms. Each compares two nested models, of which the larger has the term."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from ..engine.platform import map_independent
from ..numerics.arrays import nan_unless
from ..numerics.checks import one_of
from ..numerics.linalg import invert_curvature
from ..results.significance import ChiSquareTest, chi_square_test
from .formula import Effect


class Nested(NamedTuple):
    kept: Bool[Array, "models covariates"]
    """The covariates of each model that any test needs."""
    larger: Int[Array, " effects"]
    smaller: Int[Array, " effects"]

    @property
    def df(self) -> Array:
        return self.differences(self.kept.sum(axis=1))

    def differences(self, of_models: Array) -> Array:
        return of_models[self.larger] - of_models[self.smaller]


def covariates_of(effects: tuple[Effect, ...]) -> Bool[np.ndarray, "effects covariates"]:
    return np.repeat(np.eye(len(effects), dtype=bool), [effect.size for effect in effects], axis=1)


def nested_models(effects: tuple[Effect, ...], sequential: bool) -> Nested:
    own = covariates_of(effects)
    if one_of("sequential", sequential, (False, True)):
        has_effect = np.tri(len(effects), dtype=bool)
    else:
        has_effect = np.array([[not tested.factors < other.factors for other in effects] for tested in effects])
    larger = has_effect @ own
    kept, places = np.unique(np.vstack([larger, larger & ~own]), axis=0, return_inverse=True)
    found: Any = kept, *places.astype(np.int32).reshape(2, -1)
    return Nested(*found)


def quadratic_forms(vector: Array, covariance: Array, tested: Bool[Array, "tests p"]) -> Array:
    """For each set of entries. It is NaN where their covariance is singular, as with too few clusters."""

    def form(is_tested: Array) -> Array:
        part = jnp.where(is_tested, vector, 0)
        inverse = invert_curvature(jnp.where(jnp.outer(is_tested, is_tested), covariance, jnp.diag(~is_tested)))
        return nan_unless(~inverse.redundant.any(), part @ inverse.matrix @ part)

    return map_independent(form, tested)


def wald_tests(coef: Array, covariance: Array, models: Nested, ok: Any) -> ChiSquareTest:
    """To second order, a model loses half of Wald's statistic for the covariates that it lacks."""
    return chi_square_test(-models.differences(quadratic_forms(coef, covariance, ~models.kept)), models.df, ok)


def by_effect(effects: tuple[Effect, ...], tests: ChiSquareTest) -> dict[str, ChiSquareTest]:
    return {effect.name: ChiSquareTest(*(x[..., k][()] for x in tests)) for k, effect in enumerate(effects)}
