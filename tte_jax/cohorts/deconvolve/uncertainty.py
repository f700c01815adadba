"""Intervals that hold although many lags sit at 0, where Wald's do not: profiles and a bootstrap."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.platform import map_independent
from ...markov.survival import survival_by_mode, survival_overall
from ...numerics.arrays import fill_nan, nan_unless, safe_divide, safe_sqrt
from ...numerics.intervals import critical_value, tail_probability
from ...numerics.random import as_key, draw_counts
from ...numerics.roots import Bracket
from ...numerics.types import Numeric
from ...results.chart import Chart, Series
from ...results.result import Result
from ...results.table import Table, by_mode, by_mode_rows
from ..problem import Problem
from .solver import descend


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
    is_rising: Numeric
    """Whether much of the inflow has yet to reach the last lag. The same for all modes."""
    late_error: Numeric | None
    """The relative error of each mean that comes of an estimated completeness."""

    def refitted(self, problem: Problem, basis: Array) -> "Optimum":
        """With another basis, and no derivatives."""
        point, _ = descend(problem, self.ok)
        pmf, known = _as_pmf(point.weights, basis), ~jnp.isnan(self.share)
        share = nan_unless(known, point.weights.sum(axis=-1))
        return self._replace(problem=problem, basis=basis, mean=point.mean, pmf=pmf, share=share)


def _as_pmf(weights: Array, basis: Numeric | None) -> Array:
    return weights if basis is None else jnp.einsum("...kj,kja->...ka", weights, basis)


class _Profile(NamedTuple):
    """The search for the multiplier at which the loss has risen by just the allowance."""

    multiplier: Array
    too_weak: Array
    too_strong: Array
    """The nearest multipliers that were tried on each side: 0 and infinity at first."""
    bound: Array
    """The tightest so far."""


def profile_bounds(optimum: Optimum, level: float) -> tuple[Array, Array]:
    """Profile-likelihood bounds on each share."""
    critical = jnp.full((2, len(optimum.share)), critical_value(level), optimum.share.dtype)
    lower, upper = jnp.clip(_extremes(optimum, jnp.ones_like(optimum.pmf), critical, True), 0, 1)
    if optimum.late_error is not None:
        lower, upper = widened(optimum.share, lower, upper, _late_error_of_share(optimum, optimum.late_error), level)
    return nan_unless(~jnp.isnan(optimum.share), (lower, _allowing_for_unseen(optimum, lower, upper)))


def widened(share: Any, lower: Array, upper: Array, log_error: Array, level: float) -> tuple[Array, Array]:
    """Bounds with a further error in the log share, which is independent of their own."""
    below, above = (share * jnp.expm1(side * critical_value(level) * log_error) for side in (-1, 1))
    lower, upper = (
        share - safe_sqrt((share - lower) ** 2 + below**2),
        share + safe_sqrt((upper - share) ** 2 + above**2),
    )
    return jnp.maximum(lower, 0), jnp.minimum(upper, 1)


def _late_error_of_share(optimum: Optimum, late_error: Numeric) -> Array:
    """From refits with the completeness one standard error to either side, since the delay moves with it too."""
    frozen, late_error = jax.lax.stop_gradient((optimum, late_error))

    def share_at(deviation: Array) -> Array:
        problem = frozen.problem
        design = problem.design * jnp.exp(deviation * late_error)[:, None]
        moved = eqx.tree_at(lambda p: (p.design, p.exposure), problem, (design, design.sum(axis=-1)))
        return descend(moved, frozen.ok)[0].weights.sum(axis=-1)

    high, low = map_independent(share_at, jnp.array([-1, 1], optimum.mean.dtype))
    return safe_divide(high - low, high + low)


def most_without_outflow(problem: Problem, basis: Numeric | None, dispersion: Numeric, level: float) -> Array:
    """For a mode with no outflow, the share at which that is too unlikely even under the delay that hides it best.

    The profile likelihood would allow about half as much, and miss too often. Other modes get NaN.
    """
    is_delay = True if basis is None else jnp.sum(basis, axis=-1) > 0
    least = jnp.where(is_delay, problem.exposure, jnp.inf).min(axis=1)
    most = jnp.minimum(safe_divide(-math.log(tail_probability(level)) * fill_nan(dispersion), least, 1), 1)
    return nan_unless((problem.counts.sum(axis=1) == 0) & ~jnp.isnan(dispersion) & (problem.closure != "closed"), most)


def _extremes(optimum: Optimum, by_lag: Array, critical: Array, wanted: Any) -> Float[Array, "2 modes"]:
    """The least and most of each mode's pmf . ``by_lag``, among weights whose signed root is within ``critical``.

    Adding multiplier x that sum to the loss moves the optimum along the profile. By duality each multiplier gives a
    bound that is valid, and it is tight where the loss has risen by just the allowance.
    """
    optimum, by_lag, critical = jax.lax.stop_gradient((optimum, by_lag, critical))
    problem, modes = optimum.problem, len(optimum.share)
    best, estimates = problem.loss(optimum.mean), jnp.sum(optimum.pmf * by_lag, axis=1)
    by_weight = by_lag if optimum.basis is None else jnp.einsum("kja,ka->kj", optimum.basis, by_lag)

    def bound(mode: Array, side: Array, critical: Array) -> Array:
        own = jnp.where((jnp.arange(modes) == mode)[:, None] & problem.free, by_weight, 0)
        allowance, estimate = optimum.dispersion[mode] * critical**2 / 2, estimates[mode]

        def refine(state: _Profile, _step: None) -> tuple[_Profile, None]:
            multiplier = state.multiplier
            tilted = eqx.tree_at(lambda p: p.tilt, problem, -side * multiplier * own, is_leaf=lambda x: x is None)
            point, _ = descend(tilted, wanted & ~jnp.isnan(optimum.share[mode]))
            rise = problem.loss(point.mean) - best
            dual_bound = side * jnp.sum(point.weights * own) + (allowance - rise + point.gap) / multiplier
            weak, strong = Bracket(state.too_weak, state.too_strong).halved(multiplier, keep_upper=rise < allowance)
            guess = multiplier * jnp.clip(jnp.sqrt(allowance / jnp.maximum(rise, 1e-9)), 0.1, 10)
            # Once the multiplier is bracketed, stay near the middle, as the rise can jump where a lag enters.
            middle = jnp.clip(guess, weak**0.75 * strong**0.25, weak**0.25 * strong**0.75)
            guess = jnp.where((weak > 0) & (strong < jnp.inf), middle, guess)
            return _Profile(guess, weak, strong, bound=jnp.fmin(state.bound, dual_bound)), None

        events, exposure = problem.counts[mode].sum(), problem.exposure[mode].max()
        events_per_unit = jnp.where(estimate > 0, safe_divide(events, estimate), exposure)
        guess = jnp.sqrt(2 * allowance / (events + 1)) * events_per_unit / 2
        infinite = jnp.full_like(guess, jnp.inf)
        start = _Profile(guess, too_weak=jnp.zeros_like(guess), too_strong=infinite, bound=infinite)
        end, _ = jax.lax.scan(refine, start, length=8)
        return side * end.bound

    sides = jnp.repeat(jnp.array([-1, 1], optimum.share.dtype), modes)
    return map_independent(bound, jnp.tile(jnp.arange(modes), 2), sides, critical.ravel()).reshape(2, modes)


def plausible_range(optimum: Optimum, refits: Array, by_lag: Array, level: float) -> Float[Array, "2 modes"]:
    """How low and high each mode's pmf . ``by_lag`` could be in a rising wave. Elsewhere both are the estimate.

    The long lags then rest on few units and cannot go below 0, so noise in them only adds. Refits drawn about such a
    fit repeat its error and show too little spread. The profile likelihood does not, once its signed root is allowed
    the bias that the refits do show.
    """
    estimate = jnp.sum(fill_nan(optimum.pmf) * by_lag, axis=-1)
    if optimum.problem.method != "mle" or optimum.problem.free.shape[1] == 1:
        return jnp.stack([estimate, estimate])
    draws, unit = jnp.sum(refits * by_lag[None], axis=-1), by_lag.max(axis=-1)
    bias = jnp.clip(safe_divide(draws.mean(axis=0) - estimate, draws.std(axis=0, ddof=1)), -2, 2)
    critical = critical_value(level) + jnp.maximum(jnp.stack([bias, -bias]), 0)
    extremes = _extremes(optimum, safe_divide(by_lag, unit[:, None]), critical, optimum.is_rising)
    return jnp.where(optimum.is_rising, jnp.clip(extremes, 0, 1) * unit[None], estimate[None])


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

        own = mean
        if optimum.late_error is not None:
            own *= jnp.exp(optimum.late_error * jax.random.normal(jax.random.fold_in(key, 2**31 - 1), (), mean.dtype))
        counts = jax.vmap(draw, (0, 1), 1)(jnp.arange(mean.shape[1], dtype=jnp.uint32), own)
        point, _ = descend(eqx.tree_at(lambda p: p.counts, problem, counts), optimum.ok)
        return point.weights

    w = map_independent(refit, jax.random.split(as_key(seed), replicates))
    return _as_pmf(w, optimum.basis), w.sum(axis=-1)


def bootstrap_bands(optimum: Optimum, source: Optimum, seed: Array, replicates: int, level: float) -> dict[str, Any]:
    """The fields of `CohortBands` for ``optimum``, from counts drawn about ``source`` and refitted as it was."""
    pmf, share = bootstrap_refits(source, seed, replicates)
    ranks = jnp.array([tail_probability(level), 1 - tail_probability(level)], pmf.dtype)
    known = ~jnp.isnan(optimum.share)

    def band(name: str, estimate: Numeric, draws: Array, valid: Numeric) -> dict[str, Any]:
        lower, upper = jnp.nanquantile(draws, ranks, axis=0)
        bounds = {f"{name}_lower": jnp.minimum(lower, estimate), f"{name}_upper": jnp.maximum(upper, estimate)}
        return nan_unless(valid, {name: estimate, **bounds})

    fields = band("share", optimum.share, share, known)
    least, most = plausible_range(source, pmf, jnp.ones_like(source.pmf), level)
    fields["share_lower"] = lower = jnp.minimum(fields["share_lower"], least)
    fields["share_upper"] = _allowing_for_unseen(optimum, lower, jnp.maximum(fields["share_upper"], most))
    fields |= band(
        "survival", survival_by_mode(optimum.pmf, optimum.share), survival_by_mode(pmf, share), known[:, None]
    )
    return fields | band("overall", survival_overall(optimum.pmf), survival_overall(pmf), optimum.ok)


class CohortBands(Result):
    """Pointwise bounds on the shares, on survival given each mode, and on overall survival."""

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

    def _rows(self, level: float) -> Table:
        bounds = {"survival": self.survival, "lower": self.survival_lower, "upper": self.survival_upper}
        return by_mode_rows(self.modes, "lag", np.arange(self.survival.shape[-1]), **bounds)

    def _chart(self, kind: str, level: float) -> Chart:
        lags, series = np.arange(self.survival.shape[-1]), []
        for k, mode in enumerate(self.modes):
            band = self.survival_lower[k], self.survival_upper[k]
            series.append(Series(lags, self.survival[k], f"{mode}: share {self.share[k]:.3g}", "steps", band, k))
        return Chart("lag, in periods", "still present, given the mode", series)
