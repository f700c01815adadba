"""The kind of device that the code being traced is for, and the memory that it may take."""

import contextlib
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeVar

import jax

T = TypeVar("T")
Kind = Literal["cpu", "accelerator"]

USUAL_MEMORY = 2**31
"""Bytes for a chunk, where the device is not known or does not say what it has free."""


class Target(NamedTuple):
    kind: Kind | None = None
    """None inside a caller's program, which may yet be compiled or exported for any platform."""
    memory: int = USUAL_MEMORY


# JAX counts this among the keys of its caches, so a trace made for one target is never used for another.
_target = jax.make_user_context(Target())


def current_target() -> Target:
    return _target.value


def tracing_for(target: Target) -> contextlib.AbstractContextManager[Any]:
    return _target(target)


def as_accelerator() -> contextlib.AbstractContextManager[Any]:
    """Make every choice as for a GPU, whatever the device. That is how a CPU tests the code that a GPU takes."""
    return tracing_for(Target("accelerator"))


def kind_of(device: Any) -> Kind:
    return current_target().kind or ("cpu" if device.platform == "cpu" else "accelerator")


def by_kind(kind: Kind | None, *, cpu: Callable[[], T], accelerator: Callable[[], T]) -> T:
    """One of two ways to the same answer. If the kind is not known, both are traced, and only one is lowered."""
    if kind is None:
        return jax.lax.platform_dependent(cpu=cpu, default=accelerator)
    return cpu() if kind == "cpu" else accelerator()
