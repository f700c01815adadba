"""Robust errors: the spread of the scores of independent units, which may be rows or clusters of rows."""

import math
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..engine.batch import Batch
from ..engine.platform import running_count, stable_order, tall_gram
from ..numerics.arrays import count_true, nan_unless, segment_sum, shift_right
from ..numerics.checks import one_of
from ..numerics.wording import argument
from .records import add_labels, advice_on_sampling, unused_rows

Weighting = Literal["counts", "sampling"]

FEW_CLUSTERS = 30


def read_design(batch: Batch, cluster: Any, weighting: Weighting, robust: bool | None = None) -> bool:
    """Add any ``cluster``, and say whether intervals and tests are to use the robust covariance."""
    one_of("weighting", weighting, ("counts", "sampling"))
    one_of("robust", robust, (None, True, False))
    if cluster is not None:
        add_labels(batch, "cluster", cluster)
        _check_clusters(batch)
    batch.advice_on_fractions = advice_on_sampling() if weighting == "counts" else None
    return cluster is not None or weighting == "sampling" if robust is None else robust


def _check_clusters(batch: Batch) -> None:
    codes, unused = batch.values_of("cluster"), unused_rows(batch)
    if not isinstance(codes, np.ndarray) or not isinstance(unused, np.ndarray | bool):
        return
    owner, codes, is_used = np.broadcast_arrays(batch.data_set_of_rows(), codes, np.logical_not(unused))
    owner, codes, total = owner[is_used], codes[is_used], math.prod(batch.shape)
    example = np.full(total, -1)
    example[owner] = codes
    has_several = np.bincount(owner, codes != example[owner], total) > 0
    if len(alone := np.flatnonzero((example >= 0) & ~has_several)):
        where = f" in {len(alone):,} of {total:,} data sets" * (total > 1)
        where += f", such as {batch.labels[alone[0]]!r}" if batch.labels and total > 1 else ""
        name = argument("cluster")
        batch.reader.caution(
            f"{name} has only one label{where}. Robust errors come from how clusters differ, so they are NaN"
            f"{' there' * (total > 1)}. Give a label for each independent unit, or leave {name} out."
        )


def spread_of_scores(
    scores: Float[Array, "p rows"], weight: Array, cluster: Array | None, weighting: Weighting
) -> Float[Array, "p p"]:
    """The middle of the sandwich, from the score of one unit of each row. As in R, it has no small-sample factor.

    The scores sum to zero, so one cluster or one sampled row alone would give an error of 0. It gives NaN.
    """
    if cluster is None and weighting == "counts":
        return tall_gram(scores, weight)
    if cluster is None:
        return nan_unless(count_true(weight > 0) != 1, tall_gram(scores, weight**2))
    totals = _sums_by_cluster(scores * weight[None], cluster)
    return nan_unless(count_clusters(weight, cluster) != 1, totals.T @ totals)


def count_clusters(weight: Array, cluster: Array | None) -> Array | None:
    return None if cluster is None else count_true(_sums_by_cluster(weight[None], cluster)[:, 0] > 0)


def _sums_by_cluster(values: Array, cluster: Array) -> Float[Array, "rows p"]:
    """The codes are those of the whole batch, so they are numbered afresh."""
    order = stable_order(jnp, cluster)
    slots = running_count(cluster[order] != shift_right(cluster[order], -1)) - 1
    return segment_sum(values.T[order], slots, len(cluster))
