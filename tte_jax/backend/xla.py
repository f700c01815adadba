"""How XLA is asked to compile a program, and what its text shows. It changes an answer by no more than rounding."""

import os
import re
from typing import Any, NamedTuple

import jax

from . import releases

_BATCHED_LAPACK = re.compile(r'@lapack_(?!.*num_batch_dims = "0")')
_LEFT_UNSAID = re.compile(r"custom_call @(?!lapack_|cusolver_|cpu_(lgamma|digamma)_ffi)|dense_resource|elided")
_CHEAP_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1, **releases.QUICK_CODE}
# These say where things are kept or run, or what is logged. Every other setting of JAX counts as part of a program.
_UNRELATED_SETTINGS = ("cache", "_log_", "logging", "traceback", "default_device", "num_cpu_devices")


class Build(NamedTuple):
    """The choices for one program."""

    kind: str | None
    alone: bool = False
    """There is one large data set, so no other chunk keeps the cores busy."""
    short_sums: bool = False
    """Compile each sum as one loop with its terms. Otherwise XLA stores the terms, and adds them up in a tree."""
    cheap: bool = False
    """Leave out LLVM's optimiser, which takes most of the time to compile."""


def is_thread_safe(program_text: str) -> bool:
    """A batched LAPACK call waits on XLA's own thread pool, and two of them at once can deadlock it."""
    return not _BATCHED_LAPACK.search(program_text)


def calls_lapack(program_text: str) -> bool:
    return "@lapack_" in program_text


def is_whole(program_text: str) -> bool:
    """Whether the text says all that the program does: it calls no Python or foreign code, and omits no constant.

    JAX 0.12 also turns large constants into arguments, whose values it stores with the program. Those are in the trace.
    """
    return not _LEFT_UNSAID.search(program_text)


def compiler_options(build: Build) -> dict[str, Any]:
    """On a CPU, use the widest vectors. Where chunks already fill the cores, XLA's own threads only add hand-offs."""
    if build.kind != "cpu":
        return {}
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    skipped = [] if build.alone else ["cpu-parallel-task-assigner"]
    if build.short_sums:
        skipped.append("tree_reduction_rewriter")
        options |= releases.PRODUCTS_ALONE
    if skipped:
        options["xla_disable_hlo_passes"] = ",".join(skipped)
    return options | (_CHEAP_OPTIONS if build.cheap else {})


def compile_as(lowered: jax.stages.Lowered, text: str, build: Build) -> jax.stages.Compiled:
    """Compile the program with this ``text``, and once more if XLA has made of it what it is known to get wrong."""
    compiled = _compile_with(compiler_options(build), lowered)
    if releases.may_sum_wrongly(text, compiled):
        return lowered.compile(compiler_options(build) | releases.PRODUCTS_ALONE)
    return compiled


def _compile_with(options: dict[str, Any], lowered: jax.stages.Lowered) -> jax.stages.Compiled:
    """Without any option that this XLA refuses."""
    while True:
        try:
            return lowered.compile(options or None)
        except jax.errors.JaxRuntimeError as error:
            refused = {name for name in options if name in str(error)}
            if not refused:
                raise
            options = {name: value for name, value in options.items() if name not in refused}


def compiler_settings(device: Any) -> tuple[Any, ...]:
    """All that decides what a program compiles to, besides its text and its options."""
    settings = [item for item in jax.config.values.items() if not any(word in item[0] for word in _UNRELATED_SETTINGS)]
    compiler = os.environ.get("XLA_FLAGS"), device.client.platform_version, device.device_kind, device.id
    return sorted(settings), compiler
