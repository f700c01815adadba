"""A compiled program, from disk or else built and stored there."""

import contextlib
from collections.abc import Callable
from typing import Any

from ...backend.executables import Executable, can_serialise, from_bytes, hits_of_jax_cache, to_bytes
from . import folder


def load_or_build(key: str | None, device: Any, build: Callable[[], Executable]) -> Executable:
    """What ``build`` gives, from disk if it is there under ``key``. No fault of the cache stops a fit."""
    try:
        place = folder.open_folder() if key and can_serialise() else None
    except OSError:
        return build()
    if key is None or place is None:
        return build()
    if (content := folder.read(place, key)) is not None:
        with contextlib.suppress(Exception):
            return from_bytes(content, device)
    with hits_of_jax_cache() as hits:
        executable = build()
    # A program that came out of JAX's own cache would be written without its machine code, and fail when run.
    if not hits:
        with contextlib.suppress(Exception):  # not every platform can serialise
            folder.write(place, key, to_bytes(executable))
    return executable
