"""Ensembles of paths of a stochastic differential equation, summarised as they stream by."""

import math
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.batch import cast, warn_of_failures
from ..core.batch import merge as with_batch_axes
from ..core.chart import Chart, Series
from ..core.checks import (
    FINITE,
    NON_NEGATIVE,
    PROBABILITY,
    Numeric,
    checked,
    is_traced,
    namespace,
    one_of,
    require,
    whole_number,
)
from ..core.intervals import tail_of
from ..core.methods import per_fit
from ..core.numerics import filled, index, prefix_sums, ratio, root
from ..core.precision import is_transformed, working_dtype
from ..core.programs import fingerprint
from ..core.random import seed_words
from ..core.result import Result, curve, first_status, only
from ..core.runner import Plan, map_members
from ..core.status import Status
from ._hybrid import Hybrid
from ._stepping import BLOCK, Course, Dynamics, Totals, merge, summarise, trace_paths

_SHARDS, _PILOT = 64, 2048
# A quantile is read from counts at knots placed this many of the pilot's standard errors around it.
_KNOTS = np.array([-4.5, -2.5, -1.2, 0.0, 1.2, 2.5, 4.5])
_ONE_BY_ONE = Plan(one_by_one=True)


def simulate_paths(
    fit: Hybrid | None = None,
    *,
    key: Any,
    paths: int = 1000,
    times: Any = None,
    x0: Any = None,
    rate: Any = None,
    sigma: Any = None,
    drift: Any = None,
    diffusion: Any = None,
    scheme: Literal["euler", "exact"] = "euler",
    jumps: Any = None,
    antithetic: bool = False,
    clip: bool = False,
    threshold: Any = None,
    level: float | None = 0.95,
    keep: int = 20,
    dtype: Any = None,
) -> "Paths":
    """Simulate dx = drift dt + diffusion dw by Euler-Maruyama (Appiah 2018, 5.3.17).

    Give the equation in one of three ways: a ``fit``; ``rate`` and ``sigma``; or ``drift`` and ``diffusion``.
    Memory does not grow with ``paths``.

    Args:
        fit: A `hybrid` or `llgmm` result, for dS = -hazard S dt + sigma S dw. An interval with no sigma has no noise.
        key: A JAX key or an integer. Path i is the same however many paths are asked for.
        times: The rising grid, from the start. For a fit it defaults to t0 and the failure times.
        x0: The start: by default 1, or the fit's S at the first time.
        rate, sigma: Constants of dx = -rate x dt + sigma x dw. Arrays of these or of ``x0`` make a batch.
        drift, diffusion: Functions of the scalars (t, x), which may be Equinox modules.
        scheme: ``"exact"`` takes the linear equation's exact solution over each step.
        jumps: Rows of (time, alpha, gamma): at that time of the grid, x becomes (1 - alpha) x + gamma.
        antithetic: Each odd path mirrors the noise of the one before it.
        clip: Keep x within [0, 1]. Otherwise ``above_one`` reports the share of paths that rise above 1.
        threshold: Record when paths first reach this value, at the times of the grid.
        level: The share of paths within the band. None skips the band and the median, which is faster.
        keep: How many whole paths to return.

    Example:
        >>> ensemble = simulate_paths(key=0, rate=1.0, sigma=0.2, times=np.linspace(0, 1, 101), scheme="exact")
        >>> round(float(ensemble.mean[-1]), 2)
        0.37
    """
    paths, keep = whole_number("paths", paths), min(whole_number("keep", keep, least=0), paths)
    if paths >= 2**31:
        raise ValueError(f"paths must be below 2**31, got {paths}.")
    given = [fit is not None, rate is not None or sigma is not None, drift is not None or diffusion is not None]
    if sum(given) != 1 or (given[2] and not (callable(drift) and callable(diffusion))):
        raise ValueError("Give exactly one of: a fit; rate and sigma; or the two functions drift and diffusion.")
    if one_of("scheme", scheme, ("euler", "exact")) == "exact" and given[2]:
        raise ValueError("scheme='exact' solves the linear equation: give a fit, or rate and sigma.")
    if fit is not None and (not isinstance(fit, Hybrid) or fit.discrete):
        raise ValueError(f"fit must come from hybrid (not discrete) or llgmm, got {type(fit).__name__}.")
    dtype = working_dtype(fit.s0.dtype if dtype is None and fit is not None else dtype)
    course, shape, status, length = _course(fit, times, x0, rate, sigma, jumps, key)
    course, threshold = cast(
        (course, None if threshold is None else checked("threshold", threshold, FINITE, ndim=0)), dtype
    )
    behaviour = fingerprint(dtype, (drift, 2), (diffusion, 2))
    dynamics = cast(Dynamics(drift, diffusion, scheme == "exact", bool(antithetic), bool(clip), behaviour), dtype)
    steps, xp = course.time.shape[-1] - 1, jnp if is_transformed() else np

    def run(kernel: Any, data: dict[str, Any], cost: int, **options: Any) -> Any:
        return map_members(kernel, data, options, dtype=dtype, cost=cost, plan=_ONE_BY_ONE)

    # The first paths serve as a pilot, which tells the stream where to count for the quantiles.
    levels = None if level is None else np.array([tail_of(level), 0.5, 1 - tail_of(level)])
    pilot = 0 if levels is None else min(paths, max(_PILOT, math.ceil(40 / levels[0])))
    traced = max(keep, pilot, 1)
    x, brownian = run(trace_paths, {"course": course}, traced * steps, dynamics=dynamics, count=traced)
    knots = None
    if levels is not None:
        spread = np.sqrt(levels * (1 - levels) / pilot) * (pilot < paths)
        ranks = np.clip(levels[:, None] + spread[:, None] * _KNOTS, 0, 1).ravel()
        knots = _quantiles(xp, xp.swapaxes(x[:, :pilot, 1:], 1, 2), ranks.astype(dtype))

    members, width = len(course.x0), min(BLOCK, -(-paths // 64) * 64)
    blocks = -(-paths // (width * max(1, _SHARDS // members)))
    shards = -(-paths // (width * blocks))
    data = {"course": course, "knots": knots if pilot < paths else None}
    data = jax.tree.map(lambda values: values[np.tile(np.arange(members), shards)], data)
    data["first"] = np.repeat(np.arange(shards, dtype=np.uint32) * np.uint32(width * blocks), members)
    options = {"stop": np.uint32(paths), "threshold": threshold, "dynamics": dynamics, "blocks": blocks, "width": width}
    parts = run(summarise, data, width * steps, **options)
    with np.errstate(all="ignore"):  # paths that diverge get a status
        totals = merge(xp, jax.tree.map(lambda values: values.reshape(shards, members, *values.shape[1:]), parts))
    data = {"course": course, "totals": totals, "knots": knots, "status": status, "length": length}
    data["kept"] = x[:, :keep], brownian[:, :keep]
    result = run(_finish, data, steps * (keep + 1), levels=cast(levels, dtype), threshold=threshold)
    result = with_batch_axes([(np.arange(members), result._trimmed())], shape)
    warn_of_failures(result)
    return result._replace(labels=None if fit is None else fit.labels)


def _course(
    fit: Hybrid | None, times: Any, x0: Any, rate: Any, sigma: Any, jumps: Any, key: Any
) -> tuple[Course, tuple[int, ...], Numeric, Numeric]:
    """Each data set's course with the batch on one axis, the batch's shape, and the statuses and grid lengths."""
    if times is None and (fit is None or jumps is not None):
        raise ValueError("times is needed, unless a fit without jumps supplies its failure times.")
    grid: Numeric = times
    if times is not None:
        grid = times = checked("times", times, FINITE, ndim=1)
        if len(times) < 2:
            raise ValueError(f"times must hold the start and at least one more time, got {len(times)}.")
        require("times", times, namespace(times).diff(times, prepend=-np.inf) > 0, "must rise strictly")
    start = checked("x0", 1.0 if x0 is None else x0, FINITE)
    if fit is None:
        rate = checked("rate", 0.0 if rate is None else rate, FINITE)[..., None]
        sigma = checked("sigma", 0.0 if sigma is None else sigma, NON_NEGATIVE)[..., None]
        status, length = np.int32(0), np.int32(len(grid))
    else:
        grid, own_start, rate, sigma, status, length = _coefficients(fit, times)
        start = own_start if x0 is None else start
    try:
        shape = np.broadcast_shapes(start.shape, rate.shape[:-1], sigma.shape[:-1])
    except ValueError:
        shapes = start.shape, rate.shape[:-1], sigma.shape[:-1]
        raise ValueError(f"x0, rate and sigma must share their batch axes, got {shapes}.") from None

    def flat(values: Any, *axes: int) -> Any:
        return namespace(values).broadcast_to(values, shape + axes).reshape(math.prod(shape), *axes)

    steps = grid.shape[-1] - 1
    kept_share, added = (None, None) if jumps is None else (flat(x, steps) for x in _jumps(times, jumps))
    seed = flat(seed_words(key, shape), 2)
    course = Course(flat(grid, steps + 1), flat(start), flat(rate, steps), flat(sigma, steps), kept_share, added, seed)
    return course, shape, flat(status), flat(length)


@per_fit(times=FINITE)
def _coefficients(fit: Hybrid, times: Any = None) -> tuple[Numeric, ...]:
    """The grid, the start, the mean hazard and sigma over each step, the status, and the length of the grid."""
    last = jnp.maximum(fit.length - 1, 0)
    edges = jnp.append(fit.t0, filled(fit.time, filled(fit.time[last], fit.t0)))
    hazard, variance = jnp.where(jnp.isfinite(fit.interval_hazard), fit.interval_hazard, 0), filled(fit.sigma) ** 2
    usable = (fit.length > 0) & ~jnp.isnan(fit.estimate[last])
    status = first_status((~usable, fit.status))
    if times is None:
        return edges, filled(fit.survival(fit.t0)), hazard, filled(fit.sigma), status, fit.length + 1

    def mean_over_steps(values: Array) -> Array:
        # Past the last failure, the last interval's value goes on.
        within = jnp.interp(times, edges, prefix_sums(values * jnp.diff(edges)))
        return jnp.diff(within + values[last] * jnp.maximum(times - edges[-1], 0)) / jnp.diff(times)

    start = filled(fit.survival(times[0]))
    return (times, start, mean_over_steps(hazard), root(mean_over_steps(variance)), status, jnp.int32(len(times)))


def _jumps(times: Numeric, jumps: Any) -> tuple[Numeric, Numeric]:
    jumps = checked("jumps", jumps, FINITE, ndim=2)
    if jumps.shape[1] != 3:
        raise ValueError(f"jumps must be rows of (time, alpha, gamma), got shape {jumps.shape}.")
    xp = namespace(times, jumps)
    hit = abs(times[None, 1:] - jumps[:, :1]) <= 1e-6 * xp.diff(times)[None]
    require("jump time", jumps[:, 0], hit.any(axis=1), "must be one of times, after the first")
    require("times", times, xp.append(True, hit.sum(axis=0) <= 1), "may each have one jump at most")
    alpha, gamma = (xp.where(hit, jumps[:, column, None], 0).sum(axis=0) for column in (1, 2))
    # Traced times cannot raise. A jump that missed the grid must not vanish, so it spoils the paths.
    return 1 - alpha, xp.where(hit.any(axis=1).all(), gamma, np.nan) if is_traced(hit) else gamma


def _quantiles(xp: Any, values: Numeric, ranks: np.ndarray) -> Numeric:
    ordered, position = xp.sort(values, axis=-1), ranks * (values.shape[-1] - 1)
    low, high = ordered[..., np.floor(position).astype(int)], ordered[..., np.ceil(position).astype(int)]
    with np.errstate(all="ignore"):
        return low + (high - low) * (position % 1)[None, None]


def _finish(
    course: Course, totals: Totals, knots: Any, status: Array, length: Array, kept: Any, levels: Any, threshold: Any
) -> "Paths":
    status = first_status((status != 0, status), (~jnp.isfinite(totals.squares).all(), Status.DIVERGED))
    lower = median = upper = None
    if knots is not None:
        knots = knots.reshape(-1, 3, len(_KNOTS))
        values = knots[..., len(_KNOTS) // 2]
        if totals.below is not None:
            shares = totals.below.reshape(knots.shape) / totals.count
            values = jax.vmap(jax.vmap(jnp.interp), (None, 0, 0))(levels, shares, knots)
        lower, median, upper = (jnp.append(course.x0, row) for row in values.T)
    passed = None if threshold is None else jnp.append(course.x0 == threshold, totals.passed / totals.count)
    std = root(jnp.append(0, ratio(totals.squares, totals.count - 1)))
    shown = (index(course.time) < length) & ((status == 0) | (status == Status.DIVERGED.value))
    curves = only(shown, (course.time, jnp.append(course.x0, totals.mean), std, lower, median, upper, passed))
    return Paths(status, only(status == 0, totals.above_one / totals.count), length, *curves, *only(shown[None], kept))


class Paths(Result):
    """Summaries of an ensemble at each of ``time``.

    Attributes:
        above_one: The share of paths that ever rose above 1.
        mean, std: Over all paths.
        lower, median, upper: Quantiles over all paths, or None with ``level=None``.
        passed: The share of paths that have reached the threshold so far, or None without one.
        paths, brownian: (..., keep, times) The first paths, and the Brownian motions that drove them.
    """

    above_one: Numeric
    length: Numeric
    time: Numeric = curve()
    mean: Numeric = curve()
    std: Numeric = curve()
    lower: Numeric = curve()
    median: Numeric = curve()
    upper: Numeric = curve()
    passed: Numeric = curve()
    paths: Numeric = curve()
    brownian: Numeric = curve()

    _chart_kinds = ("paths",)

    @per_fit(p=PROBABILITY)
    def passage_time(self, p: Any = 0.5) -> Numeric:
        """The first time by which a share ``p`` of the paths has reached the threshold, or NaN if there is none."""
        if self.passed is None:
            raise ValueError("passage_time needs an ensemble that was simulated with threshold=.")
        first = jnp.vectorize(lambda p: jnp.argmax(self.passed >= p))(p)
        return only(self.passed[first] >= p, self.time[first])

    @per_fit()
    def _last(self) -> dict[str, Numeric]:
        return {name: values[self.length - 1] for name, values in self._rows().items()}

    def _headline(self) -> dict[str, Any]:
        last = self._last()
        return {name: last[name] for name in self._rows()} | {"above_one": self.above_one}

    def _rows(self) -> dict[str, Any]:
        names = ("time", "mean", "std", "lower", "median", "upper", "passed")
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    def _chart(self, kind: str, level: float) -> Chart:
        band = None if self.lower is None else (self.lower, self.upper)
        samples = [Series(self.time, path, style="faint", colour=7) for path in self.paths[:20]]
        mean = Series(self.time, self.mean, "mean" if band is None else "mean, and band of paths", band=band)
        return Chart("time", "value of the path", [*samples, mean])
