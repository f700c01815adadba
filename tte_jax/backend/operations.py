"""A user's function, split into its operations and the arrays that it closes over.

Those arrays are then arguments of our programs. So implicit derivatives reach them, and new values compile nothing.
"""

import functools
import hashlib
import itertools
import re
import weakref
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import jax.core
import jax.extend.core
import jax.numpy as jnp
import numpy as np

from .jaxprs import equations_in, jaxpr_of
from .meshes import require_off_mesh
from .transforms import is_key, is_traced

_ADDRESS = re.compile(r" at 0x[0-9a-f]+")
_OUTLINES: weakref.WeakKeyDictionary[Any, str] = weakref.WeakKeyDictionary()


class Operations:
    """Two are equal if they come from one function, and it did the same both times."""

    def __init__(self, jaxpr: Any, output: Any, digest: str, source: Hashable, trace_again: Callable[[], Any]) -> None:
        self._jaxpr, self.output, self.digest = jaxpr, output, digest
        self._mesh, self._trace_again = jax.sharding.get_abstract_mesh(), trace_again
        self._key = digest, jax.tree.structure(output), source

    def __call__(self, closed_over: list[Any], *arguments: Any) -> Any:
        # A trace holds only under the mesh that it was made in, and the runner takes a caller's mesh apart.
        jaxpr = self._jaxpr if jax.sharding.get_abstract_mesh() == self._mesh else self._trace_again()
        # The runner gives all floats the working precision, which a user's own constants need not have had.
        constants = [
            x if x.dtype == var.aval.dtype else jnp.asarray(x, var.aval.dtype)
            for x, var in zip(closed_over, jaxpr.constvars, strict=True)
        ]
        leaves = jax.core.eval_jaxpr(jaxpr, constants, *jax.tree.leaves(arguments))
        return jax.tree.structure(self.output).unflatten(leaves)

    def __hash__(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Operations) and self._key == other._key


def operations_of(
    function: Callable[..., Any], arguments: tuple[Any, ...], source: Hashable, *, passes_constants: bool
) -> tuple[Operations, list[Any]]:
    """``passes_constants`` says that the arrays closed over become arguments of the program, and so may differ."""
    traced, output = jax.make_jaxpr(function, return_shape=True)(*arguments)
    digest, trace_again = _digest_of(traced, passes_constants), functools.partial(jaxpr_of, function, *arguments)
    closed_over = [x if isinstance(x, jax.Array) else np.asarray(x) for x in traced.consts]
    return Operations(traced.jaxpr, output, digest, source, trace_again), closed_over


def _digest_of(traced: Any, passes_constants: bool) -> str:
    """The same for two traces that do the same: a hash of their text, and of the arrays that it leaves out."""
    for constant in filter(is_traced, traced.consts):
        require_off_mesh(constant)
    # A derivative's rule is traced later, and then keeps its own copy of what its function closes over.
    has_rule = bool(traced.consts) and any(
        each.primitive.name.startswith("custom_") and each.params.get("num_consts")
        for each in equations_in(traced.jaxpr)
    )
    return digest_with_constants(_outline(traced.jaxpr), traced, closed_over=has_rule or not passes_constants)


def _outline(jaxpr: Any) -> str:
    """A hash of the operations and their shapes. Printing a trace that holds a fit would take a tenth of a second.

    JAX keeps the trace of a jitted function, so ours are each read only once.
    """
    if jaxpr not in _OUTLINES:
        numbers: dict[Any, int] = {}

        def names(operands: Any) -> list[str]:
            return [
                f"{x.val if isinstance(x, jax.extend.core.Literal) else [numbers.setdefault(x, len(numbers))]}:{x.aval}"
                for x in operands
            ]

        lines: list[Any] = [names(jaxpr.constvars), names(jaxpr.invars)]
        for each in jaxpr.eqns:
            options = {name: _option(each.params[name]) for name in sorted(each.params)}
            lines.append((each.primitive.name, options, names(each.invars), names(each.outvars)))
        text = _ADDRESS.sub("", repr([*lines, names(jaxpr.outvars)]))
        _OUTLINES[jaxpr] = hashlib.sha256(text.encode()).hexdigest()
    return _OUTLINES[jaxpr]


def _option(value: Any) -> Any:
    if type(value) in (tuple, list):
        return list(map(_option, value))
    if inner := list(jax.extend.core.jaxprs_in_params({"": value})):
        return list(map(_outline, inner))
    # A derivative's rule is not traced yet, and is known by its name.
    return getattr(getattr(value, "debug_info", None), "func_name", None) or str(value)


def digest_with_constants(text: str, traced: Any, *, closed_over: bool = True) -> str:
    """A hash of ``text`` and of the arrays within a trace, and if asked of those that it has ``closed_over``."""
    digest, constants = hashlib.sha256(text.encode()), list(traced.consts) if closed_over else []
    for constant in itertools.chain(constants, *map(_constants_of, equations_in(traced.jaxpr))):
        if not is_traced(constant):
            digest.update(np.asarray(jax.random.key_data(constant) if is_key(constant) else constant).tobytes())
    return digest.hexdigest()


def _constants_of(equation: Any) -> Iterator[Any]:
    """Its literals, and what its inner programs close over, as a user's own ``jit`` does."""
    yield from (operand.val for operand in equation.invars if isinstance(operand, jax.extend.core.Literal))
    for parameter in equation.params.values():
        for inner in parameter if isinstance(parameter, tuple) else [parameter]:
            yield from getattr(inner, "consts", ())
