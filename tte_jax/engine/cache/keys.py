"""The name of a program on disk: a hash of all that could change it, found without tracing it."""

import dataclasses
import functools
import hashlib
import importlib.util
import os
import platform
import sys
import types
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ...backend.xla import compiler_settings

_PACKAGE = Path(__file__).parents[2]
_ABOVE_THE_KERNELS = ("cli", "integrations", "report", "inputs", "files")
"""No kernel can import these folders, so an edit to them leaves every program valid."""
_LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "scipy", "optax")


class _ForeignError(Exception):
    """A value, such as a user's function, whose behaviour no name can vouch for."""


def key_for(description: Any, device: Any) -> str | None:
    """None if ``description`` holds code that is not ours, or if our files have changed under this process."""
    if not _SOURCES or _sources() != _SOURCES:
        return None
    try:
        parts = _spelt_out(description), compiler_settings(device), _installation(), _processor()
    except (_ForeignError, OSError):
        return None
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _spelt_out(value: Any) -> Any:
    """``value`` as nested text that is the same in every process."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str) or isinstance(value, np.dtype | np.number):
        return repr(value)
    if kind in (tuple, list):
        return kind.__name__, [_spelt_out(item) for item in value]
    if kind is dict:
        return "dict", _spelt_out(list(value.items()))
    if isinstance(value, jax.tree_util.PyTreeDef):
        return "tree", _spelt_out(value.unflatten(range(value.num_leaves)))
    if kind is functools.partial:
        return "partial", _spelt_out((value.func, value.args, value.keywords))
    if kind is types.FunctionType:
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        # `functools.wraps` can give any function one of our names, but not one of our files.
        if not Path(value.__code__.co_filename).is_relative_to(_PACKAGE):
            raise _ForeignError
        place = _name(value), list(value.__code__.co_positions())
        return place, _spelt_out((captured, value.__defaults__, value.__kwdefaults__))
    if isinstance(value, type):
        return _name(value)
    if dataclasses.is_dataclass(value):
        return _name(kind), _spelt_out([getattr(value, field.name) for field in dataclasses.fields(value)])
    if isinstance(value, tuple):
        return _name(kind), _spelt_out(tuple(value))
    raise _ForeignError


def _name(definition: Any) -> str:
    package, _, module = definition.__module__.partition(".")
    if package != _PACKAGE.name or module.partition(".")[0] in _ABOVE_THE_KERNELS:
        raise _ForeignError
    return f"{definition.__module__}.{definition.__qualname__}"


def _sources() -> list[tuple[str, int, int]]:
    """Each file that a kernel may run, with its size and the time of its last change. Empty if they cannot be read."""
    paths = []
    for folder, inner, names in os.walk(_PACKAGE):
        if folder == str(_PACKAGE):
            inner[:] = set(inner).difference(_ABOVE_THE_KERNELS)
        paths += [f"{folder}{os.sep}{name}" for name in names if name.endswith(".py")]
    try:
        return sorted((path, (status := Path(path).stat()).st_size, status.st_mtime_ns) for path in paths)
    except OSError:
        return []


_SOURCES = _sources()
"""As they were when the code was loaded."""


@functools.cache
def _installation() -> str:
    """Our code, and the versions of all that it is built with."""
    digest = hashlib.sha256(sys.version.encode())
    for path, *_ in _SOURCES:
        digest.update(f"{Path(path).relative_to(_PACKAGE)}\0".encode() + Path(path).read_bytes())
    for library in _LIBRARIES:
        # To import a library for its version could take longer than to load the program. An install renews its files.
        spec = importlib.util.find_spec(library)
        origin = Path(spec.origin) if spec is not None and spec.origin else None
        digest.update(repr(origin and (library, origin.stat().st_mtime_ns, origin.read_bytes())).encode())
    digest.update(f"{jax.__version__} {np.__version__}".encode())
    return digest.hexdigest()


@functools.cache
def _processor() -> list[str]:
    """The model and its instructions. Where those cannot be read, the machine's name stands in for them."""
    wanted = ("vendor_id", "cpu family", "model", "flags", "Features", "CPU implementer", "CPU part")
    try:
        with Path("/proc/cpuinfo").open() as lines:
            found = sorted({line for line in lines if line.startswith(wanted)})
    except OSError:
        found = []
    has_instructions = any(line.startswith(("flags", "Features")) for line in found)
    return [platform.machine(), *(found if has_instructions else [platform.node(), platform.processor()])]
