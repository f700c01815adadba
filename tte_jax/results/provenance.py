"""What a result remembers of how it was made."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax

from ..numerics.tracing import is_transformed


class Provenance(NamedTuple):
    """All but ``from_float32`` only put things in words, and so are no part of a result's structure as a pytree."""

    notes: tuple[str, ...] = ()
    """What was converted on the way in, or looked doubtful."""
    from_float32: bool = False
    """Whether a column was float32, whose values were read as the decimals that they print as."""
    periods: Any = None
    """A sequence with the date or number of each period, where the data had them."""
    columns: tuple[str, ...] = ()
    """The user's names for the columns, where a message may need them."""
    level: float | None = None
    """That of the bounds which the result holds, such as a forecast's."""


@dataclass(frozen=True)
class _Structure:
    from_float32: bool
    whole: Provenance = field(compare=False, repr=False)


def _rebuilt(structure: _Structure, _: Any) -> Provenance:
    # A trace is used again for any result of the same structure, which must not get this one's words.
    return Provenance(from_float32=structure.from_float32) if is_transformed() else structure.whole


jax.tree_util.register_pytree_node(Provenance, lambda whole: ((), _Structure(whole.from_float32, whole)), _rebuilt)
