"""A Cox model on its sorted rows, and all that follows from a choice of coefficients."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...numerics.arrays import safe_divide
from ...numerics.solve import Quadratic
from .._estimates import standardise
from .._risk_sets import RiskSets, Units, risk_sets
from ._partial import Partial, TieRule, partial_likelihood


class Model(NamedTuple):
    """Its coefficients are those of standardised covariates: the user's, times ``unit``."""

    sets: RiskSets
    covariates: Float[Array, "p places"]
    offset: Float[Array, " places"] | None
    mean: Float[Array, " p"]
    unit: Float[Array, " p"]

    @classmethod
    def of(cls, units: Units, covariates: Array, offset: Array | None, order: Array | None = None) -> "Model":
        sets = risk_sets(units, order)
        standard, mean, unit = standardise(covariates, units.weights, sets.sorted)
        return cls(sets, standard, None if offset is None else sets.sorted(offset), mean, unit)

    def at(self, point: Array, rule: TieRule) -> Partial:
        score = point @ self.covariates
        return partial_likelihood(self.sets, score if self.offset is None else score + self.offset, rule)

    def expand(self, point: Array, rule: TieRule) -> Quadratic:
        here = self.at(point, rule)
        gradient = self.covariates @ (self.sets.failures - here.expected())
        return Quadratic(here.loglik, gradient, here.information(self.covariates))

    def martingale(self, point: Array, rule: TieRule) -> Float[Array, " places"]:
        """Observed less expected failures, for one unit of each place."""
        return safe_divide(self.sets.failures - self.at(point, rule).expected(), jnp.abs(self.sets.weight))

    def schoenfeld(self, point: Array, rule: TieRule) -> Float[Array, "p places"]:
        """How far each failure's covariates lie from the mean of its risk set."""
        here, sets = self.at(point, rule), self.sets
        total = sets.among_tied(here.failures * here.risk_set_means(self.covariates))
        return jnp.where(sets.failed, self.covariates - safe_divide(total, sets.among_tied(here.failures)), 0)

    def scores(self, point: Array, rule: TieRule, rows: int) -> Float[Array, "p rows"]:
        """The score residual of one unit of each row of the data."""
        by_point = jax.jacfwd(lambda point: self.martingale(point, rule))(point).T
        return self.sets.by_row(self.schoenfeld(point, rule) + by_point, rows)

    def cumulative_hazard(
        self, point: Array, rule: TieRule, score: Array, t: Array, stratum: Array
    ) -> tuple[Array, Array]:
        """For new rows with this ``score``, at ``t``. With it comes its variance if the coefficients were known."""
        here, (place, is_found) = self.at(point, rule), self.sets.last_place(t, stratum)
        hazard, variance = jnp.where(is_found, self.sets.so_far(jnp.stack(here.hazard_steps()))[:, place], 0)
        risk = jnp.exp(score - here.shift)
        return risk * hazard, risk * (risk * variance)
