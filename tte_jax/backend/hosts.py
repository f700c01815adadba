"""Messages between the hosts of a ``jax.distributed`` job. Every host must make the same calls."""

from typing import Any

import numpy as np


def gathered(arrays: Any, *, tiled: bool = False) -> Any:
    """Every host's part of ``arrays``: stacked, or joined if ``tiled``."""
    from jax.experimental import multihost_utils

    return multihost_utils.process_allgather(arrays, tiled=tiled)


def broadcast(data: bytes) -> bytes:
    """The first host's ``data``."""
    from jax.experimental import multihost_utils

    size = int(multihost_utils.broadcast_one_to_all(np.int32(len(data))))
    padded = np.frombuffer(data[:size].ljust(size + 1), np.uint8)
    return np.asarray(multihost_utils.broadcast_one_to_all(padded), np.uint8).tobytes()[:size]
