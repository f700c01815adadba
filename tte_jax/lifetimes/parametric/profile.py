"""Profile-likelihood bounds for a lifetime distribution, with a higher-order correction.

With z = a y - b for the log time y, a value of S(t), of a quantile or of the shape is a line in the plane of (a, b).
Let r be the signed root of twice the log-likelihood that is lost on that line. It is too far from normal with few
failures, so we use r* = r + log(q / r) / r, where q is the score on the line, standardised and weighted by a
probability-matching prior. r* is then Laplace's approximation to that prior's posterior tail, as a normal score.

If units are withdrawn only at failures, the prior 1 / a^2 gives the exact conditional bounds. If nearly all are
censored at set times, the number of failures is Poisson and the shape is learnt from their times alone, and the
matching prior is sqrt(expected failures) / a. In between, we go by the share of units censored at set times.

Late entry hides the early failures that tell most of the shape, and a prior that grows as a falls would then swamp the
likelihood. So its power of a is scaled by the share of the information on the shape that is left.

No matching prior is known for failures between inspections, so they get r itself.
"""

import functools
from typing import Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from ...engine.platform import map_independent
from ...numerics.arrays import fill_nan, safe_divide, safe_log, safe_sqrt
from ...numerics.newton import Quadratic, maximize
from ...numerics.precision import by_precision, rounding_tolerance
from ...numerics.roots import secant_root
from ...numerics.types import Numeric
from ...survival.families import StandardLaw
from ...survival.likelihood import Sample, expand, expand_at_shape, expected_failures

Quantity = Literal["survival", "quantile", "shape"]

_LIMIT = 12.0
"""A bound beyond sinh of this, or 80,000 standard errors, is open."""
_MOST_CORRECTION = 1.75
"""An expansion that asks for more has broken down. With this, 95% bounds always hold the estimate."""


class Profile(eqx.Module):
    """A fit in its own standard units, where the maximum is at a = 1 and b = -centre."""

    sample: Sample
    """Its log times are z - centre, and its weights are per failure."""
    centre: Array
    """The mean z of the failures."""
    failures: Array
    at_set_times: Array
    """The share of units that were censored, other than at the last failure."""
    information_left: Array
    best: Quadratic
    ok: Array
    law: StandardLaw = eqx.field(static=True)
    is_shape_fixed: bool = eqx.field(static=True)

    @staticmethod
    def about(
        law: StandardLaw, sample: Sample, mu: Array, sigma: Array, ok: Numeric, *, is_shape_fixed: bool
    ) -> "Profile":
        failures = jnp.where(ok, sample.n_events, 1)
        last_failure = jnp.where(sample.failures > 0, sample.exit, -jnp.inf).max()
        is_apart = jnp.abs(sample.exit - last_failure) > rounding_tolerance(mu)
        censored = jnp.sum(jnp.where(is_apart, sample.weight - sample.failures, 0))
        centre = jnp.sum(sample.failed * (sample.failed_by - mu)) / (failures * sigma)
        standard = sample.standardised(mu + sigma * centre, sigma, jnp.where(ok, 1 / failures, 0))
        maximum = jnp.stack([jnp.ones_like(mu), -centre])
        best, left = expand(law, maximum, standard), jnp.ones_like(mu)
        if is_shape_fixed:
            best = expand_at_shape(law, maximum[1:], standard)
        elif sample.entry is not None:
            from_new = expand(law, maximum, standard._replace(entry=None))
            left = jnp.clip(safe_divide(_information_on_shape(best), _information_on_shape(from_new)), 0, 1)
        return Profile(
            sample=standard,
            centre=centre,
            failures=failures,
            at_set_times=safe_divide(censored, sample.weight.sum() + sample.failures_at_zero),
            information_left=left,
            best=best,
            ok=jnp.asarray(ok),
            law=law,
            is_shape_fixed=is_shape_fixed,
        )

    def bounds(self, quantity: Quantity, z: Array, critical: float) -> tuple[Array, Array]:
        """Bounds for each fitted ``z``: on the true z at that time, or on the fitted z at that true quantile.

        For the shape they are on log a. A bound that r* never reaches is infinite, as it can be with late entry.
        """
        scores = jnp.repeat(jnp.array([-critical, critical], z.dtype), z.size)
        found = map_independent(functools.partial(_bound, quantity, self), jnp.tile(z.ravel(), 2), scores)
        lower, upper = found.reshape(2, *z.shape)
        return lower, upper

    def log_prior_of_count(self, point: Array) -> Array:
        """The prior's factor sqrt(expected failures), as far as it applies, beside its value at the maximum."""
        here, best = (expected_failures(self.law, x, self.sample) for x in (point, jnp.append(1, -self.centre)))
        return self.at_set_times * safe_log(safe_divide(here, best)) / 2


def _information_on_shape(here: Quadratic) -> Array:
    (aa, ab), (_, bb) = here.curvature
    return aa - safe_divide(ab**2, bb)


class _BoundEquation(NamedTuple):
    profile: Profile
    z: Array
    error: Array
    """Wald's standard error of the quantity, which is the unit of the search."""
    score: Array
    """The r* to reach."""


