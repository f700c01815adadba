"""Fitting the population: passes over all fleets, through the batch runner, with a step of the optimizer between them.

The fleets lie on the batch's last axis, and each index of its other axes is a pool of its own. Only sums over a pool's
fleets reach the optimizer, so memory is that of a chunk and of a few numbers for each fleet.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from ...engine.batch import Batch
from ...engine.programs import Plan
from ...engine.runner import map_members
from ...lifetimes._families import FAMILIES
from ...numerics.arrays import fill_nan, safe_divide, safe_log, safe_sqrt
from ...numerics.solve import iterate
from ...numerics.tracing import array_namespace, in_usual_modes, is_transformed, stays_in_jax
from ...numerics.types import Numeric
from ...results.result import first_status
from ...results.status import Status
from ._model import Model
from ._newton import Search, damped_newton, inverse_of
from ._quadrature import COARSE, FINE, Evidence, Nodes, Posterior, integrate
from ._spread import ROOT_BASIS, determinant, root_of, with_covariance

_MOST_ROUNDS = 80
_PILOT_FLEETS = 2048
"""A much larger pool starts from the fit to so many of its fleets, which halves the passes over the rest."""


class Summit(NamedTuple):
    """One pool's population, and what is known of it."""

    status: Array
    population: Float[Array, "*pools 5"]
    covariance: Float[Array, "*pools 5 5"]
    widened: Float[Array, "*pools 5"]
    """The population whose spread is the mean of those that are plausible. It is wider, and never 0."""
    reference: Array
    """The log time from which the likelihood's are measured."""
    fleets: Array
    loglik: Array


class _Totals(NamedTuple):
    """Sums over a fleet, or over a pool, that give a start."""

    fleets: Array
    units: Array
    events: Array
    log_times: Array
    """Of the failures."""
    squares: Array
    log_ends: Array
    log_shapes: Array
    jacobian: Array
    """What turns the likelihood of log times into that of times."""


class _Survey(NamedTuple):
    """A pass over all fleets. Its arrays have the batch's axes."""

    run: Callable[..., Posterior]
    is_used: Numeric
    reference: Numeric

    def at(self, population: Numeric, mode: Numeric) -> Posterior:
        for_each_fleet = population[..., None, :] + 0 * self.is_used[..., None]
        return self.run(population=for_each_fleet, mode=mode, is_used=self.is_used, reference=self.reference)


class _Round(NamedTuple):
    population: Numeric
    search: Search
    mode: Numeric


def pool(batch: Batch, model: Model) -> tuple[Summit, Posterior, Posterior]:
    """The populations, and each fleet's posterior under its own and under the widened one."""
    if not batch.shape or batch.shape[-1] < 2:
        raise ValueError(
            f"Pooling needs at least two fleets, but the batch has the shape {batch.shape}. "
            "Put the fleets on the axis before the data, or name them with by=."
        )
    of_fleets = _fleet_totals(batch, model)
    totals = _summed(of_fleets, batch)
    reference, start, search = map_pools(batch, model, _start, {"totals": totals})
    nodes = FINE
    if len(batch.shape) == 1 and batch.shape[0] >= 2 * _PILOT_FLEETS and not stays_in_jax():
        start, nodes = _pilot(batch.some_members(_PILOT_FLEETS), model, reference, start, search)
    survey = _survey(batch, model, nodes, of_fleets.fleets, reference)
    last = _climb(batch, model, survey, totals, start, search)
    population = last.population
    if is_transformed():
        population = _stationary(model, population, survey, last.mode, last.search.has_converged)
    own = survey.at(population, last.mode)
    found = {"population": population, "search": last.search, "evidence": _summed(own.evidence, batch)}
    summit = map_pools(batch, model, _summit, found | {"totals": totals})
    return summit, own, survey.at(summit.widened, own.mode)


def _pilot(batch: Batch, model: Model, reference: Numeric, start: Numeric, search: Search) -> tuple[Numeric, Nodes]:
    """A start from some of the fleets, and the coarse nodes if they gave the same posteriors as the fine ones."""
    of_fleets = _fleet_totals(batch, model)
    coarse, fine = (_survey(batch, model, nodes, of_fleets.fleets, reference) for nodes in (COARSE, FINE))
    last = _climb(batch, model, coarse, _summed(of_fleets, batch), start, search)
    if not last.search.has_converged:
        return start, FINE
    rough, exact = (survey.at(last.population, last.mode) for survey in (coarse, fine))
    errors = np.sqrt(np.diagonal(exact.covariance, axis1=1, axis2=2))
    return last.population, COARSE if np.all(abs(rough.mean - exact.mean) <= 1e-3 * errors + 1e-6) else FINE


