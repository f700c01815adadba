"""What a result knows of its robust errors."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from ..numerics.types import Numeric
from ..results.result import Result
from .sandwich import FEW_CLUSTERS, Weighting


class Robust(Result):
    """A result whose errors can allow for sampling weights and clusters.

    Attributes:
        robust: Whether they do. Every error, bound and test of the result is then the robust one.
        n_clusters: How many clusters there are, or None.
    """

    robust: bool = eqx.field(static=True, default=False, kw_only=True)
    n_clusters: Int[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)
    _failures_seen: Float[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)

    def _require_counts(self, method: str, instead: str) -> None:
        if self.robust:
            raise ValueError(
                f"method={method!r} counts independent units, so it cannot allow for sampling weights or clusters. "
                f"Use method={instead!r}, which has the robust errors."
            )

    def _notes(self) -> list[str]:
        has_few = self.ok and self.robust and self.n_clusters is not None and 1 < self.n_clusters < FEW_CLUSTERS
        return [f"With only {self.n_clusters} clusters the robust errors tend to be too small."] * bool(has_few)

    def _notes_on_failures(self, few: int) -> list[str]:
        has_few = self.ok and self._failures_seen is not None and self._failures_seen < few
        return [f"With under {few} failures the robust bounds tend to be too narrow."] * bool(has_few)


def failures_seen(failed: Array, weighting: Weighting) -> Array:
    """From the weight of each row that ``failed``. A sampled row was one failure, whatever it stands for."""
    return jnp.sum(failed if weighting == "counts" else failed > 0, dtype=failed.dtype)


def robust_fields(failed: Array, n_clusters: Array | None, weighting: Weighting) -> dict[str, Any]:
    """The fields of a result that is `Robust`."""
    return {"robust": True, "n_clusters": n_clusters, "_failures_seen": failures_seen(failed, weighting)}
