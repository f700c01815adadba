"""The infinitesimal jackknife: errors, pseudo-values and bias from a statistic's derivatives in the weights."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ..engine.batch import Batch
from ..engine.platform import map_independent
from ..numerics.arrays import count_true, indices_of, nan_unless, safe_divide, safe_sqrt
from ..numerics.checks import one_of
from ..numerics.intervals import Side, normal_bounds
from ..numerics.tracing import array_namespace, in_usual_modes
from ..numerics.types import Column, DType, Labels, Numeric, SupportsArray
from ..results.fields import curve
from ..results.result import first_status
from ..results.status import Status
from ..survival.sandwich import FEW_CLUSTERS, Weighting
from . import probes
from .figures import Figures, is_rounding, known_only, with_last_axis
from .function import Traces
from .statistic import PLAN, Statistic, Units, figures_by_weight, read_statistic

_AT_ONCE = 32


@in_usual_modes
def influence(
    statistic: Callable[..., Any],
    data: Mapping[str, Column] | SupportsArray,
    *,
    weight: Column | None = None,
    weighting: Weighting = "counts",
    cluster: Labels | None = None,
    bias: bool = False,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "Influence":
    """The standard error of any statistic, from each row's influence on it.

    Args:
        statistic: ``statistic(weight=, **columns)`` in JAX, for one data set. It gives an array or a pytree of them.
            Every fit, sum and mean in it must use ``weight``.
        data: A frame or a dict of columns, as for `maximum_likelihood`.
        weight, weighting, cluster: As in `cox`. They say what the independent units are.
        bias: Find the second-order bias too. That takes a second derivative for each row.

    Examples:
        >>> def mean(weight, x):
        ...     return weight @ x / weight.sum()
        >>> found = influence(mean, {"x": [1, 2, 3, 6]})
        >>> round(float(found.se), 4), found.pseudo_values.round(9).tolist()
        (0.9354, [1.0, 2.0, 3.0, 6.0])
    """
    read = read_statistic(statistic, data, weight, cluster, weighting, Batch(by, dtype))
    options = {"weighting": weighting, "with_bias": one_of("bias", bias, (False, True))}
    try:
        found = read.batch.run(_influence, PLAN, traces=read.traces, **options)
    except (ValueError, NotImplementedError) as error:
        if not any(words in str(error).lower() for words in ("differentiation", "support jvp")):
            raise
        raise ValueError(
            "statistic cannot be differentiated in reverse mode. Write a loop with a fixed number of steps, or fit by "
            f"maximum_likelihood, or use bootstrap. JAX says: {str(error).splitlines()[0]}"
        ) from error
    return read.batch.finish(_probed(found, read, options), _layout=read.layout)


def _influence(
    weight: Array, traces: Traces, weighting: Weighting, with_bias: bool, cluster: Array | None = None, **given: Array
) -> "Influence":
    length, (figures, weight) = count_true(~jnp.isnan(weight)), figures_by_weight(traces, weight, given)
    estimate, _, slopes, covariance = linearised(lambda weight: (figures(weight), None), weight, cluster, weighting)
    units = Units.of(weight, cluster, weighting)
    n, se = units.copies.sum(), safe_sqrt(jnp.diagonal(covariance))
    is_finite = jnp.isfinite(estimate) & jnp.isfinite(se)
    is_lone = count_true(units.copies > 0) < 2
    is_known = is_finite & ~is_rounding(se, estimate) & ~is_lone
    status = first_status(
        (n == 0, Status.NO_DATA),
        (~is_finite.all(), Status.NOT_FINITE),
        (is_lone, Status.NO_SPREAD),
        (~is_known.all(), Status.NOT_SMOOTH),
    )
    is_row = indices_of(weight) < length
    return Influence(
        status=status,
        _estimate=nan_unless(n > 0, estimate),
        covariance=known_only(covariance, is_known),
        n=n,
        length=length,
        _weight=nan_unless(is_row, weight),
        _slopes=nan_unless(is_known[:, None] & is_row[None], slopes),
        _bias=nan_unless(is_known, _second_order_bias(figures, units)) if with_bias else None,
        _weighting=weighting,
        _has_clusters=cluster is not None,
    )


def linearised(
    figures: Callable[[Array], tuple[Array, Any]],
    weight: Array,
    cluster: Array | None,
    weighting: Weighting,
    at_once: int | None = _AT_ONCE,
) -> tuple[Array, Any, Float[Array, "figures rows"], Float[Array, "figures figures"]]:
    """A vector of ``figures`` and whatever comes with it, their derivatives in the weights, and their covariance."""
    estimate, pull_back, others = jax.vjp(figures, weight, has_aux=True)
    unit_vectors = jnp.eye(len(estimate), dtype=estimate.dtype)
    slopes = map_independent(lambda figure: pull_back(figure)[0], unit_vectors, at_once_on_cpu=at_once)
    slopes, units = jnp.where(weight[None] > 0, slopes, 0), Units.of(weight, cluster, weighting)
    of_units = units.influence(slopes)
    return estimate, others, slopes, (of_units * units.copies[None]) @ of_units.T


def _second_order_bias(figures: Callable[[Array], Array], units: Units) -> Array:
    """Half the trace of the Hessian in the units' counts, times their covariance. The Hessian is never formed."""
    share = safe_divide(units.copies, units.copies.sum())

    def bend(slot: Array) -> Array:
        direction = units.weights((indices_of(share) == slot) - share)

        def slope(weight: Array) -> Array:
            return jax.jvp(figures, (weight,), (direction,))[1]

        return jax.jvp(slope, (units.weights(units.copies),), (direction,))[1]

    bends = map_independent(bend, indices_of(share), at_once_on_cpu=_AT_ONCE)
    return units.copies @ jnp.where(units.copies[:, None] > 0, bends, 0) / 2


