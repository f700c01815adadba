"""One replicate, from its key to its estimates, as a single JAX program."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from ..inference.figures import Figures
from ..inference.function import on_a_draw
from ..numerics.intervals import normal_bounds
from ..numerics.random import as_key
from ..results.result import Result


class Estimate(NamedTuple):
    """What an estimator tells a study. Without ``interval``, coverage is that of value +- z se."""

    value: ArrayLike
    se: ArrayLike | None = None
    interval: tuple[ArrayLike, ArrayLike] | None = None
    ok: ArrayLike = True


class _FromResult(NamedTuple):
    """One of a result's figures, and the bounds that the result itself gives on it, if any."""

    estimate: Estimate
    own_interval: tuple[ArrayLike, ArrayLike] | None


class Design(NamedTuple):
    """The functions of a study. Each of the ``estimands`` has a true value; None stands for a single unnamed one."""

    generator: Callable[..., Any]
    estimators: tuple[tuple[str, Callable[..., Any]], ...]
    estimands: tuple[str, ...] | None
    level: float
    dtype: str
    call: object
    """New for each study, so that functions whose globals have changed are traced again."""


def replicate(
    number: Array, seed: Array, scenario: dict[str, Any], design: Design
) -> dict[tuple[int, int, int], Array]:
    """For each estimator and estimand, a row of `FIGURES`, with a NaN value if the fit failed.

    The keys are the estimator's position, the estimand's position, and the element of an array of estimates.
    """
    data = design.generator(jax.random.fold_in(as_key(seed), number), **scenario)
    rows = {}
    for position, (name, estimator) in enumerate(design.estimators):
        for estimand, estimate in _by_estimand(name, on_a_draw(estimator, data, scenario), design).items():
            for element, row in enumerate(_rows(name, estimate, design)):
                rows[position, (design.estimands or ("estimate",)).index(estimand), element] = row
    return rows


def _by_estimand(name: str, output: Any, design: Design) -> dict[str, Any]:
    estimands = design.estimands
    if isinstance(output, Result):
        names = estimands or ("estimate",) * isinstance(output, Figures)
        found = {field: output._estimate_of(field) for field in names}
        fields = {field: pair for field, pair in found.items() if isinstance(pair[0], jax.Array)}
        if not fields:
            raise ValueError(
                f"{name} returns a {type(output).__name__}, so truth must be a dict that names its fields, such as "
                "{'shape': 2.0}. For anything else, return tte.Estimate(value, se, ok=fit.ok)."
            )
        return {
            field: _FromResult(Estimate(value, se, None, output.ok), output._interval_of(field, design.level))
            for field, (value, se) in fields.items()
        }
    if isinstance(output, Mapping):
        if not output or set(output) - set(estimands or ()):
            raise ValueError(f"{name} estimates {list(output)}, but truth names {list(estimands or ())}.")
        return dict(output)
    if estimands is not None and len(estimands) > 1:
        raise ValueError(f"truth names {list(estimands)}, so {name} must return a dict that says which it estimates.")
    return {(estimands or ("estimate",))[0]: output}


def _rows(name: str, estimate: Any, design: Design) -> Array:
    estimate, own = estimate if isinstance(estimate, _FromResult) else (estimate, None)
    if isinstance(estimate, tuple) and not isinstance(estimate, Estimate):
        raise ValueError(
            f"{name} returns a plain tuple. Say what its parts are with tte.Estimate(value, se, interval)."
        )
    value, se, interval, ok = estimate if isinstance(estimate, Estimate) else Estimate(estimate)
    value, se = (jnp.asarray(jnp.nan if x is None else x, design.dtype) for x in (value, se))
    lower, upper = normal_bounds(value, se, design.level) if interval is None else interval
    columns = jnp.broadcast_arrays(jnp.where(ok, value, jnp.nan), se, lower, upper, *own or (jnp.nan, jnp.nan))
    return jnp.stack([column.ravel() for column in columns], axis=1).astype(design.dtype)
