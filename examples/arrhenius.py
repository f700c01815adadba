"""An accelerated life test, and the B10 life at the temperature of use: `python examples/arrhenius.py`."""

import numpy as np

import tte_jax as tte

BOLTZMANN, USE = 8.617333e-5, 55  # electronvolts per kelvin, and degrees Celsius


def stress(celsius):
    """By Arrhenius's law the log of a life is linear in this, and its coefficient is the activation energy."""
    return {"1/kT": 1 / (BOLTZMANN * (np.asarray(celsius) + 273.15))}


# A made-up test: 40 units in each of three ovens for 3,000 hours, with an activation energy of 0.7 eV.
ovens, law = np.repeat([105, 125, 150], 40), {"scale": 2e-6, "shape": 2.0}
test = tte.simulate_lifetimes(1, len(ovens), **law, end=3000, coef=0.7, covariates=stress(ovens)["1/kT"], effect="time")

fit = tte.aft(test["time"], test["event"], stress(ovens), family="weibull")
(least,), (most,) = fit.coef_interval()
print(f"{fit.n_events:.0f} of {fit.n:.0f} units failed. The Weibull shape is {1 / fit.sigma:.2f}.")
print(f"Activation energy: {fit.coef[0]:.2f} eV ({least:.2f} to {most:.2f}).")

b10, (bound, _) = fit.quantile(0.1, stress(USE)), fit.quantile_interval(0.1, stress(USE), side="lower")
truth = law["scale"] * np.exp(0.7 * stress(USE)["1/kT"]) * (-np.log(0.9)) ** (1 / law["shape"])
print(f"B10 at {USE} C: {b10:,.0f} hours, and at least {bound:,.0f} with 95% confidence. It is truly {truth:,.0f}.")
print("The bound holds only if the same mechanism of failure rules at that temperature.")
