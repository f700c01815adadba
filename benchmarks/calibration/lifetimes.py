"""Settings for the lifetimes family."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

import tte_jax as tte

from .coverage import Bounds, Case, Setting, Target, easy, one_point_each


def weibull_quantile(p, shape=2.0):
    return (-jnp.log1p(-p)) ** (1 / shape)


def life_test(key, units, failures, stop):
    """The first failures among so many units, until the last of ``failures`` or until the share ``stop`` is due."""
    ranks = jnp.arange(100.0)
    # The gaps between exponential order statistics are independent, so the survivors need not be drawn.
    time = jnp.cumsum(jax.random.exponential(key, ranks.shape) / jnp.maximum(units - ranks, 1)) ** 0.5
    end = jnp.minimum(jnp.where(ranks < failures, time, 0).max(), weibull_quantile(stop))
    failed = 1.0 * (time <= end)
    return {
        "time": jnp.append(time, end),
        "event": jnp.append(failed, 0),
        "weight": jnp.append(failed, units - failed.sum()),
    }


def b10_bounds(fit, truth):
    return {
        "B10, Wald": Bounds(*fit.quantile_interval(0.1), truth),
        "B10, likelihood": Bounds(*fit.quantile_interval(0.1, method="likelihood"), truth),
    }


def weibull_b10(key, **plan):
    """Weibull lifetimes with shape 2. A test stops at a failure, or at a time by which some are due."""
    return b10_bounds(tte.parametric(**life_test(key, **plan)), weibull_quantile(0.1))


def weibull_others(key, **plan):
    """The tests of `weibull-b10`. S is at the true B10, and the one-sided bound is a lower one on that."""
    fit, b10, found = tte.parametric(**life_test(key, **plan)), weibull_quantile(0.1), {}
    for name, method in (("Wald", "wald"), ("likelihood", "likelihood")):
        found |= {
            f"S, {name}": Bounds(*fit.interval(b10, method=method), 0.9),
            f"shape, {name}": Bounds(*fit.shape_interval(method=method), 2.0),
            f"scale, {name}": Bounds(*fit.scale_interval(method=method), 1.0),
            f"one-sided, {name}": Bounds(*fit.quantile_interval(0.1, method=method, side="lower"), b10),
        }
    return found


_B10 = {
    "exponential": -np.log(0.9),
    "weibull": (-np.log(0.9)) ** 0.5,
    "lognormal": np.exp(-1.2815515655446 / 2),
    "loglogistic": 1 / 3,
}


def families(key, max_entry):
    """B10 from 15 units with shape 2, or 1 for the exponential. They are censored at random, at rate 0.7."""
    found = {}
    for family, truth in _B10.items():
        law = {"family": family, "shape": 1.0 if family == "exponential" else 2.0}
        fit = tte.parametric(
            **tte.simulate_lifetimes(key, 15, **law, censoring_rate=0.7, max_entry=max_entry), family=family
        )
        found |= {name.replace("B10", family): bounds for name, bounds in b10_bounds(fit, truth).items()}
    return found


def some_units(key, units, **options):
    data = tte.simulate_lifetimes(key, 200, shape=2.0, **options)
    return data | {"weight": 1.0 * (jnp.arange(200) < units)}


def beyond_data_is_open(bounds):
    return tuple(jnp.nan_to_num(bound, nan=jnp.inf, posinf=jnp.inf) for bound in bounds)


def kaplan_meier(key, units, censoring_rate):
    """Weibull lifetimes with shape 2. Early S is where it is truly 0.9, before the first failure of many a sample."""
    fit, found = tte.kaplan_meier(**some_units(key, units, censoring_rate=censoring_rate)), {}
    for method in ("log-log", "exact"):
        b10 = beyond_data_is_open(fit.quantile_interval(0.1, method=method))
        found |= {
            f"early S, {method}": Bounds(*fit.interval(weibull_quantile(0.1), method=method), 0.9),
            f"10% quantile, {method}": Bounds(*b10, weibull_quantile(0.1)),
        }
    return found


def textbook(key, units):
    """Weibull lifetimes with shape 2, censored at rate 0.3, at their true median. Two causes are equally likely."""
    lives, causes = jax.random.split(key)
    data, t = some_units(lives, units, censoring_rate=0.3), weibull_quantile(0.5)
    cause = data["event"] * (1 + jax.random.bernoulli(causes, shape=(200,)))
    fit, competing = tte.kaplan_meier(**data), tte.aalen_johansen(data["time"], cause, weight=data["weight"], causes=2)
    return {
        **{f"Kaplan-Meier S, {scale}": Bounds(*fit.interval(t, method=scale), 0.5) for scale in _SCALES},
        "Kaplan-Meier median": Bounds(*beyond_data_is_open(fit.quantile_interval(0.5)), t),
        "Nelson-Aalen H": Bounds(*tte.nelson_aalen(**data).interval(t), np.log(2)),
        "Aalen-Johansen incidence": Bounds(*(bound[0] for bound in competing.interval(t)), 0.25),
        "piece for each failure, S": Bounds(*tte.piecewise_exponential(**data).interval(t), 0.5),
    }


def medians(key, units):
    """The lifetimes of the textbook setting. Cox's covariate and Thaler's state have no effect."""
    lives, halves = jax.random.split(key)
    data, t = some_units(lives, units, censoring_rate=0.3), weibull_quantile(0.5)
    half = jax.random.bernoulli(halves, shape=(200,)) * 1.0
    competing = tte.aalen_johansen(data["time"], data["event"] * (1 + half), weight=data["weight"], causes=2)
    found = {
        "Nelson-Aalen median": tte.nelson_aalen(**data).quantile_interval(0.5),
        "piece for each failure, median": tte.piecewise_exponential(**data).quantile_interval(0.5),
        "Cox median": tte.cox(**data, covariates=half).quantile_interval(0.5, 1.0),
    }
    return {name: Bounds(*beyond_data_is_open(bounds), t) for name, bounds in found.items()} | {
        "Aalen-Johansen S": Bounds(*competing.survival_interval(t), 0.5),
        "Thaler's log ratio": Bounds(*tte.thaler(**data, state=half).log_ratio_interval(), 0.0),
    }


def restricted_means(key, patients):
    """Two equal arms with constant hazards of 1 and 0.6, and drop-out at a rate of 0.3. The means are up to time 1."""
    trial = tte.simulate_trial(key, 400, hazards=[1, 0.6], dropout_rate=0.3)
    found = tte.compare_rmst(**trial, weight=jnp.arange(400) % 200 < patients / 2, tau=1.0)
    first, second = (-np.expm1(-hazard) / hazard for hazard in (1, 0.6))
    return {
        "difference": Bounds(*found.difference_interval(), second - first),
        "ratio": Bounds(*found.ratio_interval(), second / first),
    }


_SCALES = "log-log", "log", "plain", "exact"


def change_point(key, ratio, *, units, change_points):
    life, at, end = jax.random.exponential(key, (units,)), 0.5, 1.5
    time = jnp.where(life < at, life, at + (life - at) / ratio)
    fit = tte.piecewise_exponential(jnp.minimum(time, end), time < end, change_points=change_points)
    lower, upper = (jnp.where((fit.length == 2) & (ratio != 1), bound[0], jnp.nan) for bound in fit.break_interval())
    return {"S at the break": Bounds(*fit.interval(at), np.exp(-at)), "the break": Bounds(lower, upper, at)}


def change_point_setting(units, change_points, cases, replicates):
    draw_and_fit = functools.partial(change_point, units=units, change_points=change_points)
    draw_and_fit.__doc__ = f"""{units:,} units with hazard 1, multiplied by a ratio at time 0.5, watched to 1.5.
        `change_points={change_points!r}`. The break counts where just one was found."""
    return Setting(draw_and_fit, one_point_each("S at the break", "the break"), cases, replicates)


def forecasts(key, shape):
    """100 Weibull units are watched until S is 0.6. The forecast is of the share seen to survive until it is 0.4."""
    time = tte.simulate_lifetimes(key, 100, shape=shape)["time"]
    now, then = weibull_quantile(0.4, shape), weibull_quantile(0.6, shape)
    data, seen = (
        {"time": jnp.minimum(time, now), "event": time <= now, "model": "linear"},
        jnp.mean(time > then, dtype=float),
    )
    by_forecast = tte.llgmm(**data, select="forecast")
    made = {
        "LLGMM, select by forecast": by_forecast.forecast(then - now, steps=2),
        "LLGMM, select by fit, and hybrid": tte.llgmm(**data).forecast(then - now, steps=2),
        "printed interval": by_forecast.forecast(then - now, steps=2, interval="printed"),
    }
    return {name: Bounds(forecast.lower[-1], forecast.upper[-1], seen) for name, forecast in made.items()}


def _plan(units, failures, stop=0.999999):
    return {"units": float(units), "failures": float(failures), "stop": stop}


def _both(*names, methods=("Wald", "likelihood")):
    return one_point_each(*(f"{name}, {method}" for name in names for method in methods))


_CLOSE = {"B10, likelihood": Target(0.93, most=0.97, each_side=0.04)}
_EXACT = dict.fromkeys(["early S, exact", "10% quantile, exact"], Target(0.93))
_FORECAST = dict.fromkeys(["LLGMM, select by forecast", "LLGMM, select by fit, and hybrid"], Target(0.92))
_FOUND_BREAK = Target(0.9, missing=0.25)

SETTINGS = {
    "weibull-b10": Setting(
        weibull_b10,
        _both("B10"),
        {
            **{f"{count} failures of 1,000": Case(_plan(1000, count), _CLOSE) for count in (5, 10, 20)},
            "5 of 5": Case(_plan(5, 5), _CLOSE),
            "5 of 1,000 due": Case(_plan(1000, 100, 0.005), _CLOSE),
            "100 of 100": Case(_plan(100, 100), {"B10, likelihood": easy(0.148)}),
        },
    ),
    "weibull-others": Setting(
        weibull_others,
        _both("S", "shape", "scale", "one-sided"),
        {"5 failures of 1,000": Case(_plan(1000, 5)), "5 of 1,000 due": Case(_plan(1000, 100, 0.005))},
    ),
    "families": Setting(
        families, _both(*_B10), {"From new": Case({"max_entry": 0.0}), "Entry up to 1": Case({"max_entry": 1.0})}, 4000
    ),
    "kaplan-meier": Setting(
        kaplan_meier,
        _both("early S", "10% quantile", methods=("log-log", "exact")),
        {
            **{f"{units} units": Case({"units": float(units), "censoring_rate": 0.0}, _EXACT) for units in (10, 20)},
            "20 units, censored at rate 1": Case({"units": 20.0, "censoring_rate": 1.0}, _EXACT),
            "200 units": Case(
                {"units": 200.0, "censoring_rate": 0.3},
                {"early S, exact": easy(0.0876), "10% quantile, exact": easy(0.147)},
            ),
        },
        4000,
    ),
    "textbook": Setting(
        textbook,
        one_point_each(
            *(f"Kaplan-Meier S, {scale}" for scale in _SCALES),
            *("Kaplan-Meier median", "Nelson-Aalen H", "Aalen-Johansen incidence", "piece for each failure, S"),
        ),
        {f"{units} units": Case({"units": float(units)}) for units in (20, 200)},
    ),
    "medians": Setting(
        medians,
        one_point_each(
            *("Nelson-Aalen median", "piece for each failure, median", "Cox median"),
            *("Aalen-Johansen S", "Thaler's log ratio"),
        ),
        {f"{units} units": Case({"units": float(units)}) for units in (20, 200)},
        4000,
    ),
    "restricted-means": Setting(
        restricted_means,
        one_point_each("difference", "ratio"),
        {f"{patients} patients": Case({"patients": float(patients)}) for patients in (20, 60, 400)},
    ),
    "one-change-point": change_point_setting(
        200,
        1,
        {
            "Ratio 2": Case({"ratio": 2.0}, {"S at the break": Target(0.92), "the break": Target(0.9)}),
            "Ratio 1/4": Case({"ratio": 0.25}, {"S at the break": easy(0.132), "the break": easy()}),
            "Ratio 8": Case({"ratio": 8.0}),
        },
        10_000,
    ),
    "auto-change-points": change_point_setting(
        200,
        "auto",
        {
            "Ratio 2": Case({"ratio": 2.0}, {"S at the break": Target(0.85), "the break": _FOUND_BREAK}),
            "Ratio 1/4": Case(
                {"ratio": 0.25}, {"S at the break": easy(0.132), "the break": easy()._replace(missing=0.25)}
            ),
            "No change": Case({"ratio": 1.0}, {"S at the break": easy(0.0953)}),
        },
        10_000,
    ),
    "survival-forecasts": Setting(
        forecasts,
        one_point_each(*_FORECAST, "printed interval"),
        {
            **{f"Shape {shape:g}": Case({"shape": shape}, _FORECAST) for shape in (2.0, 3.0, 0.6)},
            "Shape 1": Case({"shape": 1.0}, dict(zip(_FORECAST, map(easy, (0.196, 0.413)), strict=True))),
        },
        4000,
    ),
}
