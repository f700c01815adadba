"""A kernel with its options, as a program over a chunk that can be told from any other."""

import contextlib
import functools
import hashlib
import math
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from ..backend.operations import Operations, operations_of
from ..numerics.precision import cast_floats
from ..numerics.tracing import is_transformed
from .devices.meshes import on_each_shard
from .platform.compiling import Work
from .platform.mapping import looped_on_cpu, side_by_side, within_memory
from .platform.target import Target, tracing_for


def freeze(options: Any) -> tuple[list[Any], Hashable]:
    """Split ``options`` into its arrays and a hashable rest."""
    leaves, structure = jax.tree.flatten(options)
    rest = tuple(_ARRAY if eqx.is_array(leaf) else _Static(leaf) for leaf in leaves)
    return [leaf for leaf in leaves if eqx.is_array(leaf)], (structure, rest)


def trace(
    function: Callable[..., Any], source: Any, dtype: np.dtype, *arguments: Any, passes_constants: bool = True
) -> tuple[Operations, list[Any]]:
    """``function``, which wraps the user's ``source``, for arguments of these shapes, and the arrays it closes over."""
    with contextlib.nullcontext() if is_transformed() else jax.enable_x64(dtype == np.float64):
        return operations_of(function, arguments, freeze(source)[1], passes_constants=passes_constants)


def fingerprint(dtype: np.dtype, *functions: tuple[Any, int | tuple[Any, ...]]) -> str:
    """What each (function, number of scalar arguments) computes now, to pass to a kernel as a static option.

    Arguments that are trees of scalars are given by an example in place of their number.
    Programs are cached by a function's identity, which stays the same when a global that it reads has changed.
    It is empty if none of them is a function.
    """
    digest, given = hashlib.sha256(), [(function, arity) for function, arity in functions if callable(function)]
    for function, arity in given:
        # A module's arrays are arguments of the program, so training them leaves the fingerprint as it is.
        arrays, rest = eqx.partition(function, eqx.is_array)
        example = (0,) * arity if isinstance(arity, int) else arity
        arguments = cast_floats(arrays, dtype), *jax.tree.map(lambda _: jax.ShapeDtypeStruct((), dtype), example)
        call = functools.partial(lambda rest, arrays, *x: eqx.combine(arrays, rest)(*x), rest)
        digest.update(trace(call, None, dtype, *arguments, passes_constants=False)[0].digest.encode())
    return digest.hexdigest() if given else ""


class _Static:
    """A cache key for any value: 1, 1.0 and True differ, and what cannot be hashed goes by identity."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self.key = (type(value), value if isinstance(value, Hashable) else id(value))

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Static) and self.key == other.key


_ARRAY = object()


class Plan(NamedTuple):
    """How to run a kernel. None of it changes the answer."""

    cost: Callable[[int], int] = int
    """The size of the kernel's largest array, given the length of a data set."""
    prepare: Callable[..., dict[str, Any]] | None = None
    """``prepare(xp, data)`` sorts along the last axis, with NumPy or inside the program."""
    one_by_one: bool = False
    """On a CPU, loop over members in place of ``vmap``, so that each stops when it has converged."""
    work: Work = "heavy"
    """Unless it is heavy, padding and blocks follow the size of the job. So a kernel that draws must stay heavy."""
    curve_length: Callable[[int], int] | None = None
    """The most entries that a curve of the result can have, given the rows. Padding beyond that is not stored."""
    pads_if_needed: bool = False
    """Pad only groups of unequal size. A user's function may count its rows, or close over a column."""


class Program(NamedTuple):
    """``kernel(**member, **options)`` over the first axis of the data, ``most`` members at a time."""

    kernel: Callable[..., Any]
    static: Any
    prepare: Callable[..., Any] | None
    one_by_one: bool
    most: int
    target: Target
    is_sized: bool = True
    """Otherwise ``most`` is a guess, which the program lowers if its trace shows more memory than the target's."""

    def described(self) -> "Program":
        """With its options as plain values, for a name on disk."""
        structure, rest = self.static
        return self._replace(static=(structure, [None if leaf is _ARRAY else [leaf.value] for leaf in rest]))

    def run(self, data: dict[str, Any], arrays: list[Any]) -> Any:
        structure, rest = self.static
        remaining = iter(arrays)
        options = structure.unflatten(next(remaining) if leaf is _ARRAY else leaf.value for leaf in rest)

        def fit(member: dict[str, Any]) -> Any:
            return self.kernel(**(self.prepare(jnp, member) if self.prepare else member), **options)

        together = functools.partial(side_by_side if self.is_sized else within_memory, most=self.most)
        with tracing_for(self.target):
            return looped_on_cpu(fit, data, together) if self.one_by_one else together(fit, data)

    def run_batch(self, axes: int, data: dict[str, Any], arrays: list[Any]) -> Any:
        """`run` for a batch with any number of ``axes``."""
        shape = jax.tree.leaves(data)[0].shape[:axes]
        output = self.run(jax.tree.map(lambda x: x.reshape(math.prod(shape), *x.shape[axes:]), data), arrays)
        return jax.tree.map(lambda x: x.reshape(shape + x.shape[1:]), output)


@functools.lru_cache(maxsize=48)  # few, as each holds memory mappings: see cache/mappings.py
def jit_program(program: Program, axes: int) -> Callable[..., Any]:
    return jax.jit(functools.partial(on_each_shard, functools.partial(program.run_batch, axes), axes))
