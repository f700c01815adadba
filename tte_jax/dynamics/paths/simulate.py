"""Ensembles of paths of a stochastic differential equation, summarised as they stream by."""

import math
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from ...engine.alerts import warn_of_failures
from ...engine.methods import as_points, lookup
from ...engine.programs import fingerprint
from ...engine.runner import map_members
from ...numerics.arrays import indices_of, nan_unless, safe_divide, safe_sqrt
from ...numerics.checks import PROBABILITY, one_of, whole_number
from ...numerics.curves import entry_at, first_time_when
from ...numerics.intervals import tail_probability
from ...numerics.precision import cast_floats, working_dtype
from ...numerics.tracing import in_usual_modes
from ...numerics.types import DType, Key, Numbers, Numeric, ScalarFunction, Setting
from ...results.chart import Chart, Series
from ...results.fields import curve
from ...results.result import Result, first_status
from ...results.status import Status
from ...results.table import Table
from ..recursions.hybrid import Hybrid
from .equation import equation_coefficients, for_each_member
from .stepping import Coefficients, Dynamics, Totals
from .stream import ONE_BY_ONE, Pilot, first_paths, stream_totals

_PILOT = 2048
# A quantile is read from counts at knots placed this many of the pilot's standard errors around it.
_KNOTS = np.array([-4.5, -2.5, -1.2, 0.0, 1.2, 2.5, 4.5])


