"""The cohort model as plain NumPy, with SciPy's SLSQP as its optimizer."""

import numpy as np
from scipy import linalg, optimize, stats


def gamma_delay(lags, shape=4.0, scale=3.5):
    pmf = np.diff(stats.gamma(shape, scale=scale).cdf(np.arange(lags + 1)))
    return pmf / pmf.sum()


def two_waves(periods=120):
    """A first wave that has passed, and a second that is still rising."""
    t = np.arange(periods)
    return np.round(700 * np.exp(-(((t - 30) / 12) ** 2)) + 3600 * np.exp(0.06 * (t - periods + 1)))


def design(inflow, lags):
    return linalg.toeplitz(inflow, np.zeros(lags))


def loglik(inflow, outflow, pmf):
    return np.nansum(stats.poisson.logpmf(outflow, pmf @ design(inflow, pmf.shape[1]).T))


def slsqp(inflow, outflow, lags, method="mle", closure="open", tolerance=1e-14):
    """The best pmf, for outflow of shape (modes, periods)."""
    matrix, seen, y = design(inflow, lags), ~np.isnan(outflow), np.nan_to_num(outflow)
    modes, size = len(y), y.sum() + 1
    unit = 1.0 if closure == "closed" else min(size / inflow.sum(), 1)

    def loss(x):
        mean = np.maximum(unit * x.reshape(modes, lags) @ matrix.T, 1e-12)
        if method == "lse":
            value, slope = (mean - y) ** 2 / (2 * y.max()), (mean - y) / y.max()
        else:
            value, slope = mean - y - y * np.log(mean / np.maximum(y, 1e-12)), 1 - y / mean
        return np.sum(value * seen) / size, unit * ((slope * seen) @ matrix).ravel() / size

    sums = unit * (np.kron(np.eye(modes), np.ones(lags)) if closure == "independent" else np.ones((1, modes * lags)))
    limit = {"type": "eq" if closure == "closed" else "ineq", "fun": lambda x: 1 - sums @ x, "jac": lambda x: -sums}
    start = np.full(modes * lags, 1 / (modes * lags))
    options = {"ftol": tolerance, "maxiter": 2000}
    found = optimize.minimize(
        loss, start, jac=True, method="SLSQP", bounds=[(0, None)] * len(start), constraints=limit, options=options
    )
    pmf = unit * np.maximum(found.x, 0)
    return (pmf / max((sums @ pmf / unit).max(), 1)).reshape(modes, lags)
