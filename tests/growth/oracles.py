"""The piecewise power law written out plainly, and maximised without using that it splits by phase."""

import itertools

import numpy as np
from scipy import optimize, stats


def mean_count(t, scale, beta, breaks):
    t = np.asarray(t, float)
    value = scale * np.minimum(t, [*breaks, np.inf][0]) ** beta[0] * (t > 0)
    for b, (low, high) in zip(beta[1:], itertools.pairwise([*breaks, np.inf]), strict=True):
        value = value * (np.clip(t, low, high) / low) ** b
    return value


def grouped_loglik(counts, ends, scale, beta, breaks):
    means = np.diff(mean_count(np.append(0, ends), scale, beta, breaks))
    return np.nansum(stats.poisson.logpmf(counts, means))


def times_loglik(time, weight, windows, scale, beta, breaks):
    intensity = mean_count(time, scale, beta, breaks) * np.asarray(beta)[np.searchsorted(breaks, time)] / time
    return np.sum(weight * np.log(intensity)) - np.diff(mean_count(windows, scale, beta, breaks)).sum()


def maximum(loglik, phases):
    found = optimize.minimize(
        lambda x: -loglik(np.exp(x[0]), np.exp(x[1:])),
        np.zeros(phases + 1),
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-12, "maxfev": 9000, "maxiter": 9000},
    )
    return np.exp(found.x), -found.fun


def partitions(items, phases, min_phase):
    every = itertools.combinations(range(1, items), phases - 1)
    return [cuts for cuts in every if np.diff([0, *cuts, items]).min() >= min_phase]
