"""Maximum likelihood for log T = mu + sigma W. A family is the law of W; autodiff does the rest."""

import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtri
from jaxtyping import Array

from ..core.chart import Chart, Series
from ..core.checks import NON_NEGATIVE, POSITIVE, PROBABILITY, Numeric, one_of
from ..core.intervals import log_interval, normal_width
from ..core.methods import per_fit
from ..core.numerics import filled, log_or_zero, ratio, root
from ..core.precision import by_precision, rounding
from ..core.result import Result, first_status, only
from ..core.solve import Quadratic, maximize
from ..core.status import Status
from ._records import records

FamilyName = Literal["exponential", "weibull", "lognormal", "loglogistic"]


class Family(NamedTuple):
    log_survival: Callable[[Array], Array]
    log_hazard: Callable[[Array], Array]
    """Implied by ``log_survival``, but taking the log of its derivative would underflow in the tails."""
    at_hazard: Callable[[Array], Array]
    """The inverse of minus ``log_survival``."""

    def quantile(self, p: Array) -> Array:
        return self.at_hazard(-jnp.log1p(-p))


_EXTREME_VALUE = Family(lambda z: -jnp.exp(z), lambda z: z, jnp.log)
FAMILIES = {
    "exponential": _EXTREME_VALUE,
    "weibull": _EXTREME_VALUE,
    "lognormal": Family(
        lambda z: log_ndtr(-z, 8),
        lambda z: -(z**2 + float(np.log(2 * np.pi))) / 2 - log_ndtr(-z, 8),
        lambda h: jnp.where(h < 1, 1, -1) * ndtri(jnp.where(h < 1, -jnp.expm1(-h), jnp.exp(-h))),
    ),
    "loglogistic": Family(lambda z: jax.nn.log_sigmoid(-z), jax.nn.log_sigmoid, lambda h: h + jnp.log(-jnp.expm1(-h))),
}


