"""Fitting the population: passes over all fleets, through the batch runner, with a step of the optimizer between them.

The fleets lie on the batch's last axis, and each index of its other axes is a pool of its own. Only sums over a pool's
fleets reach the optimizer, so memory is that of a chunk and of a few numbers for each fleet.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from ...engine.batch import Batch
from ...engine.programs import Plan
from ...engine.runner import map_members
from ...numerics.arrays import fill_nan
from ...numerics.implicit import implicit_root
from ...numerics.loops import iterate
from ...numerics.tracing import array_namespace, is_transformed, stays_in_jax
from ...numerics.types import Numeric
from .hyperparameters import Hyperparameters, hyperparameters_of
from .model import Model
from .newton import NewtonState, damped_newton, inverse_of
from .quadrature import COARSE, FINE, Evidence, Nodes, Posterior, integrate
from .start import Totals, start_of, totals_of

_MAX_STEPS = 80
_PILOT_FLEETS = 2048
"""A much larger pool starts from the fit to so many of its fleets, which halves the passes over the rest."""


class _Sweep(NamedTuple):
    """A pass over all fleets. Its arrays have the batch's axes."""

    run: Callable[..., Posterior]
    is_used: Numeric
    reference: Numeric

    def at(self, population: Numeric, mode: Numeric, has_converged: Any = False) -> Posterior:
        """A plain call spends no time on the pools that have converged, and gives them zeros."""
        settings = {"is_used": self.is_used, "reference": self.reference, "mode": mode}
        if not stays_in_jax():
            settings["has_converged"] = np.broadcast_to(np.expand_dims(has_converged, -1), self.is_used.shape)
        return self.run(population=population[..., None, :] + 0 * self.is_used[..., None], **settings)


class _Iterate(NamedTuple):
    population: Numeric
    newton: NewtonState
    mode: Numeric


def pool(batch: Batch, model: Model) -> tuple[Hyperparameters, Posterior, Posterior]:
    """The populations, and each fleet's posterior under the moderated and under the widened one."""
    if not batch.shape or batch.shape[-1] < 2:
        raise ValueError(
            f"Pooling needs at least two fleets, but the batch has the shape {batch.shape}. "
            "Put the fleets on the axis before the data, or name them with by=."
        )
    of_fleets = _fleet_totals(batch, model)
    totals = _summed(of_fleets, batch)
    reference, start, newton = map_pools(batch, model, start_of, {"totals": totals})
    nodes, is_large = FINE, len(batch.shape) == 1 and batch.shape[0] >= 2 * _PILOT_FLEETS and not stays_in_jax()
    if is_large:
        start, nodes = _pilot(batch.some_members(_PILOT_FLEETS), model, reference, start, newton)
    sweep = _sweep(batch, model, nodes, of_fleets.fleets, reference)
    last = _maximize(batch, model, sweep, totals, start, newton, is_large=is_large)
    if nodes is COARSE and not last.newton.has_converged:
        sweep = _sweep(batch, model, FINE, of_fleets.fleets, reference)
        last = _maximize(batch, model, sweep, totals, start, newton, is_large=is_large)
    population = _stationary(model, sweep, last) if is_transformed() else last.population
    own = sweep.at(population, last.mode)
    found = {"population": population, "newton": last.newton, "evidence": _summed(own.evidence, batch)}
    hyper = map_pools(batch, model, hyperparameters_of, found | {"totals": totals})
    if is_large:  # moderation moves the population so little that a pass can be saved
        own = own._replace(mean=own.mean + own.sensitivity @ (hyper.moderated - population))
    elif not model.is_shape_fixed:  # which leaves nothing to moderate
        own = sweep.at(hyper.moderated, own.mode)
    return hyper, own, sweep.at(hyper.widened, own.mode)


def _pilot(
    batch: Batch, model: Model, reference: Numeric, start: Numeric, newton: NewtonState
) -> tuple[Numeric, Nodes]:
    """A start from some of the fleets, and the coarse nodes if they gave the same posteriors as the fine ones."""
    of_fleets = _fleet_totals(batch, model)
    coarse, fine = (_sweep(batch, model, nodes, of_fleets.fleets, reference) for nodes in (COARSE, FINE))
    last = _maximize(batch, model, coarse, _summed(of_fleets, batch), start, newton)
    if not last.newton.has_converged:
        return start, FINE
    rough, exact = (sweep.at(last.population, last.mode) for sweep in (coarse, fine))
    errors = np.sqrt(np.diagonal(exact.covariance, axis1=1, axis2=2))
    return last.population, COARSE if np.all(abs(rough.mean - exact.mean) <= 1e-3 * errors + 1e-6) else FINE


