"""Simulated lifetimes, for studies and tests."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..engine.batch import Batch
from ..engine.programs import Plan
from ..numerics.arrays import safe_divide
from ..numerics.checks import NON_NEGATIVE, POSITIVE, Rule, one_of, whole_number
from ..numerics.precision import rounding_tolerance
from ..numerics.random import above_zero, as_key
from ..numerics.tracing import in_usual_modes
from ..numerics.types import DType, Key, Numbers
from ._families import FAMILIES, FamilyName


@in_usual_modes
def simulate_lifetimes(
    key: Key,
    n: int,
    *,
    family: FamilyName = "weibull",
    scale: Numbers = 1.0,
    shape: Numbers = 1.0,
    censoring_rate: Numbers = 0.0,
    end: Numbers = jnp.inf,
    max_entry: Numbers | None = None,
    resolution: Numbers | None = None,
    frailty: Numbers | None = None,
    batch: int | tuple[int, ...] = (),
    dtype: DType | None = None,
) -> dict[str, Any]:
    """Draw ``n`` units, as keyword arguments for any lifetimes estimator: ``kaplan_meier(**data)``.

    Args:
        family, scale, shape: The distribution, as in `parametric`.
        censoring_rate: The constant hazard of being censored, from entry on.
        end: Everyone still under observation is censored at this time.
        max_entry: Left truncation: units enter uniformly on (0, max_entry), given that they have survived.
        resolution: Ties: times are rounded up, and entries down, to multiples of this.
        frailty: Dispersion: each unit's hazard is multiplied by a gamma variable with mean 1 and this variance.
        batch: Leading axes of independent data sets. The other numbers may vary along them.

    Example:
        >>> simulate_lifetimes(0, 50, censoring_rate=0.5, batch=3)["time"].shape
        (3, 50)
    """
    one_of("family", family, FAMILIES)
    draws = Batch.of_shape(batch, dtype)
    draws.keys(key)
    draws.setting("scale", scale, POSITIVE)
    shapes = draws.setting("shape", shape, POSITIVE)
    if family == "exponential":
        draws.require_setting("shape", shapes, shapes == 1, "must be 1 for the exponential family")
    draws.setting("censoring_rate", censoring_rate, NON_NEGATIVE)
    ends = draws.setting("end", end, Rule(lambda x: x > 0, "must be positive"))
    if max_entry is not None:
        latest = draws.setting("max_entry", max_entry, NON_NEGATIVE)
        draws.require_setting("max_entry", latest, latest < ends, "must be before end")
    if resolution is not None:
        draws.setting("resolution", resolution, POSITIVE)
    if frailty is not None:
        draws.setting("frailty", frailty, NON_NEGATIVE)
    return draws.fit(_draw, Plan(cost=lambda _: n), n=whole_number("n", n), family=family)


def _draw(
    seed: Array,
    scale: Array,
    shape: Array,
    censoring_rate: Array,
    end: Array,
    n: int,
    family: str,
    max_entry: Any = None,
    resolution: Any = None,
    frailty: Any = None,
) -> dict[str, Any]:
    law, dtype = FAMILIES[family], scale.dtype
    keys = jax.random.split(as_key(seed), 3)
    life, wait = (-jnp.log(above_zero(jax.random.uniform(key, (n,), dtype))) for key in keys[:2])
    entry = hazard_at_entry = jnp.zeros(n, dtype)
    if max_entry is not None:
        entry = max_entry * jax.random.uniform(keys[2], (n,), dtype)
        entry = entry if resolution is None else jnp.floor(entry / resolution) * resolution
        hazard_at_entry = jnp.where(
            entry > 0, -law.log_survival(shape * jnp.log(jnp.where(entry > 0, entry, 1) / scale)), 0
        )
    hazard = hazard_at_entry + life
    if frailty is not None:
        # With the frailty integrated out, S = (1 + v H)^(-1 / v).
        hazard = jnp.where(
            frailty > 0,
            hazard_at_entry + (1 + frailty * hazard_at_entry) * safe_divide(jnp.expm1(frailty * life), frailty),
            hazard,
        )
    failure = scale * jnp.exp(law.at_hazard(hazard) / shape)
    censoring = jnp.minimum(entry + safe_divide(wait, censoring_rate, jnp.inf), end)
    time = jnp.minimum(failure, censoring)
    time = time if resolution is None else jnp.ceil(time / resolution * (1 - rounding_tolerance(time))) * resolution
    data = {"time": time, "event": failure <= censoring}
    return data if max_entry is None else data | {"entry": entry}
