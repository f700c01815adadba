"""The mark that has XLA compile a loop over members as one function."""

import contextvars
import re
from collections.abc import Callable
from typing import Any

import jax

from .jaxprs import primitives_in

try:
    from jax.experimental.xla_metadata import set_xla_metadata
except ImportError:  # without it a fit is only slower
    set_xla_metadata: Any = None

# XLA does not document the mark for one kernel, and can abort on what it cannot compile so. Hence it is used only in
# the release that was tried (0.12 has dropped the code generator), and, in a user's code, with these primitives alone.
IS_AVAILABLE = jax.__version_info__ < (0, 11) and set_xla_metadata is not None
_PLAIN_PRIMITIVES = re.compile(
    "abs|add|add_any|and|bitcast_convert_type|broadcast_in_dim|ceil|concatenate|cond|convert_element_type|"
    "custom_jvp_call|div|dot_general|eq|erf|erf_inv|erfc|exp|expm1|floor|gather|ge|gt|integer_pow|iota|is_finite|jit|"
    "le|log|log1p|lt|max|min|mul|ne|neg|not|or|pad|platform_index|pow|random_(bits|fold_in|split|unwrap|wrap)|"
    "reduce_(and|max|min|or|sum)|reshape|select_n|shift_right_logical|slice|split|sqrt|square|squeeze|stack|"
    "stop_gradient|sub|transpose|while"
)
# Only XLA's older code generator can write a whole loop, and it cannot call YNNPACK from inside one.
OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}
_in_one_kernel = contextvars.ContextVar("tte_jax.one_kernel", default=False)


def is_plain_loop(jaxpr: Any) -> bool:
    """Whether it has a loop, and only operations that one kernel is known to compile."""
    names = primitives_in(jaxpr)
    return "while" in names and all(map(_PLAIN_PRIMITIVES.fullmatch, names))


def as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """``function``, marked as XLA marks the small loops that it compiles whole."""

    def reading_all(*leaves: Any) -> Any:
        # XLA aborts if it finds that such a function has an argument which nothing reads.
        return function(*leaves), [leaf.ravel()[:1] for leaf in leaves]

    def marked(*leaves: Any) -> Any:
        token = _in_one_kernel.set(True)
        try:
            outputs = set_xla_metadata(jax.jit(reading_all)(*leaves), xla_cpu_small_call=True, inlineable=False)
        finally:
            _in_one_kernel.reset(token)
        return jax.lax.optimization_barrier(outputs)[0]

    return marked


def in_one_kernel() -> bool:
    """Whether that is what is being traced. It may choose only between forms that agree to rounding."""
    return _in_one_kernel.get()
