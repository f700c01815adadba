"""Methods of results: written for one data set, and run over the batch by the same runner as the fits."""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import numpy as np

from ..numerics.arrays import nan_unless
from ..numerics.checks import Rule, plain_scalar
from ..numerics.precision import cast_floats, working_dtype
from ..numerics.tracing import is_transformed, namespace
from ..results.ragged import Ragged, padding_value
from ..results.result import Result
from ..results.status import Status
from .batch import merge_parts
from .padding import padded_length
from .reading.arguments import Each, read_argument
from .runner import Plan, map_chunks, map_traced

Method = TypeVar("Method", bound=Callable[..., Any])


def per_fit(plan: Plan = Plan(), /, **rules: Rule | Each) -> Callable[[Method], Method]:  # noqa: B008
    """Make a pure JAX method of one data set work on any batch, under the precision rule.

    The arguments named in ``rules`` are checked and become arrays, which members may share or have their own of.
    The others are passed as they are, and static unless they are arrays. The output has the batch's axes first.
    """

    def decorate(method: Method) -> Method:
        signature = inspect.signature(method)

        def kernel(member: Result, own: dict[str, Any], common: dict[str, Any], arguments: dict[str, Any]) -> Any:
            output = method(member._replace(**common), **own, **arguments)
            return nan_unless(member.status != Status.INVALID_INPUT.value, output)

        @functools.wraps(method)
        def batched(self: Result, *args: Any, **kwargs: Any) -> Any:
            bound = signature.bind(self, *args, **kwargs)
            bound.apply_defaults()
            own, arguments = {}, {}
            for name, value in list(bound.arguments.items())[1:]:
                if name in rules and (value is not None or signature.parameters[name].default is not None):
                    argument = read_argument(self, name, value, rules[name])
                    (own if argument.is_own else arguments)[name] = argument.values
                else:
                    arguments[name] = plain_scalar(value)
            return _map_members(kernel, self, own, arguments, plan)

        return cast(Method, batched)

    return decorate


def _map_members(
    kernel: Callable[..., Any], result: Result, own: dict[str, Any], arguments: dict[str, Any], plan: Plan
) -> Any:
    if not math.prod(result.batch_shape):
        raise ValueError("This selection holds no data sets, so there is nothing to compute.")
    members, common = result._split()
    dtype = working_dtype(result._dtype())
    own = cast_floats(own, dtype)
    options = {"common": common, "arguments": arguments}
    shape = result.batch_shape
    asked = sum(np.size(value) for value in arguments.values() if isinstance(value, np.ndarray | jax.Array))
    asked += sum(math.prod(values.shape[1:]) for values in own.values())
    transformed, parts = is_transformed(), []
    for positions, block in _blocks(members, whole=transformed):
        length = max((getattr(block, name).shape[-1] for name in block._curves()), default=1)
        theirs = {name: values[positions] for name, values in own.items()}
        if transformed:
            data = {"member": _padded(block, max(length, 1)), "own": theirs}
            part = map_traced(kernel, data, options, dtype=dtype, cost=plan.cost(length) + asked, plan=plan)
        else:
            # A curve's length depends on the data's ties, so short ones all share a program.
            length = padded_length(max(length, 128), ragged=len(positions) < math.prod(shape))

            def load(rows: np.ndarray, data: Any = (block, theirs), length: int = length) -> Any:
                member, own = jax.tree.map(lambda x: np.asarray(x)[rows], data)
                return {"member": _padded(member, length), "own": own}

            cost = plan.cost(length) + asked
            part = map_chunks(kernel, load, len(positions), options, dtype=dtype, cost=cost, plan=plan)
        part = cast_floats(part, dtype) if transformed else part
        parts.append((positions, part._trimmed() if isinstance(part, Result) else part))
    output = merge_parts(parts, shape)
    return (
        output._replace(labels=result.labels, _provenance=result._provenance) if isinstance(output, Result) else output
    )


def _blocks(members: Result, *, whole: bool) -> list[tuple[np.ndarray, Result]]:
    """The members on one axis, in groups of like length."""
    shape = members.batch_shape
    count = math.prod(shape)
    uneven = next((leaf for leaf in jax.tree.leaves(members) if isinstance(leaf, Ragged)), None)
    if uneven is None or whole:
        return [(np.arange(count), jax.tree.map(lambda x: x.reshape(count, *x.shape[len(shape) :]), members))]

    def block(index: int, positions: np.ndarray) -> Result:
        def part(x: Any) -> Any:
            return x.blocks[index][1] if isinstance(x, Ragged) else x[positions]

        return jax.tree.map(part, members)._trimmed()

    return [(positions, block(index, positions)) for index, (positions, _) in enumerate(uneven.blocks)]


def _padded(result: Result, length: int) -> Result:
    curves = {}
    for name, axes in result._curves().items():
        values = getattr(result, name)
        widths = [(0, 0)] * (values.ndim - axes) + [(0, length - values.shape[-1])] * axes
        curves[name] = namespace(values).pad(values, widths, constant_values=padding_value(values.dtype))
    return result._replace(**curves)
