"""Maximum likelihood for log T = mu + sigma W. A family is the law of W; autodiff does the rest."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..engine.methods import as_points, lookup
from ..engine.programs import Plan
from ..numerics.arrays import fill_nan, nan_unless, safe_divide, safe_log, safe_sqrt
from ..numerics.checks import NON_NEGATIVE, POSITIVE, PROBABILITY, one_of
from ..numerics.intervals import log_interval, normal_critical_value
from ..numerics.precision import by_precision, rounding_tolerance
from ..numerics.solve import Quadratic, maximize
from ..numerics.tracing import array_namespace, in_usual_modes
from ..numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ..results.chart import Chart, Series
from ..results.result import Result, first_status
from ..results.status import Status
from ._families import FAMILIES, Family, FamilyName
from ._records import records


@in_usual_modes
def parametric(
    time: Column,
    event: Codes | None = None,
    *,
    family: FamilyName = "weibull",
    entry: Column | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "Parametric":
    """Fit a lifetime distribution by maximum likelihood, with standard errors from the observed information.

    With z = shape * log(t / scale), S(t) is exp(-exp(z)) for ``"weibull"`` (and ``"exponential"``, with
    shape 1), 1 - Phi(z) for ``"lognormal"``, and 1 / (1 + exp(z)) for ``"loglogistic"``. The data arguments
    are those of `kaplan_meier`.

    Example:
        >>> fit = parametric([1, 2, 3, 4, 5, 6], [1, 1, 1, 1, 1, 0], weight=[1, 1, 1, 1, 1, 100])
        >>> round(float(fit.scale), 4), round(float(fit.shape), 4)
        (71.8322, 1.2155)
    """
    one_of("family", family, FAMILIES)
    return records(time, event, entry, weight, by, dtype).fit(fit_parametric, Plan(work="light"), family=family)


@in_usual_modes
def parametric_loglik(
    time: Column,
    event: Codes | None = None,
    *,
    scale: Setting,
    shape: Setting = 1.0,
    family: FamilyName = "weibull",
    entry: Column | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> Numeric:
    """The log-likelihood that `parametric` maximises, for each data set, at its ``scale`` and ``shape``."""
    one_of("family", family, FAMILIES)
    batch = records(time, event, entry, weight, by, dtype)
    batch.setting("scale", scale, POSITIVE)
    shapes = batch.setting("shape", shape, POSITIVE)
    if family == "exponential":
        batch.require_setting("shape", shapes, shapes == 1, "must be 1 for the exponential family")
    return batch.fit(_loglik, family=family)


class _Sample(NamedTuple):
    """Log times, and the weights of the rows that count. The others hold harmless values."""

    exit: Array
    weight: Array
    failures: Array
    entry: Array | None
    entry_weight: Array | None
    failures_at_zero: Array


def _row_weights(time: Array, event: Array, entry: Array | None, weight: Array | None) -> Array:
    """Weight 0 has a derivative in a row that holds valid data, and none in one that is only padding."""
    weight = jnp.ones_like(time) if weight is None else weight
    valid = (time >= 0) & ((event == 0) | (event == 1))
    if entry is not None:
        valid &= (entry >= 0) & (entry <= time)
    return jnp.where((time < jnp.inf) & (valid | (weight > 0)), weight, 0)


def _sample(time: Array, event: Array, entry: Array | None, weight: Array | None) -> _Sample:
    weight = _row_weights(time, event, entry, weight)
    at_zero = jnp.sum(jnp.where((time == 0) & (event > 0), weight, 0))
    weight = jnp.where(time > 0, weight, 0)
    log_exit, failures = safe_log(_finite(time)), jnp.where(event > 0, weight, 0)
    if entry is None:
        return _Sample(log_exit, weight, failures, None, None, at_zero)
    return _Sample(log_exit, weight, failures, safe_log(_finite(entry)), jnp.where(entry > 0, weight, 0), at_zero)


def _finite(x: Array) -> Array:
    return jnp.where(jnp.isfinite(x), x, 0)


def _expand(family: Family, point: Array, sample: _Sample) -> Quadratic:
    """The log-likelihood of the log times in (a, b), where z = a y - b. Without late entry it is concave."""
    a, b = point

    def sums(y: Array, weight: Array, term: Callable[[Array], Array]) -> Array:
        # Far out, exp(z) overflows, and a weight of 0 would turn that into NaN.
        z = jnp.where(weight > 0, a * y - b, jnp.minimum(a * y - b, by_precision(y, double=300, single=30)))
        ones = jnp.ones_like(z)
        (value, first), (_, second) = jax.jvp(lambda z: jax.jvp(term, (z,), (ones,)), (z,), (ones,))
        return jnp.stack([x.sum() for x in (value, first * y, first, second * y * y, second * y, second)])

    def at_exit(z: Array) -> Array:
        return sample.failures * family.log_hazard(z) + sample.weight * family.log_survival(z)

    total = sums(sample.exit, sample.weight, at_exit)
    if sample.entry is not None and (late := sample.entry_weight) is not None:
        total -= sums(sample.entry, late, lambda z: late * family.log_survival(z))
    value, first_y, first, second_yy, second_y, second = total
    d = sample.failures.sum()
    curvature = jnp.array([[d / a**2 - second_yy, second_y], [second_y, -second]])
    return Quadratic(value + d * jnp.log(a), jnp.stack([first_y + d / a, -first]), curvature)


def _least_eigenvalue(matrix: Array) -> Array:
    return (matrix[0, 0] + matrix[1, 1]) / 2 - jnp.hypot((matrix[0, 0] - matrix[1, 1]) / 2, matrix[0, 1])


def _expand_concave(family: Family, point: Array, sample: _Sample) -> Quadratic:
    """Late entry can bend the likelihood upwards. Mirroring that bend keeps Newton's steps uphill."""
    here = _expand(family, point, sample)
    shift = 2 * jnp.minimum(_least_eigenvalue(here.curvature), 0)
    return here._replace(curvature=here.curvature - shift * jnp.eye(2, dtype=point.dtype))


