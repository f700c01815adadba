"""Values by mode of leaving, as a result's headline figures and rows."""

from typing import Any

import numpy as np


def by_mode(modes: tuple[str, ...], values: Any) -> dict[str, Any]:
    """A headline figure from values with the modes on their last axis."""
    return {mode: np.asarray(values)[..., k] for k, mode in enumerate(modes)}


def by_mode_rows(modes: tuple[str, ...], name: str, steps: Any, **columns: Any) -> dict[str, Any]:
    """A long table from columns of shape (modes, steps)."""
    shape = len(modes), len(steps)
    flat = {key: np.broadcast_to(values, shape).ravel() for key, values in columns.items()}
    return {"mode": np.repeat(modes, len(steps)), name: np.tile(steps, len(modes)), **flat}
