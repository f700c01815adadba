"""How XLA is asked to compile a program. It changes an answer by no more than rounding."""

import contextvars
import re
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jax.experimental.xla_metadata import set_xla_metadata

from ..padding import LONG_DATA_SET

# The size of a kernel's largest array, up to which a call is mostly overhead, and so is each operation.
_SMALL_JOB, _SHORT_OPERATIONS = 512, 4096
_BATCHED_LAPACK = re.compile(r'@lapack_(?!.*num_batch_dims = "0")')
_NEEDS_THE_RUNTIME = re.compile(r"hlo\.(custom_call|sort|fft|convolution|cholesky|triangular_solve|top_k|rng)")
# Only XLA's older code generator can write a whole loop, and it cannot call YNNPACK from inside one.
_ONE_KERNEL_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}
_CHEAP_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
_in_one_kernel = contextvars.ContextVar("tte_jax.one_kernel", default=False)


class Build(NamedTuple):
    """The choices for one program."""

    platform: str
    alone: bool = False
    """There is one large data set, so no other chunk keeps the cores busy."""
    one_kernel: bool = False
    """Compile the loop over members as one function. Otherwise each operation is handed to XLA's threads."""
    cheap: bool = False
    """Leave out LLVM's optimiser, which takes most of the time to compile."""


def choose_build(platform: str, members: int, cost: int, *, light: bool) -> Build:
    """For a chunk of ``members``. It depends on sizes alone, so that the same call always gives the same bits."""
    light = light and platform == "cpu"
    return Build(
        platform,
        alone=members == 1 and cost > LONG_DATA_SET // 16,
        one_kernel=light and cost <= _SHORT_OPERATIONS,
        cheap=light and members == 1 and cost <= _SMALL_JOB,
    )


def as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """``function``, marked as XLA marks the small loops that it compiles whole."""

    def marked(*leaves: Any) -> Any:
        token = _in_one_kernel.set(True)
        try:
            return set_xla_metadata(jax.jit(function)(*leaves), xla_cpu_small_call=True, inlineable=False)
        finally:
            _in_one_kernel.reset(token)

    return marked


def in_one_kernel() -> bool:
    """Whether that is what is being traced. It may choose only between forms that give the same bits."""
    return _in_one_kernel.get()


def is_thread_safe(program_text: str) -> bool:
    """A batched LAPACK call waits on XLA's own thread pool, and two of them at once can deadlock it."""
    return not _BATCHED_LAPACK.search(program_text)


def compiler_options(build: Build) -> dict[str, Any]:
    """On a CPU, use the widest vectors. Where chunks already fill the cores, XLA's own threads only add hand-offs."""
    if build.platform != "cpu":
        return {}
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    skipped = [] if build.alone else ["cpu-parallel-task-assigner"]
    if build.one_kernel:
        skipped.append("tree_reduction_rewriter")  # so that a sum and its terms are one loop
    if skipped:
        options["xla_disable_hlo_passes"] = ",".join(skipped)
    return options | (_ONE_KERNEL_OPTIONS if build.one_kernel else {}) | (_CHEAP_OPTIONS if build.cheap else {})


def compile_as(lowered: jax.stages.Lowered, program_text: str, build: Build) -> jax.stages.Compiled | None:
    """Compile without any option that this XLA refuses. None if it was to be one kernel, and cannot be."""
    if build.one_kernel and _NEEDS_THE_RUNTIME.search(program_text):
        return None
    options = compiler_options(build)
    while True:
        try:
            return lowered.compile(options or None)
        except jax.errors.JaxRuntimeError as error:
            refused = {name for name in options if name in str(error)}
            if build.one_kernel and (not refused or refused & _ONE_KERNEL_OPTIONS.keys()):
                return None
            if not refused:
                raise
            options = {name: value for name, value in options.items() if name not in refused}
