"""The posterior of one mode's share and delay, its Laplace approximation, and the step towards its peak.

    mean[t] = sum over a of inflow[t - a] share[t - a] pmf[a],    share = room sigmoid(a line through the knots)

Where reports are late, the mean is that times the completeness, whose error is one more parameter.
The knots take a random walk. Its variance and the counts' excess variance are the two *scales*. They maximise the
Laplace marginal likelihood, with the information held fixed in the other parameters, as in Fellner and Schall's method.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from ...engine.platform import convolve, entries_or_zero
from ...numerics.arrays import indices_of
from ...numerics.bordered import solve_bordered
from ...numerics.types import Numeric
from ..lateness import Lateness
from .curves import BORDER, DELAY_PARAMETERS, Opening, delay_pmf
from .grid import Grid
from .noise import scatter

_FLOOR = 0.01
"""Added to each window's mean, so that one stray event cannot decide the tail of the delay."""
_LEVEL_SD = 10
"""Of the last knot. It keeps the logit finite where the share is 0 or 1."""
_TYPICAL_WALK, _TYPICAL_EXCESS = 0.15, 0.003
"""The walk's standard deviation over one typical delay, and the counts' squared coefficient of variation."""
_LOG_SCALE_SDS = np.array([1.5, 3.0])


class Parameters(NamedTuple):
    knots: Float[Array, " knots"]
    border: Float[Array, " border"]
    log_scales: Float[Array, " 2"]

    def flat(self) -> Array:
        return jnp.concatenate(self)


class DelayPrior(NamedTuple):
    mean: Float[Numeric, "*modes delay"]
    precision: Float[Numeric, "*modes delay delay"]


class Laplace(NamedTuple):
    """The posterior about one point."""

    loss: Array
    gradient: Parameters
    """Of the loss, and for the scales that of minus the log marginal likelihood."""
    step: Parameters
    """Fisher scoring's."""
    knot_variance: Float[Array, " knots"]
    knot_covariance: Float[Array, " knots"]
    """Of each knot with the one before it."""
    recent_covariance: Float[Array, "recent recent"]
    """Of the last block's knots and the border."""


class Spread(NamedTuple):
    logit_variance: Float[Array, " periods"]
    border_covariance: Float[Array, "border border"]
    figure_variance: Array


