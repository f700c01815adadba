"""A compiled program as bytes, and back."""

import contextlib
import pickle
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax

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


def can_serialise() -> bool:
    return serialize_executable is not None


def to_bytes(executable: Executable) -> bytes:
    structure = executable.structure
    example = None if structure is None else structure.unflatten(range(structure.num_leaves))
    return pickle.dumps((serialize_executable.serialize(executable.compiled), example, *executable[2:]))


def from_bytes(content: bytes, device: Any) -> Executable:
    serialised, example, thread_safe, calls_lapack = pickle.loads(content)
    if calls_lapack:
        # JAX looks up LAPACK's routines when it first lowers a call to one. Without that, the program would crash.
        with jax.default_device(device):
            jax.jit(jax.lax.linalg.cholesky).lower(jax.ShapeDtypeStruct((2, 2), "float32"))
    compiled = serialize_executable.deserialize_and_load(*serialised, backend=device.client, execution_devices=[device])
    return Executable(compiled, jax.tree.structure(example), thread_safe, calls_lapack)


@contextlib.contextmanager
def hits_of_jax_cache() -> Iterator[list[str]]:
    """An entry for each program that JAX takes from its own cache during this block."""
    hits: list[str] = []

    def listen(event: str, **_: Any) -> None:
        if "cache_hit" in event:
            hits.append(event)

    jax.monitoring.register_event_listener(listen)
    try:
        yield hits
    finally:
        jax.monitoring.unregister_event_listener(listen)
