"""Settings for failures among the units in service, replacement, accelerated tests and delayed fixes."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammainc

import tte_jax as tte

from .coverage import Bounds, Case, Setting, Target, one_point_each

AGES, SHAPE = np.linspace(0.1, 1, 400), 1.5
SEPARATE, POOLED = 5, 20
IN_SERVICE = Target(0.92, most=0.98)


def _scale_for(failures):
    """That at which so many of the units have failed by their ages. Newton's steps are in the log hazard at age 1."""
    level = jnp.log(failures / np.sum(AGES**SHAPE))
    for _ in range(4):
        hazards = jnp.exp(level) * AGES**SHAPE
        level -= (jnp.sum(-jnp.expm1(-hazards)) - failures) / jnp.sum(hazards * jnp.exp(-hazards))
    return jnp.exp(-level / SHAPE)


def _forecast_of(fit, life, horizon):
    """The `Bounds` of each fleet, and of their total."""
    forecast, count = (
        fit.forecast(horizon),
        jnp.sum((life > AGES) & (life <= AGES + horizon), axis=-1, dtype=life.dtype),
    )
    total = forecast.total()
    return Bounds(forecast.lower[:, 0], forecast.upper[:, 0], count), Bounds(
        total.lower[0], total.upper[0], count.sum()
    )


def in_service(key, failures, horizon):
    """Five fleets of 400 Weibull units of shape 1.5, whose ages run evenly from 0.1 to 1. Each is fitted alone."""
    life = _scale_for(failures) * jax.random.exponential(key, (SEPARATE, len(AGES))) ** (1 / SHAPE)
    fleets, total = _forecast_of(tte.parametric(jnp.minimum(life, AGES), life <= AGES), life, horizon)
    return {"a fleet": fleets, "their total": total}


def pooled_in_service(key, failures):
    """20 fleets like those of the last setting, pooled. Their log scales have a standard deviation of 0.4, and their
    log shapes of 0.15. The failures are those of the typical fleet, and the horizon is 1."""
    of_fleets, of_units = jax.random.split(key)
    scales, shapes = jnp.exp(np.array([0.4, 0.15])[:, None, None] * jax.random.normal(of_fleets, (2, POOLED, 1)))
    life = (
        _scale_for(failures) * scales * jax.random.exponential(of_units, (POOLED, len(AGES))) ** (1 / (SHAPE * shapes))
    )
    fleets, total = _forecast_of(tte.pooled_parametric(jnp.minimum(life, AGES), life <= AGES), life, 1.0)
    return {"a fleet": fleets, "their total": total}


def replacement(key, units, stop):
    """Weibull lifetimes of shape 2.5, stopped when a set share has failed. A failure costs ten planned replacements.
    The saving is that of the age that the fit chose, if it chose one. The choice is between the exponential, the
    Weibull and the lognormal."""
    life, end = jax.random.exponential(key, (200,)) ** 0.4, (-jnp.log1p(-stop)) ** 0.4
    data, found = {"time": jnp.minimum(life, end), "event": life <= end, "weight": jnp.arange(200) < units}, {}
    choice = tte.select_distribution(**data, families=("exponential", "weibull", "lognormal"))
    for name, fit in {"": tte.parametric(**data), ", chosen": choice}.items():
        hazard = fit.replacement_age(1, 10) ** 2.5
        saving = jnp.where(hazard < jnp.inf, 1 - (1 - 0.9 * jnp.exp(-hazard)) / gammainc(0.4, hazard), jnp.nan)
        found[f"saving{name}"] = Bounds(*fit.replacement_saving_interval(1, 10), saving)
        later = jnp.exp((end / 2) ** 2.5 - end**2.5)
        found[f"S from an age{name}"] = Bounds(*fit.conditional_survival_interval(end / 2, age=end / 2), later)
    return found


