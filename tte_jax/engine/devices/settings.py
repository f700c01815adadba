"""The user's choices of how calls are run, and the devices and target that follow from them."""

import contextlib
import contextvars
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax

from ...numerics.checks import POSITIVE, one_of, whole_number
from ...numerics.threads import set_within
from ...numerics.tracing import keeping_on_device, keeps_on_device, stays_in_jax
from ..platform import tuning
from ..platform.target import USUAL_MEMORY, Target, current_target, kind_of
from ..reading.columns import checked


class Settings(NamedTuple):
    chunk_size: int | None = None
    devices: tuple[Any, ...] | None = None
    memory: int | None = None


_settings = contextvars.ContextVar("tte_jax.batching", default=Settings())  # noqa: B039 (immutable)


@contextlib.contextmanager
def batching(
    *,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    memory: float | None = None,
    on_device: bool | None = None,
) -> Iterator[None]:
    """Choose how the calls inside this ``with`` block are run. Results do not depend on it, beyond rounding.

    What is left out stays as an enclosing block has it.

    Args:
        chunk_size: Data sets that a device fits at once. By default it is chosen to bound memory.
        devices: Where to run; by default, this process's devices. ``jax.devices()`` spreads the work over
            all hosts of a ``jax.distributed`` job, each of which must then make the same calls.
        memory: The bytes that the chunks on one device may take, such as ``4e9``. By default, up to half of what
            an accelerator has free, and 2 GB on a CPU.
        on_device: Leave JAX arrays on their devices, and return JAX arrays, sharded as the input is. As under
            ``jit``, float64 then needs JAX's x64 mode.
    """
    outer = _settings.get()
    chosen = Settings(
        chunk_size=outer.chunk_size if chunk_size is None else whole_number("chunk_size", chunk_size),
        devices=outer.devices if devices is None else _usable(tuple(devices)),
        memory=outer.memory if memory is None else max(1, int(checked("memory", memory, POSITIVE, ndim=0))),
    )
    stays = keeps_on_device() if on_device is None else one_of("on_device", on_device, (False, True))
    with set_within(_settings, chosen), keeping_on_device(stays):
        yield


def _usable(devices: tuple[Any, ...]) -> tuple[Any, ...]:
    if not devices:
        raise ValueError("devices must hold at least one device.")
    if others := [device for device in devices if not isinstance(device, jax.Device)]:
        raise ValueError(f"devices must be JAX devices, as from jax.local_devices(), got {others[0]!r}.")
    if len(set(devices)) < len(devices) or len({device.platform for device in devices}) > 1:
        raise ValueError(f"devices must be of one platform, with none given twice, got {list(devices)}.")
    hosts = {device.process_index for device in devices}
    if hosts != {jax.process_index()} and len(hosts) < jax.process_count():
        raise ValueError(
            f"devices are on the hosts {sorted(hosts)} of {jax.process_count()}, and this is host "
            f"{jax.process_index()}, so the call would wait for ever. Pass devices of this host alone, as from "
            "jax.local_devices(), or of every host, as from jax.devices()."
        )
    return devices


def current_settings() -> Settings:
    return _settings.get()


def active_devices() -> tuple[Any, ...]:
    """Those of `batching`, or else this host's part of ``jax.set_mesh``, JAX's default device, or all local ones."""
    if chosen := _settings.get().devices:
        return chosen
    if not jax.sharding.get_abstract_mesh().empty and not (mesh := jax.sharding.get_mesh()).empty:
        return tuple(mesh.local_devices)
    default = getattr(jax.config, "jax_default_device", None)
    if isinstance(default, str):
        return tuple(jax.local_devices(backend=default))
    return (default,) if default else tuple(jax.local_devices())


@contextlib.contextmanager
def _without_mesh() -> Iterator[None]:
    with batching(devices=active_devices()), jax.set_mesh(None):
        yield


def outside_any_mesh() -> contextlib.AbstractContextManager[Any]:
    """Our own programs bring their own mesh, so they take only its devices from the caller's."""
    return contextlib.nullcontext() if jax.sharding.get_abstract_mesh().empty else _without_mesh()


def spans_hosts() -> bool:
    return len({device.process_index for device in active_devices()}) > 1


def active_target() -> Target:
    """What the call that is being made is for. Within a program of ours, that is the program's own target."""
    memory = _settings.get().memory
    if stays_in_jax():
        return current_target()._replace(memory=memory) if memory else current_target()
    devices = active_devices()
    kind = kind_of(devices[0])
    if memory is None and kind == "accelerator":
        memory = tuning.memory_for_a_chunk(devices, across_hosts=spans_hosts())
    return Target(kind, memory or USUAL_MEMORY)
