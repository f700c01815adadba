"""Settings for pooled fleets, inspections, warranty returns and repair logs."""

import jax
import jax.numpy as jnp
import numpy as np

import tte_jax as tte

from ..pooling import AT_B10, END, LOG_SCALE_SD, LOG_SHAPE_SD, SCALE, SHAPE
from .coverage import Bounds, Case, Setting, one_point_each

FLEETS, MONTHS, SYSTEMS, MOST_REPAIRS = 20, 12, 60, 40


def pooled_lives(key, fleets):
    """Fleets of 40 Weibull units, of which 3.8 fail, from the population in `benchmarks/pooling.py`. S is at the end of
    the watch. The new fleet is a further draw."""
    of_fleets, of_units = jax.random.split(key)
    draws, is_used = jax.random.normal(of_fleets, (2, FLEETS + 1)), jnp.arange(FLEETS) < fleets
    scale, shape = SCALE * jnp.exp(LOG_SCALE_SD * draws[0]), SHAPE * jnp.exp(LOG_SHAPE_SD * draws[1])
    life = scale[1:, None] * jax.random.exponential(of_units, (FLEETS, 40)) ** (1 / shape[1:, None])
    fits = tte.pooled_parametric(jnp.minimum(life, END), life <= END, weight=is_used[:, None] * jnp.ones(40))
    b10, typical = scale * jnp.exp(AT_B10 / shape), SCALE * np.exp(AT_B10 / SHAPE)

    def own(truth):
        return jnp.where(is_used, truth[1:], jnp.nan)

    return {
        "B10": Bounds(*fits.quantile_interval(0.1), own(b10)),
        "S": Bounds(*fits.interval(END), own(jnp.exp(-((END / scale) ** shape)))),
        "shape": Bounds(*fits.shape_interval(), own(shape)),
        "scale": Bounds(*fits.scale_interval(), own(scale)),
        "typical B10": Bounds(*fits.population.typical.quantile_interval(0.1), typical),
        "a new fleet's B10": Bounds(*fits.population.new_fleet.quantile_interval(0.1), b10[0]),
    }


def pooled_repairs(key, typical):
    """20 systems, watched to age 1. The log of the mean count has a standard deviation of 0.6, and that of beta 0.25
    about 1.3. The forecast is of the count up to age 1.5."""
    of_systems, of_events, of_future = jax.random.split(key, 3)
    draws = jax.random.normal(of_systems, (2, FLEETS))
    mean, beta = typical * jnp.exp(0.6 * draws[0]), 1.3 * jnp.exp(0.25 * draws[1])
    time = (jnp.cumsum(jax.random.exponential(of_events, (FLEETS, 200)), axis=1) / mean[:, None]) ** (1 / beta[:, None])
    fits = tte.pooled_crow_amsaa(jnp.minimum(time, 1), weight=1.0 * (time <= 1), end=1.0)
    ahead, count = fits.forecast(0.5), jax.random.poisson(of_future, mean * (1.5**beta - 1))
    return {
        "mean count": Bounds(*fits.interval(1.0), mean),
        "beta": Bounds(*(bound[:, 0] for bound in fits.beta_interval()), beta),
        "forecast": Bounds(ahead.lower[:, 0], ahead.upper[:, 0], 1.0 * count),
    }


def inspections(key, units, stop):
    """Weibull lifetimes with shape 2, inspected four times at even steps. The known shape is the true
    one, and its bound is a lower one, which exists without a failure too."""
    life, step = jax.random.exponential(key, (200,)) ** 0.5, (-jnp.log1p(-stop)) ** 0.5 / 4
    passed, b10 = jnp.minimum(jnp.floor(life / step), 4), np.exp(AT_B10 / 2)
    data = {"time": passed * step, "upper": jnp.where(passed < 4, (passed + 1) * step, jnp.inf)}
    free, known = (tte.parametric(**data, weight=jnp.arange(200) < units, shape=shape) for shape in (None, 2.0))
    return {
        "B10, Wald": Bounds(*free.quantile_interval(0.1), b10),
        "B10, likelihood": Bounds(*free.quantile_interval(0.1, method="likelihood"), b10),
        "known shape, one-sided": Bounds(*known.quantile_interval(0.1, method="likelihood", side="lower"), b10),
    }