def accelerated(key, units):
    """Weibull lifetimes of shape 2 at 60, 80 and 100 C, with an activation energy of 0.7 eV. The test stops when about
    7%, 63% and all have failed. Use is at 30 C, and the forecast is for 200 new units there, up to their B10 life."""
    of_test, of_use = jax.random.split(key)
    celsius = np.tile([60.0, 80, 100], 60)
    scale, in_use = (np.exp(0.7 / 8.617333262e-5 * (1 / (x + 273.15) - 1 / 353.15)) for x in (celsius, 30))
    life, b10 = scale * jax.random.exponential(of_test, celsius.shape) ** 0.5, in_use * np.sqrt(-np.log(0.9))
    fit = tte.accelerated_life(jnp.minimum(life, 1), life <= 1, celsius, weight=jnp.arange(180) < units)
    forecast, count = fit.forecast(b10, 30, ages=0, units=200), jnp.sum(jax.random.uniform(of_use, (200,)) < 0.1)
    return {
        "B10 in use, Wald": Bounds(*fit.quantile_interval(0.1, 30), b10),
        "B10 in use, likelihood": Bounds(*fit.quantile_interval(0.1, 30, method="likelihood"), b10),
        "S in use, Wald": Bounds(*fit.interval(b10, 30), 0.9),
        "acceleration factor": Bounds(*fit.acceleration_factor_interval(80, 30), in_use),
        "forecast": Bounds(forecast.lower[0], forecast.upper[0], 1.0 * count),
    }


def delayed_fixes(key, failures):
    """A quarter of the failure rate is of A modes. The rest is of 200 BD modes, whose rates are gamma variables of
    shape 0.1. Each fix removes from 50% to 90%. The truth is the rate with the modes that were seen fixed."""
    of_rates, of_fixes, of_times, of_modes = jax.random.split(key, 4)
    rates = jax.random.gamma(of_rates, 0.1, (200,))
    rates = failures * jnp.append(0.25, 0.75 * rates / rates.sum())
    fixes = jax.random.uniform(of_fixes, (200,), minval=0.5, maxval=0.9)
    time = jnp.cumsum(jax.random.exponential(of_times, (300,))) / failures
    mode = jax.random.categorical(of_modes, jnp.log(rates), shape=(300,))
    fit = tte.crow_extended(jnp.minimum(time, 1), mode, fixes, weight=1.0 * (time <= 1), end=1.0)
    is_seen = jnp.zeros(201, bool).at[mode].max(time <= 1)[1:]
    return {
        "demonstrated": Bounds(*fit.demonstrated_interval(), 1 / failures),
        "projected": Bounds(*fit.projected_interval(), 1 / (failures - rates[1:] @ (fixes * is_seen))),
        "potential": Bounds(*fit.potential_interval(), 1 / (failures - rates[1:] @ fixes)),
    }


SETTINGS = {
    "in-service": Setting(
        in_service,
        {"a fleet": SEPARATE, "their total": 1},
        {
            f"{failures} failures each, horizon {horizon}": Case(
                {"failures": 1.0 * failures, "horizon": horizon},
                {"a fleet": IN_SERVICE, "their total": IN_SERVICE._replace(missing=0.06)} if horizon > 0.1 else {},
            )
            for failures in (5, 100)
            for horizon in (0.5, 0.1)
        },
    ),
    "pooled-in-service": Setting(
        pooled_in_service,
        {"a fleet": POOLED, "their total": 1},
        {
            "5 failures each": Case({"failures": 5.0}, dict.fromkeys(("a fleet", "their total"), IN_SERVICE)),
            "100 failures each": Case({"failures": 100.0}, dict.fromkeys(("a fleet", "their total"), IN_SERVICE)),
            "5 failures in all": Case({"failures": 0.21}),
        },
        replicates=2000,
    ),
    "replacement": Setting(
        replacement,
        one_point_each("saving", "S from an age", "saving, chosen", "S from an age, chosen"),
        {
            "200 units, 100 due": Case({"units": 200.0, "stop": 0.5}),
            "20 units, 10 due": Case({"units": 20.0, "stop": 0.5}),
            "200 units, 5 due": Case({"units": 200.0, "stop": 0.025}),
        },
    ),
    "accelerated": Setting(
        accelerated,
        one_point_each(
            "B10 in use, Wald", "B10 in use, likelihood", "S in use, Wald", "acceleration factor", "forecast"
        ),
        {f"{units} units": Case({"units": 1.0 * units}) for units in (180, 24)},
        replicates=4000,
    ),
    "delayed-fixes": Setting(
        delayed_fixes,
        one_point_each("demonstrated", "projected", "potential"),
        {f"{failures} failures due": Case({"failures": 1.0 * failures}) for failures in (150, 40, 12)},
    ),
}
