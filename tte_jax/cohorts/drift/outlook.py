"""The outflow still to come, from draws of the posterior in which the share walks on."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.platform import convolve, map_independent
from ...numerics.arrays import entries_at, fill_nan, indices_of, safe_divide
from ...numerics.random import as_key
from ...numerics.types import Numeric
from ..projection import in_spans
from .curves import DELAY_PARAMETERS, Opening, delay_pmf, moved_logit
from .grid import Grid

_DRAWS_AT_ONCE = 50


def shares_from_logits(own: Numeric, others: Numeric, rank: Numeric) -> Float[Array, "modes periods"]:
    """Each mode takes sigmoid(``own``) of what the modes of lower rank have left, if those have ``others``."""
    log_left = jnp.where(jnp.isnan(others), 0, jax.nn.log_sigmoid(-fill_nan(others)))
    return jax.nn.sigmoid(fill_nan(own)) * jnp.exp((rank[None] < rank[:, None]).astype(own.dtype) @ log_left)


class Outlook(NamedTuple):
    """What a forecast needs of a fit. A mode that was not fitted has NaN."""

    grid: Grid
    recent: Float[Numeric, "modes recent"]
    """The last block's knots, and the border."""
    covariance: Float[Numeric, "modes recent recent"]
    drift: Float[Numeric, " modes"]
    rank: Numeric
    known_delay: Float[Numeric, "modes lags"] | None
    inflow: Array
    opening: Opening
    length: Numeric
    log_slope: Float[Numeric, "modes periods"]
    """For `moved_logit`."""

    def expected_outflows(
        self, seed: Array, plans: Float[Array, "*draws periods"], periods: Numeric, replicates: int
    ) -> Float[Array, "draws modes periods"]:
        """The mean outflow under each draw, for so many of the periods of its plan. Draws come in opposite pairs."""
        grid, (modes, size), dtype = self.grid, self.recent.shape, self.recent.dtype
        is_fitted = ~jnp.isnan(self.recent[:, :1])
        covariance = jnp.where(is_fitted[..., None], self.covariance, jnp.eye(size, dtype=dtype)[None])
        root = map_independent(jnp.linalg.cholesky, covariance)
        step_sd = fill_nan(self.drift)[:, None] * grid.spacing**0.5
        ahead = plans.shape[-1]
        kept = slice(grid.block_periods - grid.lags, grid.block_periods + ahead)
        past = jax.lax.dynamic_slice_in_dim(jnp.pad(self.inflow, (grid.lags, 0)), self.length, grid.lags)
        cohorts = jnp.arange(-grid.lags, ahead, dtype=jnp.int32)
        log_slope = jnp.asarray(self.log_slope)[:, jnp.maximum(self.length + jnp.minimum(cohorts, -1), 0)]
        periods_to_end = -cohorts

        def logits(knots: Array, steps: Array) -> Array:
            knots = jnp.append(knots, knots[:, -1:] + step_sd * jnp.cumsum(steps, axis=1), axis=1)
            return jax.vmap(grid.interpolate)(knots)[:, kept]

        def outflow(inflow: Array, border: Array, share: Array, known_delay: Numeric | None) -> Array:
            cohorts = inflow + self.opening.earlier_inflow(border[DELAY_PARAMETERS:], periods_to_end, grid)
            pmf = delay_pmf(border[:DELAY_PARAMETERS], grid) if known_delay is None else fill_nan(known_delay)
            return convolve(cohorts * share, pmf)[grid.lags :]

        def draw(normals: Array, plan: Array = plans) -> Array:
            recent = fill_nan(self.recent) + jnp.einsum("kij,kj->ki", root, normals[:, :size])
            knots, border = jnp.split(recent, [grid.block_knots], axis=1)
            change = logits(knots, normals[:, size:]) - fitted
            logit = jnp.where(is_fitted, moved_logit(fitted, change, log_slope), jnp.nan)
            shares = shares_from_logits(logit, logit, self.rank)
            return jax.vmap(outflow, (None, 0, 0, 0))(jnp.append(past, plan), border, shares, self.known_delay)

        # The draws are those of the periods that were asked for, whatever padding follows them.
        pairs, (widest, width) = -(-replicates // 2), (size + -(-x // grid.spacing) for x in (ahead, periods))
        places = jnp.arange(pairs * modes).reshape(pairs, modes, 1) * width + jnp.arange(widest)[None, None]
        normals = entries_at(jax.random.normal(as_key(seed), (places.size,), dtype), places)
        fitted = logits(fill_nan(self.recent)[:, : grid.block_knots], jnp.zeros((modes, widest - size), dtype))
        own_plans = [plans] * (plans.ndim > 1)
        return map_independent(draw, jnp.concatenate([normals, -normals]), *own_plans, at_once_on_cpu=_DRAWS_AT_ONCE)

    def scatter_within_windows(self, outflow: Numeric, residuals: Numeric) -> Float[Array, " modes"]:
        """The squared coefficient of variation that cancels within a window, as a weekly rhythm does, of late."""
        age = self.length - 1 - indices_of(outflow)
        windows = -(-self.grid.lags // self.grid.window)
        member = (age[:, None] // self.grid.window == jnp.arange(windows)[None]).astype(outflow.dtype)
        counts, fitted = fill_nan(outflow), fill_nan(outflow - residuals)
        part = safe_divide(fitted, fitted @ member @ member.T)
        expected = part * (counts @ member @ member.T)
        beyond_chance = ((counts - expected) ** 2 - expected * (1 - part)) @ member.sum(axis=1)
        return jnp.maximum(safe_divide(beyond_chance, jnp.sum(expected**2, axis=1)), 0)


def count_moments(
    draws: Float[Array, "draws modes periods"], noise: Array, within_windows: Array, window: int, span: int
) -> tuple[Array, Array]:
    """Means and variances, each (2, modes, spans), of the count in each ``span`` and of its running total."""
    summed, squares = in_spans(draws, span), in_spans(jnp.mean(draws**2, axis=0), span)
    expected = jnp.stack([summed, jnp.cumsum(summed, axis=-1)])
    mean = expected.mean(axis=1)
    # The noise is that of a window's sum, so a single period has `window` times its relative variance.
    noisy = window * noise[:, None] ** 2 * squares
    rhythm = within_windows[:, None] * squares / span
    odd_periods = ((indices_of(summed) + 1) * span % window).astype(draws.dtype)[None]
    uncancelled = odd_periods * (window - odd_periods) / max(window - 1, 1)
    excess = jnp.stack([noisy + uncancelled[:, :1] * rhythm, jnp.cumsum(noisy, axis=-1) + uncancelled * rhythm])
    return mean, mean + excess + expected.var(axis=1)