class Model(eqx.Module):
    """One mode's data, on the grid."""

    inflow: Float[Array, " periods"]
    opening: Opening
    room: Float[Array, " periods"]
    """The share that the modes fitted before this one have left."""
    slots: Int[Array, " periods"]
    """The window in whose count each period's outflow shows. Past the last window if it shows in none."""
    counts: Float[Array, " windows"]
    observed: Bool[Array, " windows"]
    known_delay: Float[Array, " lags"] | None
    prior: DelayPrior
    late: Lateness | None
    grid: Grid = eqx.field(static=True)

    @property
    def border_size(self) -> int:
        return BORDER + (self.late is not None)

    def parameters(self, flat: Array) -> Parameters:
        return Parameters(*jnp.split(flat, [len(flat) - self.border_size - 2, len(flat) - 2]))

    def pmf(self, border: Array) -> Array:
        return delay_pmf(border[:DELAY_PARAMETERS], self.grid) if self.known_delay is None else self.known_delay

    def cohorts(self, border: Array) -> Array:
        periods_to_end = len(self.inflow) - indices_of(self.inflow)
        return self.inflow + self.opening.earlier_inflow(border[DELAY_PARAMETERS:], periods_to_end, self.grid)

    def share(self, knots: Array) -> Array:
        return self.room * jax.nn.sigmoid(self.grid.interpolate(knots))

    def hindcast(self, point: Parameters) -> Array:
        return convolve(self.cohorts(point.border) * self.share(point.knots), self.pmf(point.border))

    def in_windows(self, values: Float[Array, "periods ..."]) -> Array:
        return jax.ops.segment_sum(values, self.slots, len(self.counts))

    def reported(self, values: Float[Array, " periods"], border: Array) -> Array:
        """The part of an expected outflow that has been reported."""
        return values if self.late is None else values * self.late.at(border[-1])

    def mean(self, point: Parameters) -> Array:
        return self.in_windows(self.reported(self.hindcast(point), point.border)) + _FLOOR

    def typical_log_scales(self) -> np.ndarray:
        walk_variance = _TYPICAL_WALK**2 * self.grid.spacing / self.grid.typical_delay
        return np.log([walk_variance, _TYPICAL_EXCESS]).astype(self.inflow.dtype)

    def loss(self, point: Parameters) -> Array:
        """Minus the log posterior, given the scales."""
        return self._penalty(point) - self._loglik(self.mean(point), point.log_scales[1])

    @jax.jit  # so that the search, the result and the derivatives share one trace
    def laplace(self, point: Parameters) -> Laplace:
        block, mean = self.grid.block_knots, self.mean(point)
        windows = jax.tree.map(
            lambda x: jnp.where(self.observed, x, 0), scatter(self.counts, mean, point.log_scales[1])
        )
        design, knot_score = self._design(point, windows.score, self.log_slope(point.knots))
        weighted = design * windows.weight.reshape(len(design), -1, 1)
        penalty, by_penalty = jax.value_and_grad(self._penalty)(point)
        knot_gradient = by_penalty.knots - knot_score
        border_gradient = by_penalty.border - windows.score @ design[..., 2 * block :].reshape(-1, self.border_size)
        information = jnp.einsum("mwi,mwj->mij", design, weighted) + self._prior_links(point, len(design))
        information += _saturation_links(point, knot_score, block)
        step = solve_bordered(information, -knot_gradient.reshape(-1, block), -border_gradient)
        variance, covariance = _knot_moments(step.inverse, block)

        # The scales are judged where the step leads. Judged here, they would lag behind the knots and oscillate.
        change = jnp.sum(design * step.by_link()[:, None], axis=-1).ravel()
        scale_score, scale_information = self._scale_equations(
            point.log_scales,
            walk=jnp.diff(point.knots + step.chain.ravel()),
            walk_variance=variance[1:] + variance[:-1] - 2 * covariance[1:],
            mean=mean * jnp.clip(1 + change / mean, 0.2, 5),
            leverage=jnp.sum(design @ step.inverse * weighted, axis=-1).ravel(),
            excess_part=windows.excess_part,
        )
        return Laplace(
            loss=penalty - windows.loglik.sum(),
            gradient=Parameters(knot_gradient, border_gradient, -scale_score),
            step=Parameters(step.chain.ravel(), step.border, scale_score / scale_information),
            knot_variance=variance,
            knot_covariance=covariance,
            recent_covariance=step.inverse[-1, block:, block:],
        )

    def log_slope(self, knots: Array) -> Array:
        """How fast the log of each cohort's share moves with its logit."""
        return jax.nn.sigmoid(-self.grid.interpolate(knots))

    def unsaturated(self, point: Parameters, log_slope: Array, by_knots: Array, by_border: Array) -> Spread:
        """The posterior if the log shares had this slope, and the variance of a figure with these derivatives.

        Near a share of 1 the logit is all but free to rise, so its standard error is huge. That says nothing of how
        far the share could fall. With a slope that does not vanish, the errors are those of the log share.
        """
        block, windows = self.grid.block_knots, scatter(self.counts, self.mean(point), point.log_scales[1])
        design, _ = self._design(point, windows.score, log_slope)
        weighted = design * jnp.where(self.observed, windows.weight, 0).reshape(len(design), -1, 1)
        information = jnp.einsum("mwi,mwj->mij", design, weighted) + self._prior_links(point, len(design))
        solved = solve_bordered(information, by_knots.reshape(-1, block), by_border)
        return Spread(
            logit_variance=self.grid.interpolate_variance(*_knot_moments(solved.inverse, block)),
            border_covariance=solved.inverse[-1, 2 * block :, 2 * block :],
            figure_variance=solved.chain.ravel() @ by_knots + solved.border @ by_border,
        )

    def _scale_equations(
        self, log_scales: Array, *, walk: Array, walk_variance: Array, mean: Array, leverage: Array, excess_part: Array
    ) -> tuple[Array, Array]:
        """The score and the information of the log scales.

        Each weighs the scatter that it sees against the degrees of freedom that the fit has left to it.
        """
        walk_precision = jnp.exp(-log_scales[0])
        walk_scatter, walk_freedom = walk_precision * walk @ walk, jnp.sum(1 - walk_precision * walk_variance)
        by_excess = jax.jacfwd(lambda log_excess: self._loglik(mean, log_excess))(log_scales[1])
        excess_freedom = leverage @ excess_part
        score = jnp.stack([walk_scatter - walk_freedom, 2 * by_excess + excess_freedom]) / 2
        # Where the counts are nearly Poisson, the loglik is exponential in the log excess, and curves as it slopes.
        excess_information = jnp.maximum(excess_part**2 @ (1 - leverage) / 2, jnp.abs(by_excess))
        # The information sets only the steps' length. The walk's lies between a quarter and a half of its freedom.
        information = jnp.stack([(walk_scatter + walk_freedom) / 6, excess_information])
        prior_precision = (_LOG_SCALE_SDS**-2).astype(mean.dtype)
        return score - prior_precision * (log_scales - self.typical_log_scales()), information + prior_precision

    def _loglik(self, mean: Array, log_excess: Array) -> Array:
        return jnp.sum(jnp.where(self.observed, scatter(self.counts, mean, log_excess).loglik, 0))

    def _penalty(self, point: Parameters) -> Array:
        walk = jnp.exp(-point.log_scales[0]) * jnp.sum(jnp.diff(point.knots) ** 2) + (point.knots[-1] / _LEVEL_SD) ** 2
        delay, rest = point.border[:DELAY_PARAMETERS] - self.prior.mean, point.border[DELAY_PARAMETERS:]
        return (walk + delay @ self.prior.precision @ delay + rest @ rest) / 2

    def _prior_links(self, point: Parameters, links: int) -> Array:
        """The Hessian of `_penalty`. A link has the steps onto its second block, and the first link all of its own."""
        knots, dtype, others = 2 * self.grid.block_knots, point.knots.dtype, self.border_size - DELAY_PARAMETERS
        steps = np.diff(np.eye(knots, knots + self.border_size, dtype=dtype), axis=0)
        early, late = np.split(steps, [knots // 2 - 1])
        is_first, is_last = (jnp.arange(links)[:, None, None] == link for link in (0, links - 1))
        walk = jnp.exp(-point.log_scales[0]) * ((late.T @ late)[None] + is_first * (early.T @ early)[None])
        diagonal = np.concatenate([np.zeros(knots - 1), [_LEVEL_SD**-2.0], np.zeros(DELAY_PARAMETERS), [1] * others])
        rest = np.diag(diagonal).astype(dtype) + jnp.pad(self.prior.precision, (knots, others))
        return walk + is_last * rest[None]

    def _design(
        self, point: Parameters, score: Array, log_slope: Array
    ) -> tuple[Float[Array, "links windows link"], Array]:
        """The derivatives of the windows' means in their link's parameters, and the loglik's in the knots."""
        grid, block, links = self.grid, self.grid.block_knots, len(self.counts) // self.grid.block_windows
        cohorts, share, pmf = self.cohorts(point.border), self.share(point.knots), self.pmf(point.border)

        by_logit = cohorts * share * log_slope
        lag = np.arange(2 * grid.spacing + grid.lags - 1)[None] - np.arange(2 * grid.spacing)[:, None]
        responses = grid.by_knot(by_logit) @ entries_or_zero(pmf, lag)
        knot = np.arange(len(point.knots), dtype=np.int32)[:, None]
        periods = knot * grid.spacing + np.arange(responses.shape[1], dtype=np.int32)[None]
        slots = jnp.take(self.slots, periods, mode="fill", fill_value=len(self.counts))
        if self.late is not None:
            responses *= jnp.take(self.late.at(point.border[-1]), periods, mode="fill", fill_value=0)
        # A count that spans many periods can reach back past its link. For the information alone, and not for the
        # score, the link's first knot then stands in for the earlier ones.
        column = jnp.maximum(knot - slots // grid.block_windows * block, 0)
        by_knots = jnp.zeros((len(self.counts), 2 * block), pmf.dtype).at[slots, column].add(responses, mode="drop")
        knot_score = jnp.sum(responses * jnp.take(score, slots, mode="fill", fill_value=0), axis=1)

        delay, earlier = point.border[:DELAY_PARAMETERS], point.border[DELAY_PARAMETERS:BORDER]
        pmf_by_delay = jax.jacfwd(lambda x: self.pmf(jnp.append(x, earlier)))(delay)
        cohorts_by_earlier = jax.jacfwd(lambda x: self.cohorts(jnp.append(delay, x)))(earlier)
        by_delay = jax.vmap(convolve, (None, 1), 1)(cohorts * share, pmf_by_delay)
        by_earlier = jax.vmap(convolve, (1, None), 1)(cohorts_by_earlier * share[:, None], pmf)
        by_border = jnp.concatenate([by_delay, by_earlier], axis=1)
        if self.late is not None:
            complete = self.late.at(point.border[-1])
            by_lateness = self.hindcast(point) * (1 - complete) * self.late.error
            by_border = jnp.append(by_border, by_lateness[:, None], axis=1) * complete[:, None]
        by_border = self.in_windows(by_border)
        return jnp.concatenate([by_knots, by_border], axis=1).reshape(links, grid.block_windows, -1), knot_score


def _saturation_links(point: Parameters, knot_score: Array, block: int) -> Array:
    """Where the counts push a share against 1, Fisher's information vanishes, and the sigmoid's own bend takes over."""
    bend = (jnp.maximum(knot_score, 0) * jnp.maximum(jnp.tanh(point.knots / 2), 0)).reshape(-1, block)
    return jax.vmap(jnp.diag)(jnp.pad(bend[1:], ((0, 0), (block, len(point.border)))))


def _knot_moments(inverse: Array, block: int) -> tuple[Array, Array]:
    """The variance of each knot, and its covariance with the one before."""
    variance, covariance = (jnp.diagonal(inverse, offset, 1, 2) for offset in (0, 1))
    return (
        jnp.append(variance[0, :block], variance[:, block : 2 * block]),
        jnp.concatenate(
            [variance[0, :1], covariance[0, : block - 1], covariance[:, block - 1 : 2 * block - 1].ravel()]
        ),
    )
