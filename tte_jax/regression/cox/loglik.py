"""The partial log-likelihood of any scores, as a loss to train on."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.batch import Batch
from ...engine.programs import Plan
from ...numerics.checks import FINITE, WHOLE, Rule, one_of
from ...numerics.tracing import in_usual_modes, is_transformed, namespace
from ...numerics.types import Codes, Column, DType, Labels, Numeric
from ...survival.records import add_labels, records, unused_rows
from ...survival.risk_sets import RiskSets, Units, risk_sets, with_order
from ...survival.sandwich import Weighting
from .partial_likelihood import TieRule, Ties, partial_likelihood, tie_rule
from .running_sums import Sums, with_sums


@in_usual_modes
def cox_loglik(
    time: Column,
    event: Codes | None,
    score: Column,
    *,
    order: Column | None = None,
    entry: Column | None = None,
    weight: Column | None = None,
    strata: Labels | None = None,
    ties: Ties = "efron",
    weighting: Weighting = "counts",
    by: Labels | None = None,
    dtype: DType | None = None,
) -> Numeric:
    """The log-likelihood that `cox` maximises, for each data set, where ``score`` is each row's log relative hazard.

    Args:
        order: ``np.argsort(time)``, or with strata ``np.lexsort((time, strata))``. Sorting takes longer than all the
            rest, so a training step that takes the times as arguments should be given this too. One that closes over
            them sorts once anyway. It cannot go with ``entry``, ``weight`` or ``by``.

    Examples:
        >>> round(float(cox_loglik([1, 2, 3], [1, 1, 0], [0, 0, 0])), 4)  # log(1/3) + log(1/2)
        -1.7918
    """
    one_of("weighting", weighting, ("counts", "sampling"))
    batch = records(time, event, entry, weight, by, dtype)
    batch.column("score", score, FINITE, skip=unused_rows(batch))
    if strata is not None:
        add_labels(batch, "strata", strata)
    if order is not None:
        if not (entry is None and weight is None and by is None):
            raise ValueError("order cannot go with entry, weight or by, as those change the rows. Leave it out.")
        _add_order(batch, order)
    rule = tie_rule(ties, weighting, weight)
    if is_transformed() and by is None and (sets := _fixed_risk_sets(batch)) is not None:
        return batch.fit(_of_fixed_rows, sets=sets, rule=rule)
    return batch.fit(_loglik, Plan(prepare=with_order if order is None else None), rule=rule)


def _fixed_risk_sets(batch: Batch) -> RiskSets | None:
    """Where only the scores are traced, the risk sets are worked out now, and are constants of the caller's program."""
    columns: dict[str, Any] = {name: batch.values_of(name) for name in Units._fields}
    columns = {name: column for name, column in columns.items() if column is not None}
    if all(isinstance(column, np.ndarray) and column.ndim == 1 for column in columns.values()):
        return risk_sets(Units(**{name: column.astype(batch.dtype) for name, column in columns.items()}))
    return None


def _of_fixed_rows(score: Array, sets: RiskSets, rule: TieRule, **_: Array) -> Array:
    return _by_score_alone(rule, sets.sorted(score), sets)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _by_score_alone(rule: TieRule, score: Array, sets: RiskSets) -> Array:
    return with_sums(lambda sums: partial_likelihood(sums, rule).loglik, sets, score)


@_by_score_alone.defjvp
@in_usual_modes
def _observed_less_expected(rule: TieRule, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """This form of the gradient needs no scatter, and half the memory."""
    score, sets = primals

    def with_slope(sums: Sums) -> tuple[Array, Array]:
        here = partial_likelihood(sums, rule)
        return here.loglik, sets.failures - here.expected()

    loglik, slope = with_sums(with_slope, sets, score)
    return loglik, jnp.sum(slope * tangents[0])


def _add_order(batch: Batch, order: Column) -> None:
    if batch.dtype == np.float32 and batch.rows > 2**24:
        raise ValueError(f"float32 cannot hold an order of {batch.rows:,} rows. Use float64.")
    is_row = Rule(lambda x: WHOLE.holds(x) & (x < batch.rows), f"must hold positions from 0 to {batch.rows - 1}")
    given = batch.column("order", order, is_row, fill=-1)
    xp = namespace(given, batch.values_of("time"), batch.values_of("strata"))

    def ordered(name: str) -> Numeric:
        column, positions = xp.broadcast_arrays(batch.values_of(name), given.astype(np.int32))
        return xp.take_along_axis(column, positions, axis=-1)

    time = ordered("time")
    rises = time >= batch.previous(time, 0)
    if batch.values_of("strata") is not None:
        strata = ordered("strata")
        rises = xp.where(strata == batch.previous(strata, -1), rises, strata > batch.previous(strata, -1))
    batch.require("order", given, rises, "must sort the rows by any strata and then by time")
    if xp is np:
        batch.require("order", given, np.sort(given) == np.arange(batch.rows), "must name each row once")


def _loglik(
    time: Array,
    event: Array,
    score: Array,
    order: Array,
    rule: TieRule,
    entry: Array | None = None,
    weight: Array | None = None,
    strata: Array | None = None,
) -> Array:
    if order.dtype != jnp.int32:  # the user's, which the padding follows in a stratum of its own
        order = jnp.where(order < 0, jnp.arange(len(order), dtype=jnp.int32), order.astype(jnp.int32))
        strata = None if strata is None else jnp.where(time < jnp.inf, strata, strata.max() + 1)
    sets = risk_sets(Units(time, event, entry, weight, strata), order)
    return with_sums(lambda sums: partial_likelihood(sums, rule).loglik, sets, sets.sorted(score))
