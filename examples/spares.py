"""From monthly ships and returns, with two failure modes, to next year's spares; then with a change in quality."""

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

# Now let a new supplier, from month 38 on, double the solder faults.
is_worse = np.arange(60) >= 38
extra = tte.simulate_cohorts(1, np.append(ships, plan) * is_worse, truth["solder"])["outflow"]
changed = {"solder": whole["solder"] + extra, "bearing": whole["bearing"]}
seen = {mode: returns[:48] for mode, returns in changed.items()}
one_share = tte.deconvolve(ships, seen, max_lag=29, smooth=True)
print("\nWith a new supplier, one share for all months gets these notes:", *one_share.notes, sep="\n  ")

by_month = tte.drifting_share(ships, seen, max_lag=29, from_start=True)
lower, upper = by_month.interval()
true_share = truth["solder"].sum() * (1 + is_worse)
for month in (20, 44):
    found = f"{by_month.share[0, month]:.1%} ({lower[0, month]:.1%} to {upper[0, month]:.1%})"
    print(f"Of the units made in month {month}, {found} have a solder fault (truly {true_share[month]:.1%}).")
too_few, enough = (each.forecast(12, inflow=plan, key=0).spares(0.95)[0, -1] for each in (one_share, by_month))
print(f"For solder next year, one share stocks {too_few:.0f} and a share by month {enough:.0f}.")
print(f"It was {changed['solder'][48:].sum():.0f}.")

figure = Figure(figsize=(14, 4), layout="constrained")
left, middle, right = figure.subplots(1, 3)
fit.plot(left).set_xlabel("months in service")
forecast.plot(middle).set(xlabel="months ahead", ylabel="returns")
by_month.plot(right).set(title="With a new supplier", xlabel="month of manufacture")
right.plot(true_share[:48], "k:")
figure.savefig("spares.png", dpi=80)
