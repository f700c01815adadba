"""From a product's monthly ships and returns, with two failure modes, to next year's spares."""

import numpy as np
from matplotlib.figure import Figure

import tte_jax as tte

ages = np.arange(30)
truth = {"solder": 0.012 * np.exp(-ages / 2), "bearing": 0.006 * np.exp(-(((ages - 18) / 6) ** 2))}
ships = np.random.default_rng(0).poisson(2000 + 1200 * np.sin(np.arange(48) / 4))
plan = np.full(12, 1500)
whole = tte.simulate_cohorts(0, np.append(ships, plan), truth)["outflow"]

fit = tte.deconvolve(ships, {mode: returns[:48] for mode, returns in whole.items()}, max_lag=29, smooth=True)
forecast = fit.forecast(12, inflow=plan, key=0)
expected, spares, months = forecast.total[:, -1], forecast.spares(0.95)[:, -1], fit.mean_delay()
for k, mode in enumerate(fit.modes):
    print(f"{mode}: {fit.share[k]:.2%} fail (truly {truth[mode].sum():.2%}), after {months[k]:.1f} months on average.")
    print(f"  Next year: expect {expected[k]:.0f} and stock {spares[k]:.0f}. It was {whole[mode][48:].sum():.0f}.")

chain = fit.chain()
print(
    f"A unit that is 12 months old gets through 12 more with probability {chain.mission_reliability(12, age=12):.3f}."
)
print(
    f"With a month for each replacement, availability in month 24 is {chain.availability(24, repair_time=1)[-1]:.4f}."
)

figure = Figure(figsize=(10, 4), layout="constrained")
left, right = figure.subplots(1, 2)
fit.plot(left).set_xlabel("months in service")
forecast.plot(right).set(xlabel="months ahead", ylabel="returns")
figure.savefig("spares.png", dpi=80)