def _longest_step(point: Array, direction: Array) -> Array:
    """A step may at most halve a, which must stay positive. It may triple it, so that a huge shape is soon reached."""
    halving = point[0] / jnp.maximum(-2 * direction[0], point[0])
    return jnp.minimum(halving, jnp.maximum(2 * point[0], 4) / jnp.abs(direction).max())


def _loglik(
    time: Array, event: Array, scale: Array, shape: Array, family: str, entry: Any = None, weight: Any = None
) -> Array:
    sample = _sample(time, event, entry, weight)
    of_logs = _expand(FAMILIES[family], jnp.stack([shape, shape * jnp.log(scale)]), sample).value
    # The density at time 0 is finite and positive only where the hazard starts out constant.
    at_zero = jnp.where(shape == 1, -jnp.log(scale), jnp.where(shape < 1, jnp.inf, -jnp.inf))
    at_zero = jnp.where((sample.failures_at_zero > 0), -jnp.inf if family == "lognormal" else at_zero, 0)
    return of_logs - jnp.sum(sample.failures * sample.exit) + sample.failures_at_zero * at_zero


class _Optimum(NamedTuple):
    status: Array
    mu: Array
    sigma: Array
    covariance: Array
    """Of mu and log(sigma)."""
    loglik: Array


def fit_parametric(
    time: Array, event: Array, family: str, entry: Array | None = None, weight: Array | None = None
) -> "Parametric":
    weight = _row_weights(time, event, entry, weight)
    n, d = weight.sum(), jnp.sum(jnp.where(event > 0, weight, 0))
    if family == "exponential":
        optimum = _exponential(d, jnp.sum(weight * _finite(time - (0 if entry is None else entry))))
    else:
        optimum = _solve(FAMILIES[family], _sample(time, event, entry, weight), d)
    scale, shape = jnp.exp(optimum.mu), 1 / optimum.sigma
    representable = (scale > 0) & jnp.isfinite(scale * safe_sqrt(jnp.diagonal(optimum.covariance))).all()
    status = first_status(
        (n == 0, Status.NO_DATA),
        (d == 0, Status.NO_EVENTS),
        (optimum.status != 0, optimum.status),
        (~representable, Status.NO_FINITE_MAXIMUM),
    )
    estimates: dict[str, Any] = {
        "scale": scale,
        "shape": shape,
        "scale_se": scale * safe_sqrt(optimum.covariance[0, 0]),
        "shape_se": shape * safe_sqrt(optimum.covariance[1, 1]),
        "mu": optimum.mu,
        "sigma": optimum.sigma,
        "covariance": optimum.covariance,
        "loglik": optimum.loglik,
        "aic": 2 * (1 if family == "exponential" else 2) - 2 * optimum.loglik,
    }
    last_time = jnp.where(weight > 0, time, 0).max()
    return Parametric(
        status=status, n=n, n_events=d, last_time=last_time, family=family, **nan_unless(status == 0, estimates)
    )


