"""A simulated epidemic, seen only through daily counts while it is still growing."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import tte_jax as tte

lags = np.arange(41)
delay = {"death": np.diff(stats.gamma(5, scale=3).cdf(lags)), "recovery": np.diff(stats.gamma(6, scale=1.8).cdf(lags))}
pmf = {mode: share * delay[mode] / delay[mode].sum() for mode, share in [("death", 0.03), ("recovery", 0.97)]}
present = np.cumsum((pmf["death"] + pmf["recovery"])[::-1])[::-1]
chain = tte.markov_chain({mode: chances / present for mode, chances in pmf.items()})

# Contacts are cut on day 40, and come back on day 75.
contacts = np.repeat([0.22, 0.05, 0.16], [40, 35, 45])
cases = chain.sir(120, contact_rate=contacts, population=5e6, infected=50).new_cases.round()
counts = tte.simulate_cohorts(0, cases, pmf)

fit = tte.deconvolve(**counts, max_lag=39, closure="closed", smooth=True)
lower, upper = fit.share_interval()
print(fit)
print(f"Deaths / cases is {counts['outflow']['death'].sum() / cases.sum():.2%}, and the true fatality rate 3.00%.")
print(f"The estimate is {fit.share[0]:.2%}, with 95% bounds {lower[0]:.2%} to {upper[0]:.2%}.")

reproduction = fit.reproduction(population=5e6)
print(f"R on the last day is {reproduction.r[-1]:.2f}. Without depletion it would be {chain.r0(contacts[-1]):.2f}.")
owed = fit.forecast(40, key=0)
deaths = owed.total[0, -1], owed.total_lower[0, -1], owed.total_upper[0, -1]
print("Deaths still to come among today's cases: {:.0f} ({:.0f} to {:.0f}).".format(*deaths))

figure = Figure(figsize=(13, 4), layout="constrained")
left, middle, right = figure.subplots(1, 3)
fit.plot(left)
fit.plot(middle, kind="hindcast").set(yscale="log", ylim=(0.5, 3e4))
reproduction.plot(right)
figure.savefig("epidemic.png", dpi=80)
