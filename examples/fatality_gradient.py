"""How much each day's counts move the case fatality rate, by differentiating through the optimum."""

import jax
import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import tte_jax as tte

jax.config.update("jax_enable_x64", True)

days = np.arange(100)
cases = np.round(900 * np.exp(-(((days - 30) / 12) ** 2)) + 2500 * np.exp(0.05 * (days - 99)))
deaths = tte.simulate_cohorts(0, cases, 0.03 * np.diff(stats.gamma(4, scale=3).cdf(np.arange(41))))["outflow"]


def fatality_rate(cases, deaths):
    return tte.deconvolve(cases, deaths, max_lag=39, smooth=8).share[0]


rate, (by_cases, by_deaths) = jax.jit(jax.value_and_grad(fatality_rate, argnums=(0, 1)))(cases, deaths)
day = int(np.argmax(by_deaths * (deaths > 0)))
print(f"The rate is {rate:.3%}. A death on day {day} moves it most: by {by_deaths[day]:.2e}.")
print(f"Refitting with that death added moves it by {fatality_rate(cases, deaths + (days == day)) - rate:.2e}.")
print(f"The gradient also gives a standard error, as counts are Poisson: {np.sqrt(deaths @ by_deaths**2):.3%}.")

figure = Figure(figsize=(7, 5), layout="constrained")
# In the first days almost no death is expected, and their huge gradients would hide the rest.
for ax, gradient, name in zip(figure.subplots(2, sharex=True), (by_cases, by_deaths), ("case", "death"), strict=True):
    ax.plot(days[10:], gradient[10:], color="#0072B2")
    ax.set(xlabel="day", ylabel=f"change for one more {name}")
figure.savefig("fatality_gradient.png", dpi=80)
