"""Kernels as compiled programs over a chunk, each built once for its options and shapes."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, make_single_device_sharding

from ..numerics.precision import cast_floats
from ..numerics.random import is_key
from ..numerics.tracing import is_traced, is_transformed
from .cache.executables import Executable, load_or_build
from .platform import compiling, tuning
from .platform.compiling import Build


def freeze(options: Any) -> tuple[list[Any], Hashable]:
    """Split ``options`` into its arrays and a hashable rest."""
    leaves, structure = jax.tree.flatten(options)
    rest = tuple(_ARRAY if eqx.is_array(leaf) else _Static(leaf) for leaf in leaves)
    return [leaf for leaf in leaves if eqx.is_array(leaf)], (structure, rest)


def fingerprint(dtype: np.dtype, *functions: tuple[Any, int]) -> str:
    """What each (function, number of scalar arguments) computes now, to pass to a kernel as a static option.

    Programs are cached by a function's identity, which stays the same when a global that it reads has changed.
    It is empty if none of them is a function.
    """
    digest, given = hashlib.sha256(), [(function, arity) for function, arity in functions if callable(function)]
    for function, arity in given:
        # A module's arrays are arguments of the program, so training them leaves the fingerprint as it is.
        arrays, rest = eqx.partition(function, eqx.is_array)
        with contextlib.nullcontext() if is_transformed() else jax.enable_x64(dtype == np.float64):
            call = jax.make_jaxpr(lambda arrays, *x, rest=rest: eqx.combine(arrays, rest)(*x))
            traced = call(cast_floats(arrays, dtype), *[jax.ShapeDtypeStruct((), dtype)] * arity)
        digest.update(_ADDRESS.sub("", str(traced)).encode())
        for constant in traced.consts:
            if not is_traced(constant):
                digest.update(np.asarray(jax.random.key_data(constant) if is_key(constant) else constant).tobytes())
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
_ADDRESS = re.compile(r" at 0x[0-9a-f]+")


class Program(NamedTuple):
    """``kernel(**member, **options)`` over the first axis of the data, ``most`` members at a time."""

    kernel: Callable[..., Any]
    static: Any
    prepare: Callable[..., Any] | None
    one_by_one: bool
    most: int

    def run(self, data: dict[str, Any], arrays: list[Any]) -> Any:
        structure, rest = self.static
        remaining = iter(arrays)
        options = structure.unflatten(next(remaining) if leaf is _ARRAY else leaf.value for leaf in rest)

        def fit(member: dict[str, Any]) -> Any:
            return self.kernel(**(self.prepare(jnp, member) if self.prepare else member), **options)

        def together(data: dict[str, Any]) -> Any:
            return jax.vmap(fit)(data) if count <= self.most else jax.lax.map(fit, data, batch_size=self.most)

        count = len(jax.tree.leaves(data)[0])
        with tuning.full_precision_products():
            if count == 1:
                return jax.tree.map(lambda x: jnp.asarray(x)[None], fit(jax.tree.map(lambda x: x[0], data)))
            if self.one_by_one and tuning.loops_beat_vmap():
                return jax.lax.map(fit, data)
            return together(data)


# A CPU program holds hundreds of memory mappings, and Linux allows a process 65,530. So the caches are small.
@functools.lru_cache(maxsize=48)
def jit_program(program: Program) -> Callable[..., Any]:
    return jax.jit(program.run)


class Compiled(NamedTuple):
    call: Callable[..., list[jax.Array]]
    """Takes the leaves of the arguments, and returns those of the output."""
    structure: Any
    leaves: list[Any]
    shardings: list[Any]
    """Of each leaf of the arguments."""
    thread_safe: bool


def compile_program(program: Program, arguments: Any, devices: tuple[Any, ...], build: Build) -> Compiled:
    """``arguments`` are those of `Program.run`."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    return _compile(program, structure, shapes, devices, build, jax.dtypes.canonicalize_dtype(float))


@functools.lru_cache(maxsize=96)
def _compile(program: Program, structure: Any, shapes: Any, devices: Any, build: Build, _precision: Any) -> Compiled:
    if len(devices) == 1:
        by_member = whole = make_single_device_sharding(devices[0])
    else:
        mesh = Mesh(np.array(devices), ("members",))
        by_member, whole = NamedSharding(mesh, PartitionSpec("members")), NamedSharding(mesh, PartitionSpec())
    of_members = structure.children()[0].num_leaves
    shardings = [by_member if position < of_members else whole for position in range(len(shapes))]
    leaves = [jax.ShapeDtypeStruct(*shape) for shape in shapes]
    make = functools.partial(_make_executable, program, structure, leaves, shardings, build)
    if len(devices) == 1:
        options, rest = program.static
        values = [None if leaf is _ARRAY else [leaf.value] for leaf in rest]
        description = program._replace(static=(options, values)), structure, shapes, compiling.compiler_options(build)
        executable = load_or_build((description, build), devices[0], make)
    else:
        executable = make()
    compiled = executable.compiled
    return Compiled(compiled.__call__, executable.structure, list(compiled.out_info), shardings, executable.thread_safe)


def _make_executable(
    program: Program, structure: Any, leaves: list[Any], shardings: list[Any], build: Build
) -> Executable:
    output_structure = []

    def flat(*leaves: Any) -> list[jax.Array]:
        run = program._replace(one_by_one=True).run if build.one_kernel else program.run
        outputs, found = jax.tree.flatten(run(*structure.unflatten(leaves)))
        output_structure.append(found)
        return outputs

    function, first = compiling.as_one_kernel(flat) if build.one_kernel else flat, shardings[0]
    if isinstance(first, NamedSharding):
        specs = tuple(sharding.spec for sharding in shardings)
        function = jax.shard_map(function, mesh=first.mesh, in_specs=specs, out_specs=first.spec, check_vma=False)
    lowered = jax.jit(function, in_shardings=tuple(shardings)).lower(*leaves)
    text = lowered.as_text()
    # A kernel that vmap makes unsafe is as fast in a loop. If it is unsafe even then, it gets one thread.
    thread_safe = compiling.is_thread_safe(text)
    if not thread_safe and not program.one_by_one:
        return _make_executable(program._replace(one_by_one=True), structure, leaves, shardings, build)
    compiled = compiling.compile_as(lowered, text, build)
    if compiled is None:
        return _make_executable(program, structure, leaves, shardings, build._replace(one_kernel=False))
    return Executable(compiled, output_structure[0], thread_safe)
