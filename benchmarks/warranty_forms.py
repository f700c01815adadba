"""Forecasts of four kinds of warranty chart, by default and with ``model="auto"``.

    python -m benchmarks.warranty_forms

A chart has 12 monthly lots of 2,000. The error is the median |log(forecast / outcome)| of the next 12 months' total.
"""

import warnings

import numpy as np

import tte_jax as tte

LOTS, SHIPPED = 12, 2000
_AGES, _IS_YOUNG = np.arange(2.0 * LOTS + 1)[None], np.arange(LOTS)[:, None] >= LOTS - 3
# For each: the survival of every lot at every age, and the form that is right.
KINDS = {
    "One Weibull": (np.exp(-((_AGES / 100) ** 1.5)), "weibull"),
    "Early defects, then wear-out": ((0.98 + 0.02 * np.exp(-_AGES)) * np.exp(-((_AGES / 30) ** 4)), "two_modes"),
    "Three bad new lots": (np.exp(-((_AGES / np.where(_IS_YOUNG, 40, 150)) ** 1.5)), "weibull_by_lot"),
    "Only 3% can fail": (0.97 + 0.03 * np.exp(-((_AGES / 2) ** 1.5)), "weibull_cure"),
}


def draw(survival, charts, seed=0, shipped=SHIPPED):
    """The charts, oldest lot first, and each lot's returns in the 12 months that follow."""
    chances = np.broadcast_to(-np.diff(survival, append=0), (LOTS, 2 * LOTS + 1))
    counts = np.random.default_rng(seed).multinomial(shipped, chances, (charts, LOTS))[..., :-1]
    ahead = _AGES[:, 1:] - np.arange(LOTS, 0, -1)[:, None]
    returns = np.where(ahead <= 0, counts, np.nan)[..., :LOTS]
    return (np.full(LOTS, shipped), returns), np.sum(counts * ((ahead > 0) & (ahead <= LOTS)), axis=-1)


def scores(kind, charts=1000, seed=0):
    survival, form = KINDS[kind]
    chart, by_lot = draw(survival, charts, seed)
    plain, auto, outcome = tte.warranty(*chart), tte.warranty(*chart, model="auto"), by_lot.sum(axis=-1)
    found = {"warned": np.mean(plain.goodness_of_fit().p_value < 0.001), "right form": np.mean(auto.best == form)}
    for name, fit in (("default", plain), ("auto", auto)):
        forecast = fit.forecast(LOTS)
        found[f"{name} error"] = np.median(np.abs(np.log(forecast.total[:, -1] / outcome)))
        found[f"{name} covers"] = np.mean(
            (forecast.total_lower[:, -1] <= outcome) & (outcome <= forecast.total_upper[:, -1])
        )
    return found


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Chart | The default warns | Its error | It covers | Auto finds the form | Its error | It covers |")
    print("|---" * 7 + "|")
    for kind in KINDS:
        x = scores(kind)
        default, auto = (f"{x[f'{name} error']:.3f} | {x[f'{name} covers']:.1%}" for name in ("default", "auto"))
        print(f"| {kind} | {x['warned']:.1%} | {default} | {x['right form']:.1%} | {auto} |", flush=True)
