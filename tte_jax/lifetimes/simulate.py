"""Simulated lifetimes, for studies and tests."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from ..engine.alerts import warn_if_differentiated
from ..engine.batch import Batch
from ..engine.platform import uniform
from ..engine.programs import Plan
from ..engine.reading.columns import as_numeric
from ..numerics.arrays import safe_divide
from ..numerics.checks import FINITE, NON_NEGATIVE, POSITIVE, Rule, one_of
from ..numerics.elementary import log
from ..numerics.precision import rounding_tolerance
from ..numerics.random import above_zero, as_key, draw_gamma
from ..numerics.tracing import in_usual_modes, is_off_host
from ..numerics.types import Column, DType, Key, Numbers
from ..survival.families import Family, family_of
from ..survival.family_arguments import add_shape, known_shapes, read_family
from ..survival.laws import Law, law_of
from .sizes import is_unit, read_size

_UNUSED = 2**32 - 1
"""No row is drawn from this counter or those just below it, so they give further keys."""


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
    causes: Sequence[Mapping[str, Any]] | None = None,
    batch: int | tuple[int, ...] = (),
    dtype: DType | None = None,
) -> dict[str, Any]:
    """Draw ``n`` units, as keyword arguments for any lifetimes estimator: ``kaplan_meier(**data)``.

    A derivative holds fixed who fails, and in what order. Where the settings can change that, it is not the derivative
    of a mean over draws, and it warns.

    Args:
        family, scale, shape: The distribution, as in `parametric`. A normal life below 0 is 0. A unit that never
            fails, as under a negative Gompertz shape, has an infinite time unless it is censored.
        censoring_rate: The constant hazard of being censored, from entry on.
        end: Everyone still under observation is censored at this time.
        max_entry: Left truncation: units enter uniformly on (0, max_entry), given that they have survived.
        resolution: Ties: times are rounded up, and entries down, to multiples of this.
        frailty: Dispersion: each unit's hazard is multiplied by a gamma variable with mean 1 and this variance.
        coef: A coefficient for each covariate. The result then has ``covariates`` too, for `cox` or `aft`.
        covariates: Numbers of shape (n, covariates). By default they are drawn as independent standard normals.
        effect: What exp(covariates . coef) multiplies: the hazard, as in `cox`, or the lifetime, as in `aft`.
        causes: For competing risks, a dict for each cause with its own ``family``, ``scale``, ``shape`` or ``coef``.
            What it leaves out is taken from the arguments above. The first to strike ends a life, and a frailty is
            shared by all. The result has ``cause`` in place of ``event``, as `aalen_johansen` takes it.
        batch: Leading axes of independent data sets. The other numbers may vary along them.

    Examples:
        >>> simulate_lifetimes(0, 50, censoring_rate=0.5, batch=3)["time"].shape
        (3, 50)
    """
    draws = Batch.of_shape(batch, dtype)
    draws.keys(key)
    rows, usual = read_size(draws, n), {"family": family, "scale": scale, "shape": shape, "coef": coef}
    each = [usual] if causes is None else [usual | own for own in _read_causes(causes)]
    models = tuple(_add_cause(draws, own, None if causes is None else number) for number, own in enumerate(each))
    rates = draws.setting("censoring_rate", censoring_rate, NON_NEGATIVE)
    ends = draws.setting("end", end, Rule(lambda x: x > 0, "must be positive"))
    if max_entry is not None:
        latest = draws.setting("max_entry", max_entry, NON_NEGATIVE)
        draws.require_setting("max_entry", latest, latest < ends, "must be before end")
    if resolution is not None:
        draws.setting("resolution", resolution, POSITIVE)
    if frailty is not None:
        draws.setting("frailty", frailty, NON_NEGATIVE)
    effect, columns = one_of("effect", effect, ("hazard", "time")), _add_covariates(draws, models, covariates, rows)
    may_censor = any(map(is_off_host, (rates, ends))) or (rates > 0).any() or (ends < jnp.inf).any()
    if may_censor or columns or len(each) > 1 or max_entry is not None or resolution is not None:
        settings = each, censoring_rate, end, max_entry, resolution, frailty, covariates
        warn_if_differentiated("simulate_lifetimes", "who fails, and in what order", *settings)
    plan = Plan(cost=lambda _: rows * max(columns, 1))
    return draws.fit(_draw, plan, rows=rows, columns=columns, causes=models, effect=effect)


@dataclass(frozen=True)
class _Cause:
    family: str | Family
    number: int | None
    """None if lives can end in only one way."""

    def setting(self, name: str) -> str:
        """What the user and the kernel call one of its numbers."""
        return name if self.number is None else f"causes[{self.number}][{name!r}]"


def _read_causes(causes: Any) -> list[dict[str, Any]]:
    if not isinstance(causes, Sequence) or not causes or not all(isinstance(own, Mapping) for own in causes):
        raise ValueError(f"causes must be a list of dicts, such as [{{'scale': 2}}, {{'shape': 3}}], got {causes!r}.")
    for number, own in enumerate(causes):
        for name in own:
            one_of(f"A key of causes[{number}]", name, ("family", "scale", "shape", "coef"))
    return list(map(dict, causes))


def _add_cause(draws: Batch, given: dict[str, Any], number: int | None) -> _Cause:
    cause = _Cause(read_family(given["family"], draws.dtype, needs_scale="simulate_lifetimes"), number)
    draws.setting(cause.setting("scale"), given["scale"], POSITIVE)
    add_shape(draws, given["shape"], cause.family, needs_all=True, name=cause.setting("shape"))
    if given["coef"] is not None:
        draws.setting(cause.setting("coef"), given["coef"], FINITE, axes=1)
    return cause


def _add_covariates(draws: Batch, causes: Sequence[_Cause], covariates: Any, n: int) -> int:
    """Returns how many there are."""
    counts = {coef.shape[-1] for cause in causes if (coef := draws.values_of(cause.setting("coef"))) is not None}
    if not counts:
        if covariates is not None:
            raise ValueError("covariates needs coef, a coefficient for each of its columns.")
        return 0
    if len(counts) > 1:
        raise ValueError(f"The causes share their covariates, but have {sorted(counts)} values of coef.")
    count = counts.pop()
    if covariates is not None:
        values = as_numeric("covariates", covariates)
        values = values[:, None] if values.ndim == 1 else values
        if values.shape[-2:] != (n, count):
            raise ValueError(f"covariates must have shape (..., {n}, {count}) for n and coef, got {values.shape}.")
        draws.setting("covariates", values, FINITE, axes=2)
    return count


class _Hazard(NamedTuple):
    """One cause's cumulative hazard for each unit: ``risk`` times the law's, at a time over ``scale``."""

    law: Law
    scale: Array
    risk: Array | float

    @staticmethod
    def of(cause: _Cause, settings: dict[str, Array], covariates: Any, effect: str) -> "_Hazard":
        law = law_of(cause.family, known_shapes(family_of(cause.family), settings, cause.setting("shape")))
        scale, coef = settings[cause.setting("scale")], settings.get(cause.setting("coef"))
        if coef is None:
            return _Hazard(law, scale, 1.0)
        ratio = jnp.exp(covariates @ coef)
        return _Hazard(law, scale, ratio) if effect == "hazard" else _Hazard(law, scale * ratio, 1.0)

    def at(self, time: Array) -> Array:
        logs = jnp.log(jnp.where(time > 0, time, 1) / self.scale)
        return self.risk * jnp.where(time > 0, self.law.cumulative_hazard(logs), 0)

    def time_at(self, hazard: Array) -> Array:
        return self.scale * jnp.exp(self.law.at_hazard(hazard / self.risk))


def _draw(
    seed: Array,
    censoring_rate: Array,
    end: Array,
    rows: int,
    columns: int,
    causes: tuple[_Cause, ...],
    effect: str,
    max_entry: Any = None,
    resolution: Any = None,
    frailty: Any = None,
    covariates: Any = None,
    units: Any = None,
    **settings: Array,
) -> dict[str, Any]:
    dtype, (of_life, of_wait, of_entry) = end.dtype, jax.random.split(as_key(seed), 3)
    others = [jax.random.fold_in(of_life, _UNUSED - number) for number in range(1, len(causes))]
    wait, *lives = (-log(above_zero(uniform(key, rows, dtype))) for key in (of_wait, of_life, *others))
    if columns and covariates is None:  # from a key of their own, so that the other draws stay as they are without them
        covariates = jax.random.normal(jax.random.fold_in(of_entry, _UNUSED), (rows, columns), dtype)
    hazards = [_Hazard.of(cause, settings, covariates, effect) for cause in causes]
    entry = jnp.zeros(rows, dtype)
    if max_entry is not None:
        entry = max_entry * uniform(of_entry, rows, dtype)
        entry = entry if resolution is None else jnp.floor(entry / resolution) * resolution
    at_entry = [entry if max_entry is None else hazard.at(entry) for hazard in hazards]
    if frailty is not None:
        lives = _with_frailty(jax.random.fold_in(of_life, _UNUSED), lives, sum(at_entry[1:], at_entry[0]), frailty)
    failures = [hazard.time_at(so_far + life) for hazard, so_far, life in zip(hazards, at_entry, lives, strict=True)]
    failure = functools.reduce(jnp.minimum, failures)
    censoring = jnp.minimum(entry + safe_divide(wait, censoring_rate, jnp.inf), end)
    time, failed = jnp.minimum(failure, censoring), (failure <= censoring) & (failure < jnp.inf)
    time = time if resolution is None else jnp.ceil(time / resolution * (1 - rounding_tolerance(time))) * resolution
    data = {"time": time, "event": failed} | ({} if max_entry is None else {"entry": entry})
    if causes[0].number is not None:
        data["cause"] = jnp.where(data.pop("event"), jnp.argmin(jnp.stack(failures), axis=0).astype(jnp.int32) + 1, 0)
    if units is not None:
        data = {name: jnp.where(is_unit(rows, units), x, jnp.zeros_like(x)) for name, x in data.items()}
    return data | ({"covariates": covariates} if columns else {})


def _with_frailty(key: Array, lives: list[Array], at_entry: Array, variance: Array) -> list[Array]:
    """How much of each cause's hazard a unit bears after entry. Those that got so far have a mean frailty below 1."""
    hardiness = 1 + variance * at_entry
    if len(lives) == 1:
        # With the frailty integrated out, S = (1 + v H)^(-1 / v).
        return [jnp.where(variance > 0, hardiness * safe_divide(jnp.expm1(variance * lives[0]), variance), lives[0])]
    shared = draw_gamma(key, 1 / hardiness, variance / hardiness)
    return [life / shared for life in lives]
