"""What a function's trace shows, before anything is compiled."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.extend.core


def jaxpr_of(function: Callable[..., Any], *arguments: Any) -> Any:
    """The trace, for the functions below to read."""
    return jax.make_jaxpr(function)(*arguments).jaxpr


def equations_in(jaxpr: Any) -> Iterator[Any]:
    """At any depth."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from equations_in(inner)


def bytes_needed(jaxpr: Any) -> int:
    """For its arguments and for the arrays that it makes."""
    return _size(jaxpr.invars) + _peak_bytes(jaxpr, {})


def _peak_bytes(jaxpr: Any, known: dict[int, int]) -> int:
    """The most that the arrays made by ``jaxpr`` hold at once, if none is fused away. ``known`` saves repeats."""
    if id(jaxpr) not in known:
        live, peak = {var for var in jaxpr.outvars if isinstance(var, jax.extend.core.Var)}, 0
        held = _size(live)
        for equation in reversed(jaxpr.eqns):
            inner = [_peak_bytes(part, known) for part in jax.extend.core.jaxprs_in_params(equation.params)]
            read = {var for var in equation.invars if isinstance(var, jax.extend.core.Var)} - live
            read -= {*jaxpr.invars, *jaxpr.constvars}
            held += _size(read)
            peak = max(peak, held + max(inner, default=0))
            held -= _size(live.intersection(equation.outvars))
            live |= read
        known[id(jaxpr)] = peak
    return known[id(jaxpr)]


def _size(variables: Any) -> int:
    return sum(var.aval.size * var.aval.dtype.itemsize for var in variables if hasattr(var.aval, "dtype"))


def reads_first_argument(jaxpr: Any) -> bool:
    read = (*jaxpr.outvars, *(value for equation in jaxpr.eqns for value in equation.invars))
    return any(value is jaxpr.invars[0] for value in read)
