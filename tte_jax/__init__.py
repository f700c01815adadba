"""Batched, differentiable estimation for time-to-event data.

Each subpackage's ``__all__`` is public under this one namespace. Names load on first use, so that the
command line can answer ``--help`` without importing JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import _moved

__version__ = "0.1.0"

_moved.install()

_PUBLIC_PACKAGES = (
    "engine.public",
    "lifetimes",
    "regression",
    "dynamics",
    "growth",
    "fleets",
    "markov",
    "cohorts",
    "studies",
    "files",
    "inputs",
)
_OTHER_FOLDERS = ("cli", "engine", "numerics", "report", "results")

if TYPE_CHECKING:
    from . import datasets as datasets
    from .cohorts import *  # noqa: F403
    from .dynamics import *  # noqa: F403
    from .engine.public import *  # noqa: F403
    from .files import *  # noqa: F403
    from .fleets import *  # noqa: F403
    from .growth import *  # noqa: F403
    from .inputs import *  # noqa: F403
    from .lifetimes import *  # noqa: F403
    from .markov import *  # noqa: F403
    from .regression import *  # noqa: F403
    from .studies import *  # noqa: F403
else:

    def __getattr__(name: str) -> Any:
        if name == "datasets":
            return import_module(".datasets", __name__)
        packages = (import_module(f".{package}", __name__) for package in _PUBLIC_PACKAGES)
        if name == "__all__":
            return sorted(["datasets", *(public for package in packages for public in package.__all__)])
        if not name.startswith("_") and name not in (*_PUBLIC_PACKAGES, *_OTHER_FOLDERS):
            for package in packages:
                if name in package.__all__:
                    globals()[name] = getattr(package, name)
                    return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
