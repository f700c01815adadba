"""How XLA is asked to compile a program. It changes an answer by no more than rounding."""

import contextvars
import re
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import jax
import jax.extend.core

from ...numerics.threads import set_within
from ..padding import LONG_DATA_SET
from . import releases
from .target import Kind

try:
    from jax.experimental.xla_metadata import set_xla_metadata
except ImportError:  # without it a fit is only slower
    set_xla_metadata: Any = None

# Sizes of a kernel's largest array. From the first, a loop over one member keeps the vector units busy. Up to the
# second, a call is mostly overhead. Up to the third, so is each operation.
_FULL_VECTORS, _SMALL_JOB, _SHORT_OPERATIONS = 64, 512, 4096
_BATCHED_LAPACK = re.compile(r'@lapack_(?!.*num_batch_dims = "0")')
# JAX 0.12 turns a large constant into an argument marked jax.const, whose value is stored with the program.
_LEFT_UNSAID = re.compile(r"custom_call @(?!lapack_|cusolver_)|dense_resource|elided|jax\.const\b")
# XLA does not document the mark for one kernel, and can abort on what it cannot compile so. Hence it is used only in
# the release that was tried (0.12 has dropped the code generator), and, in a user's code, with these primitives alone.
_HAS_ONE_KERNEL = jax.__version_info__ < (0, 11) and set_xla_metadata is not None
_PLAIN_PRIMITIVES = re.compile(
    "abs|add|add_any|and|bitcast_convert_type|broadcast_in_dim|ceil|concatenate|cond|convert_element_type|"
    "custom_jvp_call|div|dot_general|eq|erf|erf_inv|erfc|exp|expm1|floor|gather|ge|gt|integer_pow|iota|is_finite|jit|"
    "le|log|log1p|lt|max|min|mul|ne|neg|not|or|pad|platform_index|pow|random_(bits|fold_in|split|unwrap|wrap)|"
    "reduce_(and|max|min|or|sum)|reshape|select_n|shift_right_logical|slice|split|sqrt|square|squeeze|stack|"
    "stop_gradient|sub|transpose|while"
)
# Only XLA's older code generator can write a whole loop, and it cannot call YNNPACK from inside one.
_ONE_KERNEL_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}
_CHEAP_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
_in_one_kernel = contextvars.ContextVar("tte_jax.one_kernel", default=False)

Work = Literal["heavy", "light", "stepwise", "unknown"]
"""What a kernel does. A light one makes a few passes over its data, and a stepwise one makes very many short ones.
Either is slowed mostly by overheads. An unknown one holds a user's code, and is judged by its trace."""


class Build(NamedTuple):
    """The choices for one program."""

    kind: Kind | None
    alone: bool = False
    """There is one large data set, so no other chunk keeps the cores busy."""
    one_kernel: bool = False
    """Compile the loop over members as one function. Otherwise each operation is handed to XLA's threads."""
    on_trial: bool = False
    """The code is a user's, so it is one kernel only if `suits_one_kernel` says so."""
    cheap: bool = False
    """Leave out LLVM's optimiser, which takes most of the time to compile."""


def choose_build(kind: Kind | None, members: int, cost: int, work: Work) -> Build:
    """For a chunk of ``members``. It depends on sizes alone, so that the same call always gives the same bits."""
    work = work if kind == "cpu" else "heavy"
    is_faster_across_members = work == "light" and members > 1 and cost < _FULL_VECTORS
    work = "heavy" if is_faster_across_members else work
    return Build(
        kind,
        alone=members == 1 and cost > LONG_DATA_SET // 16,
        one_kernel=work != "heavy" and _HAS_ONE_KERNEL and cost <= _SHORT_OPERATIONS,
        on_trial=work == "unknown",
        cheap=work == "light" and members == 1 and cost <= _SMALL_JOB,
    )


def suits_one_kernel(jaxpr: Any) -> bool:
    """Whether the program for one member is an iterative fit, of plain operations on a modest amount of data.

    Without a loop of its own, or on very little data, it is faster vectorised across the members.
    """
    equations = list(equations_in(jaxpr))
    names = {equation.primitive.name for equation in equations}
    if "while" not in names or not all(map(_PLAIN_PRIMITIVES.fullmatch, names)):
        return False
    largest = max(output.aval.size for equation in equations for output in equation.outvars)
    return _FULL_VECTORS <= largest <= _SHORT_OPERATIONS


def equations_in(jaxpr: Any) -> Iterator[Any]:
    """At any depth."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from equations_in(inner)


def as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """``function``, marked as XLA marks the small loops that it compiles whole."""

    def reading_all(*leaves: Any) -> Any:
        # XLA aborts if it finds that such a function has an argument which nothing reads.
        return function(*leaves), [leaf.ravel()[:1] for leaf in leaves]

    def marked(*leaves: Any) -> Any:
        with set_within(_in_one_kernel, True):
            outputs = set_xla_metadata(jax.jit(reading_all)(*leaves), xla_cpu_small_call=True, inlineable=False)
        return jax.lax.optimization_barrier(outputs)[0]

    return marked


def in_one_kernel() -> bool:
    """Whether that is what is being traced. It may choose only between forms that agree to rounding."""
    return _in_one_kernel.get()


def is_thread_safe(program_text: str) -> bool:
    """A batched LAPACK call waits on XLA's own thread pool, and two of them at once can deadlock it."""
    return not _BATCHED_LAPACK.search(program_text)


def is_whole(program_text: str) -> bool:
    """Whether the text says all that the program does: it calls no Python or foreign code, and omits no constant."""
    return not _LEFT_UNSAID.search(program_text)


def compiler_options(build: Build) -> dict[str, Any]:
    """On a CPU, use the widest vectors. Where chunks already fill the cores, XLA's own threads only add hand-offs."""
    if build.kind != "cpu":
        return {}
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    skipped = [] if build.alone else ["cpu-parallel-task-assigner"]
    if build.one_kernel:
        skipped.append("tree_reduction_rewriter")  # so that a sum and its terms are one loop
    if skipped:
        options["xla_disable_hlo_passes"] = ",".join(skipped)
    return options | (_ONE_KERNEL_OPTIONS if build.one_kernel else {}) | (_CHEAP_OPTIONS if build.cheap else {})


def compile_as(lowered: jax.stages.Lowered, text: str, build: Build) -> jax.stages.Compiled:
    """Compile the program with this ``text``, and once more if XLA has made of it what it is known to get wrong."""
    compiled = _compile_with(compiler_options(build), lowered, build)
    if releases.may_sum_wrongly(text, compiled):
        return lowered.compile(compiler_options(build) | releases.PRODUCTS_ALONE)
    return compiled


def _compile_with(options: dict[str, Any], lowered: jax.stages.Lowered, build: Build) -> jax.stages.Compiled:
    """Without any option that this XLA refuses, unless one kernel depends on it."""
    while True:
        try:
            return lowered.compile(options or None)
        except jax.errors.JaxRuntimeError as error:
            refused = {name for name in options if name in str(error)}
            if not refused or (build.one_kernel and refused & _ONE_KERNEL_OPTIONS.keys()):
                raise
            options = {name: value for name, value in options.items() if name not in refused}
