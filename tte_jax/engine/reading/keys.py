"""From a user's key to a seed for each data set, which does not depend on chunks or devices."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from ...backend.transforms import is_key
from ...numerics.tracing import is_off_host, is_traced, namespace
from ...numerics.types import Numeric
from ..platform import threefry
from .containers import is_pandas
from .labels import values_by_label


def seed_words(key: Any, shape: tuple[int, ...] = (), labels: Sequence[Any] | None = None) -> Numeric:
    """Two 32-bit words for each data set, from one integer seed or JAX key, or from one for each data set."""
    if isinstance(key, int | np.integer) and not isinstance(key, bool) and 0 <= int(key) < 2**64:
        return seed_words(np.array(divmod(int(key), 2**32), np.uint32), shape)
    if shape and (isinstance(key, Mapping) or (is_pandas(key) and labels is not None)):
        key = values_by_label("key", key, labels or range(shape[-1]))
    elif shape and not is_traced(key) and str(getattr(key, "dtype", "")).startswith("int"):
        key = np.asarray(key).tolist()
    if shape and isinstance(key, list | tuple | range):
        if len(key) != shape[0]:
            raise ValueError(f"key must be one key, or one for each data set {shape}, got {len(key)}.")
        words = [seed_words(own, shape[1:]) for own in key]
        return namespace(*words).stack(words)
    return _from_keys(key, shape)


def member_seeds(key: Any, shape: tuple[int, ...], labels: Sequence[Any] | None) -> Numeric:
    """`seed_words` for a method of a batch. Given one key, the first data set draws what it would draw alone."""
    words = seed_words(key, shape, labels)
    if not shape or not _is_one_key(key):
        return words
    is_first = (np.arange(math.prod(shape)) == 0).reshape(*shape, 1)
    return namespace(words).where(is_first, seed_words(key), words)


def _is_one_key(key: Any) -> bool:
    if is_key(key):
        return key.shape == ()
    return isinstance(key, int | np.integer) or (getattr(key, "dtype", None) == np.uint32 and key.shape == (2,))


def _from_keys(key: Any, shape: tuple[int, ...]) -> Numeric:
    dtype = getattr(key, "dtype", None)
    if dtype is not None and dtype == np.uint32 and key.shape[-1:] == (2,):
        words = key
    elif is_key(key):
        words = jax.random.key_data(key)
        if words.shape[-1] != 2:
            words = jax.vmap(lambda k: jax.random.bits(k, (2,), "uint32"))(key.ravel()).reshape(*key.shape, 2)
    else:
        raise ValueError(f"key must be a JAX key, such as jax.random.key(0), or a seed >= 0, got {key!r}.")
    if words.shape[:-1] not in ((), shape):
        raise ValueError(f"key must be one key, or one for each data set {shape}, got {words.shape[:-1]}.")
    words = words if is_off_host(words) else np.asarray(words)
    if words.shape[:-1] == shape:
        return words
    members = np.arange(math.prod(shape), dtype=np.uint32).reshape(shape)
    return namespace(words).stack(threefry(words, np.zeros_like(members), members), axis=-1)
