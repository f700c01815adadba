"""Our Weibull log-likelihood inside a NumPyro model: fleets with few failures borrow strength from each other.

It needs `pip install numpyro`.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions
from numpyro.infer import MCMC, NUTS

import tte_jax as tte

numpyro.enable_x64()

# Thirty fleets of 10 units, each watched for 10 years. Most units are still working by then.
true_scales = 14 * np.exp(0.3 * np.random.default_rng(0).normal(size=30))
fleets = tte.simulate_lifetimes(0, 10, shape=2.0, scale=true_scales, end=10.0, batch=30)


def model(time, event):
    shape = numpyro.sample("shape", distributions.LogNormal(0.5, 1))
    typical = numpyro.sample("typical", distributions.LogNormal(2, 2))
    spread = numpyro.sample("spread", distributions.HalfNormal(1))
    with numpyro.plate("fleets", len(time)):
        departure = numpyro.sample("departure", distributions.Normal())
        scale = numpyro.deterministic("scale", typical * jnp.exp(spread * departure))
        numpyro.factor("lives", tte.parametric_loglik(time, event, scale=scale, shape=shape))


sampler = MCMC(NUTS(model, target_accept_prob=0.9), num_warmup=400, num_samples=600, progress_bar=False)
sampler.run(jax.random.key(0), fleets["time"], fleets["event"])
draws = sampler.get_samples()
lower, upper = np.quantile(draws["scale"], [0.05, 0.95], axis=0)

print(f"failures in each fleet: {fleets['event'].sum(axis=1).astype(int)}")
print(f"shape {draws['shape'].mean():.2f} +- {draws['shape'].std():.2f}, and the truth is 2")
print(f"the 90% intervals hold {np.sum((lower < true_scales) & (true_scales < upper))} of the 30 true scales")