@in_usual_modes
def simulate_paths(
    fit: Hybrid | None = None,
    *,
    key: Key,
    paths: int = 1000,
    times: Numbers | None = None,
    x0: Setting | None = None,
    rate: Numbers | None = None,
    sigma: Numbers | None = None,
    drift: ScalarFunction | None = None,
    diffusion: ScalarFunction | None = None,
    scheme: Literal["euler", "exact"] = "euler",
    jumps: Numbers | None = None,
    antithetic: bool = False,
    clip: bool = False,
    threshold: Setting | None = None,
    level: float | None = 0.95,
    keep: int = 20,
    dtype: DType | None = None,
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

    Examples:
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
    coefficients, shape, status, length = equation_coefficients(fit, times, x0, rate, sigma, jumps, key)
    coefficients = cast_floats(coefficients, dtype)
    if threshold is not None:
        threshold = cast_floats(for_each_member("threshold", threshold, fit, shape), dtype)
    user_code = fingerprint(dtype, (drift, 2), (diffusion, 2))
    dynamics = Dynamics(
        drift, diffusion, exact=scheme == "exact", antithetic=bool(antithetic), clip=bool(clip), fingerprint=user_code
    )
    # The first paths serve as a pilot, which tells the stream where to count for the quantiles.
    levels, ranks, pilot = None, None, 0
    if level is not None:
        levels = np.array([tail_probability(level), 0.5, 1 - tail_probability(level)])
        pilot = min(paths, max(_PILOT, math.ceil(40 / levels[0])))
        spread = np.sqrt(levels * (1 - levels) / pilot) * (pilot < paths)
        ranks = tuple(np.clip(levels[:, None] + spread[:, None] * _KNOTS, 0, 1).ravel().tolist())
    kept, knots = first_paths(coefficients, dynamics, Pilot(keep, pilot, ranks))

    totals = stream_totals(coefficients, knots if pilot < paths else None, threshold, dynamics, paths)
    data = {"coefficients": coefficients, "totals": totals, "knots": knots, "status": status, "length": length}
    data |= {"threshold": threshold, "kept": kept}
    cost = (coefficients.time.shape[-1] - 1) * (keep + 1)
    result = map_members(_finish, data, {"levels": levels}, shape, dtype=dtype, cost=cost, plan=ONE_BY_ONE)._trimmed()
    warn_of_failures(result)
    return result._made_from(fit, level)


def _finish(
    coefficients: Coefficients,
    totals: Totals,
    knots: Any,
    status: Array,
    length: Array,
    kept: Any,
    levels: Any,
    threshold: Any,
) -> "Paths":
    status = first_status((status != 0, status), (~jnp.isfinite(totals.squares).all(), Status.DIVERGED))
    lower = median = upper = None
    if knots is not None:
        knots = knots.reshape(-1, 3, len(_KNOTS))
        values = knots[..., len(_KNOTS) // 2]
        if totals.below is not None:
            shares = totals.below.reshape(knots.shape) / totals.count
            values = jax.vmap(jax.vmap(jnp.interp), (None, 0, 0))(levels, shares, knots)
        lower, median, upper = (jnp.append(coefficients.x0, row) for row in values.T)
    passed = None if threshold is None else jnp.append(coefficients.x0 == threshold, totals.passed / totals.count)
    std = safe_sqrt(jnp.append(0, safe_divide(totals.squares, totals.count - 1)))
    shown = (indices_of(coefficients.time) < length) & ((status == 0) | (status == Status.DIVERGED.value))
    curves: dict[str, Any] = {
        "time": coefficients.time,
        "mean": jnp.append(coefficients.x0, totals.mean),
        "std": std,
        "passed": passed,
    }
    return Paths(
        status=status,
        above_one=nan_unless(status == 0, totals.above_one / totals.count),
        length=length,
        **nan_unless(shown, curves | {"lower": lower, "median": median, "upper": upper}),
        **nan_unless(shown[None], kept),
    )


class Paths(Result):
    """Summaries of an ensemble at each of ``time``.

    Attributes:
        above_one: The share of paths that ever rose above 1.
        mean, std: Over all paths.
        lower, median, upper: Quantiles over all paths, or None with ``level=None``.
        passed: The share of paths that have reached the threshold so far, or None without one.
        paths, brownian: The first paths, and the Brownian motions that drove them.
    """

    above_one: Float[Numeric, "*batch"]
    length: Int[Numeric, "*batch"]
    time: Float[Numeric, "*batch times"] = curve()
    mean: Float[Numeric, "*batch times"] = curve()
    std: Float[Numeric, "*batch times"] = curve()
    lower: Float[Numeric, "*batch times"] | None = curve()
    median: Float[Numeric, "*batch times"] | None = curve()
    upper: Float[Numeric, "*batch times"] | None = curve()
    passed: Float[Numeric, "*batch times"] | None = curve()
    paths: Float[Numeric, "*batch keep times"] = curve()
    brownian: Float[Numeric, "*batch keep times"] = curve()

    _chart_kinds = ("paths",)

    @lookup(p=PROBABILITY, scans=True)
    def passage_time(self, p: Setting = 0.5) -> Numeric:
        """The first time by which a share ``p`` of the paths has reached the threshold, or NaN if there is none."""
        if self.passed is None:
            raise ValueError("passage_time needs an ensemble that was simulated with threshold=.")
        return first_time_when(self.time, self.passed >= as_points(p)[..., None])

    @lookup()
    def _last(self) -> dict[str, Numeric]:
        return {name: entry_at(values, self.length - 1) for name, values in self._rows(0.95).columns.items()}

    def _headline(self) -> dict[str, Any]:
        last = self._last()
        return {name: last[name] for name in self._rows(0.95).columns} | {"above_one": self.above_one}

    def _rows(self, level: float) -> Table:
        names = ("time", "mean", "std", "lower", "median", "upper", "passed")
        return Table({name: getattr(self, name) for name in names if getattr(self, name) is not None}, self.length)

    def _chart(self, kind: str, level: float) -> Chart:
        band = None if self.lower is None else (self.lower, self.upper)
        samples = [Series(self.time, path, style="faint", colour=7) for path in self.paths[:20]]
        mean = Series(self.time, self.mean, "mean" if band is None else "mean, and band of paths", band=band)
        return Chart("time", "value of the path", [*samples, mean])
