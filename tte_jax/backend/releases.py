"""Faults of JAX 0.10.2, which cannot be excluded as it is the last release for Python 3.11.

pyproject.toml excludes the later releases that have faults of this kind.
"""

import re
from typing import Any

import jax
import numpy as np

_IS_FAULTY = jax.__version_info__ < (0, 11)
_LONG_PRODUCT = re.compile(r"dot_general.*-> tensor<(\d+x)*\d{5,}x")
_LIBRARY_CALL = re.compile(r"calls=(%[\w.-]+).*__ynn_fusion")

PRODUCTS_ALONE = {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}
"""The compiler's option that hands YNNPACK nothing but matrix products. `may_sum_wrongly` then never holds."""

QUICK_CODE = {"xla_cpu_use_fusion_emitters": False} if _IS_FAULTY else {}
"""The option for the older code generator, which takes half the time. Later releases have dropped it."""

FUSES_ACROSS_BARRIERS = _IS_FAULTY
"""Whether a CPU drops each `optimization_barrier` before it fuses operations."""

TAKES_LOGS_SINGLY = _IS_FAULTY
"""Whether a CPU calls the C library for each float64 logarithm."""


def may_sum_wrongly(program_text: str, compiled: jax.stages.Compiled) -> bool:
    """Whether YNNPACK was handed a long matrix product together with a sum of it.

    For some shapes it then gets every entry after the 16,384th wrong (jax-ml/jax#39103).
    """
    if not _IS_FAULTY or not _LONG_PRODUCT.search(program_text):
        return False
    text = compiled.as_text() or ""
    bodies = (text.partition(f"\n{name} (")[2].partition("\n}")[0] for name in _LIBRARY_CALL.findall(text))
    return any(" dot(" in body and " reduce(" in body for body in bodies)


def adds_slowly(device: Any, dtype: np.dtype) -> bool:
    return _IS_FAULTY and device.platform == "gpu" and dtype == np.float32
