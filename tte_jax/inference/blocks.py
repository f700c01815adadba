"""Replicates in blocks, each of which is a member to the runner. So one data set's replicates use every core."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..engine.batch import Batch
from ..engine.jobs import Bucket
from ..engine.platform import map_independent
from ..engine.platform.tuning import replicates_in_a_block
from ..engine.programs import Plan
from ..engine.runner import map_chunks
from ..numerics.tracing import array_namespace, stays_in_jax


def replicated(kernel: Callable[..., Any], batch: Batch, plan: Plan, count: int, cost: int, **options: Any) -> Any:
    """``kernel(**data_set, **options)(number)`` for the numbers up to ``count``, which become each output's last axis.

    What the kernel does before it has a number is shared within a block. ``cost`` is that of one replicate.
    """
    size = replicates_in_a_block(count, cost)
    blocks, options = -(-count // size), {"kernel": kernel, "size": size, "options": options}
    if stays_in_jax():
        found = batch.run(_all_blocks, plan, blocks=blocks, **options)
    else:
        buckets = [_repeated(bucket, blocks, size * cost) for bucket in batch.buckets(plan)]
        found = map_chunks(_one_block, buckets, options, (*batch.shape, blocks), dtype=batch.dtype, plan=plan)
    axis = len(batch.shape)

    def joined(x: Any) -> Any:
        x = x.reshape(*batch.shape, blocks * size, *x.shape[axis + 2 :])
        return array_namespace(x).moveaxis(x, axis, -1)[..., :count]

    return jax.tree.map(joined, found)


def _repeated(bucket: Bucket, blocks: int, cost: int) -> Bucket:
    def load(positions: np.ndarray) -> Any:
        return bucket.load(positions // blocks) | {"block": (positions % blocks).astype(np.uint32)}

    return Bucket((np.asarray(bucket.members)[:, None] * blocks + np.arange(blocks)).ravel(), load, cost)


def _one_block(block: Array, kernel: Callable[..., Any], size: int, options: dict[str, Any], **data: Array) -> Any:
    return jax.vmap(kernel(**data, **options))(block * size + jnp.arange(size, dtype=np.uint32))


def _all_blocks(blocks: int, **arguments: Any) -> Any:
    return map_independent(lambda block: _one_block(block, **arguments), jnp.arange(blocks, dtype=np.uint32))
