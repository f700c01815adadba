"""Settings for Crow-AMSAA."""

import functools

import jax
import jax.numpy as jnp

import tte_jax as tte

from .coverage import Bounds, Case, Setting, Target, easy, one_point_each

PERIODS, AHEAD = 60, 12
_COUNT, _BREAKS = "the number of phases", "the nearest break ± 1"


def noisy_counts(key, means, sd, correlation):
    """Poisson counts whose log means carry AR(1) noise."""
    shocks, counts = jax.random.split(key)
    shocks = jax.random.normal(shocks, (len(means) + 1,))

    def step(level, shock):
        level = correlation * level + jnp.sqrt(1 - correlation**2) * shock
        return level, level

    noise = jax.lax.scan(step, shocks[0], shocks[1:])[1]
    return 1.0 * jax.random.poisson(counts, means * jnp.exp(sd * noise - sd**2 / 2))


def streaks(key, beta, rate, sd, correlation):
    """60 periods, with AR(1) noise of this sd and correlation on the log of the mean. The forecast is of 12 more."""
    means = jnp.diff(rate * PERIODS * (jnp.arange(PERIODS + AHEAD + 1) / PERIODS) ** beta)
    counts = noisy_counts(key, means, sd, correlation)
    fit = tte.crow_amsaa_grouped(counts[:PERIODS])
    forecast = fit.forecast(AHEAD)
    return {
        "beta": Bounds(*(bound[0] for bound in fit.beta_interval()), beta),
        "forecast": Bounds(forecast.lower[0], forecast.upper[0], counts[PERIODS:].sum()),
    }


def number_of_phases(key, first, second, third, sd, correlation):
    """The noise of `streaks` on 100 a period, with `phases="auto"`. Three true phases have 20 periods each. Their betas
    are 2, 0.6 and 1.5, or if they are sharp 2, 0.25 and 2. A number that is too high means too many phases.
    """
    t = jnp.arange(1, PERIODS + 1)
    spans = jnp.log(jnp.stack([jnp.minimum(t, 20), jnp.clip(t, 20, 40) / 20, jnp.maximum(t, 40) / 40]))
    totals = jnp.exp(jnp.stack([first, second, third]) @ spans)
    counts = noisy_counts(key, jnp.diff(100 * PERIODS * totals / totals[-1], prepend=0), sd, correlation)
    fit, breaks = tte.crow_amsaa_grouped(counts, phases="auto"), jnp.array([20.0, 40.0])
    found = jnp.nan_to_num(fit.breaks)
    nearest = jnp.where(first == second, jnp.nan, found[jnp.abs(found - breaks[:, None]).argmin(axis=1)])
    return {
        _COUNT: Bounds(fit.phases, fit.phases, jnp.where(first == second, 1, 3)),
        _BREAKS: Bounds(nearest - 1, nearest + 1, breaks),
    }


def found_phases(key, last_beta, at, *, phases, events):
    scale = events / at ** (1 - last_beta)
    data = tte.simulate_growth_times(key, events, beta=jnp.stack([1.0, last_beta]), scale=scale, breaks=[at])
    fit = tte.crow_amsaa(**data, phases=phases)
    lower, upper = (jnp.where((fit.phases == 2) & (last_beta != 1), x[0], jnp.nan) for x in fit.break_interval())
    return {
        "the last beta": Bounds(*(bound[fit.phases - 1] for bound in fit.beta_interval()), last_beta),
        "the break": Bounds(lower, upper, at),
    }


def found_phases_setting(phases, cases):
    draw_and_fit = functools.partial(found_phases, phases=phases, events=100)
    draw_and_fit.__doc__ = f"""100 event times. Beta changes from 1, at a share of the time that they should take.
        `phases={phases!r}`. The break counts where just one was found."""
    return Setting(draw_and_fit, one_point_each("the last beta", "the break"), cases)


_CURVES = {"mean_count": 1.0, "intensity": 0.7, "cumulative_intensity": 1.0}