def _exponential(d: Array, exposure: Array) -> _Optimum:
    mu = safe_log(safe_divide(exposure, d))
    return _Optimum(
        status=first_status((exposure == 0, Status.NO_FINITE_MAXIMUM)),
        mu=mu,
        sigma=jnp.ones_like(d),
        covariance=jnp.diag(jnp.stack([safe_divide(1, d), jnp.zeros_like(d)])),
        loglik=-d * (mu + 1),
    )


def _solve(family: Family, sample: _Sample, d: Array) -> _Optimum:
    y, used = sample.exit, sample.weight > 0
    frozen = jax.lax.stop_gradient(y)
    high = jnp.where(used, frozen, -jnp.inf).max()
    first_failure = jnp.where(sample.failures > 0, frozen, jnp.inf).min()
    possible = (first_failure < high - rounding_tolerance(y)) & (sample.failures_at_zero == 0)
    # Standard log times make the steps, and so the answer, the same in any unit of time. Censorings before
    # the first failure say little of the spread, so they have no part in the unit.
    unit = jnp.where(possible, (high - first_failure) / 4, 1)
    centre = jnp.where(possible, high - unit, 0)
    per_failure = jax.lax.stop_gradient(safe_divide(1, d, 1))
    standard = sample._replace(exit=(y - centre) / unit, weight=sample.weight * per_failure)
    standard = standard._replace(failures=sample.failures * per_failure)
    if sample.entry is not None and sample.entry_weight is not None:
        standard = standard._replace(
            entry=(sample.entry - centre) / unit, entry_weight=sample.entry_weight * per_failure
        )

    expand = functools.partial(_expand if sample.entry is None else _expand_concave, family)
    start = jnp.stack([jnp.full_like(d, 1.5), safe_log(standard.weight.sum())])
    point, converged = maximize(expand, start, standard, possible=possible, longest_step=_longest_step)
    (a, b), at_optimum = point, _expand(family, point, standard)
    (aa, ab), (_, bb) = at_optimum.curvature
    inverse = safe_divide(jnp.array([[bb, -ab], [-ab, aa]]) * per_failure, aa * bb - ab**2)
    jacobian = jnp.array([[-unit * b / a**2, unit / a], [-1 / a, 0]])
    loglik = at_optimum.value / per_failure - d * jnp.log(unit) - jnp.sum(sample.failures * y)
    unbounded = ~possible
    if sample.entry is not None:
        # Late entry can open a ridge to infinity that the check above does not see. Along it the likelihood is flat.
        flat = _least_eigenvalue(at_optimum.curvature) < by_precision(a, double=1e-9, single=1e-5)
        unbounded |= ~converged | flat
    return _Optimum(
        status=first_status((unbounded, Status.NO_FINITE_MAXIMUM), (~converged, Status.NOT_CONVERGED)),
        mu=centre + unit * b / a,
        sigma=unit / a,
        covariance=jacobian @ inverse @ jacobian.T,
        loglik=loglik,
    )


