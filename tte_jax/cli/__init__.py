"""The ``tte`` command: arguments, tables, one public call, output. JAX loads only when a fit begins."""

from .app import main

__all__ = ["main"]