def _sweep(batch: Batch, model: Model, nodes: Nodes, is_used: Numeric, reference: Numeric) -> _Sweep:
    passes = 1 if model.has_scaling_hazards(batch.values_of("upper")) else nodes.levels
    plan = Plan(cost=lambda rows: max(passes * rows, 5 * nodes.shapes * nodes.levels), work="light")
    run = batch.in_rounds(_posterior, plan, model=model, nodes=nodes)
    return _Sweep(run, is_used, reference[..., None] + 0 * is_used)


def _maximize(
    batch: Batch,
    model: Model,
    sweep: _Sweep,
    totals: Totals,
    start: Numeric,
    newton: NewtonState,
    *,
    is_large: bool = False,
) -> _Iterate:
    frozen, totals = _without_derivatives((sweep, totals))

    def step(state: _Iterate) -> _Iterate:
        found = frozen.at(state.population, state.mode, state.newton.has_converged)
        here = {"population": state.population, "newton": state.newton, "evidence": _summed(found.evidence, batch)}
        population, newton = map_pools(batch, model, _step, here | {"fleets": totals.fleets}, is_large=is_large)
        has_converged = state.newton.has_converged[..., None, None]  # so that no pool depends on the slowest
        return _Iterate(population, newton, array_namespace(found.mode).where(has_converged, state.mode, found.mode))

    def is_done(state: _Iterate) -> Array:
        return (state.newton.has_converged | (state.newton.length < 1e-6) | (totals.events == 0)).all()

    centre = array_namespace(sweep.is_used).stack([0 * sweep.is_used] * 2, axis=-1)
    return _iterate(step, _without_derivatives(_Iterate(start, newton, centre)), is_done)


def _fleet_totals(batch: Batch, model: Model) -> Totals:
    """A fleet whose traced input is invalid comes back from the runner as NaN, and counts for nothing."""
    return jax.tree.map(fill_nan, batch.run(totals_of, Plan(work="light"), model=model))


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


def _iterate(step: Callable[[_Iterate], _Iterate], state: _Iterate, is_done: Callable[[_Iterate], Array]) -> _Iterate:
    """In a plain call the loop is Python's, so that each pass gets the runner's chunks and threads."""
    if is_transformed():
        return iterate(step, state, until=is_done, max_steps=_MAX_STEPS)[0]
    for _ in range(_MAX_STEPS):
        if is_done(state):
            break
        state = step(state)
    return state


def _posterior(
    model: Model,
    nodes: Nodes,
    population: Array,
    mode: Array,
    is_used: Array,
    reference: Array,
    has_converged: Any = None,
    shape: Any = None,
    **columns: Array,
) -> Posterior:
    def integrated() -> Posterior:
        sample = model.sample_of(**columns).standardised(reference, 1.0, is_used)
        found = integrate(model, nodes, sample, population, mode)
        return found._replace(evidence=jax.tree.map(lambda x: jnp.where(is_used > 0, x, 0), found.evidence))

    def skipped() -> Posterior:
        zeros = functools.partial(jnp.zeros, dtype=mode.dtype)
        return Posterior(Evidence(zeros(()), zeros(5), zeros((5, 5))), mode, zeros(2), zeros((2, 2)), zeros((2, 5)))

    return integrated() if has_converged is None else jax.lax.cond(has_converged > 0, skipped, integrated)


def _step(
    model: Model, population: Array, newton: NewtonState, evidence: Evidence, fleets: Array, is_large: bool
) -> tuple[Any, Any]:
    loss = {"value": -evidence.value, "curvature": evidence.curvature}
    updates, state = damped_newton(model, fleets, is_large=is_large).update(-evidence.score, newton, population, **loss)
    return optax.apply_updates(population, updates), state


def _stationary(model: Model, sweep: _Sweep, last: _Iterate) -> Array:
    """The population, with the derivatives that keep the score at 0 as the data move."""

    def score(population: Array, given: tuple[_Sweep, Array, Array]) -> tuple[Array, Array]:
        sweep, mode, has_converged = given
        evidence = sweep.at(population, mode).evidence
        curvature = jnp.where(has_converged[..., None, None], evidence.curvature.sum(axis=-3), 0)
        return jnp.sum(evidence.score, axis=-2), curvature

    def solve(_population: Array, _given: Any, b: Array, curvature: Array) -> Array:
        inverse = jnp.vectorize(lambda matrix: inverse_of(model, matrix).matrix, signature="(n,n)->(n,n)")(curvature)
        return -jnp.sum(inverse * b[..., None, :], axis=-1)

    return implicit_root(score, last.population, (sweep, last.mode, last.newton.has_converged), solve, has_aux=True)
