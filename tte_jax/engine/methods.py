"""Methods of results: written for one data set, and run over the batch by the same runner as the fits."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from itertools import starmap
from typing import Any, Literal, cast

import jax
import numpy as np

from ..numerics.arrays import nan_unless
from ..numerics.checks import Rule, plain_scalar
from ..numerics.precision import cast_floats, working_dtype
from ..numerics.tracing import Function, in_usual_modes, stays_in_jax
from ..numerics.types import Setting
from ..results.ragged import Ragged
from ..results.result import Result
from ..results.status import Status
from .jobs import Bucket
from .lookups import Lookup
from .outputs import trimmed
from .padding import padded_length, snug_length
from .programs import Plan
from .reading.arguments import Each, read_argument
from .runner import map_chunks, map_in_jax
from .tiles import Axis, in_tiles, tile_for

_SHORT_CURVE = 128
"""A curve's length depends on the data's ties, so all up to this share a program."""
_FEW_MEMBERS = 8
"""Batches up to this size share their tiles, and so a program."""


def per_fit(plan: Plan = Plan(), /, **rules: Rule | Each) -> Callable[[Function], Function]:  # noqa: B008
    """Make a pure JAX method of one data set work on any batch, under the precision rule.

    The arguments named in ``rules`` are checked and become arrays, which members may share or have their own of.
    The others are passed as they are, and static unless they are arrays. The output has the batch's axes first.
    """
    return lambda method: _batched(method, rules, plan, None)


def pointwise(
    plan: Plan = Plan(),  # noqa: B008
    /,
    *,
    scans: bool = False,
    **rules: Rule | Each,
) -> Callable[[Function], Function]:
    """`per_fit` for a prediction, whose program then serves any number of new rows and of points.

    The points are the one argument with a plain rule. The output's last axes are the rows', and then the points'.
    ``scans`` says that each of them costs a pass over the fit's own rows.
    """
    return lambda method: _batched(method, rules, plan, None, tiles="scanning" if scans else "plain")


def lookup(*, scans: bool = False, **rule: Rule | str) -> Callable[[Function], Function]:
    """`per_fit` for a method that only reads a fit, at the points that ``rule`` names. A plain call runs it in NumPy.

    `lookups` says how to write one. ``scans`` says that it passes over a whole curve for each point. A rule that
    differs between subclasses is given as the name of their attribute.
    """
    return lambda method: _batched(method, rule, Plan(), Lookup(method, next(iter(rule), None), scans))


def as_points(argument: Setting) -> Any:
    """For the type checker: whatever a user may pass, a `lookup` gets its argument as an array."""
    return argument


def before_points(setting: Any, points: Any) -> Any:
    """A setting of one data set may have axes of its own, which go before those of the ``points``."""
    return setting.reshape(setting.shape + (1,) * points.ndim)


def _batched(
    method: Function,
    rules: Mapping[str, Rule | Each | str],
    plan: Plan,
    reader: Lookup | None,
    tiles: Literal["plain", "scanning"] | None = None,
) -> Function:
    signature = inspect.signature(method)
    defaults = {name: parameter.default for name, parameter in list(signature.parameters.items())[1:]}

    def kernel(member: Result, own: dict[str, Any], common: dict[str, Any], arguments: dict[str, Any]) -> Any:
        member, given = member._replace(**common), own | arguments
        output = method(member, **given) if reader is None else reader.of_one(member, given)
        return nan_unless(member.status != Status.INVALID_INPUT.value, output)

    @in_usual_modes
    @functools.wraps(method)
    def batched(self: Result, *args: Any, **kwargs: Any) -> Any:
        given = signature.bind(self, *args, **kwargs).arguments
        own, arguments = {}, {}
        for name, default in defaults.items():
            value = given.get(name, default)
            if name in rules and (value is not None or default is not None):
                rule = rules[name]
                argument = read_argument(self, name, value, getattr(self, rule) if isinstance(rule, str) else rule)
                (own if argument.is_own else arguments)[name] = argument.values
            else:
                arguments[name] = plain_scalar(value)
        if not math.prod(self.batch_shape):
            raise ValueError("This selection holds no data sets, so there is nothing to compute.")
        if stays_in_jax():
            return _labelled(_map_in_jax(kernel, self._without_names(), own, arguments, plan), self, arguments)
        result = self._on_host()
        own = {
            name: values.reshape(self.status.size, *values.shape[self.status.ndim :]) for name, values in own.items()
        }
        if reader is not None and self._runs_in_numpy:
            return reader.on_host(result, own, arguments)
        result = result._without_names()

        def run(given: dict[str, Any]) -> Any:
            shared = {name: given[name] for name in arguments}
            return _map_chunks(kernel, result, {name: given[name] for name in own}, shared, plan)

        given, axes = _tiled_axes(rules, own, arguments) if tiles else (own | arguments, [])
        if not axes:
            return _labelled(run(own | arguments), self, arguments)
        members, setup = self.status.size, self.status.size * padded_length(max(self._width(), _SHORT_CURVE))
        alike = members if members == 1 else max(members, _FEW_MEMBERS)
        tile = tile_for([math.prod(axis.shape) for axis in axes], setup, setup if tiles == "scanning" else alike)
        return _labelled(in_tiles(run, given, axes, tile), self, arguments)

    return cast(Function, batched)


def _tiled_axes(
    rules: Mapping[str, Any], own: dict[str, Any], arguments: dict[str, Any]
) -> tuple[dict[str, Any], list[Axis]]:
    """All arguments, with the points flat, and the axes of any rows and points. An empty request has none."""
    given, axes = own | arguments, []
    if by_row := {name: -rule.axes for name, rule in rules.items() if isinstance(rule, Each) and rule.by_row}:
        axes.append(Axis((max(given[name].shape[place] for name, place in by_row.items()),), by_row))
    for name, rule in rules.items():
        if isinstance(rule, Rule) and (points := given[name]) is not None:
            leading, shape = points.shape[: name in own], points.shape[name in own :]
            given[name] = points.reshape(*leading, math.prod(shape))
            axes.append(Axis(shape, {name: -1}))
    return given, axes if all(math.prod(axis.shape) for axis in axes) else []


def _map_chunks(
    kernel: Callable[..., Any], result: Result, own: dict[str, Any], arguments: dict[str, Any], plan: Plan
) -> Any:
    """``own`` has the members on one axis."""
    (members, common), dtype, shape = result._split(), working_dtype(result._dtype()), result.batch_shape
    own, asked = cast_floats(own, dtype), _numbers_asked(own, arguments, 1)

    def bucket(positions: np.ndarray, block: Result) -> Bucket:
        width = max(block._width(), _SHORT_CURVE)
        length = padded_length(width, ragged=len(positions) < math.prod(shape))
        # What a method draws may depend on its padding.
        if "seed" not in own | arguments:
            length = snug_length(width, len(positions), length)
        data = block, {name: values[positions] for name, values in own.items()}

        def load(rows: np.ndarray) -> Any:
            member, theirs = jax.tree.map(lambda x: np.asarray(x)[rows], data)
            return {"member": member._padded(length), "own": theirs}

        return Bucket(positions, load, plan.cost(length) + asked)

    options = {"common": common, "arguments": arguments}
    return map_chunks(kernel, list(starmap(bucket, members._blocks())), options, shape, dtype=dtype, plan=plan)


def _map_in_jax(
    kernel: Callable[..., Any], result: Result, own: dict[str, Any], arguments: dict[str, Any], plan: Plan
) -> Any:
    """``own`` has the batch's axes."""
    (members, common), dtype, shape = result._split(), working_dtype(result._dtype()), result.batch_shape
    members = jax.tree.map(lambda x: np.asarray(x) if isinstance(x, Ragged) else x, members)
    length = max(members._width(), 1)
    data = {"member": members._padded(length), "own": cast_floats(own, dtype)}
    cost = plan.cost(length) + _numbers_asked(own, arguments, len(shape))
    output = map_in_jax(
        kernel, data, {"common": common, "arguments": arguments}, shape, dtype=dtype, cost=cost, plan=plan
    )
    return trimmed(cast_floats(output, dtype))


def _numbers_asked(own: dict[str, Any], arguments: dict[str, Any], batch_axes: int) -> int:
    """The size of one member's arguments."""
    shared = sum(value.size for value in arguments.values() if isinstance(value, np.ndarray | jax.Array))
    return shared + sum(math.prod(values.shape[batch_axes:]) for values in own.values())


def _labelled(output: Any, source: Result, arguments: dict[str, Any]) -> Any:
    return output._made_from(source, arguments.get("level")) if isinstance(output, Result) else output