def _survey(batch: Batch, model: Model, nodes: Nodes, is_used: Numeric, reference: Numeric) -> _Survey:
    passes = 1 if model.has_scaling_hazards(batch.values_of("upper")) else nodes.levels
    plan = Plan(cost=lambda rows: max(passes * rows, 5 * nodes.shapes * nodes.levels), work="light")
    run = batch.in_rounds(_posterior, plan, model=model, nodes=nodes)
    return _Survey(run, is_used, reference[..., None] + 0 * is_used)


def _climb(batch: Batch, model: Model, survey: _Survey, totals: _Totals, start: Numeric, search: Search) -> _Round:
    frozen, totals = _without_derivatives((survey, totals))

    def step(state: _Round) -> _Round:
        found = frozen.at(state.population, state.mode)
        here = {"population": state.population, "search": state.search, "evidence": _summed(found.evidence, batch)}
        population, search = map_pools(batch, model, _step, here | {"fleets": totals.fleets})
        is_settled = state.search.has_converged[..., None, None]  # so that no pool depends on the slowest
        return _Round(population, search, array_namespace(found.mode).where(is_settled, state.mode, found.mode))

    def is_over(state: _Round) -> Array:
        return (state.search.has_converged | (state.search.length < 1e-6) | (totals.events == 0)).all()

    centre = array_namespace(survey.is_used).stack([0 * survey.is_used] * 2, axis=-1)
    return _repeated(step, _without_derivatives(_Round(start, search, centre)), is_over)


def _fleet_totals(batch: Batch, model: Model) -> _Totals:
    """A fleet whose traced input is invalid comes back from the runner as NaN, and counts for nothing."""
    return jax.tree.map(fill_nan, batch.run(_totals, Plan(work="light"), model=model))


def map_pools(batch: Batch, model: Model, kernel: Callable[..., Any], data: dict[str, Any], **options: Any) -> Any:
    """``kernel(model=model, **data, **options)`` for each pool."""
    plan = Plan(work="light")
    return map_members(
        kernel, data, {"model": model, **options}, batch.shape[:-1], dtype=batch.dtype, cost=25, plan=plan
    )


def _summed(tree: Any, batch: Batch) -> Any:
    return jax.tree.map(lambda x: x.sum(axis=len(batch.shape) - 1), tree)


def _without_derivatives(tree: Any) -> Any:
    return jax.lax.stop_gradient(tree) if is_transformed() else tree


def _repeated(step: Callable[[_Round], _Round], state: _Round, is_over: Callable[[_Round], Array]) -> _Round:
    """In a plain call the loop is Python's, so that each pass gets the runner's chunks and threads."""
    if is_transformed():
        return iterate(step, state, until=is_over, max_steps=_MOST_ROUNDS)[0]
    for _ in range(_MOST_ROUNDS):
        if is_over(state):
            break
        state = step(state)
    return state


def _totals(model: Model, shape: Array | None = None, **columns: Array) -> _Totals:
    sample = model.sample_of(**columns)
    units = jnp.maximum(sample.weight, 0 if model.is_growth else sample.failed).sum()
    fleets, y = (units > 0).astype(units.dtype), sample.failed_by
    return _Totals(
        fleets=fleets,
        units=units,
        events=sample.failed.sum(),
        log_times=sample.failed @ y,
        squares=sample.failed @ y**2,
        log_ends=jnp.where(sample.weight.sum() > 0, jnp.where(sample.weight > 0, sample.exit, -jnp.inf).max(), 0),
        log_shapes=fleets * (0 if shape is None else jnp.log(shape)),
        jacobian=-sample.failures @ sample.exit,
    )


def _reference(model: Model, totals: _Totals) -> Array:
    """For growth it is part of the model: the mean log age at which the fleets were last seen."""
    if model.is_growth:
        return safe_divide(totals.log_ends, totals.fleets)
    return jax.lax.stop_gradient(safe_divide(totals.log_times, totals.events))


