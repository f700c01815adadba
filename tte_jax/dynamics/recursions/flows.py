"""The flows of units that nobody observed, which add up to one net inflow (Appiah 2018, 5.3.24)."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from jaxtyping import Array

from ...engine.batch import Batch
from ...numerics.checks import FINITE
from ...numerics.types import ScalarFunction, Setting
from ..models import Function, one_number

_OneFlow = Setting | Callable[[Array], Array | float] | ScalarFunction
Flow = _OneFlow | Mapping[str, _OneFlow]


class FlowFunction(NamedTuple):
    name: str
    function: Any
    arity: int
    """It takes t, or t and z."""


def read_flows(batch: Batch, flow: Any) -> tuple[FlowFunction, ...]:
    """Add the sum of the constant flows to ``batch`` as the setting ``flow``, and return the others."""
    if flow is None:
        return ()
    # With by=, a dict of numbers gives each group its own flow.
    labels = batch.labels or ()
    is_named = isinstance(flow, Mapping) and (batch.labels is None or any(map(callable, flow.values())))
    names_a_group = isinstance(flow, Mapping) and any(label in flow for label in labels)
    if is_named and names_a_group:
        raise ValueError("flow has a function for a group. Functions are shared by all groups: fit those apart.")
    if labels and isinstance(flow, Mapping) and not is_named and not names_a_group:
        raise ValueError(
            f"flow has no value for the group {labels[0]!r}. With by=, a dict of numbers goes by group. If these are "
            "named flows, pass their sum."
        )
    flows = {f"flow[{name!r}]": value for name, value in flow.items()} if is_named else {"flow": flow}
    if constants := [batch.setting("flow", value, FINITE) for value in flows.values() if not callable(value)]:
        batch.computed("flow", sum(constants[1:], constants[0]), axes=0)
    return tuple(FlowFunction(name, value, _arity(value)) for name, value in flows.items() if callable(value))


def net_inflow(constant: Array | None, functions: tuple[FlowFunction, ...]) -> Function | None:
    """All flows as one function of t and z, or None if there are none."""

    def inflow(t: Array, z: Array) -> Array:
        terms = [one_number(name, function(*(t, z)[:arity]), z.dtype) for name, function, arity in functions]
        return sum(terms, 0 * z if constant is None else constant)

    return None if constant is None and not functions else inflow


def _arity(function: Callable[..., Any]) -> int:
    """2 only if it cannot be called with t alone."""
    try:
        inspect.signature(function).bind(0)
    except TypeError:
        return 2
    except ValueError:  # it has no signature
        pass
    return 1
