"""Slow, obvious NumPy versions of the lifetimes estimators."""

import itertools

import numpy as np
from hypothesis import strategies as st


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


def best_change_points(data, number, min_events):
    best = -np.inf
    for cuts in itertools.combinations(np.unique(data["time"][data["event"] > 0]), number):
        total = 0.0
        for a, b in itertools.pairwise([0, *cuts, np.inf]):
            d = data["weight"][(data["time"] > a) & (data["time"] <= b) & (data["event"] > 0)].sum()
            total += d * np.log(d / exposure(a, b, **data)) - d if d >= min_events else -np.inf
        best = max(best, total)
    return best
