"""Programs compiled for their shapes and devices, once in a process and, where they can be kept, once for good."""

import functools
import gc
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, make_single_device_sharding

from ...backend import xla
from ...backend.executables import Executable
from ...backend.operations import digest_with_constants
from ...backend.xla import Build
from ..programs import Program, jit_program
from . import mappings
from .executables import load_or_build
from .keys import key_for


class Compiled(NamedTuple):
    call: Callable[..., list[jax.Array]]
    """Takes the leaves of the arguments, and returns those of the output."""
    structure: Any
    leaves: list[Any]
    shardings: list[Any]
    """Of each leaf of the arguments."""
    thread_safe: bool
    memory: int
    """The bytes that a call takes on each device, by XLA's analysis, or 0 where there is none."""


def compile_program(program: Program, arguments: Any, devices: tuple[Any, ...], build: Build) -> Compiled:
    """``arguments`` are those of `Program.run`."""
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    return _compile(_Request(program, structure, shapes, devices, build), jax.dtypes.canonicalize_dtype(float))


class _Request(NamedTuple):
    program: Program
    structure: Any
    shapes: tuple[Any, ...]
    devices: tuple[Any, ...]
    build: Build

    def shardings(self) -> list[Any]:
        if len(self.devices) == 1:
            return [make_single_device_sharding(self.devices[0])] * len(self.shapes)
        mesh, of_members = Mesh(np.array(self.devices), ("members",)), self.structure.children()[0].num_leaves
        specs = [PartitionSpec("members")] * of_members + [PartitionSpec()] * (len(self.shapes) - of_members)
        return [NamedSharding(mesh, spec) for spec in specs]

    def key(self, description: Any) -> str | None:
        """The name on disk of the program with this description, if it can be kept there."""
        whole = description, self.shapes, self.build, xla.compiler_options(self.build)
        return key_for(whole, self.devices[0]) if len(self.devices) == 1 else None


def release_programs() -> None:
    """Those of JAX's caches go too, as in JAX 0.12 they hold on to each of ours."""
    _compile.cache_clear()
    jit_program.cache_clear()
    jax.clear_caches()
    gc.collect()


@functools.lru_cache(maxsize=96)
def _compile(request: _Request, _precision: Any) -> Compiled:
    if mappings.are_running_out():
        release_programs()
    key = request.key((request.program.described(), request.structure))
    compiled, structure, thread_safe, _ = load_or_build(key, request.devices[0], lambda: _build(request, key is None))
    return Compiled(
        compiled.__call__, structure, list(compiled.out_info), request.shardings(), thread_safe, memory_of(compiled)
    )


def memory_of(compiled: jax.stages.Compiled) -> int:
    if (found := compiled.memory_analysis()) is None:
        return 0
    return found.argument_size_in_bytes + found.output_size_in_bytes + found.temp_size_in_bytes


def _build(request: _Request, keep_by_text: bool) -> Executable:
    """Trace and compile. A user's code has no name to trust, so its program is looked up by the text that it gives."""
    program, build = request.program, request.build
    traced, structure = _trace(request)
    lowered = traced.lower()
    text = lowered.as_text()
    # A kernel that vmap makes unsafe is as fast in a loop. If it is unsafe even then, it gets one thread.
    thread_safe = xla.is_thread_safe(text)
    if not thread_safe and not program.one_by_one and build.kind == "cpu":
        return _build(request._replace(program=program._replace(one_by_one=True)), keep_by_text)

    def finish() -> Executable:
        return Executable(xla.compile_as(lowered, text, build), None, thread_safe, xla.calls_lapack(text))

    key = request.key(digest_with_constants(text, traced.jaxpr)) if keep_by_text and xla.is_whole(text) else None
    return load_or_build(key, request.devices[0], finish)._replace(structure=structure)


def _trace(request: _Request) -> tuple[jax.stages.Traced, Any]:
    """The program as a function of leaves, and the structure of its output."""
    found, shardings = [], request.shardings()

    def function(*leaves: Any) -> list[jax.Array]:
        outputs, structure = jax.tree.flatten(request.program.run(*request.structure.unflatten(leaves)))
        found.append(structure)
        return outputs

    if len(request.devices) > 1:
        mesh, specs = shardings[0].mesh, tuple(sharding.spec for sharding in shardings)
        function = jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=specs[0], check_vma=False)
    leaves = [jax.ShapeDtypeStruct(*shape) for shape in request.shapes]
    # Unused arguments stay, or two programs that read different ones could have the same text.
    return jax.jit(function, in_shardings=tuple(shardings), keep_unused=True).trace(*leaves), found[0]
