"""How often each family's fit converges, and how often the test of fit rejects a true model. The draws are SciPy's.

python -m benchmarks.families [convergence] [level]
"""

import sys
import warnings
from collections import Counter

import numpy as np
from scipy import stats

import tte_jax as tte


def _log_uniform(random, low, high, size):
    return np.exp(random.uniform(np.log(low), np.log(high), (size, 1)))


def _generalized_gamma(random, size):
    sigma, q = (
        _log_uniform(random, 0.2, 2, size),
        random.uniform(0.1, 1.5, (size, 1)) * random.choice([-1, 1], (size, 1)),
    )
    return stats.gengamma(q**-2, q / sigma, scale=(q**2) ** (sigma / q))


def _weibull(random, size):
    return stats.weibull_min(_log_uniform(random, 0.5, 8, size))


# For each: a random law for every data set, and the options of its fit.
LAWS = {
    "exponential": (lambda random, size: stats.expon(np.zeros((size, 1))), {"family": "exponential"}),
    "weibull": (_weibull, {}),
    "lognormal": (lambda random, size: stats.lognorm(_log_uniform(random, 0.1, 3, size)), {"family": "lognormal"}),
    "loglogistic": (lambda random, size: stats.fisk(_log_uniform(random, 0.7, 10, size)), {"family": "loglogistic"}),
    "gamma": (lambda random, size: stats.gamma(_log_uniform(random, 0.2, 100, size)), {"family": "gamma"}),
    "generalized_gamma": (_generalized_gamma, {"family": "generalized_gamma"}),
    "gompertz": (lambda random, size: stats.gompertz(_log_uniform(random, 1e-5, 30, size)), {"family": "gompertz"}),
    "normal": (lambda random, size: stats.norm(1, _log_uniform(random, 0.01, 0.18, size)), {"family": "normal"}),
    "spline": (_weibull, {"family": "spline"}),
    "weibull, cure": (_weibull, {"cure": True}),
}


def statuses(name, members=10_000, rows=200, seed=0):
    """Each data set has its own shapes, a unit of time from 1e-6 to 1e9, and an end that 0 to 50% of its units outlive.

    Under cure, 20 to 80% of the units can fail, and the end comes when 99% of those have.
    """
    random, (law_of, options) = np.random.default_rng(seed), LAWS[name]
    law, chances = law_of(random, members), random.random((members, rows))
    life, end = law.ppf(chances), law.isf(random.uniform(0, 0.5, (members, 1)))
    if "cure" in options:
        can_fail = random.random((members, rows)) < random.uniform(0.2, 0.8, (members, 1))
        life, end = np.where(can_fail, life, np.inf), law.isf(np.full((members, 1), 0.01))
    unit = _log_uniform(random, 1e-6, 1e9, members)
    return Counter(tte.parametric(np.minimum(life, end) * unit, life <= end, **options).status_name)


def _lightly_censored(random, law, members, failures):
    """A fifth of the units are withdrawn first, at random times."""
    shape = members, round(1.25 * failures)
    life, end = law.ppf(random.random(shape)), law.isf(random.random(shape) ** 4)
    return {"time": np.minimum(life, end), "event": life <= end}


def _heavily_censored(random, law, members, failures):
    """The test ends when 98% of the units still work. They share one row."""
    rows = round(failures + 6 * failures**0.5)
    count = np.minimum(random.binomial(50 * failures, 0.02, (members, 1)), rows - 1)
    event, last = np.arange(rows) < count, np.arange(rows) == rows - 1
    time = law.ppf(0.02 * np.where(event, random.random((members, rows)), 1))
    return {"time": time, "event": event, "weight": np.where(last, 50 * failures - count, event)}


def _entering_late(random, law, members, failures):
    """As `_lightly_censored`, with each unit first seen somewhere in the earlier half of the lives."""
    shape = members, round(1.25 * failures)
    alive = 1 - random.random(shape) / 2
    life, end = law.isf(alive * random.random(shape)), law.isf(alive * random.random(shape) ** 4)
    return {"time": np.minimum(life, end), "event": life <= end, "entry": law.isf(alive)}


def _inspected(random, law, members, failures):
    """All units are inspected eight times, and 5% fail between one inspection and the next."""
    counts = random.multinomial(round(2.5 * failures), [0.05] * 8 + [0.6], members)
    edges = np.pad(law.ppf(np.arange(1, 9) / 20), ((0, 0), (1, 1)), constant_values=(0, np.inf))
    return {"time": edges[:, :-1], "upper": edges[:, 1:], "weight": counts}


SCHEMES = {
    "light": _lightly_censored,
    "heavy": _heavily_censored,
    "late entry": _entering_late,
    "inspected": _inspected,
}
FAILURES = (10, 30, 100, 1000)


def p_values(name, scheme, failures, members=4000, seed=0):
    """Of the data sets that could be fitted and tested."""
    random, (law_of, options) = np.random.default_rng(seed), LAWS[name]
    data = SCHEMES[scheme](random, law_of(random, members), members, failures)
    found = tte.parametric(**data, **options).goodness_of_fit().p_value
    return found[~np.isnan(found)]


def print_convergence():
    print("| Family | ok, % | The rest |\n|---|---|---|")
    for name in LAWS:
        counts = statuses(name)
        rest = ", ".join(f"{count} {status}" for status, count in counts.most_common() if status != "ok")
        print(f"| {name} | {counts['ok'] / 100:.2f} | {rest} |", flush=True)


def print_levels():
    print(f"| Family | Data | {' | '.join(f'{count:,} failures' for count in FAILURES)} |\n|{'---|' * 6}")
    for name in ("exponential", "weibull", "lognormal", "loglogistic", "gamma", "gompertz", "normal"):
        for scheme in SCHEMES if name == "weibull" else ("light", "heavy"):
            shares = (np.mean(p_values(name, scheme, count) < 0.05) for count in FAILURES)
            print(f"| {name} | {scheme} | {' | '.join(f'{100 * share:.1f}' for share in shares)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", tte.FitWarning)
    for part in sys.argv[1:] or ("convergence", "level"):
        {"convergence": print_convergence, "level": print_levels}[part]()
