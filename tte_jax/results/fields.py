"""The arrays of a result: which have the batch's axes, which are padded curves, and how to rearrange them."""

import dataclasses
import functools
import math
from collections.abc import Callable
from types import MethodType
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Int

from ..numerics.tracing import is_traced, namespace
from ..numerics.types import Numeric
from .bound import BoundMethod
from .provenance import Provenance
from .ragged import Ragged, padding_value


def curve(axes: int = 1) -> Any:
    """Declare a field whose last ``axes`` axes hold ``length`` entries, and then padding. It may be a dict."""
    return eqx.field(metadata={"curve_axes": axes})


def added_curve() -> Any:
    """Declare a `curve` that the results stored by an earlier release lack. It is None in those."""
    return eqx.field(default=None, kw_only=True, metadata={"curve_axes": 1})


def shared() -> Any:
    """Declare a field that has no batch axes, such as the user's own model."""
    return eqx.field(default=None, kw_only=True, metadata={"shared": True})


class Fields(eqx.Module):
    """What the engine needs of a `Result`."""

    status: Int[Numeric, "*batch"]
    labels: tuple[Any, ...] | None = eqx.field(static=True, default=None, kw_only=True)
    _provenance: Provenance = eqx.field(default=Provenance(), kw_only=True)

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            found = object.__getattribute__(self, name)
            is_public_method = type(found) is MethodType and name[0] != "_" and found.__self__ is self
            return BoundMethod(found) if is_public_method else found

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The batch's axes: ``()`` for one data set."""
        return np.shape(self.status)

    def _dtype(self) -> np.dtype:
        """The precision that it was computed in."""
        dtypes = (getattr(vars(self).get(name), "dtype", None) for name in _layout(type(self)).by_member)
        return next(dtype for dtype in dtypes if dtype is not None and dtype.kind == "f")

    def _replace(self, **changes: Any) -> Self:
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        return copy

    def _on_host(self) -> Self:
        """With NumPy arrays, if a caller's program or ``on_device`` has left JAX's."""
        if not isinstance(self.status, jax.Array):
            return self
        members, common = self._split()
        on_host = jax.tree.map(lambda x: np.asarray(x)[()], members)
        return on_host._replace(labels=self.labels, _provenance=self._provenance, **common)

    def _split(self) -> tuple[Self, dict[str, Any]]:
        """The fields with batch axes, as a result without labels or provenance, and the shared fields by name."""
        common = {name: getattr(self, name) for name in _layout(type(self)).shared}
        return self._replace(labels=None, _provenance=Provenance(), **dict.fromkeys(common)), common

    def _flattened(self) -> Self:
        """Split-off members on one axis."""
        shape = self.batch_shape
        return jax.tree.map(lambda x: x.reshape(math.prod(shape), *x.shape[len(shape) :]), self)

    def _blocks(self) -> list[tuple[np.ndarray, Self]]:
        """Split-off members in groups of like length, each on one axis and with its positions in the batch."""
        uneven = next((leaf for leaf in jax.tree.leaves(self) if isinstance(leaf, Ragged)), None)
        if uneven is None:
            return [(np.arange(np.size(self.status)), self._flattened())]

        def block(index: int, positions: np.ndarray) -> Self:
            def part(x: Any) -> Any:
                return x.blocks[index][1] if isinstance(x, Ragged) else x[positions]

            return jax.tree.map(part, self)._trimmed()

        return [(positions, block(index, positions)) for index, (positions, _) in enumerate(uneven.blocks)]

    def _curves(self) -> dict[str, int]:
        return {name: axes for name, axes in _layout(type(self)).curves.items() if vars(self).get(name) is not None}

    def _width(self) -> int:
        """The entries of the longest curve, with its padding, or 1 if there are no curves."""
        curves = (vars(self)[name] for name in self._curves())
        return max((values.shape[-1] for values in curves if not isinstance(values, dict)), default=1)

    def _padded(self, width: int) -> Self:
        def padded(values: Any, axes: int) -> Any:
            if values.shape[-1] == width:
                return values
            widths = [(0, 0)] * (values.ndim - axes) + [(0, width - values.shape[-1])] * axes
            return namespace(values).pad(values, widths, constant_values=padding_value(values.dtype))

        return self._with_each_curve(padded)

    def _trimmed(self) -> Self:
        """Without the padding that no member uses."""
        length = vars(self).get("length")
        if length is None or is_traced(length):
            return self
        used = slice(int(length.max(initial=0)))
        return self._with_each_curve(lambda values, axes: values[(..., *[used] * axes)])

    def _with_each_curve(self, change: Callable[[Any, int], Any]) -> Self:
        def changed(field: Any, axes: int) -> Any:
            return {key: change(x, axes) for key, x in field.items()} if type(field) is dict else change(field, axes)

        return self._replace(**{name: changed(vars(self)[name], axes) for name, axes in self._curves().items()})


class _Layout(NamedTuple):
    """The names of a result's fields, by kind."""

    by_member: list[str]
    shared: list[str]
    curves: dict[str, int]


@functools.cache
def _layout(kind: type[Fields]) -> _Layout:
    marks = {field.name: field.metadata for field in dataclasses.fields(kind) if not field.metadata.get("static")}
    return _Layout(
        by_member=[name for name, mark in marks.items() if "shared" not in mark],
        shared=[name for name, mark in marks.items() if "shared" in mark],
        curves={name: mark["curve_axes"] for name, mark in marks.items() if "curve_axes" in mark},
    )
