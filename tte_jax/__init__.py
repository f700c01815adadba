"""Batched, differentiable estimation for time-to-event data.

The public names are those in ``__init__.pyi``, and every submodule is private. A name loads on first use, so that the
command line can answer ``--help`` without importing JAX.
"""

import lazy_loader

from . import _moved

__version__ = "0.1.0"

_moved.install()

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
