"""A test of any fitted law, under any censoring and late entry.

Time is cut into narrow cells, and the hazard in each is multiplied by a factor. The log factors are first free to move
as the family's own parameters would move them, and then along two more polynomials in the share of the expected
failures that have passed. Twice the gain is chi-square. No fit of the family is repeated, and no row is sorted.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.platform import greatest
from ...numerics.arrays import entries_at, fill_nan, prefix_sums, safe_divide, safe_sqrt, suffix_sums
from ...numerics.linalg import invert_curvature
from ...numerics.newton import by_autodiff, newton_steps
from ...numerics.precision import by_precision, rounding_tolerance
from ...results.significance import ChiSquareTest, chi_square_test
from ...survival.laws import Law
from ...survival.likelihood import Sample

_CELLS, _BENDS, _FEWEST_FAILURES = 32, 2, 5
_BARTLETT = 2.0
"""With d failures the statistic's mean is about 1 + this / d times too large, by simulation."""


class _Places(NamedTuple):
    """Some times, each as its cell and the fitted hazard that has added up within it."""

    cell: Array
    within: Array
    widths: Array
    """The hazard of each whole cell. The last has no end, and holds 0."""

    def hazard(self, factors: Array) -> Array:
        """Up to each time."""
        return entries_at(prefix_sums(factors * self.widths), self.cell) + entries_at(factors, self.cell) * self.within

    def expected(self, weight: Any) -> Array:
        """The failures in each cell, of units that are watched up to these times."""
        ending = _in_cells(weight, self.cell)
        return _in_cells(weight * self.within, self.cell) + self.widths * (suffix_sums(ending) - ending)


def _in_cells(values: Array, cell: Array) -> Array:
    return jax.ops.segment_sum(values, cell, _CELLS)


class _Exposure(NamedTuple):
    """The `_Places` of a sample's three columns of times."""

    exit: _Places
    entry: _Places | None = None
    upper: _Places | None = None

    def watched(self, sample: Sample) -> Array:
        """The failures expected in each cell, while the units were known to work."""
        before = 0 if self.entry is None else self.entry.expected(sample.entry_weight)
        return self.exit.expected(sample.weight) - before

    def spans(self, factors: Array) -> Array:
        """The hazard between the two inspections of each unit that was found failed."""
        return self.upper.hazard(factors) - self.exit.hazard(factors)  # pyright: ignore

    def expected(self, sample: Sample, in_spans: Array | None) -> Array:
        """`watched`, and ``in_spans`` units for the whole of each span."""
        unseen = 0 if self.upper is None else self.upper.expected(in_spans) - self.exit.expected(in_spans)
        return self.watched(sample) + unseen


def fit_test(law: Law, mu: Array, covariance: Array, sample: Sample, ok: Any) -> ChiSquareTest:
    """``covariance`` is that of mu and the law's coordinates. One without variance was not fitted."""
    d, parameters = sample.n_events, jnp.stack([mu, *law.coordinates])
    exposure_of, hazards_at, ok = _cut_into_cells(law, sample, ok & (d >= _FEWEST_FAILURES))
    exposure, ones = exposure_of(hazards_at(parameters)), jnp.ones(_CELLS, d.dtype)
    observed = _in_cells(sample.failures, exposure.exit.cell).at[0].add(sample.failures_at_zero)
    watched, found, in_spans = exposure.watched(sample), sample.found_failed, None

    def log_chances(factors: Array) -> Array:
        return jnp.log(-jnp.expm1(-jnp.where(found > 0, exposure.spans(factors), 1)))  # pyright: ignore

    def gain(log_factors: Array) -> Array:
        exact = observed @ log_factors - watched @ jnp.expm1(log_factors)
        return exact if found is None else exact + found @ (log_chances(jnp.exp(log_factors)) - log_chances(ones))

    if found is not None:
        in_spans = found * safe_divide(jnp.exp(log_chances(ones)), exposure.spans(ones))
    expected = exposure.expected(sample, in_spans)
    slopes = jax.jacfwd(lambda x: exposure_of(hazards_at(x)).expected(sample, in_spans))(parameters)
    directions = _directions(expected, slopes.T, fill_nan(jnp.diagonal(covariance))[: len(parameters)] > 0)
    is_seen = _are_seen(directions, exposure, sample, expected, observed)
    is_own = jnp.arange(len(directions)) < len(parameters)
    models = jnp.where(ok & jnp.stack([is_seen & is_own, is_seen])[..., None], directions[None], 0)
    own, wide = jax.vmap(lambda model: _most_gain(lambda logs: gain(logs) / jnp.maximum(d, 1), model))(models)
    df = jnp.sum(is_seen & ~is_own)
    return chi_square_test(2 * (wide - own) * d * safe_divide(d, d + _BARTLETT), df, ok & (df > 0))


