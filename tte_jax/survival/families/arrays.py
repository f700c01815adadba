"""The libraries that a family's functions compute with. Each is loaded on first use."""

import importlib
from typing import Any

import numpy as np


def is_numpy(values: Any) -> bool:
    return isinstance(values, np.ndarray | np.generic)


def namespace(values: Any) -> Any:
    return np if is_numpy(values) else importlib.import_module("jax.numpy")


def special(values: Any) -> Any:
    return importlib.import_module("scipy.special" if is_numpy(values) else "jax.scipy.special")


def numerics(module: str) -> Any:
    return importlib.import_module(f"...numerics.{module}", __package__)
