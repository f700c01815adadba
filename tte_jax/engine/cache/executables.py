"""A compiled program as bytes, and back."""

import contextlib
import pickle
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax

from . import folder

try:
    from jax.experimental import serialize_executable
except ImportError:  # without it every process compiles for itself
    serialize_executable: Any = None


class Executable(NamedTuple):
    compiled: jax.stages.Compiled
    """Returns the leaves of the output."""
    structure: Any
    thread_safe: bool
    calls_lapack: bool


def load_or_build(key: str | None, device: Any, build: Callable[[], Executable]) -> Executable:
    """What ``build`` gives, from disk if it is there under ``key``. No fault of the cache stops a fit."""
    try:
        place = folder.open_folder() if key and serialize_executable else None
    except OSError:
        return build()
    if key is None or place is None:
        return build()
    if (content := folder.read(place, key)) is not None:
        with contextlib.suppress(Exception):
            return _from_bytes(content, device)
    with _events() as events:
        executable = build()
    # A program that came out of JAX's own cache would be written without its machine code, and fail when run.
    if not any("cache_hit" in event for event in events):
        with contextlib.suppress(Exception):  # not every platform can serialise
            folder.write(place, key, _to_bytes(executable))
    return executable


def _to_bytes(executable: Executable) -> bytes:
    structure = executable.structure
    example = None if structure is None else structure.unflatten(range(structure.num_leaves))
    return pickle.dumps((serialize_executable.serialize(executable.compiled), example, *executable[2:]))


def _from_bytes(content: bytes, device: Any) -> Executable:
    serialised, example, thread_safe, calls_lapack = pickle.loads(content)
    if calls_lapack:
        # JAX looks up LAPACK's routines when it first lowers a call to one. Without that, the program would crash.
        with jax.default_device(device):
            jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))
    compiled = serialize_executable.deserialize_and_load(*serialised, backend=device.client, execution_devices=[device])
    return Executable(compiled, jax.tree.structure(example), thread_safe, calls_lapack)


@contextlib.contextmanager
def _events() -> Iterator[list[str]]:
    """The names of the events that JAX reports during this block."""
    events: list[str] = []

    def listen(event: str, **_: Any) -> None:
        events.append(event)

    jax.monitoring.register_event_listener(listen)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_listener(listen)
