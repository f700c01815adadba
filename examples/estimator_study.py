"""Five estimators of S at the true median, by sample size and censoring. `python estimator_study.py [SIZE ...]`"""

import functools
import sys

import numpy as np
from matplotlib.figure import Figure

import tte_jax as tte

MEDIAN = np.log(2) ** (1 / 1.5)


def at_the_median(estimator, **options):
    def estimate(time, event):
        fit = estimator(time, event, **options)
        # An overshoot stops the curve at zero in the tail, and leaves the estimate before it standing.
        return tte.Estimate(fit.survival(MEDIAN), ok=fit.ok | (fit.status == tte.Status.OVERSHOOT))

    return estimate


found = tte.study(
    functools.partial(tte.simulate_lifetimes, shape=1.5),
    {
        "Kaplan-Meier": at_the_median(tte.kaplan_meier),
        "piecewise exponential": at_the_median(tte.piecewise_exponential),
        "hybrid": at_the_median(tte.hybrid),
        "LLGMM": at_the_median(tte.llgmm, model="linear"),
        "Weibull likelihood": at_the_median(tte.parametric),
    },
    truth=0.5,
    scenarios={"n": [int(n) for n in sys.argv[1:]] or [20, 50, 200], "censoring_rate": [0.0, 0.4, 0.9]},
    replicates=20_000,
    key=0,
)
table = found.to_frame()
for measure in ("rmse", "bias"):
    print(f"\n{measure} (Monte Carlo error at most {table[f'{measure}_mcse'].max():.4f})")
    print(table.pivot_table(measure, ["n", "censoring_rate"], "estimator", sort=False).round(4).to_string())
print(f"\nAt most {table.failed.max():.2%} of the fits failed.")
figure = Figure(figsize=(7, 4.5), layout="constrained")
found.plot(figure.subplots(), x="censoring_rate", where={"n": 20}).set_title("20 units")
figure.savefig("estimator_study.png", dpi=80)