def _bound(quantity: Quantity, profile: Profile, z: Array, score: Array) -> Array:
    error = _standard_error(quantity, profile, z)
    # With very many failures the loss of likelihood drowns in rounding, and Wald's bounds are right.
    is_wald = profile.failures > by_precision(z, double=1e8, single=1e4)
    root = secant_root(
        functools.partial(_excess, quantity),
        jnp.arcsinh(score),
        _BoundEquation(profile, z, error, score),
        limit=_LIMIT,
        possible=profile.ok & ~is_wald,
        tolerance=by_precision(z, double=1e-9, single=1e-3),
    )
    errors_away = jnp.where(is_wald, score, jnp.sinh(root.point))
    is_found = root.converged | is_wald
    if quantity == "shape" and profile.sample.entry is not None:
        # So near to 0 the hazards at entry and at exit cancel, and what stopped the search was rounding.
        is_found &= error * errors_away > jnp.log(by_precision(z, double=1e-6, single=1e-3))
    return jnp.where(is_found, z + error * errors_away, jnp.where(root.point < 0, -jnp.inf, jnp.inf))


def _standard_error(quantity: Quantity, profile: Profile, z: Array) -> Array:
    if profile.is_shape_fixed:
        return fill_nan(safe_sqrt(safe_divide(1, profile.failures * profile.best.curvature[0, 0], 1)), 1)
    (aa, ab), (_, bb) = profile.best.curvature
    x = z - profile.centre
    variance = bb if quantity == "shape" else bb * x**2 + 2 * ab * x + aa
    return fill_nan(safe_sqrt(safe_divide(variance, (aa * bb - ab**2) * profile.failures, 1)), 1)


def _excess(quantity: Quantity, position: Array, equation: _BoundEquation) -> Array:
    """How far r* is above its goal, at sinh(position) standard errors from the estimate."""
    # At the estimate itself the correction is 0 / 0, so r* is carried across a small gap by its slope of 1.
    gap, side = by_precision(position, double=3e-3, single=0.3), jnp.where(position < 0, -1, 1).astype(position.dtype)
    wanted = jnp.sinh(position)
    errors_away = jnp.where(jnp.abs(wanted) < gap, side * gap, wanted)
    shift = equation.error * errors_away
    if equation.profile.is_shape_fixed:
        r, q = _at_shape(equation.profile, -shift if quantity == "quantile" else shift)
    else:
        r, q = _on_line(quantity, equation.profile, equation.z, shift)
    if equation.profile.sample.upper is None:
        r += jnp.clip(jnp.log(q / r) / r, -_MOST_CORRECTION, _MOST_CORRECTION)
    return side * fill_nan(r, jnp.inf) + (wanted - errors_away) - equation.score


def _at_shape(profile: Profile, rise: Array) -> tuple[Array, Array]:
    """|r| and |q| where the shape is fixed, and every z is higher by ``rise``."""
    b = -(profile.centre + rise)[None]
    here, best = expand_at_shape(profile.law, b, profile.sample), profile.best
    r = jnp.sqrt(2 * profile.failures * (best.value - here.value))
    q = jnp.abs(here.gradient[0]) * jnp.sqrt(profile.failures / best.curvature[0, 0])
    return r, q * jnp.exp(-profile.log_prior_of_count(jnp.append(1, b)))


class _Line(NamedTuple):
    """The laws that give z = ``z`` at the standard log time ``x``. For the shape, those with log a = ``z``."""

    sample: Sample
    x: Array
    z: Array


def _point(quantity: Quantity, free: Array, line: _Line) -> Array:
    """(a, b) at a place on the line, which is log a, or for the shape b."""
    if quantity == "shape":
        return jnp.stack([jnp.exp(line.z), free[0]])
    return jnp.stack([jnp.exp(free[0]), jnp.exp(free[0]) * line.x - line.z])


def _direction(quantity: Quantity, point: Array, line: _Line) -> Array:
    """The derivative of `_point`."""
    return jnp.array([0, 1], point.dtype) if quantity == "shape" else point[0] * jnp.append(1, line.x)


def _on_line(quantity: Quantity, profile: Profile, z: Array, shift: Array) -> tuple[Array, Array]:
    """|r| and |q| for the value ``shift`` away from the estimate."""
    law, x = profile.law, z - profile.centre
    line = _Line(profile.sample, x + shift, z) if quantity == "quantile" else _Line(profile.sample, x, z + shift)

    def along(free: Array, line: _Line) -> Quadratic:
        point = _point(quantity, free, line)
        here, direction = expand(law, point, line.sample), _direction(quantity, point, line)
        # Late entry can bend the likelihood upwards, and the size of the bend still makes a fair step.
        return Quadratic(here.value, (here.gradient @ direction)[None], _bend(here, direction)[None, None])

    # Each start keeps z about as it was where the data say most, so that nothing overflows.
    if quantity == "shape":
        latest = jnp.where(line.sample.weight > 0, line.sample.exit, 0).max()
        start = jnp.maximum(jnp.expm1(shift), 0) * latest - profile.centre
    else:
        start = jnp.log(jnp.maximum(1 + line.x * (line.z - profile.centre), 0.1) / (1 + line.x**2))
    maximum = maximize(along, start[None], line, possible=profile.ok, scaling="parameters", max_steps=30)
    point = _point(quantity, maximum.point, line)
    here, direction = expand(law, point, line.sample), _direction(quantity, point, line)
    (aa, ab), (_, bb) = profile.best.curvature
    slope_squared = here.gradient @ here.gradient * _bend(here, direction) / (direction @ direction)
    power = (profile.at_set_times - 2) * profile.information_left
    log_prior = power * jnp.log(point[0]) + profile.log_prior_of_count(point)
    r = jnp.sqrt(2 * profile.failures * (profile.best.value - here.value))
    q = jnp.sqrt(profile.failures * slope_squared / (aa * bb - ab**2)) * jnp.exp(-log_prior)
    return jnp.where(maximum.converged, r, jnp.nan), q


def _bend(here: Quadratic, direction: Array) -> Array:
    return jnp.abs(direction @ here.curvature @ direction)
