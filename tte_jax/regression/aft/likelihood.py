"""The likelihood of the accelerated failure time model, with its derivatives."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.platform import combination, tall_gram, weighted_sums
from ...numerics.arrays import indices_of
from ...numerics.fusion import stored
from ...numerics.newton import Quadratic, by_autodiff
from ...survival.families import Record, StandardLaw
from ...survival.laws import Law
from ...survival.likelihood import Sample, row_logliks
from ...survival.search import coordinates_at, holding_last_shape

_READ_FOR_EACH_COVARIATE = "by_location", "location_curvature", "mixed_curvature"


class Problem(NamedTuple):
    """The parameters are the coefficients of ``design``, and then each shape's number by stratum."""

    sample: Sample
    design: Float[Array, "coefficients rows"]
    in_stratum: Float[Array, "strata rows"]
    """It has no strata if the family has no shape."""


def expand(family: Record, point: Array, problem: Problem) -> Quadratic:
    """That of a log-location-scale family takes one pass over the rows, whatever the number of covariates."""
    if family.standard is None:
        here = by_autodiff(lambda point: _row_logliks(family, point, problem).sum(), point)
        return holding_last_shape(here) if len(family.shapes) > 1 else here
    rows, (_, design, in_stratum) = _row_terms(family.standard, point, problem), problem
    rows = rows._replace(**stored({name: getattr(rows, name) for name in _READ_FOR_EACH_COVARIATE}))
    mixed = jax.vmap(lambda own: weighted_sums(design, own * rows.mixed_curvature), out_axes=1)(in_stratum)
    curvature = [
        [tall_gram(design, rows.location_curvature), mixed],
        [mixed.T, jnp.diag(weighted_sums(in_stratum, rows.spread_curvature))],
    ]
    gradient = jnp.concatenate([weighted_sums(design, rows.by_location), weighted_sums(in_stratum, rows.by_spread)])
    return Quadratic(rows.value.sum(), gradient, jnp.block(curvature))


def expand_concave(family: Record, point: Array, problem: Problem) -> Quadratic:
    """`expand`, with the curvature that it has in coefficients / sigma and 1 / sigma, where that is concave.

    It is with one sigma and no late entry, and then Newton's first steps do not overshoot. At a maximum the two
    curvatures are the same.
    """
    here = expand(family, point, problem)
    if family.standard is None or len(problem.in_stratum) != 1 or problem.sample.entry is not None:
        return here
    is_spread = indices_of(point) == len(point) - 1
    bend = jnp.where(is_spread[None], here.gradient[:, None], jnp.where(is_spread[:, None], here.gradient[None], 0))
    return here._replace(curvature=here.curvature - bend)


def row_scores(family: Record, point: Array, problem: Problem) -> Float[Array, "p rows"]:
    """Each with its row's weight."""
    if family.standard is None:
        return jax.jacfwd(lambda point: _row_logliks(family, point, problem))(point).T
    rows = _row_terms(family.standard, point, problem)
    return jnp.concatenate([problem.design * rows.by_location, problem.in_stratum * rows.by_spread])


def _row_logliks(family: Record, point: Array, problem: Problem) -> Array:
    sample, design, in_stratum = problem
    by_stratum = in_coordinates(family, point, problem)[len(design) :].reshape(len(family.shapes), len(in_stratum))
    coordinates = by_stratum[:, 0] if len(in_stratum) == 1 else by_stratum @ in_stratum
    return row_logliks(Law(family, ()).at(coordinates), point[: len(design)] @ design, sample)


def in_coordinates(family: Record, point: Array, problem: Problem) -> Array:
    """The solver's ``point``, with the law's coordinates in place of the shapes' numbers."""
    coefficients, numbers = jnp.split(point, [len(problem.design)])
    numbers = numbers.reshape(len(family.shapes), len(problem.in_stratum))
    return jnp.concatenate([coefficients, *coordinates_at(Law(family, ()), point[0], numbers)])


class _RowTerms(NamedTuple):
    """Each row's weighted log-likelihood, with its derivatives in its location and its log sigma."""

    value: Array
    by_location: Array
    by_spread: Array
    location_curvature: Array
    mixed_curvature: Array
    spread_curvature: Array


def _row_terms(law: StandardLaw, point: Array, problem: Problem) -> _RowTerms:
    sample, design, in_stratum = problem
    location = combination(point[: len(design)], design)
    log_sigma = point[-1] if len(in_stratum) == 1 else point[len(design) :] @ in_stratum
    shape = jnp.exp(-log_sigma)

    def terms(y: Array, weight: Array, term: Callable[[Array], Array]) -> _RowTerms:
        z = jnp.where(weight > 0, (y - location) * shape, 0)
        ones = jnp.ones_like(z)
        (value, first), (_, second) = jax.jvp(lambda z: jax.jvp(term, (z,), (ones,)), (z,), (ones,))
        mixed = -(second * z + first)
        return _RowTerms(value, -first * shape, -first * z, -second * shape**2, mixed * shape, mixed * z)

    def at_exit(z: Array) -> Array:
        return sample.failures * law.log_hazard(z) + sample.weight * law.log_survival(z)

    rows = terms(sample.exit, sample.weight, at_exit)
    if sample.entry is not None and (late := sample.entry_weight) is not None:
        rows = jax.tree.map(jnp.subtract, rows, terms(sample.entry, late, lambda z: late * law.log_survival(z)))
    if sample.upper is not None:
        found = sample.between(law, lambda y: (y - location) * shape)
        # As log sigma rises each z moves by -z, and the location's pull on it fades at the same rate.
        pull, fade = (-shape, -shape), ((location - sample.exit) * shape, (location - sample.upper) * shape)
        by_location, by_spread = found.slope(pull), found.slope(fade)
        added = _RowTerms(
            found.value,
            by_location,
            by_spread,
            location_curvature=-found.second_derivative(pull, pull),
            mixed_curvature=by_location - found.second_derivative(pull, fade),
            spread_curvature=by_spread - found.second_derivative(fade, fade),
        )
        rows = jax.tree.map(jnp.add, rows, added)
    return rows._replace(value=rows.value - sample.failures * log_sigma, by_spread=rows.by_spread - sample.failures)
