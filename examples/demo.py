"""The three families, then 10,000 simulated fleets in one call. `python demo.py [FIGURE]`"""

import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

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

print("\nCohorts: daily cases and deaths of a simulated epidemic, whose fatality rate falls from 3% to 1%\n")
days = np.arange(300)
cases, true_rate = np.round(2000 * np.sin(days / 35) ** 4), np.interp(days, [100, 200], [0.03, 0.01])
delay = stats.gamma(4, scale=4).pdf(np.arange(84))
deaths = np.random.default_rng(0).poisson(np.convolve(cases * true_rate, delay)[:300])
cohorts = tte.drifting_share(cases, {"death": deaths})
print(cohorts)
print(f"Deaths / cases is {deaths.sum() / cases.sum():.2%}. The true mean delay is {delay @ np.arange(84):.1f} days.")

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
cohorts.plot(axes[2]).set(title="Cohorts: a simulated epidemic", xlabel="day of the case", ylabel="fatality rate")
axes[2].plot(days, true_rate, "k:")
axes[2].legend(axes[2].lines, ["from the counts alone", "truth"], fontsize="small", edgecolor="none")
axes[3].plot(true_shape, fits.shape, ".", color="#0072B2", markersize=1.5, alpha=0.4)
axes[3].set(title="10,000 fleets in one call", xlabel="true Weibull shape", ylabel="estimated shape")
axes[3].spines[["top", "right"]].set_visible(False)
path = Path(sys.argv[1] if len(sys.argv) > 1 else "demo.png")
path.parent.mkdir(parents=True, exist_ok=True)
figure.savefig(path, dpi=80)
print(f"\nThe figure is in {path}")
