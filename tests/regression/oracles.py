"""Risk sets with ties, strata, late entry and weights all at once."""

import numpy as np
from hypothesis import strategies as st

ROWS = 30


def tangled(seed, steps, rows=ROWS):
    random = np.random.default_rng(seed)
    time = random.integers(1, steps + 1, rows) * 1.0
    return {
        "time": time,
        "event": (random.random(rows) < 0.7) | (np.arange(rows) == 0),
        "entry": np.floor(time * random.random(rows)) * (random.random(rows) < 0.5),
        "weight": random.integers(np.arange(rows) == 0, 4, rows) * 1.0,
        "strata": random.integers(0, 3, rows),
    }


samples = st.builds(tangled, st.integers(0, 10**6), st.sampled_from([2, 6, 1000]))


def failure_times(time, event, entry, weight, strata):
    """Who is at risk at each, and who fails."""
    for t, stratum in sorted(set(zip(time[event & (weight > 0)], strata[event & (weight > 0)], strict=True))):
        at_risk = (entry < t) & (t <= time) & (strata == stratum) & (weight > 0)
        yield stratum, at_risk, at_risk & event & (time == t)


def scores_for(data):
    return np.sin(np.arange(len(data["time"])) ** 2.0).round(1)
