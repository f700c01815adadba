"""The logs of the normal and the logistic tail. Each comes with its hazard, so no derivative costs a second pass."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array

from .elementary import log1p, polynomial
from .fusion import stored
from .tracing import in_usual_modes

Pair = tuple[Array, Array]

# Mills' ratio, the normal tail over its density, is the quotient of these from 0 to infinity, to within 5e-16.
# They were fitted by least squares in 60 digits.
_ABOVE = (
    *(1.0, 25.41125008486546, 319.28937741805487, 2556.2351444847523, 14235.483462435193, 56923.36453561135),
    *(163304.27910828183, 325128.2219349793, 411096.391310978, 256178.27080998223),
)
_BELOW = (
    *(1.0, 25.41125008486475, 320.28937741840383, 2581.646394510612, 14552.77284485755, 59428.77692701792),
    *(176911.19224888855, 377193.0301854214, 549052.0549634792, 491095.6160773607, 204400.68709246026),
)


@jax.custom_jvp
@jax.jit
def normal_tail(z: Array) -> Pair:
    """log(1 - Phi(z)), and the hazard."""
    size, log_density = jnp.abs(z), -(z**2 + math.log(2 * math.pi)) / 2
    near = jnp.minimum(size, 1e12 if z.dtype == jnp.float64 else 3e3)  # further out the ratio is 1 / z
    inverse_mills = polynomial(_BELOW, near) / polynomial(_ABOVE, near) + (size - near)
    density = jnp.exp(log_density)
    other_tail = density / inverse_mills
    logs = log1p(jnp.where(z < 0, -other_tail, inverse_mills - 1))
    return stored(
        (jnp.where(z < 0, logs, log_density - logs), jnp.where(z < 0, density / (1 - other_tail), inverse_mills))
    )


@jax.custom_jvp
@jax.jit
def logistic_tail(z: Array) -> Pair:
    """-log(1 + exp(z)), and the hazard."""
    odds = jnp.exp(-jnp.abs(z))
    return stored(-jnp.maximum(z, 0) - log1p(odds)), jnp.where(z < 0, odds, 1) / (1 + odds)


@normal_tail.defjvp
@in_usual_modes
def _normal_tail_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Pair, Pair]:
    (z,), (change,), (value, hazard) = primals, tangents, normal_tail(*primals)
    return (value, hazard), (-hazard * change, hazard * (hazard - z) * change)


@logistic_tail.defjvp
@in_usual_modes
def _logistic_tail_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Pair, Pair]:
    (change,), (value, hazard) = tangents, logistic_tail(*primals)
    return (value, hazard), (-hazard * change, hazard * (1 - hazard) * change)
