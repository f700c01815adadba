"""Slow, obvious NumPy versions of the lifetimes estimators."""

import itertools

import numpy as np
from hypothesis import strategies as st

G = {"linear": lambda t, s: 1.0, "logistic": lambda t, s: 1 - s, "loglogistic": lambda t, s: (1 - s) / t}


@st.composite
def samples(draw, late_entry=True):
    """Small samples, thick with ties. The first unit outlasts the rest, so the risk set has no gap."""
    row = st.tuples(st.integers(2, 12), st.booleans(), st.sampled_from([0.5, 1.0, 2.0]), st.integers(0, 11))
    time, event, weight, entry = np.array([(13, True, 1.0, 0), *draw(st.lists(row, min_size=1, max_size=14))]).T
    return {"time": time, "event": event, "weight": weight, "entry": np.minimum(entry, time - 1) * late_entry}


def at_risk(t, time, weight, entry, **_):
    return weight[(entry < t) & (time >= t)].sum()


def failures(t, time, event, weight, **_):
    return weight[(time == t) & (event > 0)].sum()


def exposure(a, b, time, weight, entry, **_):
    return np.sum(weight * np.clip(np.minimum(time, b) - np.maximum(entry, a), 0, None))


def kaplan_meier(t, data):
    return np.prod([1 - failures(u, **data) / at_risk(u, **data) for u in np.unique(data["time"]) if u <= t])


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


def best_change_points(data, number, min_events):
    best = -np.inf
    for cuts in itertools.combinations(np.unique(data["time"][data["event"] > 0]), number):
        total = 0.0
        for a, b in itertools.pairwise([0, *cuts, np.inf]):
            d = data["weight"][(data["time"] > a) & (data["time"] <= b) & (data["event"] > 0)].sum()
            total += d * np.log(d / exposure(a, b, **data)) - d if d >= min_events else -np.inf
        best = max(best, total)
    return best
