"""The dissertation's recursion as a slow, obvious loop."""

import itertools

import numpy as np

from tests.lifetimes.oracles import at_risk, failures

G = {"linear": lambda t, s: 1.0, "logistic": lambda t, s: 1 - s, "loglogistic": lambda t, s: (1 - s) / t}


def llgmm(data, model, s0, t0, max_lag=10**9):
    """Rows of (time, lag, rate, sigma^2, S), with the counts predicted as the dissertation writes them."""
    g, survival, start, past, rows = G[model], s0, t0, [], []
    z_start = at_risk(t0 + 1e-9, **data)
    for end in np.unique(data["time"][data["event"] > 0]):
        inner = [t for t in np.unique([*data["time"], *data["entry"]]) if start < t < end]
        steps = [(a, b - a, at_risk(b, **data)) for a, b in itertools.pairwise([start, *inner, end])]
        d, z = failures(end, **data), at_risk(end, **data)
        g_z = sum(g(t, survival) * n * dt for t, dt, n in steps)
        g_zz = sum(g(t, survival) * n * n * dt for t, dt, n in steps)
        past.append((d, g_z, (z - d) ** 2 - z**2, g_zz, sum(n * n * dt for _, dt, n in steps)))
        windows = [np.sum(past[-m:], axis=0) for m in range(1, min(len(past), max_lag) + 1)]
        drops = np.array([w[0] / w[1] * g(start, survival) * (end - start) for w in windows])
        errors = np.abs(z_start * (1 - drops) - (z_start - z) - (z - d))
        best = np.flatnonzero(errors <= errors.min() + 1e-10)[0]
        w, survival = windows[best], survival * max(1 - drops[best], 0)
        rows.append((end, best + 1, w[0] / w[1], (w[2] + 2 * w[0] / w[1] * w[3]) / w[4], survival))
        start, z_start = end, z - d
    return np.array(rows)
