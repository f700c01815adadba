"""Simulated lifetimes, for studies and tests."""

from typing import Any, Literal

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..engine.alerts import warn_if_differentiated
from ..engine.batch import Batch
from ..engine.platform import uniform
from ..engine.programs import Plan
from ..engine.reading.columns import as_numeric
from ..numerics.arrays import safe_divide
from ..numerics.checks import FINITE, NON_NEGATIVE, POSITIVE, Rule, one_of, whole_number
from ..numerics.elementary import log
from ..numerics.precision import rounding_tolerance
from ..numerics.random import above_zero, as_key
from ..numerics.tracing import in_usual_modes, is_off_host
from ..numerics.types import Column, DType, Key, Numbers
from ..survival.families import Family, family_of
from ..survival.family_arguments import add_shape, known_shapes, read_family
from ..survival.laws import law_of

_COVARIATES = 2**32 - 1
"""A counter that no row's entry time is drawn from."""


@in_usual_modes
def simulate_lifetimes(
    key: Key,
    n: int,
    *,
    family: str | Family = "weibull",
    scale: Numbers = 1.0,
    shape: Numbers = 1.0,
    censoring_rate: Numbers = 0.0,
    end: Numbers = jnp.inf,
    max_entry: Numbers | None = None,
    resolution: Numbers | None = None,
    frailty: Numbers | None = None,
    coef: Numbers | None = None,
    covariates: Column | None = None,
    effect: Literal["hazard", "time"] = "hazard",
    batch: int | tuple[int, ...] = (),
    dtype: DType | None = None,
) -> dict[str, Any]:
    """Draw ``n`` units, as keyword arguments for any lifetimes estimator: ``kaplan_meier(**data)``.

    A derivative holds fixed who fails, and in what order. Where the settings can change that, it is not the derivative
    of a mean over draws, and it warns.

    Args:
        family, scale, shape: The distribution, as in `parametric`.
        censoring_rate: The constant hazard of being censored, from entry on.
        end: Everyone still under observation is censored at this time.
        max_entry: Left truncation: units enter uniformly on (0, max_entry), given that they have survived.
        resolution: Ties: times are rounded up, and entries down, to multiples of this.
        frailty: Dispersion: each unit's hazard is multiplied by a gamma variable with mean 1 and this variance.
        coef: A coefficient for each covariate. The result then has ``covariates`` too, for `cox` or `aft`.
        covariates: Numbers of shape (n, covariates). By default they are drawn as independent standard normals.
        effect: What exp(covariates . coef) multiplies: the hazard, as in `cox`, or the lifetime, as in `aft`.
        batch: Leading axes of independent data sets. The other numbers may vary along them.

    Examples:
        >>> simulate_lifetimes(0, 50, censoring_rate=0.5, batch=3)["time"].shape
        (3, 50)
    """
    draws = Batch.of_shape(batch, dtype)
    family = read_family(family, draws.dtype)
    draws.keys(key)
    draws.setting("scale", scale, POSITIVE)
    add_shape(draws, shape, family, needs_all=True)
    rates = draws.setting("censoring_rate", censoring_rate, NON_NEGATIVE)
    ends = draws.setting("end", end, Rule(lambda x: x > 0, "must be positive"))
    if max_entry is not None:
        latest = draws.setting("max_entry", max_entry, NON_NEGATIVE)
        draws.require_setting("max_entry", latest, latest < ends, "must be before end")
    if resolution is not None:
        draws.setting("resolution", resolution, POSITIVE)
    if frailty is not None:
        draws.setting("frailty", frailty, NON_NEGATIVE)
    n, effect = whole_number("n", n), one_of("effect", effect, ("hazard", "time"))
    columns = _add_covariates(draws, coef, covariates, n)
    may_censor = any(map(is_off_host, (rates, ends))) or (rates > 0).any() or (ends < jnp.inf).any()
    if may_censor or columns or max_entry is not None or resolution is not None:
        settings = scale, shape, censoring_rate, end, max_entry, resolution, frailty, coef, covariates
        warn_if_differentiated("simulate_lifetimes", "who fails, and in what order", *settings)
    return draws.fit(_draw, Plan(cost=lambda _: n * max(columns, 1)), n=n, family=family, effect=effect)


def _add_covariates(draws: Batch, coef: Any, covariates: Any, n: int) -> int:
    """Returns how many there are."""
    if coef is None:
        if covariates is not None:
            raise ValueError("covariates needs coef, a coefficient for each of its columns.")
        return 0
    count = draws.setting("coef", coef, FINITE, axes=1).shape[-1]
    if covariates is not None:
        values = as_numeric("covariates", covariates)
        values = values[:, None] if values.ndim == 1 else values
        if values.shape[-2:] != (n, count):
            raise ValueError(f"covariates must have shape (..., {n}, {count}) for n and coef, got {values.shape}.")
        draws.setting("covariates", values, FINITE, axes=2)
    return count


def _draw(
    seed: Array,
    scale: Array,
    censoring_rate: Array,
    end: Array,
    n: int,
    family: str | Family,
    effect: str,
    max_entry: Any = None,
    resolution: Any = None,
    frailty: Any = None,
    coef: Any = None,
    covariates: Any = None,
    **shapes: Array,
) -> dict[str, Any]:
    law, dtype = law_of(family, known_shapes(family_of(family), shapes)), scale.dtype
    keys = jax.random.split(as_key(seed), 3)
    life, wait = (-log(above_zero(uniform(key, n, dtype))) for key in keys[:2])
    risk = 1.0
    if coef is not None:
        if covariates is None:  # from a key of their own, so that the other draws stay as they are without them
            covariates = jax.random.normal(jax.random.fold_in(keys[2], _COVARIATES), (n, len(coef)), dtype)
        ratio = jnp.exp(covariates @ coef)
        risk, scale = (ratio, scale) if effect == "hazard" else (risk, scale * ratio)
    entry = hazard_at_entry = jnp.zeros(n, dtype)
    if max_entry is not None:
        entry = max_entry * uniform(keys[2], n, dtype)
        entry = entry if resolution is None else jnp.floor(entry / resolution) * resolution
        hazard_at_entry = risk * jnp.where(
            entry > 0, law.cumulative_hazard(jnp.log(jnp.where(entry > 0, entry, 1) / scale)), 0
        )
    hazard = hazard_at_entry + life
    if frailty is not None:
        # With the frailty integrated out, S = (1 + v H)^(-1 / v).
        hazard = jnp.where(
            frailty > 0,
            hazard_at_entry + (1 + frailty * hazard_at_entry) * safe_divide(jnp.expm1(frailty * life), frailty),
            hazard,
        )
    failure = scale * jnp.exp(law.at_hazard(hazard / risk))
    censoring = jnp.minimum(entry + safe_divide(wait, censoring_rate, jnp.inf), end)
    time = jnp.minimum(failure, censoring)
    time = time if resolution is None else jnp.ceil(time / resolution * (1 - rounding_tolerance(time))) * resolution
    data = {"time": time, "event": failure <= censoring} | ({} if coef is None else {"covariates": covariates})
    return data if max_entry is None else data | {"entry": entry}
