"""What the tests between groups share: the column ``group``, and the side that a test looks at."""

from typing import Any, Literal, get_args

import equinox as eqx
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Float

from ...engine.batch import Batch
from ...numerics.checks import WHOLE, Rule, one_of, whole_number
from ...numerics.tracing import is_traced
from ...numerics.types import Numeric
from ...results.result import Result
from ...results.status import Status
from ...survival.records import add_labels, unused_rows

Alternative = Literal["two-sided", "longer", "shorter"]
"""Of the second group's lives, beside the first's. A hazard and a mean life have opposite signs, so neither is used."""


def add_groups(batch: Batch, group: Any, groups: int | None = None) -> tuple[Any, ...]:
    """Add the column ``group``, and return its labels. Traced ones cannot be counted, and are two unless told."""
    if groups is None and not is_traced(group):
        return add_labels(batch, "group", group) or ()
    count = 2 if groups is None else whole_number("groups", groups, least=2)
    is_code = Rule(lambda x: WHOLE.holds(x * 1) & (x < count), f"must be a code from 0 to {count - 1}")
    batch.column("group", group, is_code, skip=unused_rows(batch))
    return tuple(range(count))


def require_two(names: tuple[Any, ...], what: str) -> tuple[Any, ...]:
    if len(names) != 2:
        shown = ", ".join(map(repr, names[:5])) + ", ..." * (len(names) > 5)
        raise ValueError(f"{what} compares two groups, but group has {len(names)}: {shown}.")
    return names


def read_alternative(alternative: Any) -> Alternative:
    return one_of("alternative", alternative, get_args(Alternative))


def evidence_for(alternative: Alternative, longer: Array) -> Array:
    """How far a z that is positive where the second group lives ``longer`` leans towards the alternative."""
    return jnp.abs(longer) if alternative == "two-sided" else longer if alternative == "longer" else -longer


def normal_p_value(alternative: Alternative, longer: Array) -> Array:
    return ndtr(-evidence_for(alternative, longer)) * (2 if alternative == "two-sided" else 1)


class Comparison(Result):
    """A test of whether groups differ.

    Attributes:
        groups: The groups compared, in order.
        alternative: What ``p_value`` is evidence for: a difference either way, or that the second group lives
            ``"longer"`` or ``"shorter"`` than the first.
    """

    p_value: Float[Numeric, "*batch"]
    groups: tuple[Any, ...] = eqx.field(static=True, default=(), kw_only=True)
    alternative: Alternative = eqx.field(static=True, default="two-sided", kw_only=True)

    def _p_value_of(self, name: str) -> Any:
        return self.p_value

    def _messages(self) -> dict[Status, str]:
        usual = super()._messages()
        codes = " A traced group must hold the codes 0 and 1, unless logrank is told of more by groups=."
        return usual | {Status.INVALID_INPUT: usual[Status.INVALID_INPUT] + codes}

    def _notes(self) -> list[str]:
        if self.alternative == "two-sided":
            return super()._notes()
        first, second = self.groups
        side = f"The p-value is one-sided: it is small if group {second} lives {self.alternative} than group {first}."
        return [side, *super()._notes()]