def handbook(key, events):
    """Event times with beta 0.7, watched to time 1, at which the curves are read. The forecast is to time 1.5."""
    time = tte.simulate_growth_times(key, 250, beta=0.7, scale=events)["time"]
    fit = tte.crow_amsaa(jnp.minimum(time, 1), weight=1.0 * (time <= 1), end=1.0)
    forecast = fit.forecast(0.5)
    return {
        "beta": Bounds(*(bound[0] for bound in fit.beta_interval()), 0.7),
        "scale": Bounds(*fit.scale_interval(), events),
        **{name: Bounds(*fit.interval(1.0, quantity=name), factor * events) for name, factor in _CURVES.items()},
        "MTBF, Fisher": Bounds(*fit.interval(1.0, quantity="mtbf"), 1 / (0.7 * events)),
        "MTBF, Crow": Bounds(*fit.crow_interval(), 1 / (0.7 * events)),
        "forecast": Bounds(forecast.lower[0], forecast.upper[0], jnp.sum((time > 1) & (time <= 1.5))),
    }


def _noise(sd, correlation):
    return {"sd": sd, "correlation": correlation}


def _counts(beta, mean, sd, correlation):
    return {"beta": beta, "rate": float(mean), **_noise(sd, correlation)}


def _easy(beta, forecast):
    return {"beta": easy(beta), "forecast": easy(forecast)}


_STREAKS = dict.fromkeys(["beta", "forecast"], Target(0.88))
_ONE_PHASE, _THREE_PHASES = {"first": 1.5, "second": 1.5, "third": 1.5}, {"first": 2.0, "second": 0.6, "third": 1.5}
_SHARP_PHASES = {"first": 2.0, "second": 0.25, "third": 2.0}

SETTINGS = {
    "streaks": Setting(
        streaks,
        one_point_each("beta", "forecast"),
        {
            **{
                f"Beta {beta}, {mean} a period, sd 0.3, {rho}": Case(_counts(beta, mean, 0.3, rho), _STREAKS)
                for beta, mean in ((1.5, 100), (0.6, 100), (1.0, 15))
                for rho in (0.5, 0.8)
            },
            "Beta 0.6, 100 a period, sd 0.3, 0": Case(_counts(0.6, 100, 0.3, 0.0)),
            "Beta 1.5, 100 a period, Poisson": Case(_counts(1.5, 100, 0.0, 0.0), _easy(0.0761, 224)),
            "Beta 1, 100 a period, sd 0.3, 0": Case(_counts(1.0, 100, 0.3, 0.0), _easy(0.163, 518)),
        },
    ),
    "number-of-phases": Setting(
        number_of_phases,
        {_COUNT: 1, _BREAKS: 2},
        {
            "One phase, sd 0.3, 0.8": Case(_ONE_PHASE | _noise(0.3, 0.8), {_COUNT: Target(0.8)}),
            "One phase, sd 0.5, 0.8": Case(_ONE_PHASE | _noise(0.5, 0.8)),
            "One phase, sd 0.7, 0.8": Case(_ONE_PHASE | _noise(0.7, 0.8)),
            "Three, Poisson": Case(_THREE_PHASES | _noise(0.0, 0.0), {_COUNT: Target(0.95), _BREAKS: Target(0.9)}),
            "Three, sd 0.3, 0": Case(_THREE_PHASES | _noise(0.3, 0.0), {_COUNT: Target(0.88), _BREAKS: Target(0.9)}),
            "Three, sd 0.3, 0.8": Case(_THREE_PHASES | _noise(0.3, 0.8)),
            "Three sharp, sd 0.3, 0.8": Case(
                _SHARP_PHASES | _noise(0.3, 0.8), {_COUNT: Target(0.8), _BREAKS: Target(0.9)}
            ),
        },
        2000,
    ),
    "two-phases": found_phases_setting(
        2,
        {
            "To 0.5 at 40%": Case(
                {"last_beta": 0.5, "at": 0.4}, {"the last beta": Target(0.92), "the break": Target(0.9)}
            ),
            "To 0.2 at 3%": Case({"last_beta": 0.2, "at": 0.03}, {"the last beta": easy(0.113), "the break": easy()}),
        },
    ),
    "auto-phases": found_phases_setting(
        "auto",
        {
            "To 0.5 at 40%": Case(
                {"last_beta": 0.5, "at": 0.4}, {"the last beta": Target(0.85), "the break": Target(0.9, missing=0.55)}
            ),
            "No change": Case({"last_beta": 1.0, "at": 0.4}, {"the last beta": easy(0.4)}),
        },
    ),
    "handbook": Setting(
        handbook,
        one_point_each("beta", "scale", *_CURVES, "MTBF, Fisher", "MTBF, Crow", "forecast"),
        {f"{events} events due": Case({"events": float(events)}) for events in (10, 100)},
        4000,
    ),
}
