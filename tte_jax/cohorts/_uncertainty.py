"""Intervals that hold although many lags sit at 0, where Wald's do not: profiles and a bootstrap."""

from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.chart import Chart, Series
from ..core.checks import Numeric
from ..core.intervals import normal_width, tail_of
from ..core.numerics import filled, ratio
from ..core.poisson import draw_counts
from ..core.random import as_key
from ..core.result import Result, only
from ._display import by_mode_rows
from ._solver import descend

if TYPE_CHECKING:
    from ._fit import Deconvolution


def survival_by_mode(pmf: Array, share: Array) -> Array:
    left = ratio(jnp.cumsum(filled(pmf), axis=-1), filled(share)[..., None], jnp.nan)
    return jnp.maximum(1 - left, 0)


def survival_overall(pmf: Array) -> Array:
    return jnp.maximum(1 - jnp.cumsum(filled(pmf).sum(axis=-2), axis=-1), 0)


def profile_bounds(fit: "Deconvolution", level: float) -> tuple[Array, Array]:
    """The extremes of each share among the weights whose loss is within the chi-square allowance of the best.

    Adding pull x share to the loss moves the optimum along the profile. By duality each pull gives a bound that
    is valid, and it is tight where the loss has risen by just the allowance.
    """
    fit = jax.lax.stop_gradient(fit)
    problem, modes = fit._problem(), len(fit.modes)
    best = problem.loss(filled(problem.counts - fit.residuals))

    def bound(case: tuple[Array, Array]) -> Array:
        mode, side = case
        own = (jnp.arange(modes) == mode)[:, None] & problem.free
        allowance, share = fit.dispersion[mode] * normal_width(level) ** 2 / 2, fit.share[mode]

        def refine(state: tuple[Array, ...], _step: None) -> tuple[tuple[Array, ...], None]:
            pull, weak, strong, extreme = state
            tilted = eqx.tree_at(lambda p: p.tilt, problem, -side * pull * own, is_leaf=lambda x: x is None)
            point, _ = descend(tilted, ~jnp.isnan(share))
            rise = problem.loss(point.mean) - best
            extreme = jnp.fmin(extreme, side * jnp.sum(point.weights * own) + (allowance - rise + point.gap) / pull)
            weak, strong = jnp.where(rise < allowance, pull, weak), jnp.where(rise < allowance, strong, pull)
            guess = pull * jnp.clip(jnp.sqrt(allowance / jnp.maximum(rise, 1e-9)), 0.1, 10)
            # Once the pull is bracketed, stay near the middle, as the rise can jump where a lag enters.
            inner = weak**0.75 * strong**0.25, weak**0.25 * strong**0.75
            return (
                jnp.where((weak > 0) & (strong < jnp.inf), jnp.clip(guess, *inner), guess),
                weak,
                strong,
                extreme,
            ), None

        events, exposure = problem.counts[mode].sum(), problem.exposure[mode].max()
        pull = jnp.sqrt(2 * allowance / (events + 1)) * jnp.where(share > 0, ratio(events, share), exposure) / 2
        start = pull, jnp.zeros_like(pull), jnp.full_like(pull, jnp.inf), jnp.full_like(pull, jnp.inf)
        return side * jax.lax.scan(refine, start, length=8)[0][3]

    sides = jnp.repeat(jnp.array([-1, 1], fit.share.dtype), modes)
    lower, upper = jnp.clip(jax.lax.map(bound, (jnp.tile(jnp.arange(modes), 2), sides)), 0, 1).reshape(2, modes)
    return only(~jnp.isnan(fit.share), (lower, _allowing_for_unseen(fit, lower, upper)))


def _allowing_for_unseen(fit: "Deconvolution", lower: Array, upper: Array) -> Array:
    """A lag that no data reach could hold any share that the closure leaves."""
    room = 1 if fit.closure == "independent" else 1 - filled(lower).sum() + lower
    return jnp.where(fit.unseen_lags, room, upper)


def refits(fit: "Deconvolution", seed: Array, replicates: int) -> tuple[Array, Array]:
    """The pmf and shares from counts drawn about the fit, with its basis and weekday factors held."""
    fit = jax.lax.stop_gradient(fit)
    problem = fit._problem()
    mean = jnp.maximum(filled(problem.counts - fit.residuals), 0) * (problem.design.sum(axis=1) > 0)

    def refit(key: Array) -> Array:
        def draw(period: Array, mean: Array) -> Array:
            # A key for each period keeps the draws the same however the series is padded.
            return draw_counts(jax.random.fold_in(key, period), mean, filled(fit.dispersion, 1))

        counts = jax.vmap(draw, (0, 1), 1)(jnp.arange(mean.shape[1], dtype=jnp.uint32), mean)
        return descend(eqx.tree_at(lambda p: p.counts, problem, counts), fit.ok)[0].weights

    w = jax.lax.map(refit, jax.random.split(as_key(seed), replicates))
    return w if fit.basis is None else jnp.einsum("rkj,kja->rka", w, fit.basis), w.sum(axis=-1)


def bands(fit: "Deconvolution", seed: Array, replicates: int, level: float) -> "CohortBands":
    pmf, share = refits(fit, seed, replicates)
    ranks = jnp.array([tail_of(level), 1 - tail_of(level)], pmf.dtype)
    known, overall = ~jnp.isnan(fit.share), only(fit.ok, survival_overall(fit.pmf))

    def around(estimate: Array, draws: Array, valid: Array) -> tuple[Array, Array, Array]:
        lower, upper = jnp.nanquantile(draws, ranks, axis=0)
        return only(valid, (estimate, jnp.minimum(lower, estimate), jnp.maximum(upper, estimate)))

    estimate, lower, upper = around(fit.share, share, known)
    return CohortBands(
        fit.status,
        estimate,
        lower,
        _allowing_for_unseen(fit, lower, upper),
        *around(survival_by_mode(fit.pmf, fit.share), survival_by_mode(pmf, share), known[:, None]),
        *around(overall, survival_overall(pmf), fit.ok),
        modes=fit.modes,
    )


class CohortBands(Result):
    """Pointwise percentile bounds on the shares, on survival given each mode, and on overall survival."""

    share: Numeric
    share_lower: Numeric
    share_upper: Numeric
    survival: Numeric
    survival_lower: Numeric
    survival_upper: Numeric
    overall: Numeric
    overall_lower: Numeric
    overall_upper: Numeric
    modes: tuple[str, ...] = eqx.field(static=True, kw_only=True)

    _chart_kinds = ("survival",)

    def _headline(self) -> dict[str, Any]:
        names = ("share", "share_lower", "share_upper")
        return {name: {mode: getattr(self, name)[..., k] for k, mode in enumerate(self.modes)} for name in names}

    def _rows(self) -> dict[str, Any]:
        bounds = {"survival": self.survival, "lower": self.survival_lower, "upper": self.survival_upper}
        return by_mode_rows(self.modes, "lag", np.arange(self.survival.shape[-1]), **bounds)

    def _chart(self, kind: str, level: float) -> Chart:
        lags, series = np.arange(self.survival.shape[-1]), []
        for k, mode in enumerate(self.modes):
            band = self.survival_lower[k], self.survival_upper[k]
            series.append(Series(lags, self.survival[k], f"{mode}: share {self.share[k]:.3g}", "steps", band, k))
        return Chart("lag, in periods", "still present, given the mode", series)