def warranty(key, shipped):
    """Twelve monthly cohorts with Weibull lifetimes of shape 1.4 and scale 120 months. Nothing more is shipped."""
    age = jnp.arange(1.0, 2 * MONTHS + 1)
    chances = -jnp.diff(jnp.exp(-((jnp.arange(2 * MONTHS + 1) / 120) ** 1.4)))
    counts = jax.random.multinomial(
        key, jnp.full(MONTHS, shipped), jnp.tile(jnp.append(chances, 1 - chances.sum()), (MONTHS, 1))
    )[:, :-1]
    ahead = age - jnp.arange(1, MONTHS + 1)[:, None]
    forecast = tte.warranty(jnp.full(MONTHS, shipped), jnp.where(ahead <= 0, counts, jnp.nan)[:, :MONTHS]).forecast(
        MONTHS
    )
    return {
        "next month": Bounds(forecast.lower[0], forecast.upper[0], jnp.sum(counts * (ahead == 1))),
        "the year's total": Bounds(
            forecast.total_lower[-1], forecast.total_upper[-1], jnp.sum(counts * ((ahead > 0) & (ahead <= MONTHS)))
        ),
    }


def repair_logs(key, systems):
    """Each system has its own rate, drawn from a gamma law of shape 2 and mean 3, and is watched to an age between 0.5
    and 1.5. The mean count is at age 0.8."""
    of_rates, of_ends, of_events = jax.random.split(key, 3)
    rate, end = 1.5 * jax.random.gamma(of_rates, 2.0, (SYSTEMS, 1)), 0.5 + jax.random.uniform(of_ends, (SYSTEMS, 1))
    time = jnp.cumsum(jax.random.exponential(of_events, (SYSTEMS, MOST_REPAIRS)), axis=1) / rate
    system = np.repeat(np.arange(SYSTEMS), MOST_REPAIRS)
    fit = tte.mean_cumulative(jnp.minimum(time, end).ravel(), (time < end).ravel(), system, weight=system < systems)
    return {"mean count": Bounds(*fit.interval(0.8), 2.4)}


SETTINGS = {
    "pooled-lives": Setting(
        pooled_lives,
        dict.fromkeys(("B10", "S", "shape", "scale"), FLEETS) | one_point_each("typical B10", "a new fleet's B10"),
        {f"{fleets} fleets": Case({"fleets": 1.0 * fleets}) for fleets in (20, 6)},
        replicates=1000,
    ),
    "pooled-repairs": Setting(
        pooled_repairs,
        dict.fromkeys(("mean count", "beta", "forecast"), FLEETS),
        {f"{typical} events each": Case({"typical": 1.0 * typical}) for typical in (2, 15)},
        replicates=500,
    ),
    "inspections": Setting(
        inspections,
        one_point_each("B10, Wald", "B10, likelihood", "known shape, one-sided"),
        {
            "200 units, 100 due": Case({"units": 200.0, "stop": 0.5}),
            "40 units, 8 due": Case({"units": 40.0, "stop": 0.2}),
            "40 units, 2 due": Case({"units": 40.0, "stop": 0.05}),
        },
    ),
    "warranty": Setting(
        warranty,
        one_point_each("next month", "the year's total"),
        {
            f"{returns} returns": Case({"shipped": shipped})
            for shipped, returns in ((2000.0, 440), (100.0, 22), (30.0, 7))
        },
        replicates=2000,
    ),
    "repair-logs": Setting(
        repair_logs,
        one_point_each("mean count"),
        {f"{systems} systems": Case({"systems": 1.0 * systems}) for systems in (60, 10)},
    ),
}
