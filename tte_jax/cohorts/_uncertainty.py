"""Intervals that hold although many lags sit at 0, where Wald's do not: profiles and a bootstrap."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..engine.platform import map_independent
from ..markov._survival import survival_by_mode, survival_overall
from ..numerics.arrays import fill_nan, nan_unless, safe_divide
from ..numerics.intervals import normal_critical_value, tail_probability
from ..numerics.random import as_key, draw_counts
from ..numerics.solve import Bracket
from ..numerics.types import Numeric
from ..results.chart import Chart, Series
from ..results.result import Result
from ..results.table import Table, by_mode, by_mode_rows
from ._problem import Problem
from ._solver import descend


class Optimum(NamedTuple):
    """A solved problem, and what its intervals must allow for. Each array has the modes first."""

    problem: Problem
    basis: Numeric | None
    mean: Array
    """Of each observed count."""
    pmf: Numeric
    share: Numeric
    dispersion: Numeric
    unseen_lags: Numeric
    ok: Numeric


class _Profile(NamedTuple):
    """The search for the multiplier at which the loss has risen by just the allowance."""

    multiplier: Array
    too_weak: Array
    too_strong: Array
    """The nearest multipliers that were tried on each side: 0 and infinity at first."""
    bound: Array
    """The tightest so far."""


def profile_bounds(optimum: Optimum, level: float) -> tuple[Array, Array]:
    """The extremes of each share among the weights whose loss is within the chi-square allowance of the best.

    Adding multiplier x share to the loss moves the optimum along the profile. By duality each multiplier gives a
    bound that is valid, and it is tight where the loss has risen by just the allowance.
    """
    optimum = jax.lax.stop_gradient(optimum)
    problem, modes = optimum.problem, len(optimum.share)
    best = problem.loss(optimum.mean)

    def bound(mode: Array, side: Array) -> Array:
        own = (jnp.arange(modes) == mode)[:, None] & problem.free
        allowance, share = optimum.dispersion[mode] * normal_critical_value(level) ** 2 / 2, optimum.share[mode]

        def refine(state: _Profile, _step: None) -> tuple[_Profile, None]:
            multiplier = state.multiplier
            tilted = eqx.tree_at(lambda p: p.tilt, problem, -side * multiplier * own, is_leaf=lambda x: x is None)
            point, _ = descend(tilted, ~jnp.isnan(share))
            rise = problem.loss(point.mean) - best
            dual_bound = side * jnp.sum(point.weights * own) + (allowance - rise + point.gap) / multiplier
            weak, strong = Bracket(state.too_weak, state.too_strong).halved(multiplier, keep_upper=rise < allowance)
            guess = multiplier * jnp.clip(jnp.sqrt(allowance / jnp.maximum(rise, 1e-9)), 0.1, 10)
            # Once the multiplier is bracketed, stay near the middle, as the rise can jump where a lag enters.
            middle = jnp.clip(guess, weak**0.75 * strong**0.25, weak**0.25 * strong**0.75)
            guess = jnp.where((weak > 0) & (strong < jnp.inf), middle, guess)
            return _Profile(guess, weak, strong, bound=jnp.fmin(state.bound, dual_bound)), None

        events, exposure = problem.counts[mode].sum(), problem.exposure[mode].max()
        guess = jnp.sqrt(2 * allowance / (events + 1)) * jnp.where(share > 0, safe_divide(events, share), exposure) / 2
        infinite = jnp.full_like(guess, jnp.inf)
        start = _Profile(guess, too_weak=jnp.zeros_like(guess), too_strong=infinite, bound=infinite)
        end, _ = jax.lax.scan(refine, start, length=8)
        return side * end.bound

    sides = jnp.repeat(jnp.array([-1, 1], optimum.share.dtype), modes)
    lower, upper = jnp.clip(map_independent(bound, jnp.tile(jnp.arange(modes), 2), sides), 0, 1).reshape(2, modes)
    return nan_unless(~jnp.isnan(optimum.share), (lower, _allowing_for_unseen(optimum, lower, upper)))


def _allowing_for_unseen(optimum: Optimum, lower: Array, upper: Array) -> Array:
    """A lag that no data reach could hold any share that the closure leaves."""
    room = 1 if optimum.problem.closure == "independent" else 1 - fill_nan(lower).sum() + lower
    return jnp.where(optimum.unseen_lags, room, upper)


def bootstrap_refits(optimum: Optimum, seed: Array, replicates: int) -> tuple[Array, Array]:
    """The pmf and shares from counts drawn about the fit, with its basis and weekday factors held."""
    optimum = jax.lax.stop_gradient(optimum)
    problem = optimum.problem
    mean = jnp.maximum(optimum.mean, 0) * (problem.design.sum(axis=1) > 0)

    def refit(key: Array) -> Array:
        def draw(period: Array, mean: Array) -> Array:
            # A key for each period keeps the draws the same however the series is padded.
            return draw_counts(jax.random.fold_in(key, period), mean, fill_nan(optimum.dispersion, 1))

        counts = jax.vmap(draw, (0, 1), 1)(jnp.arange(mean.shape[1], dtype=jnp.uint32), mean)
        point, _ = descend(eqx.tree_at(lambda p: p.counts, problem, counts), optimum.ok)
        return point.weights

    w = map_independent(refit, jax.random.split(as_key(seed), replicates))
    return w if optimum.basis is None else jnp.einsum("rkj,kja->rka", w, optimum.basis), w.sum(axis=-1)


def bootstrap_bands(optimum: Optimum, seed: Array, replicates: int, level: float) -> dict[str, Any]:
    """The fields of `CohortBands`."""
    pmf, share = bootstrap_refits(optimum, seed, replicates)
    ranks = jnp.array([tail_probability(level), 1 - tail_probability(level)], pmf.dtype)
    known = ~jnp.isnan(optimum.share)

    def band(name: str, estimate: Numeric, draws: Array, valid: Numeric) -> dict[str, Any]:
        lower, upper = jnp.nanquantile(draws, ranks, axis=0)
        bounds = {f"{name}_lower": jnp.minimum(lower, estimate), f"{name}_upper": jnp.maximum(upper, estimate)}
        return nan_unless(valid, {name: estimate, **bounds})

    fields = band("share", optimum.share, share, known)
    fields["share_upper"] = _allowing_for_unseen(optimum, fields["share_lower"], fields["share_upper"])
    fields |= band(
        "survival", survival_by_mode(optimum.pmf, optimum.share), survival_by_mode(pmf, share), known[:, None]
    )
    return fields | band("overall", survival_overall(optimum.pmf), survival_overall(pmf), optimum.ok)


class CohortBands(Result):
    """Pointwise percentile bounds on the shares, on survival given each mode, and on overall survival."""

    share: Float[Numeric, "*batch modes"]
    share_lower: Float[Numeric, "*batch modes"]
    share_upper: Float[Numeric, "*batch modes"]
    survival: Float[Numeric, "*batch modes lags"]
    survival_lower: Float[Numeric, "*batch modes lags"]
    survival_upper: Float[Numeric, "*batch modes lags"]
    overall: Float[Numeric, "*batch lags"]
    overall_lower: Float[Numeric, "*batch lags"]
    overall_upper: Float[Numeric, "*batch lags"]
    modes: tuple[str, ...] = eqx.field(static=True, kw_only=True)

    _chart_kinds = ("survival",)

    def _headline(self) -> dict[str, Any]:
        names = ("share", "share_lower", "share_upper")
        return {name: by_mode(self.modes, getattr(self, name)) for name in names}

    def _rows(self) -> Table:
        bounds = {"survival": self.survival, "lower": self.survival_lower, "upper": self.survival_upper}
        return by_mode_rows(self.modes, "lag", np.arange(self.survival.shape[-1]), **bounds)

    def _chart(self, kind: str, level: float) -> Chart:
        lags, series = np.arange(self.survival.shape[-1]), []
        for k, mode in enumerate(self.modes):
            band = self.survival_lower[k], self.survival_upper[k]
            series.append(Series(lags, self.survival[k], f"{mode}: share {self.share[k]:.3g}", "steps", band, k))
        return Chart("lag, in periods", "still present, given the mode", series)
