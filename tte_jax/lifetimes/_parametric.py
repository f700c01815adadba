"""Maximum likelihood for log T = mu + sigma W. A family is the law of W; autodiff does the rest."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..engine.programs import Plan
from ..numerics.arrays import indices_of, nan_unless, safe_divide, safe_log, safe_sqrt
from ..numerics.checks import POSITIVE, one_of
from ..numerics.precision import by_precision, rounding_tolerance
from ..numerics.solve import maximize
from ..numerics.tracing import in_usual_modes
from ..numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ..results.result import first_status
from ..results.status import Status
from ._families import FAMILIES, Family, FamilyName
from ._likelihood import Sample, expand, expand_concave, finite_or_zero, least_eigenvalue, log_sample, row_weights
from ._parametric_fit import Parametric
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
) -> Parametric:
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
    plan = Plan(work="light", curve_length=lambda rows: rows)
    return records(time, event, entry, weight, by, dtype).fit(fit_parametric, plan, family=family)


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


def _longest_step(point: Array, direction: Array) -> Array:
    """A step may at most halve a, which must stay positive. It may triple it, so that a huge shape is soon reached."""
    halving = point[0] / jnp.maximum(-2 * direction[0], point[0])
    return jnp.minimum(halving, jnp.maximum(2 * point[0], 4) / jnp.abs(direction).max())


def _loglik(
    time: Array, event: Array, scale: Array, shape: Array, family: str, entry: Any = None, weight: Any = None
) -> Array:
    sample = log_sample(time, event, entry, weight)
    of_logs = expand(FAMILIES[family], jnp.stack([shape, shape * jnp.log(scale)]), sample).value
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
) -> Parametric:
    rows = _kept_rows(time, event, entry, weight)
    weight = row_weights(time, event, entry, weight)
    n, d = weight.sum(), jnp.sum(jnp.where(event > 0, weight, 0))
    if family == "exponential":
        optimum = _exponential(d, jnp.sum(weight * finite_or_zero(time - (0 if entry is None else entry))))
    else:
        optimum = _solve(FAMILIES[family], log_sample(time, event, entry, weight), d)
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
        status=status, n=n, n_events=d, last_time=last_time, family=family, **rows, **nan_unless(status == 0, estimates)
    )


def _kept_rows(time: Array, event: Array, entry: Array | None, weight: Array | None) -> dict[str, Any]:
    """The fields from which likelihood bounds are found later. No few sums could stand in for the rows."""
    is_row = time < jnp.inf
    columns = {"_time": time, "_event": is_row & (event > 0), "_entry": entry, "_weight": weight}
    return nan_unless(is_row, columns) | {"length": jnp.where(is_row, indices_of(time) + 1, 0).max()}


def _exponential(d: Array, exposure: Array) -> _Optimum:
    mu = safe_log(safe_divide(exposure, d))
    return _Optimum(
        status=first_status((exposure == 0, Status.NO_FINITE_MAXIMUM)),
        mu=mu,
        sigma=jnp.ones_like(d),
        covariance=jnp.diag(jnp.stack([safe_divide(1, d), jnp.zeros_like(d)])),
        loglik=-d * (mu + 1),
    )


def _solve(family: Family, sample: Sample, d: Array) -> _Optimum:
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
    standard = sample.standardised(centre, unit, per_failure)

    objective = functools.partial(expand if sample.entry is None else expand_concave, family)
    start = jnp.stack([jnp.full_like(d, 1.5), safe_log(standard.weight.sum())])
    point, converged = maximize(objective, start, standard, possible=possible, longest_step=_longest_step)
    (a, b), at_optimum = point, expand(family, point, standard)
    (aa, ab), (_, bb) = at_optimum.curvature
    inverse = safe_divide(jnp.array([[bb, -ab], [-ab, aa]]) * per_failure, aa * bb - ab**2)
    jacobian = jnp.array([[-unit * b / a**2, unit / a], [-1 / a, 0]])
    loglik = at_optimum.value / per_failure - d * jnp.log(unit) - jnp.sum(sample.failures * y)
    unbounded = ~possible
    if sample.entry is not None:
        # Late entry can open a ridge to infinity that the check above does not see. Along it the likelihood is flat.
        flat = least_eigenvalue(at_optimum.curvature) < by_precision(a, double=1e-9, single=1e-5)
        unbounded |= ~converged | flat
    return _Optimum(
        status=first_status((unbounded, Status.NO_FINITE_MAXIMUM), (~converged, Status.NOT_CONVERGED)),
        mu=centre + unit * b / a,
        sigma=unit / a,
        covariance=jacobian @ inverse @ jacobian.T,
        loglik=loglik,
    )
