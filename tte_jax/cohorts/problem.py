"""The convex problem: weights w >= 0 on basis delays, within a closure, and a proven bound on any w's shortfall."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from ..numerics.arrays import safe_divide, safe_log
from ..numerics.precision import by_precision

Weights = Float[Array, "modes basis"]


class Problem(eqx.Module):
    """Minimise the loss of the means ``w @ design``. Periods that were not observed hold zeros."""

    design: Float[Array, "modes basis periods"]
    counts: Float[Array, "modes periods"]
    exposure: Weights
    """The design summed over periods."""
    free: Bool[Array, "modes basis"]
    """The other weights stay at 0."""
    tilt: Weights | None
    """A linear term added to the loss, which traces out profile likelihoods."""
    method: str = eqx.field(static=True, kw_only=True)
    closure: str = eqx.field(static=True, kw_only=True)

    @staticmethod
    def of(design: Array, counts: Array, real: Array, method: str, closure: str) -> "Problem":
        """``real`` marks the basis delays that are not padding."""
        exposure = design.sum(axis=-1)
        # Under a closed closure, a lag that no data reach may take up what is left over.
        free = real if closure == "closed" else real & (exposure > 0)
        return Problem(design, counts, exposure, free, None, method=method, closure=closure)

    def total(self, x: Array) -> Array:
        """Sums over the weights that one constraint ties together, ready to broadcast."""
        return jnp.sum(x, axis=1 if self.closure == "independent" else (0, 1), keepdims=True)

    def least(self, x: Array) -> Array:
        axis = 1 if self.closure == "independent" else (0, 1)
        return jnp.min(jnp.where(self.free, x, jnp.inf), axis=axis, keepdims=True)

    def mean(self, w: Weights) -> Array:
        return jnp.einsum("kj,kjt->kt", w, self.design)

    @property
    def precision(self) -> Array:
        """Squared errors are divided by the mean count, which puts them on the scale of a log-likelihood."""
        return jax.lax.stop_gradient(1 / jnp.maximum(safe_divide(self.counts.sum(), jnp.sum(self.counts > 0)), 1e-30))

    def loss(self, mean: Array) -> Array:
        """Half the deviance, or half the scaled squared error."""
        if self.method == "lse":
            return self.precision * jnp.sum((mean - self.counts) ** 2) / 2
        terms = mean - self.counts - self.counts * safe_log(safe_divide(mean, self.counts))
        return jnp.sum(jnp.where((mean > 0) | (self.counts == 0), terms, jnp.inf))

    def gradient(self, mean: Array) -> Weights:
        slope = self.precision * (mean - self.counts) if self.method == "lse" else 1 - safe_divide(self.counts, mean)
        gradient = jnp.einsum("kjt,kt->kj", self.design, slope)
        return gradient if self.tilt is None else gradient + self.tilt

    def curvature(self, mean: Array) -> Array:
        """The loss's second derivative in each mean."""
        return jnp.full_like(mean, self.precision) if self.method == "lse" else safe_divide(self.counts, mean**2)

    def gap(self, w: Weights, mean: Array, gradient: Weights) -> Array:
        """Frank and Wolfe's bound: the loss lies above its tangent, whose lowest point is at a vertex."""
        lowest = self.least(gradient)
        if self.closure != "closed":
            lowest = jnp.minimum(lowest, 0)
            if self.method == "mle" and self.tilt is None:
                # At the optimum no more events are expected than were seen, which is the tighter fence.
                fenced = self.total(self.counts) * jnp.minimum(self.least(safe_divide(gradient, self.exposure)), 0)
                lowest = jnp.maximum(lowest, fenced)
        gap = jnp.maximum(jnp.sum(gradient * w) - lowest.sum(), 0)
        return gap if self.method == "lse" else jnp.where(jnp.any((mean <= 0) & (self.counts > 0)), jnp.inf, gap)

    def tolerance(self) -> Array:
        """The gap at which a fit is ok. float32 cannot resolve less than a small part of the total count."""
        floor = by_precision(self.counts, double=0, single=5e-5) * self.counts.sum()
        if self.method == "lse" or self.closure == "closed":
            floor += by_precision(self.counts, double=0, single=5e-6) * self.exposure.max()
        return jnp.maximum(by_precision(self.counts, double=1e-4, single=1e-2), floor)

    def start(self) -> Weights:
        """Flat delays, with about the right shares."""
        sizes = self.free.sum(axis=1, keepdims=True).astype(self.counts.dtype)
        typical = safe_divide(self.exposure.sum(axis=1, keepdims=True), sizes)
        w = self.free * safe_divide(safe_divide(self.counts.sum(axis=1, keepdims=True) + 0.1, typical, 1), sizes)
        return safe_divide(w, self.total(w)) if self.closure == "closed" else w / jnp.maximum(self.total(w) / 0.8, 1)