def _start(model: Model, totals: _Totals) -> tuple[Array, Array, Search]:
    """From the mean and the spread of the failures' log times."""
    reference, mean = _reference(model, totals), safe_divide(totals.log_times, totals.events)
    variance = safe_divide(totals.squares, totals.events) - mean**2
    log_shape = jnp.where(variance > 1e-5, -safe_log(variance) / 2, 0)
    if model.is_shape_fixed:
        log_shape = safe_divide(totals.log_shapes, totals.fleets)
    per_unit = safe_divide(totals.events, totals.units) + (totals.events == 0)
    b = -jnp.log(per_unit) if model.is_growth else -FAMILIES[model.family].quantile(per_unit / 2)
    level, spread = b / model.b_per_level(log_shape), 0.6 / jnp.abs(model.b_per_level(log_shape))
    start = jnp.stack([log_shape, level, jnp.full_like(level, 0 if model.is_shape_fixed else 0.25), 0 * level, spread])
    return reference, start, cast(Search, damped_newton(model, totals.fleets).init(start))


def _posterior(
    model: Model,
    nodes: Nodes,
    population: Array,
    mode: Array,
    is_used: Array,
    reference: Array,
    shape: Any = None,
    **columns: Array,
) -> Posterior:
    sample = model.sample_of(**columns).standardised(reference, 1.0, is_used)
    found = integrate(model, nodes, sample, population, mode)
    return found._replace(evidence=jax.tree.map(lambda x: jnp.where(is_used > 0, x, 0), found.evidence))


def _step(model: Model, population: Array, search: Search, evidence: Evidence, fleets: Array) -> tuple[Any, Any]:
    loss = {"value": -evidence.value, "curvature": evidence.curvature}
    updates, state = damped_newton(model, fleets).update(-evidence.score, search, population, **loss)
    return optax.apply_updates(population, updates), state


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _stationary(model: Model, population: Any, survey: _Survey, mode: Any, has_converged: Any) -> Any:
    """``population``, with the derivatives that keep the score at 0 as the data move."""
    return population


@_stationary.defjvp
@in_usual_modes
def _stationary_jvp(model: Model, primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    population, (_, survey, mode, has_converged) = _stationary(model, *primals), primals
    evidence, moved = jax.jvp(lambda survey: survey.at(population, mode).evidence, (survey,), (tangents[1],))
    curvature = jnp.where(has_converged[..., None, None], evidence.curvature.sum(axis=-3), 0)
    inverse = jnp.vectorize(lambda matrix: inverse_of(model, matrix).matrix, signature="(n,n)->(n,n)")(curvature)
    return population, jnp.sum(inverse * moved.score.sum(axis=-2)[..., None, :], axis=-1)


def _summit(model: Model, population: Array, search: Search, evidence: Evidence, totals: _Totals) -> Summit:
    """Where the best spread is just 0 the likelihood is flat to the fourth order, so its curvature understates what is
    known of the root. What is known of the centre, over the square root of the fleets, restores that."""
    basis, of_centre = ROOT_BASIS.astype(population.dtype), evidence.curvature[:2, :2]
    of_root = jnp.einsum("iab,ac,jcb->ij", basis, of_centre, basis) * jax.lax.rsqrt(jnp.maximum(totals.fleets, 1))
    covariance, root = inverse_of(model, evidence.curvature + jnp.pad(of_root, (2, 0))).matrix, root_of(population)
    # The centre was fitted to these very fleets, so they lie nearer to it than to the true one, by its variance.
    spread = root @ root + covariance[:2, :2] + jnp.einsum("ij,iab,jcb->ac", covariance[2:, 2:], basis, basis)
    widened = with_covariance(population, spread, safe_sqrt(jnp.maximum(determinant(spread), 0)))
    reference, start, _ = _start(model, totals)
    status = first_status(
        (totals.fleets == 0, Status.NO_DATA),
        (totals.events == 0, Status.NO_EVENTS),
        (~search.has_converged & (jnp.abs(population[0] - start[0]) > 2), Status.NO_FINITE_MAXIMUM),
        (~search.has_converged | ~jnp.isfinite(widened.sum()), Status.NOT_CONVERGED),
    )
    widened = jnp.where(status == 0, widened, start)
    return Summit(status, population, covariance, widened, reference, totals.fleets, evidence.value + totals.jacobian)
