"""Guards for work that is spread over the hosts of a ``jax.distributed`` job."""

import hashlib
import pickle
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from ...backend.hosts import broadcast, gathered
from .settings import active_devices, spans_hosts

T = TypeVar("T")


def require_same_on_all_hosts(arrays: list[Any]) -> None:
    """Each host fits a slice of its own copy of the data, so different copies would be mixed silently."""
    if not spans_hosts():
        return
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(np.shape(array)).encode() + np.ascontiguousarray(array).tobytes())
    digests = gathered(np.frombuffer(digest.digest(), np.uint8))
    if np.any(digests != digests[0]):
        raise ValueError(
            "The hosts were given different data. To share one batch, pass all of it on every host. "
            "To fit a different batch on each, leave batching(devices=...) out."
        )


def is_first_host() -> bool:
    """Whether this process writes what the hosts have computed together."""
    return jax.process_index() == min(device.process_index for device in active_devices())


def on_first_host(action: Callable[[], T]) -> T:
    """What ``action`` gives on the first host, on every host. If it fails there, all raise, or the rest would wait."""
    if not spans_hosts():
        return action()
    value: Any = None
    failure = None
    if is_first_host():
        try:
            value = action()
        except Exception as error:
            failure = error
    value, failure = pickle.loads(broadcast(pickle.dumps((value, failure))))
    if failure is not None:
        raise failure
    return value