def parametric(
    time: Any,
    event: Any = None,
    *,
    family: FamilyName = "weibull",
    entry: Any = None,
    weight: Any = None,
    by: Any = None,
    dtype: Any = None,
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
    return records(time, event, entry, weight, by, dtype).fit(fit_parametric, family=family)


def parametric_loglik(
    time: Any,
    event: Any = None,
    *,
    scale: Any,
    shape: Any = 1.0,
    family: FamilyName = "weibull",
    entry: Any = None,
    weight: Any = None,
    by: Any = None,
    dtype: Any = None,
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


def _sample(time: Array, event: Array, entry: Array | None, weight: Array | None) -> _Sample:
    weight = jnp.where(time < jnp.inf, jnp.ones_like(time) if weight is None else weight, 0)
    at_zero = jnp.sum(jnp.where((time == 0) & (event > 0), weight, 0))
    weight = jnp.where(time > 0, weight, 0)
    log_exit, failures = log_or_zero(jnp.where(weight > 0, time, 0)), jnp.where(event > 0, weight, 0)
    if entry is None:
        return _Sample(log_exit, weight, failures, None, None, at_zero)
    late = jnp.where(entry > 0, weight, 0)
    return _Sample(log_exit, weight, failures, log_or_zero(jnp.where(late > 0, entry, 0)), late, at_zero)


def _expand(family: Family, point: Array, sample: _Sample) -> Quadratic:
    """The log-likelihood of the log times in (a, b), where z = a y - b. Without late entry it is concave."""
    a, b = point

    def sums(y: Array, weight: Array, term: Callable[[Array], Array]) -> Array:
        z = jnp.where(weight > 0, a * y - b, 0)
        ones = jnp.ones_like(z)
        (value, slope), (_, bend) = jax.jvp(lambda z: jax.jvp(term, (z,), (ones,)), (z,), (ones,))
        return jnp.stack([x.sum() for x in (value, slope * y, slope, bend * y * y, bend * y, bend)])

    def at_exit(z: Array) -> Array:
        return sample.failures * family.log_hazard(z) + sample.weight * family.log_survival(z)

    total = sums(sample.exit, sample.weight, at_exit)
    if sample.entry is not None and (late := sample.entry_weight) is not None:
        total -= sums(sample.entry, late, lambda z: late * family.log_survival(z))
    value, slope_y, slope, bend_yy, bend_y, bend = total
    d = sample.failures.sum()
    curvature = jnp.array([[d / a**2 - bend_yy, bend_y], [bend_y, -bend]])
    return Quadratic(value + d * jnp.log(a), jnp.stack([slope_y + d / a, -slope]), curvature)


def _least_eigenvalue(matrix: Array) -> Array:
    return (matrix[0, 0] + matrix[1, 1]) / 2 - jnp.hypot((matrix[0, 0] - matrix[1, 1]) / 2, matrix[0, 1])


def _expand_concave(family: Family, point: Array, sample: _Sample) -> Quadratic:
    """Late entry can bend the likelihood upwards. Mirroring that bend keeps Newton's steps uphill."""
    here = _expand(family, point, sample)
    shift = 2 * jnp.minimum(_least_eigenvalue(here.curvature), 0)
    return here._replace(curvature=here.curvature - shift * jnp.eye(2, dtype=point.dtype))


def _reach(point: Array, direction: Array) -> Array:
    """A step may at most halve a, which must stay positive."""
    return point[0] / jnp.maximum(-2 * direction[0], point[0])


def _loglik(
    time: Array, event: Array, scale: Array, shape: Array, family: str, entry: Any = None, weight: Any = None
) -> Array:
    sample = _sample(time, event, entry, weight)
    of_logs = _expand(FAMILIES[family], jnp.stack([shape, shape * jnp.log(scale)]), sample).value
    # The density at time 0 is finite and positive only where the hazard starts out constant.
    at_zero = jnp.where(shape == 1, -jnp.log(scale), jnp.where(shape < 1, jnp.inf, -jnp.inf))
    at_zero = jnp.where((sample.failures_at_zero > 0), -jnp.inf if family == "lognormal" else at_zero, 0)
    return of_logs - jnp.sum(sample.failures * sample.exit) + sample.failures_at_zero * at_zero


def fit_parametric(time: Array, event: Array, family: str, entry: Any = None, weight: Any = None) -> "Parametric":
    weight = jnp.where(time < jnp.inf, jnp.ones_like(time) if weight is None else weight, 0)
    n, d = weight.sum(), jnp.sum(jnp.where(event > 0, weight, 0))
    last_time = jnp.where(weight > 0, time, 0).max()
    if family == "exponential":
        exposure = jnp.sum(weight * jnp.where(weight > 0, time - (0 if entry is None else entry), 0))
        mu, sigma = log_or_zero(ratio(exposure, d)), jnp.ones_like(d)
        covariance = jnp.diag(jnp.stack([ratio(1, d), jnp.zeros_like(d)]))
        loglik, problem = -d * (mu + 1), first_status((exposure == 0, Status.NO_FINITE_MAXIMUM))
    else:
        mu, sigma, covariance, loglik, problem = _solve(FAMILIES[family], _sample(time, event, entry, weight), d)
    status = first_status((n == 0, Status.NO_DATA), (d == 0, Status.NO_EVENTS), (True, problem))
    scale, shape = jnp.exp(mu), 1 / sigma
    errors = scale * root(covariance[0, 0]), shape * root(covariance[1, 1])
    aic = 2 * (1 if family == "exponential" else 2) - 2 * loglik
    estimates = only(status == 0, (scale, shape, *errors, mu, sigma, covariance, loglik, aic))
    return Parametric(status, n, d, last_time, *estimates, family=family)


def _solve(family: Family, sample: _Sample, d: Array) -> tuple[Array, Array, Array, Array, Array]:
    y, used = sample.exit, sample.weight > 0
    frozen = jax.lax.stop_gradient(y)
    low, high = jnp.where(used, frozen, jnp.inf).min(), jnp.where(used, frozen, -jnp.inf).max()
    first_failure = jnp.where(sample.failures > 0, frozen, jnp.inf).min()
    possible = (first_failure < high - rounding(y)) & (sample.failures_at_zero == 0)
    # Standard log times make the steps, and so the answer, the same in any unit of time.
    unit = jnp.where(possible, (high - low) / 4, 1)
    centre = jnp.where(possible, high - unit, 0)
    per_failure = jax.lax.stop_gradient(ratio(1, d, 1))
    standard = sample._replace(exit=(y - centre) / unit, weight=sample.weight * per_failure)
    standard = standard._replace(failures=sample.failures * per_failure)
    if sample.entry is not None and sample.entry_weight is not None:
        standard = standard._replace(
            entry=(sample.entry - centre) / unit, entry_weight=sample.entry_weight * per_failure
        )

    expand = functools.partial(_expand if sample.entry is None else _expand_concave, family)
    start = jnp.stack([jnp.full_like(d, 1.5), log_or_zero(standard.weight.sum())])
    point, converged = maximize(expand, start, standard, possible=possible, reach=_reach)
    (a, b), top = point, _expand(family, point, standard)
    (aa, ab), (_, bb) = top.curvature
    inverse = ratio(jnp.array([[bb, -ab], [-ab, aa]]) * per_failure, aa * bb - ab**2)
    jacobian = jnp.array([[-unit * b / a**2, unit / a], [-1 / a, 0]])
    loglik = top.value / per_failure - d * jnp.log(unit) - jnp.sum(sample.failures * y)
    unbounded = ~possible
    if sample.entry is not None:
        # Late entry can open a ridge to infinity that the check above does not see. Along it the likelihood is flat.
        flat = _least_eigenvalue(top.curvature) < by_precision(a, double=1e-9, single=1e-5)
        unbounded |= ~converged | flat
    problem = first_status((unbounded, Status.NO_FINITE_MAXIMUM), (~converged, Status.NOT_CONVERGED))
    return centre + unit * b / a, unit / a, jacobian @ inverse @ jacobian.T, loglik, problem


class Parametric(Result):
    """A fitted distribution.

    Attributes:
        scale, shape: With their standard errors ``scale_se`` and ``shape_se``. An exponential's rate is
            1 / scale.
        mu, sigma: The same fit as log T = mu + sigma W, as in R's survreg: log(scale) and 1 / shape.
        covariance: (..., 2, 2) The covariance of mu and log(sigma).
    """

    n: Numeric
    n_events: Numeric
    last_time: Numeric
    scale: Numeric
    shape: Numeric
    scale_se: Numeric
    shape_se: Numeric
    mu: Numeric
    sigma: Numeric
    covariance: Numeric
    loglik: Numeric
    aic: Numeric
    family: str = eqx.field(static=True, kw_only=True)

    _chart_kinds = ("survival",)

    @per_fit(t=NON_NEGATIVE)
    def survival(self, t: Any) -> Numeric:
        """S(t)."""
        return self._survival(t, self._standard(t))

    @per_fit(t=POSITIVE)
    def hazard(self, t: Any) -> Numeric:
        """The hazard at ``t``."""
        log_hazard = FAMILIES[self.family].log_hazard(self._standard(t))
        return only(self.ok, jnp.exp(log_hazard) / (filled(self.sigma, 1) * t))

    @per_fit(t=NON_NEGATIVE)
    def interval(self, t: Any, *, level: float = 0.95) -> tuple[Numeric, Numeric]:
        """Pointwise bounds on S(t), normal on the scale of z."""
        z = self._standard(t)
        width = normal_width(level) * root(self._log_time_variance(z)) / self.sigma
        return self._survival(t, z + width), self._survival(t, z - width)

    @per_fit(p=PROBABILITY)
    def quantile(self, p: Any) -> Numeric:
        """The time by which a share ``p`` has failed: ``quantile(0.1)`` is the B10 life."""
        return only(self.ok, jnp.exp(filled(self.mu) + filled(self.sigma, 1) * FAMILIES[self.family].quantile(p)))

    @per_fit(p=PROBABILITY)
    def quantile_interval(self, p: Any, *, level: float = 0.95) -> tuple[Numeric, Numeric]:
        """Bounds on a quantile, normal on the log scale."""
        return log_interval(self.quantile(p), self._log_time_variance(FAMILIES[self.family].quantile(p)), level)

    def _standard(self, t: Array) -> Array:
        return (log_or_zero(t) - filled(self.mu)) / filled(self.sigma, 1)

    def _survival(self, t: Array, z: Array) -> Array:
        return only(self.ok, jnp.where(t > 0, jnp.exp(FAMILIES[self.family].log_survival(z)), 1))

    def _log_time_variance(self, z: Array) -> Array:
        c, shift = self.covariance, self.sigma * z
        return c[0, 0] + 2 * shift * c[0, 1] + shift**2 * c[1, 1]

    def _headline(self) -> dict[str, Any]:
        fitted = {name: getattr(self, name) for name in ("scale", "scale_se", "shape", "shape_se", "loglik")}
        return {"n": self.n, "events": self.n_events, "median": self.quantile(0.5), **fitted}

    def _chart(self, kind: str, level: float) -> Chart:
        t = np.linspace(0, self.last_time, 200)
        line = Series(t, self.survival(t), f"{self.family}, {level:.0%} band", band=self.interval(t, level=level))
        return Chart("time", "survival probability", [line])