class Parametric(Result):
    """A fitted distribution.

    Attributes:
        scale, shape: With their standard errors ``scale_se`` and ``shape_se``. An exponential's rate is
            1 / scale.
        mu, sigma: The same fit as log T = mu + sigma W, as in R's survreg: log(scale) and 1 / shape.
        covariance: The covariance of mu and log(sigma).
    """

    n: Float[Numeric, "*batch"]
    n_events: Float[Numeric, "*batch"]
    last_time: Float[Numeric, "*batch"]
    scale: Float[Numeric, "*batch"]
    shape: Float[Numeric, "*batch"]
    scale_se: Float[Numeric, "*batch"]
    shape_se: Float[Numeric, "*batch"]
    mu: Float[Numeric, "*batch"]
    sigma: Float[Numeric, "*batch"]
    covariance: Float[Numeric, "*batch 2 2"]
    loglik: Float[Numeric, "*batch"]
    aic: Float[Numeric, "*batch"]
    family: str = eqx.field(static=True, kw_only=True)

    _chart_kinds = ("survival",)

    @lookup(t=NON_NEGATIVE)
    def survival(self, t: Setting) -> Numeric:
        """S(t)."""
        return self._survival(t, self._standard(t))

    @lookup(t=POSITIVE)
    def hazard(self, t: Setting) -> Numeric:
        """The hazard at ``t``."""
        log_hazard = FAMILIES[self.family].log_hazard(self._standard(t))
        return nan_unless(self.ok, array_namespace(t).exp(log_hazard) / (fill_nan(self.sigma, 1) * as_points(t)))

    @lookup(t=NON_NEGATIVE)
    def interval(self, t: Setting, *, level: float = 0.95) -> tuple[Numeric, Numeric]:
        """Pointwise bounds on S(t), normal on the scale of z."""
        z = self._standard(t)
        width = normal_critical_value(level) * safe_sqrt(self._log_time_variance(z)) / self.sigma
        return self._survival(t, z + width), self._survival(t, z - width)

    @lookup(p=PROBABILITY)
    def quantile(self, p: Setting) -> Numeric:
        """The time by which a share ``p`` has failed: ``quantile(0.1)`` is the B10 life."""
        return self._time_at(FAMILIES[self.family].quantile(p))

    @lookup(p=PROBABILITY)
    def quantile_interval(self, p: Setting, *, level: float = 0.95) -> tuple[Numeric, Numeric]:
        """Bounds on a quantile, normal on the log scale."""
        z = FAMILIES[self.family].quantile(p)
        return log_interval(self._time_at(z), self._log_time_variance(z), level)

    def _standard(self, t: Any) -> Array:
        return (safe_log(t) - fill_nan(self.mu)) / fill_nan(self.sigma, 1)

    def _time_at(self, z: Array) -> Array:
        return nan_unless(self.ok, array_namespace(z).exp(fill_nan(self.mu) + fill_nan(self.sigma, 1) * z))

    def _survival(self, t: Any, z: Array) -> Array:
        xp = array_namespace(z)
        return nan_unless(self.ok, xp.where(t > 0, xp.exp(FAMILIES[self.family].log_survival(z)), 1))

    def _log_time_variance(self, z: Array) -> Numeric:
        c, shift = self.covariance, self.sigma * z
        return c[..., 0, 0] + 2 * shift * c[..., 0, 1] + shift**2 * c[..., 1, 1]

    def _headline(self) -> dict[str, Any]:
        fitted = {name: getattr(self, name) for name in ("scale", "scale_se", "shape", "shape_se", "loglik")}
        return {"n": self.n, "events": self.n_events, "median": self.quantile(0.5), **fitted}

    def _chart(self, kind: str, level: float) -> Chart:
        t = np.linspace(0, self.last_time, 200)
        line = Series(t, self.survival(t), f"{self.family}, {level:.0%} band", band=self.interval(t, level=level))
        return Chart("time", "survival probability", [line])