def _cut_into_cells(
    law: Law, sample: Sample, ok: Array
) -> tuple[Callable[..., _Exposure], Callable[..., Array], Array]:
    """Cells that hold like numbers of failures, if their log times are about logistic.

    It gives the exposure as a function of the fitted hazards, those as one of the parameters, and a new ``ok``.
    """
    failed, y = sample.failed, sample.failed_by
    centre = safe_divide(failed @ y, failed.sum())
    spread = 0.7 * safe_sqrt(safe_divide(failed @ (y - centre) ** 2, failed.sum()))
    ok &= spread > rounding_tolerance(y)
    spread, latest = jnp.where(ok, spread, 1), greatest(y, (sample.weight > 0) | (failed > 0))
    odds = np.arange(1, _CELLS, dtype=y.dtype) / np.arange(_CELLS - 1, 0, -1, dtype=y.dtype)
    edges, columns = jnp.minimum(centre + spread * np.log(odds), jnp.where(ok, latest, 0)), _columns(sample)
    is_used = jnp.stack([weight > 0 for _, weight in columns.values()])
    logs = jnp.where(is_used, jnp.stack([logs for logs, _ in columns.values()]), centre)
    cells = jnp.where(is_used, jnp.minimum(_CELLS * jax.nn.sigmoid((logs - centre) / spread), _CELLS - 1), 0).astype(
        jnp.int32
    )

    def hazards_at(parameters: Array) -> Array:
        return law.at(parameters[1:]).cumulative_hazard(jnp.where(ok, jnp.append(edges, logs) - parameters[0], 0))

    def exposure_of(hazards: Array) -> _Exposure:
        starts, ends = jnp.pad(hazards[: _CELLS - 1], (1, 0)), hazards[_CELLS - 1 :].reshape(logs.shape)
        within, widths = jnp.where(is_used, ends - entries_at(starts, cells), 0), jnp.pad(jnp.diff(starts), (0, 1))
        return _Exposure(**{name: _Places(cells[k], within[k], widths) for k, name in enumerate(columns)})

    return exposure_of, hazards_at, ok


def _columns(sample: Sample) -> dict[str, tuple[Any, Any]]:
    """Each column of log times, with the weights of the rows that have one."""
    weights = {"exit": sample.weight, "entry": sample.entry_weight, "upper": sample.found_failed}
    return {name: (getattr(sample, name), weight) for name, weight in weights.items() if weight is not None}


def _directions(expected: Array, slopes: Array, is_fitted: Array) -> Float[Array, "directions cells"]:
    """How each parameter moves the cells' log hazards, and then Chebyshev's polynomials of the next degrees."""
    total = expected.sum()
    is_watched = expected > by_precision(total, double=1e-12, single=1e-5) * total
    own = jnp.where(is_fitted[:, None] & is_watched[None], slopes / jnp.where(is_watched, expected, 1)[None], 0)
    angle = jnp.arccos(jnp.clip(safe_divide(2 * jnp.cumsum(expected) - expected, total) - 1, -0.9999, 0.9999))
    degrees = is_fitted.sum(dtype=total.dtype) + jnp.arange(_BENDS, dtype=total.dtype)
    return jnp.concatenate([own, jnp.cos(degrees[:, None] * angle[None])])


def _are_seen(directions: Array, exposure: _Exposure, sample: Sample, expected: Array, observed: Array) -> Array:
    """Whether each direction adds to those before it. Few inspections show the hazard's sum at few times."""
    gram = (directions * (expected if exposure.upper is None else observed)[None]) @ directions.T
    for name, (_, weight) in _columns(sample).items() if exposure.upper is not None else ():
        sums = jax.vmap(getattr(exposure, name).hazard)(jnp.pad(directions, ((1, 0), (0, 0)), constant_values=1))
        means = safe_divide(sums[1:], sums[:1])
        gram += (means * (weight > 0)[None].astype(means.dtype)) @ means.T
    return ~invert_curvature(jax.lax.stop_gradient(gram)).redundant


def _most_gain(gain: Callable[[Array], Array], directions: Array) -> Array:
    """On a ridge the value settles though the point does not, and that is all that the test needs."""
    last = newton_steps(
        lambda point: jax.lax.stop_gradient(by_autodiff(lambda point: gain(point @ directions), point)),
        jnp.zeros_like(directions[:, 0]),
        scaling="none",
        longest_step=lambda _, step: 4 / jnp.abs(step @ jax.lax.stop_gradient(directions)).max(),
        until=lambda state: state.decrement < by_precision(directions, double=1e-14, single=1e-7),
        max_steps=30,
    )
    return gain(last.point @ directions)
