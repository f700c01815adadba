"""Fleets drawn from a known population, and how near pooling comes to knowing it: python -m benchmarks.pooling"""

from typing import NamedTuple

import numpy as np

import tte_jax as tte

SCALE, SHAPE, LOG_SCALE_SD, LOG_SHAPE_SD, END = 1000.0, 1.5, 0.45, 0.2, 180.0
AT_B10 = np.log(-np.log(0.9))


class Fleets(NamedTuple):
    time: np.ndarray
    event: np.ndarray
    log_b10: np.ndarray


def draw_fleets(shape, units=40, seed=0):
    """Weibull fleets that are all watched to `END`. Of 40 units 3.8 fail, and in 12% of the fleets none."""
    random = np.random.default_rng(seed)
    scale = SCALE * np.exp(LOG_SCALE_SD * random.normal(size=shape))
    power = 1 / (SHAPE * np.exp(LOG_SHAPE_SD * random.normal(size=shape)))
    life = scale[..., None] * random.exponential(size=(*scale.shape, units)) ** power[..., None]
    return Fleets(np.minimum(life, END), life <= END, np.log(scale) + AT_B10 * power)


def log_b10_with_the_true_population(time, event):
    """Each fleet's posterior mean, on a fixed grid. No estimate does better on average."""
    nodes = np.linspace(-5, 5, 41)
    log_scales, logs, failures = np.log(SCALE) + LOG_SCALE_SD * nodes, np.log(time), event.sum(axis=-1)[..., None]
    shapes, of_failures = SHAPE * np.exp(LOG_SHAPE_SD * nodes), np.sum(event * logs, axis=-1)[..., None]
    loglik = np.stack(
        [
            failures * (np.log(shape) - shape * log_scales)
            + shape * of_failures
            - np.exp(shape * logs).sum(axis=-1)[..., None] * np.exp(-shape * log_scales)
            for shape in shapes
        ],
        axis=-2,
    )
    weights = np.exp(loglik - loglik.max(axis=(-2, -1), keepdims=True) - (nodes[:, None] ** 2 + nodes**2) / 2)
    return np.sum(weights * (log_scales + AT_B10 / shapes[:, None]), axis=(-2, -1)) / weights.sum(axis=(-2, -1))


def scores(pools, fleets):
    """The root mean square error of log B10 by each way, and how often the pooled 95% interval covers."""
    time, event, truth = draw_fleets((pools, fleets))
    pooled = tte.pooled_parametric(time, event)
    estimates = {
        "separate fits": np.log(tte.parametric(time, event).quantile(0.1)),
        "one fit for all": np.log(tte.parametric(time.reshape(pools, -1), event.reshape(pools, -1)).quantile([0.1])),
        "pooled": np.log(pooled.quantile(0.1)),
        "true population": log_b10_with_the_true_population(time, event),
    }
    lower, upper = np.log(pooled.quantile_interval(0.1))
    found = {name: np.sqrt(np.nanmean((estimate - truth) ** 2)) for name, estimate in estimates.items()}
    return found | {"covers": np.mean((lower <= truth) & (truth <= upper)), "ok": pooled.ok.mean()}


if __name__ == "__main__":
    for pools, fleets in ((25, 800), (200, 100), (400, 50), (1000, 20)):
        print(f"{fleets} fleets:", ", ".join(f"{name} {value:.3f}" for name, value in scores(pools, fleets).items()))
