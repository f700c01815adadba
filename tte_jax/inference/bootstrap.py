"""The bootstrap of any statistic, by refitting it with drawn weights."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, get_args

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float, Int

from ..engine.batch import Batch
from ..engine.limits import ARRAY_SIZE, require_within
from ..engine.methods import per_fit
from ..numerics.arrays import count_true, nan_unless, safe_divide, safe_sqrt
from ..numerics.checks import WHOLE, one_of, whole_number
from ..numerics.intervals import Bounds, Side, critical_value, normal_bounds, on_side
from ..numerics.tracing import array_namespace, in_usual_modes, stays_in_jax
from ..numerics.types import Column, DType, Key, Labels, Numeric, SupportsArray
from ..results.result import first_status
from ..results.status import Status
from ..survival.records import add_labels
from ..survival.sandwich import FEW_CLUSTERS, Weighting
from . import probes
from .blocks import replicated
from .figures import MOST_FAILED, Figures, centred, covariance_of, is_rounding, known_only, with_last_axis
from .function import Traces
from .resampling import JACKKNIFE_GROUPS, Urn
from .statistic import PLAN, Statistic, Units, figures_by_weight, read_statistic

Method = Literal["percentile", "bca", "normal"]
_MOST_UNITS = 2**24
_MOST_LOST = 0.1


@in_usual_modes
def bootstrap(
    statistic: Callable[..., Any],
    data: Mapping[str, Column] | SupportsArray,
    *,
    key: Key,
    replicates: int = 2000,
    weight: Column | None = None,
    weighting: Weighting = "counts",
    cluster: Labels | None = None,
    strata: Labels | None = None,
    bayesian: bool = False,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "Bootstrap":
    """Refit any statistic to resampled data. A row that is drawn three times gets three times its weight.

    Args:
        statistic, data, weight, weighting: As in `influence`, but the statistic need have no derivative.
        cluster: Draw whole clusters in place of rows.
        strata: Draw within each of these, so that it keeps its number of units.
        bayesian: Give the units Dirichlet weights (Rubin 1981). No row drops out, so fewer refits fail.

    Examples:
        >>> def mean(weight, x):
        ...     return weight @ x / weight.sum()
        >>> round(float(bootstrap(mean, {"x": [1, 2, 3, 6]}, key=0).se), 1)
        0.9
    """
    replicates, bayesian = whole_number("replicates", replicates, least=2), one_of("bayesian", bayesian, (False, True))
    batch = Batch(by, dtype)
    read = read_statistic(statistic, data, weight, cluster, weighting, batch)
    has_counts = read.is_weighted and weighting == "counts" and cluster is None
    if has_counts:
        _check_counts(batch)
    if strata is not None:
        add_labels(batch, "strata", strata)
        _require_nested(batch)
    batch.keys(key)
    what = f"{replicates:,} replicates of {len(read.layout.names):,} figures"
    require_within(ARRAY_SIZE, replicates * len(read.layout.names), what, "Ask for fewer.")
    options = {"traces": read.traces, "weighting": weighting, "has_counts": has_counts, "bayesian": bayesian}
    cost = batch.longest * sum(int(np.prod(column.shape)) for column in read.function.row.values())
    refits, n, n_strata = replicated(_refit, batch, PLAN, 1 + JACKKNIFE_GROUPS + replicates, cost, **options)
    found = _summarised(refits, n[..., 0], bayesian=bayesian)
    _probe(found, read)
    _caution_if_strata_are_small(batch, n_strata[..., 0], found.n)
    return batch.finish(found, _layout=read.layout)


def _check_counts(batch: Batch) -> None:
    weight: Any = batch.values_of("weight")
    text = "must be whole to be drawn as counts (for survey weights, pass weighting='sampling')"
    batch.require("weight", weight, WHOLE.holds(weight * 1.0), text)
    if isinstance(weight, np.ndarray):
        owner, weight = (x.ravel() for x in np.broadcast_arrays(batch.data_set_of_rows(), weight))
        if (most := np.bincount(owner, weight).max()) > _MOST_UNITS:
            raise ValueError(f"weight counts {most:,.0f} units, and at most {_MOST_UNITS:,} are drawn. Use influence.")


def _require_nested(batch: Batch) -> None:
    columns = [batch.values_of(name) for name in ("weight", "cluster", "strata")]
    if all(isinstance(column, np.ndarray) for column in columns):
        owner, weight, cluster, strata = np.broadcast_arrays(batch.data_set_of_rows(), *map(np.asarray, columns))
        pairs = np.unique(np.stack([owner, cluster, strata])[:, weight > 0], axis=1)
        if np.unique(pairs[:2], axis=1).shape != pairs[:2].shape:
            raise ValueError(
                "A cluster has rows in two strata, but is drawn whole. If its label is only used again in another "
                "stratum, pass cluster=[strata, cluster]."
            )


def _caution_if_strata_are_small(batch: Batch, strata: Any, n: Any) -> None:
    """Draws from a stratum of m units have only (m - 1) / m of its variance, however many strata there are."""
    if not stays_in_jax() and (lost := np.max(safe_divide(np.where(strata > 1, strata, 0), n))) > _MOST_LOST:
        batch.reader.caution(
            f"The strata hold only {1 / lost:.2g} units on average, so the errors are about "
            f"{1 - np.sqrt(max(1 - lost, 0)):.0%} too small. Join like strata, or leave strata out."
        )


def _refit(
    weight: Array,
    seed: Array,
    traces: Traces,
    weighting: Weighting,
    has_counts: bool,
    bayesian: bool,
    cluster: Array | None = None,
    strata: Array | None = None,
    **given: Array,
) -> Callable[[Array], tuple[Array, Array, Array]]:
    figures, weight = figures_by_weight(traces, weight, given)
    units = Units.of(weight, cluster, weighting)
    urn, n = Urn.of(units, strata, has_counts=has_counts), units.copies.sum()

    def refit(number: Array) -> tuple[Array, Array, Array]:
        return figures(units.weights(urn.counts(seed, number, weight.dtype, bayesian=bayesian))), n, urn.n_strata

    return refit


def _as_given(weight: Array, traces: Traces, **given: Array) -> Array:
    figures, weight = figures_by_weight(traces, weight, given)
    return figures(weight)


def _probe(found: "Bootstrap", read: Statistic) -> None:
    is_usable = array_namespace(found.n).isfinite(found._estimate).all(axis=-1)
    if (probe := probes.probe_of(read.batch, read.function, read.traces, is_usable)) is None:
        return
    trials = probes.run(_as_given, PLAN, probe.data, probe.trial_weights, traces=probe.traces)
    probe.check_use_of_weights(read.batch, found._estimate, trials)


def _summarised(refits: Any, n: Any, *, bayesian: bool) -> "Bootstrap":
    xp, refits = array_namespace(refits), nan_unless(n[..., None, None] > 0, refits)
    estimate = refits[..., 0]
    left_out, draws = xp.split(refits[..., 1:], [JACKKNIFE_GROUPS], axis=-1)
    is_finite = xp.isfinite(estimate)
    _, deviations, count = centred(draws)
    covariance = covariance_of(deviations, count - 1)
    is_flat = is_rounding(safe_sqrt(xp.diagonal(covariance, axis1=-2, axis2=-1)) / 4, estimate)
    failed = count_true((~xp.isfinite(draws) & is_finite[..., None]).any(axis=-2))
    status = first_status(
        (xp.isnan(n), Status.INVALID_INPUT),
        (n == 0, Status.NO_DATA),
        (~is_finite.all(axis=-1), Status.NOT_FINITE),
        (failed > MOST_FAILED * draws.shape[-1], Status.FAILED_REPLICATES),
        (is_flat.any(axis=-1), Status.NO_SPREAD),
    )
    # Cumulants add over independent units, so groups of them have the skewness that the units themselves would give.
    is_given = xp.isfinite(left_out) & is_finite[..., None]
    falls = xp.where(is_given, estimate[..., None], 0) - xp.where(is_given, left_out, 0)
    falls = safe_divide(falls, safe_sqrt(xp.sum(falls**2, axis=-1, keepdims=True)))
    return Bootstrap(
        status=status,
        _estimate=estimate,
        covariance=known_only(covariance, is_finite & ~is_flat),
        n=n[()],
        failed=failed,
        _draws=draws,
        _acceleration=xp.sum(falls**3, axis=-1) / 6,
        bayesian=bayesian,
    )


class Bootstrap(Figures):
    """A statistic with its refits. ``estimate``, ``se`` and ``bias`` are shaped like its output.

    The batch's axes come in front of each array. A figure's errors and bounds rest on the refits that gave it.

    Attributes:
        covariance: Of the figures as one vector, in the order of ``names``.
        n: The independent units: the clusters, the sampled rows, or the sum of the counts.
        failed: How many refits gave a figure that is not finite.
    """

    n: Float[Numeric, "*batch"]
    failed: Int[Numeric, "*batch"]
    _draws: Float[Numeric, "*batch figures replicates"]
    _acceleration: Float[Numeric, "*batch figures"]
    bayesian: bool = eqx.field(static=True)

    @property
    def draws(self) -> Any:
        """The figures of every refit, with the replicates last."""
        return with_last_axis(self._layout, self._draws)

    @property
    def bias(self) -> Any:
        """The mean of the refits, less the estimate."""
        return self._layout.tree(centred(self._draws)[0] - self._estimate)

    def interval(self, *, level: float = 0.95, method: Method = "percentile", side: Side = "both") -> tuple[Any, Any]:
        """Lower and upper bounds: the refits' percentiles, Efron's (1987) BCa, or the estimate +- z se."""
        if one_of("method", method, get_args(Method)) == "bca" and self.bayesian:
            raise ValueError("BCa corrects the ordinary bootstrap. With bayesian=True, use the percentiles.")
        if method == "normal":
            bounds = normal_bounds(self._estimate, self._se, level, side)
        else:
            bounds = on_side(*self._percentiles(critical_value(level, side), method), side, lowest=-np.inf)
        return self._layout.tree(bounds[0]), self._layout.tree(bounds[1])

    @per_fit()
    def _percentiles(self, z: float, method: Method) -> Bounds:
        is_finite, estimate = jnp.isfinite(self._draws), self._estimate[:, None]
        count, ends = count_true(is_finite)[:, None], jnp.array([[-z, z]], estimate.dtype)
        if method == "bca":
            is_tied = is_rounding(jnp.abs(self._draws - estimate) / 8, estimate)
            below = jnp.where(is_tied, 0.5, is_finite & (self._draws < estimate)).sum(axis=-1, keepdims=True)
            shift = ndtri((below / count).astype(estimate.dtype))
            ends = shift + (shift + ends) / jnp.maximum(1 - self._acceleration[:, None] * (shift + ends), 1e-3)
        place = jax.lax.stop_gradient(jnp.clip(ndtr(ends) * (count + 1) - 1, 0, count - 1))
        in_order = jnp.sort(jnp.where(is_finite, self._draws, jnp.inf), axis=-1)
        low, high = (jnp.take_along_axis(in_order, f(place).astype(int), axis=-1) for f in (jnp.floor, jnp.ceil))
        lower, upper = nan_unless(~jnp.isnan(self._se)[:, None], low + place % 1 * (high - low)).T
        return lower, upper

    def _bounds(self, level: float) -> Bounds:
        return self._percentiles(critical_value(level), "percentile")

    def _headline(self) -> dict[str, Any]:
        return {"n": self.n, **super()._headline(), "failed": self.failed}

    def _notes(self) -> list[str]:
        failed = f"{self.failed:,} of {self._draws.shape[-1]:,} refits failed. The errors and bounds are of the others."
        few = f"With under {FEW_CLUSTERS} units to draw from, these errors tend to be too small."
        return [failed] * bool(self.failed) + [few] * bool(self.ok and self.n < FEW_CLUSTERS)
