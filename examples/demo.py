"""The three families on the papers' data, then 10,000 simulated fleets in one call. `python demo.py [FIGURE]`"""

import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import tte_jax as tte

print("Lifetimes: 96 locomotive controls, four ways\n")
controls = tte.datasets.locomotive()
print(
    tte.compare_lifetimes(**controls, model="loglogistic", family="loglogistic")
    .to_frame()
    .iloc[::6]
    .round(4)
    .to_string(index=False)
)

print("\nGrowth: a 300-hour test from MIL-HDBK-189\n")
growth = tte.crow_amsaa(**tte.datasets.growth_times())
print(growth.to_frame().round(4).to_string(index=False))
print(
    "Final MTBF {:.1f} hours, with 90% bounds {:.1f} to {:.1f}".format(growth.mtbf(), *growth.crow_interval(level=0.9))
)

print("\nCohorts: seven weeks of COVID-19 counts from the DR Congo\n")
cohorts = tte.deconvolve(**tte.datasets.dr_congo(), max_lag=6)
print(cohorts)

print("\n10,000 fleets of 200 units, each with its own Weibull shape\n")
true_shape = np.random.default_rng(0).uniform(0.7, 3, 10_000)
fleets = tte.simulate_lifetimes(0, 200, scale=1000, shape=true_shape, end=1200, batch=10_000)
for call in ("First call, with compiling", "Second call"):
    start = time.perf_counter()
    fits = tte.parametric(**fleets, family="weibull")
    print(f"{call}: {time.perf_counter() - start:.2f} s")
print(fits)
covered = abs(fits.shape - true_shape) < 1.96 * fits.shape_se
print(f"{covered.mean():.1%} of the true shapes are within 1.96 standard errors.")

figure = Figure(figsize=(11, 7.5), layout="constrained")
axes = figure.subplots(2, 2).ravel()
tte.kaplan_meier(**controls).plot(axes[0]).set(title="Lifetimes: locomotive controls", xlabel="thousands of miles")
growth.plot(axes[1]).set(title="Growth: MIL-HDBK-189", xlabel="hours")
cohorts.plot(axes[2], kind="hindcast").set(title="Cohorts: DR Congo", xlabel="week")
axes[3].plot(true_shape, fits.shape, ".", color="#0072B2", markersize=1.5, alpha=0.4)
axes[3].set(title="10,000 fleets in one call", xlabel="true Weibull shape", ylabel="estimated shape")
axes[3].spines[["top", "right"]].set_visible(False)
path = Path(sys.argv[1] if len(sys.argv) > 1 else "demo.png")
path.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(path, dpi=80)
print(f"\nThe figure is in {path}")
