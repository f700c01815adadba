"""One replicate, from its key to its estimates, as a single JAX program."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from ..inference.function import naming_the_fault, on_a_draw
from ..numerics.intervals import normal_bounds
from ..numerics.random import as_key
from ..results.result import Result, first_status
from ..results.significance import Significance
from ..results.status import Status
from .estimate import Estimate

FIGURES: tuple[str, ...] = ("value", "se", "lower", "upper", "fit_lower", "fit_upper", "p_value", "status")
"""Of one estimate. Those named ``fit_`` are a result's own bounds."""
NOT_OK = -1
"""The status of an estimate that failed and does not say why."""
UNNAMED = "estimate"
SLOW_ROUTE = " Code that is not JAX can run, slowly, in jax.pure_callback, as the manual's page on studies shows."


def status_name(code: float) -> str:
    return "not_ok" if code == NOT_OK else Status(int(code)).name.lower()


class _FromResult(NamedTuple):
    """One of a result's figures, and the bounds that the result itself gives on it, if any."""

    estimate: Estimate
    own_interval: tuple[ArrayLike, ArrayLike] | None


class Design(NamedTuple):
    """The functions of a study, and the ``estimands`` that its truth names. None stands for a single unnamed one."""

    generator: Callable[..., Any]
    estimators: tuple[tuple[str, Callable[..., Any]], ...]
    level: float
    dtype: str
    call: object
    """New for each study, so that functions whose globals have changed are traced again."""
    estimands: tuple[str, ...] | None = None
    has_truth: bool = True
    """Without one, the estimators may name what they like."""


class Row(NamedTuple):
    """Which estimate this is. Rows sort in the order of the table."""

    estimator: int
    place: int
    estimand: str
    element: int


def draw(number: Any, seed: Any, scenario: dict[str, Any], generator: Callable[..., Any]) -> Any:
    return generator(jax.random.fold_in(as_key(seed), number), **scenario)


def replicate(number: Array, seed: Array, scenario: dict[str, Any], design: Design) -> dict[Row, Array]:
    """The `FIGURES` of each estimate, with a value that is not finite if the fit failed."""
    data, rows = draw(number, seed, scenario, design.generator), {}
    for position, (name, estimator) in enumerate(design.estimators):
        with naming_the_fault(f"The estimator {name}", SLOW_ROUTE):
            estimates = _by_estimand(name, on_a_draw(estimator, data, scenario), design)
        for estimand, estimate in estimates.items():
            place = (design.estimands or tuple(estimates)).index(estimand)
            for element, figures in enumerate(_figures(name, estimate, design)):
                rows[Row(position, place, str(estimand), element)] = figures
    return rows


def _by_estimand(name: str, output: Any, design: Design) -> dict[str, Any]:
    estimands = design.estimands
    if isinstance(output, Result):
        fields = {field: field for field in estimands} if estimands else {UNNAMED: output._main_figure()}
        found = {key: _from_result(output, field, design.level) for key, field in fields.items() if field is not None}
        if not any(found.values()):
            raise ValueError(
                f"{name} returns a {type(output).__name__}, so truth must be a dict that names its fields, such as "
                "{'shape': 2.0}. For anything else, return tte.Estimate(value, se, status=fit.status)."
            )
        return {key: figure for key, figure in found.items() if figure}
    if isinstance(output, Mapping):
        if not output or (design.has_truth and set(output) - set(estimands or ())):
            raise ValueError(f"{name} estimates {list(output)}, but truth names {list(estimands or ())}.")
        return dict(output)
    if estimands is not None and len(estimands) > 1:
        raise ValueError(f"truth names {list(estimands)}, so {name} must return a dict that says which it estimates.")
    return {(estimands or (UNNAMED,))[0]: output}


def _from_result(result: Result, field: str, level: float) -> _FromResult | None:
    value, se = result._estimate_of(field)
    if not isinstance(value, jax.Array):
        return None
    estimate = Estimate(value, se, p_value=result._p_value_of(field), status=result.status)
    return _FromResult(estimate, result._interval_of(field, level))


def _as_estimate(name: str, output: Any, design: Design) -> _FromResult | Estimate:
    if isinstance(output, Result) and (field := output._main_figure()):
        output = _from_result(output, field, design.level)
    if isinstance(output, Significance):
        return Estimate(output.statistic, p_value=output.p_value)
    if isinstance(output, _FromResult):
        return output
    if isinstance(output, tuple | Result) and not isinstance(output, Estimate):
        kind = "plain tuple" if isinstance(output, tuple) else f"whole {type(output).__name__} in a dict"
        raise ValueError(f"{name} returns a {kind}. Say what its parts are with tte.Estimate(value, se, interval).")
    return output if isinstance(output, Estimate) else Estimate(output)


def _figures(name: str, output: Any, design: Design) -> Array:
    found = _as_estimate(name, output, design)
    estimate, own = found if isinstance(found, _FromResult) else (found, None)
    if estimate.p_value is not None and not jnp.issubdtype(kind := jnp.result_type(estimate.p_value), jnp.floating):
        raise ValueError(f"{name} gives a p-value of type {kind}. Return a rejection as True itself, not as a p-value.")
    value, se, p_value = (
        jnp.asarray(jnp.nan if x is None else x, design.dtype) for x in (estimate.value, estimate.se, estimate.p_value)
    )
    lower, upper = normal_bounds(value, se, design.level) if estimate.interval is None else estimate.interval
    is_test = estimate.p_value is not None and isinstance(found, Estimate)  # a result's estimate stands without one
    is_missing = (is_test and jnp.isnan(p_value)) | (not (is_test and estimate.value is None) and ~jnp.isfinite(value))
    given = jnp.asarray(0 if estimate.status is None else estimate.status)
    if not jnp.issubdtype(given.dtype, jnp.integer):
        raise ValueError(f"{name} gives a status of type {given.dtype}. Pass status=fit.status, or ok=fit.ok.")
    cases = (given != 0, given), (jnp.logical_not(estimate.ok), NOT_OK), (is_missing, Status.NOT_FINITE)
    status = first_status(*cases)
    value = jnp.where((status == 0) | ((given == 0) & jnp.logical_and(estimate.ok, jnp.isinf(value))), value, jnp.nan)
    columns = jnp.broadcast_arrays(value, se, lower, upper, *own or (jnp.nan, jnp.nan), p_value, status)
    return jnp.stack([column.ravel().astype(design.dtype) for column in columns], axis=1)