def _probed(found: "Influence", read: Statistic, options: dict[str, Any]) -> "Influence":
    """Without the errors of a figure that moves in steps as well as smoothly, as a median less a mean does."""
    is_usable = (found.status == Status.OK.value) | (found.status == Status.NOT_SMOOTH.value)
    if (probe := probes.probe_of(read.batch, read.function, read.traces, is_usable)) is None:
        return found
    start, tilts = probes.tilts_of(probe.data["weight"], are_counts=options["weighting"] == "counts")
    weights = np.vstack([probe.trial_weights, start, start - tilts, start + tilts])
    trials = probes.run(_influence, PLAN, probe.data, weights, traces=probe.traces, **options | {"with_bias": False})
    probe.check_use_of_weights(read.batch, found._estimate, trials._estimate[:3])
    figures, slopes = (x[4:].reshape(2, len(tilts), *x.shape[1:]) for x in (trials._estimate, trials._slopes))
    is_smooth = ~probes.moves_in_steps(tilts, figures, [slopes[0], trials._slopes[3:4], slopes[1]])
    if is_smooth.all():
        return found
    return found._replace(
        status=np.where(found.ok, np.int32(Status.NOT_SMOOTH), found.status)[()],
        covariance=known_only(found.covariance, is_smooth),
        _slopes=nan_unless(is_smooth[:, None], np.asarray(found._slopes)),
        _bias=nan_unless(is_smooth, found._bias),
    )


class Influence(Figures):
    """A statistic with its errors. ``estimate``, ``se`` and ``bias`` are shaped like its output.

    The batch's axes come in front of each array. ``values`` and ``pseudo_values`` have the rows last.

    Attributes:
        covariance: Of the figures as one vector, in the order of ``names``. As in R, it has no small-sample factor.
        n: The independent units: the clusters, the sampled rows, or the sum of the counts.
        length: The rows. Past that, ``values`` holds NaN.
    """

    n: Float[Numeric, "*batch"]
    length: Int[Numeric, "*batch"]
    _bias: Float[Numeric, "*batch figures"] | None
    _weighting: Weighting = eqx.field(static=True)
    _has_clusters: bool = eqx.field(static=True)
    _weight: Float[Numeric, "*batch rows"] = curve()
    _slopes: Float[Numeric, "*batch figures rows"] = curve()

    @property
    def values(self) -> Any:
        """About how far the estimate would fall without each row: R's dfbeta. With counts it is for one unit."""
        return with_last_axis(self._layout, self._values()[0])

    @property
    def pseudo_values(self) -> Any:
        """The estimate plus n times ``values``, where n counts the rows or their units. It is NaN at a weight of 0."""
        values, count = self._values()
        pseudo = self._estimate[..., None] + count.sum(axis=-1, keepdims=True) * values
        return with_last_axis(self._layout, nan_unless(count > 0, pseudo))

    @property
    def bias(self) -> Any:
        """The part of the bias that falls as 1 / n. Subtract it from the estimate."""
        if self._bias is None:
            raise AttributeError("The bias takes a second derivative for each row, so ask for it: bias=True.")
        return self._layout.tree(self._bias)

    def interval(self, *, level: float = 0.95, side: Side = "both") -> tuple[Any, Any]:
        """Wald's lower and upper bounds. For a ratio or a share, let the statistic give its log or its logit."""
        lower, upper = map(self._layout.tree, normal_bounds(self._estimate, self._se, level, side))
        return lower, upper

    def _values(self) -> tuple[Array, Array]:
        """With the units of each row."""
        xp = array_namespace(self.n)
        weight, slopes = xp.asarray(self._weight)[..., None, :], xp.asarray(self._slopes)
        used, total = weight > 0, functools.partial(xp.sum, axis=-1, keepdims=True)
        count = xp.where(used, weight if self._weighting == "counts" else xp.ones_like(weight), 0)
        mean = safe_divide(total(xp.where(used, weight * slopes, 0)), total(count))
        return (slopes * (1 if self._weighting == "counts" else weight) - mean) * used, count

    def _columns(self) -> dict[str, Any]:
        return super()._columns() | ({} if self._bias is None else {"bias": self._bias})

    def _headline(self) -> dict[str, Any]:
        return {"n": self.n, **super()._headline()}

    def _notes(self) -> list[str]:
        units = "clusters" if self._has_clusters else "units"
        few = f"With under {FEW_CLUSTERS} {units}, these errors tend to be too small."
        return [few] * bool(self.ok and self.n < FEW_CLUSTERS)
