"""A Cox model on its sorted rows, and all that follows from a choice of coefficients."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.platform import combination, running_count, running_log_sum_within, weighted_sums
from ...numerics.arrays import entries_at, indices_of, safe_divide, safe_log
from ...numerics.newton import Maximum, Quadratic, maximize
from ...numerics.precision import by_precision
from ...survival.risk_sets import RiskSets, Units, risk_sets
from ..estimates import standardise
from .lingering_sums import Lingering, LingeringSums
from .partial_likelihood import Partial, TieRule, partial_likelihood
from .running_sums import Found, running_sums, with_sums


class Model(NamedTuple):
    """Its coefficients are those of standardised covariates: the user's, times ``unit``."""

    sets: RiskSets
    covariates: Float[Array, "p places"]
    offset: Float[Array, " places"] | None
    mean: Float[Array, " p"]
    unit: Float[Array, " p"]
    centre: Float[Array, "p places"] | None = None
    """What has been taken off the standardised covariates, which is the same throughout any risk set."""
    lingering: Lingering | None = None
    """For Fine and Gray's model."""

    @classmethod
    def of(cls, units: Units, covariates: Array, offset: Array | None, order: Array | None = None) -> "Model":
        sets = risk_sets(units, order)
        standard, mean, unit = standardise(covariates, units.weights, sets.sorted)
        model = cls(sets, standard, None if offset is None else sets.sorted(offset), mean, unit)
        is_one_set = units.strata is None and units.entry is None
        return model if is_one_set or not len(covariates) else model._within_risk_sets()

    def _within_risk_sets(self) -> "Model":
        """Standardised by what the likelihood sees, which is no difference between strata and no drift in time."""
        sets, frozen = jax.lax.stop_gradient((self.sets, self.covariates))
        is_exit, epoch = (sets.weight > 0).astype(frozen.dtype), _epochs(sets)
        totals = jnp.zeros_like(frozen).at[:, epoch].add(frozen * is_exit[None])
        centre = entries_at(safe_divide(totals, jnp.zeros_like(is_exit).at[epoch].add(is_exit)[None]), epoch)
        apart, count = frozen - centre, jnp.sign(sets.weight)
        if sets.since is not None:
            apart -= entries_at(safe_divide(sets.onwards(apart * count[None]), sets.onwards(count)[None]), sets.first)
        weight = sets.weight * is_exit
        spread = jnp.sqrt(safe_divide(apart**2 @ weight, weight.sum()))
        varies = spread > (1 + jnp.abs(self.mean) / self.unit) * by_precision(spread, double=1e-13, single=1e-6)
        factor = jnp.where(varies, 1 / spread, 0)[:, None]
        return self._replace(
            covariates=jnp.where(sets.weight[None] != 0, (self.covariates - centre) * factor, 0),
            unit=self.unit * jnp.where(varies, spread, 1),
            centre=centre * factor,
        )

    def at(self, point: Array, rule: TieRule, use: Callable[[Partial], Found]) -> Found:
        """``use`` of the partial likelihood's terms at these coefficients."""
        score = combination(point, self.covariates)
        score = score if self.offset is None else score + self.offset
        if self.lingering is not None:
            return use(partial_likelihood(LingeringSums(*running_sums(self.sets, score), self.lingering), rule))
        if self.sets.since is None:  # only a wild outlier takes these out of range, and the tree is slow to compile
            return use(partial_likelihood(running_sums(self.sets, score), rule))
        magnitude = 1 + jnp.sum(jax.lax.stop_gradient(self.covariates) ** 2, axis=0) / max(len(point), 1)
        return with_sums(lambda sums: use(partial_likelihood(sums, rule)), self.sets, score, magnitude)

    def expand(self, point: Array, rule: TieRule) -> Quadratic:
        def expansion(here: Partial) -> Quadratic:
            expected = here.expected()
            gradient = weighted_sums(self.covariates, self.sets.failures - expected)
            information = here.information(self.covariates, expected) if len(point) else jnp.diag(point)
            return Quadratic(here.loglik, gradient, information)

        return self.at(point, rule, expansion)

    def maximum(self, rule: TieRule, penalty: Array) -> Maximum:
        """Of the log-likelihood for each failure, less ``penalty`` / 2 times each squared coefficient."""
        problem, possible = (self, penalty, self.per_failure), self.sets.failures.sum() > 0
        expand = functools.partial(_penalised, rule)
        return maximize(expand, jnp.zeros_like(penalty), problem, possible=possible, scaling="curvature")

    @property
    def per_failure(self) -> Array:
        return jax.lax.stop_gradient(safe_divide(1, self.sets.failures.sum(), 1))

    def influence(self, figures: Callable[["Model"], Array], rows: int) -> Float[Array, "*figures rows"]:
        """What one unit of each row adds to ``figures``, in the risk sets and by way of the curve of censoring."""

        def with_more(units: Array) -> Array:
            assert self.lingering is not None
            sets = self.sets._replace(weight=jnp.where(self.sets.weight > 0, self.sets.weight + units, 0))
            return figures(self._replace(sets=sets, lingering=self.lingering.moved(self.sets, sets)))

        return self.sets.by_row(jax.jacrev(with_more)(jnp.zeros_like(self.sets.weight)), rows)

    def martingale(self, point: Array, rule: TieRule) -> Float[Array, " places"]:
        """Observed less expected failures, for one unit. It is that of a row once summed over the row's places."""
        return safe_divide(self.sets.failures - self.at(point, rule, Partial.expected), jnp.abs(self.sets.weight))

    def schoenfeld(self, point: Array, rule: TieRule) -> Float[Array, "p places"]:
        """How far each failure's covariates lie from the mean of its risk set."""
        if not len(point):
            return self.covariates
        sets = self.sets
        failures, means = self.at(point, rule, lambda here: (here.failures, here.risk_set_means(self.covariates)))
        means = safe_divide(sets.among_tied(failures * means), sets.among_tied(failures))
        return jnp.where(sets.failed, self.covariates - means, 0)

    def scores(
        self, point: Array, rule: TieRule, rows: int, time_weight: Array | None = None
    ) -> Float[Array, "p rows"]:
        """The score residual of one unit of each row of the data, with each failure time weighted if asked."""
        if not len(point):
            return jnp.zeros((0, rows), point.dtype)
        if self.lingering is not None:
            return self.influence(lambda model: model._score(point, rule, time_weight), rows)
        slope = jax.jacfwd(lambda point: self.at(point, rule, lambda here: here.expected(time_weight)))(point).T
        observed = self.schoenfeld(point, rule) * (1 if time_weight is None else time_weight[None])
        return self.sets.by_row(observed - safe_divide(slope, jnp.abs(self.sets.weight)[None]), rows)

    def _score(self, point: Array, rule: TieRule, time_weight: Array | None) -> Array:
        observed = self.sets.failures * (1 if time_weight is None else time_weight)
        return weighted_sums(self.covariates, observed - self.at(point, rule, lambda here: here.expected(time_weight)))

    def cumulative_hazard(
        self, point: Array, rule: TieRule, score: Array, t: Array, stratum: Array, is_sampled: bool
    ) -> tuple[Array, Array]:
        """For new rows with this ``score``, at ``t``. With it comes its variance if the coefficients were known."""
        place, is_found = self.sets.last_place(t, stratum)
        hazard, variance = jnp.where(is_found, self.log_baseline(point, rule, is_sampled)[:, place], -jnp.inf)
        return jnp.exp(score + hazard), jnp.exp(2 * score + variance)

    def log_baseline(self, point: Array, rule: TieRule, is_sampled: bool) -> Float[Array, "2 places"]:
        """The logs of the cumulative hazard at a score of 0, and of its variance, after each place."""
        steps = jnp.stack(self.at(point, rule, Partial.log_hazard_steps))
        if is_sampled:  # a sampled failure's weight counts twice in a variance
            squares, totals = self.sets.among_tied(jnp.stack([self.sets.failures**2, self.sets.failures]))
            steps = steps.at[1].add(safe_log(safe_divide(squares, totals)))
        if self.centre is not None:
            steps -= jnp.outer(jnp.array([1, 2], steps.dtype), point @ self.centre)
        # In logs, since a baseline that is beyond the range of a float can still give a row a plain hazard.
        return running_log_sum_within(steps, self.sets.failed, self.sets.stratum)


def _penalised(rule: TieRule, point: Array, problem: tuple[Model, Array, Array]) -> Quadratic:
    model, penalty, per_failure = problem
    value, gradient, curvature = model.expand(point, rule)
    whole = Quadratic(value - penalty @ point**2 / 2, gradient - penalty * point, curvature + jnp.diag(penalty))
    return jax.tree.map(lambda x: x * per_failure, whole)


def _epochs(sets: RiskSets) -> Array:
    """Numbers the stretches of places that share no row: the strata, cut again wherever all who are at risk leave.

    An admission has the number of its row.
    """
    place, is_exit = indices_of(sets.row), sets.weight > 0
    since = sets.first_at_risk()
    if sets.since is None:
        return since
    epoch = running_count(jax.lax.cummin(jnp.where(is_exit, since, place), reverse=True) >= place) - 1
    return entries_at(sets.by_row(jnp.where(is_exit, epoch, 0), len(place)), sets.row)
