"""What the contract suite needs to know of an estimator, and columns to try it on. `estimators` has the cases."""

import dataclasses
import inspect
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

MEMBERS, ROWS = 3, 24
GENERATION = np.array([0, 0.5, 0.3, 0.2])
PADDING = {"weight": 0, "inflow": 0, "counts": np.nan, "outflow": np.nan}
"""What fills each column in a row that is not there. Any other column gets 1."""


def lifetimes(random, shape, **extra):
    """``extra`` names columns of labels, and how many labels each has."""
    time = 1 + 9 * random.weibull(1.5, shape)
    entry = np.where(np.arange(shape[-1]) % 3 == 0, 0.8 * random.random(shape), 0)
    columns = {name: random.integers(0, top, shape) * 1.0 for name, top in extra.items()}
    event = {} if "cause" in extra else {"event": 1.0 * (random.random(shape) < 0.8)}
    return {"time": time, "entry": entry, "weight": random.integers(1, 3, shape) * 1.0, **event, **columns}


def two_arms(random, shape):
    """Each has units under observation from the start until a late time."""
    columns = lifetimes(random, shape, group=2)
    columns["time"][..., 1:3] += 8
    columns["group"][..., 1:3] = 0, 1
    return columns


def some_safe(random, shape):
    """A third of the units outlive all failures by far."""
    columns, is_safe = lifetimes(random, shape), np.arange(shape[-1]) % 3 == 1
    return columns | {"time": columns["time"] + 40 * is_safe, "event": columns["event"] * ~is_safe}


def evenly_spread(random, shape):
    """Any run of rows has times near a log-logistic's quantiles, so that even a few can determine two shapes."""
    chances = 0.02 + 0.95 * (np.arange(shape[-1]) * 0.618 % 1) + 0.01 * random.random(shape)
    columns = lifetimes(random, shape)
    event = np.maximum(columns["event"], np.arange(shape[-1]) % 4 != 1)
    return columns | {"time": 10 * (chances / (1 - chances)) ** 0.4, "event": event}


def burr(t, shape):
    return -2 * jnp.log1p(t**shape)


def as_modes(cause, **columns):
    return columns | {"mode": cause}


def events(random, shape):
    return {"time": 40 * random.random(shape) ** 1.5, "weight": random.integers(1, 3, shape) * 1.0}


def with_modes(random, shape):
    return events(random, shape) | {"mode": random.integers(0, 7, shape) * 1.0}


def as_stress(x, **columns):
    return columns | {"stress": 60 + 20 * x}


def counts(random, shape):
    return {"counts": 1.0 + random.poisson(20 * np.arange(1, shape[-1] + 1) ** 0.4, shape)}


def flows(random, shape):
    inflow = np.round(50 + 400 * random.random(shape))
    return {"inflow": inflow, "outflow": 1.0 + random.poisson(0.1 * inflow + 0.2 * np.roll(inflow, 2, axis=-1))}


def scattered_counts(random, shape):
    return {"counts": np.round(20 + 400 * random.random(shape))}


def as_cases(counts):
    return {"inflow": counts, "generation": GENERATION}


def late_counts(random, shape):
    """Each period's count, the part of it that is reported at once, and its age."""
    age = np.broadcast_to(np.arange(shape[-1])[::-1] * 1.0, shape)
    return scattered_counts(random, shape) | {"x": random.uniform(0.1, 0.7, shape), "z": age}


def as_reports(counts, x, z):
    xp = jnp if any(isinstance(column, jax.core.Tracer) for column in (counts, x, z)) else np
    parts = x[..., None] * np.array([1, -0.5, -0.5]) + np.array([0, 0.6, 0.4])
    reports = xp.asarray(counts, float).reshape(x.shape)[..., None] * parts
    is_padding = x == 1
    return {"reports": xp.where((np.arange(3) <= z[..., None]) & ~is_padding[..., None], reports, np.nan)}


def inspections(random, shape):
    time = np.where(random.random(shape) < 0.2, 0, 8 * random.random(shape))
    upper = np.where(random.random(shape) < 0.2, np.inf, time + 0.5 + 3 * random.random(shape))
    return {"time": time, "upper": upper, "weight": random.integers(1, 3, shape) * 1.0}


def cohorts(random, shape):
    """Each cohort's size, the share of it that comes back at first, and its age."""
    return {
        "inflow": random.integers(50, 400, shape) * 1.0,
        "x": random.uniform(0.01, 0.05, shape),
        "z": random.integers(0, 4, shape) * 1.0,
    }


def as_chart(inflow, x, z):
    xp = jnp if any(isinstance(column, jax.core.Tracer) for column in (inflow, x, z)) else np
    returns = (xp.asarray(inflow, float).reshape(x.shape) * x)[..., None] * np.array([1, 2, 2.5])
    return {"shipped": inflow, "returns": xp.where(np.arange(3) < z[..., None], returns, np.nan)}


def with_covariates(random, shape, **extra):
    return lifetimes(random, shape, **extra) | {
        "x": random.normal(size=shape).round(3),
        "z": random.random(shape).round(1),
    }


def as_covariates(x, z, **columns):
    return columns | {"covariates": {"x": x, "z": z}}


def as_prediction(x, z, **columns):
    return columns | {"survival": 0.5 + 0.4 * x / (1 + abs(x))}


def as_score(x, z, **columns):
    return columns | {"score": z}


def gompertz(params, time, event, entry, x, z):
    """``z`` is left unused, as XLA can abort on an argument that nothing reads."""
    rate, slope = jnp.exp(params[0] + params[1] * x), jnp.exp(params[2]) / 10
    return event * (jnp.log(rate) + slope * time) - rate / slope * (jnp.exp(slope * time) - jnp.exp(slope * entry))


def as_own_data(weight, **columns):
    return {"loglik": gompertz, "start": np.array([-3.0, 0, 0]), "data": columns, "weight": weight}


def log_rate(weight, time, event, entry):
    return jnp.log(weight @ event / (weight @ (time - entry)))


def as_statistic(weight, **columns):
    return {"statistic": log_rate, "data": columns, "weight": weight}


@dataclasses.dataclass(frozen=True, eq=False)
class Case:
    figures: Callable
    """From a result, the numbers that are compared and differentiated."""
    draw: Callable = lifetimes
    """From a generator and a shape, to columns of that shape."""
    arguments: Callable = dict
    """From those columns to the estimator's arguments."""
    options: dict | None = None  # by default, those of the entry
    hopeless: tuple = ("weight", "counts", "inflow")  # no fit is possible when the first of these that it has is 0
    differentiated: tuple = ("time", "counts", "inflow", "outflow", "weight", "x")
    keeps_weight_zero: bool = False  # such rows have a gradient, since no sorted table leaves them out
    traces: int = 0  # on each call: a user's function may read a global that has changed
    pads: bool = True  # otherwise only a batch with as many rows shares its program
    is_quick: bool = True  # otherwise it compiles for so long that all its tests are in the slow tier
    on_both_kinds: bool = True  # otherwise other cases run all of its code that an accelerator's choices touch
    estimator: Callable | None = None  # filled in from the entry

    def fit(self, data, **more):
        arguments = self.arguments(**data)
        if "entry" not in inspect.signature(self.estimator).parameters:
            arguments.pop("entry", None)
        return self.estimator(**arguments, **self.options, **more)

    def data(self, shape=(MEMBERS, ROWS), seed=0):
        return self.draw(np.random.default_rng(seed), shape)

    def values(self, data, **more):
        return self.figures(self.fit(data, **more))
