"""Robust errors: the spread of the scores of independent units, which may be rows or clusters of rows."""

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..engine.batch import Batch
from ..engine.platform import running_count, tall_gram
from ..engine.platform.compiling import Work
from ..numerics.arrays import count_true, segment_sum, shift_right
from ..numerics.checks import one_of
from ._records import add_labels

Weighting = Literal["counts", "sampling"]

FEW_CLUSTERS = 30


def read_design(batch: Batch, cluster: Any, weighting: Weighting, robust: bool | None = None) -> bool:
    """Add any ``cluster``, and say whether intervals and tests are to use the robust covariance."""
    one_of("weighting", weighting, ("counts", "sampling"))
    one_of("robust", robust, (None, True, False))
    if cluster is not None:
        add_labels(batch, "cluster", cluster)
    weight = batch.values_of("weight")
    if weighting == "counts" and isinstance(weight, np.ndarray) and np.any(weight % 1):
        batch.reader.note(
            "weight has fractions, but is read as a count of units. For survey or inverse-probability weights, "
            "use weighting='sampling'."
        )
    return cluster is not None or weighting == "sampling" if robust is None else robust


def work_of(cluster: Any) -> Work:
    """Clusters are sorted within the kernel, which XLA cannot do in one that it compiles whole."""
    return "light" if cluster is None else "heavy"


def spread_of_scores(
    scores: Float[Array, "p rows"], weight: Array, cluster: Array | None, weighting: Weighting
) -> Float[Array, "p p"]:
    """The middle of the sandwich, from the score of one unit of each row. As in R, it has no small-sample factor."""
    if cluster is None:
        return tall_gram(scores, weight if weighting == "counts" else weight**2)
    totals = _sums_by_cluster(scores * weight[None], cluster)
    return totals.T @ totals


def count_clusters(weight: Array, cluster: Array | None) -> Array | None:
    return None if cluster is None else count_true(_sums_by_cluster(weight[None], cluster)[:, 0] > 0)


def _sums_by_cluster(values: Array, cluster: Array) -> Float[Array, "rows p"]:
    """The codes are those of the whole batch, so they are numbered afresh."""
    order = jnp.argsort(cluster)
    slots = running_count(cluster[order] != shift_right(cluster[order], -1)) - 1
    return segment_sum(values.T[order], slots, len(cluster))
