"""What a skilled user would run in place of tte_jax, one data set at a time. Each imports its own library."""

import bisect
import functools

import numpy as np
from scipy import linalg, optimize, special


def km_survival(time, event):
    from survival.surv_analysis import survfitkm

    return survfitkm(time, event.astype(np.int32), conf_type="none")


def km_nextstat(time, event):
    import nextstat

    return nextstat.kaplan_meier(time.tolist(), event.tolist())


def km_statsmodels(time, event):
    from statsmodels.duration.survfunc import SurvfuncRight

    return SurvfuncRight(time, event)


def km_lifelines(time, event):
    from lifelines import KaplanMeierFitter

    return KaplanMeierFitter().fit(time, event)


def weibull_nextstat(time, event):
    import nextstat

    return nextstat.fit(nextstat.WeibullSurvivalModel(time.tolist(), event.tolist()))


def weibull_lifelines(time, event):
    from lifelines import WeibullFitter

    return WeibullFitter().fit(time, event)


def survival_at(time, event, t):
    fit = km_survival(time, event)
    return fit.surv[bisect.bisect_right(fit.time, t) - 1]


def b10_nextstat(time, event):
    shape, scale = np.exp(weibull_nextstat(time, event).parameters)
    return scale * (-np.log(0.9)) ** (1 / shape)


def by_indices(frame, estimate):
    """The fastest way to loop over pandas' groups, as it makes no frame for each."""
    time, event = frame["time"].to_numpy(), frame["event"].to_numpy()
    return {label: estimate(time[rows], event[rows]) for label, rows in frame.groupby("fleet").indices.items()}


def by_frames(frame, estimate):
    """The usual way."""
    return {
        label: estimate(part["time"].to_numpy(), part["event"].to_numpy()) for label, part in frame.groupby("fleet")
    }


def study_nextstat(replicates, units, shape, scale, censoring_rate):
    """The mean and standard deviation of the estimated shape."""
    random = np.random.default_rng(0)
    life = scale * random.weibull(shape, (replicates, units))
    wait = random.exponential(1 / censoring_rate, (replicates, units))
    shapes = np.exp([fit.parameters[0] for fit in map(weibull_nextstat, np.minimum(life, wait), life <= wait)])
    return shapes.mean(), shapes.std()


def growth_brentq(counts):
    """beta, lambda and the log-likelihood, from the score equation."""
    t, total = np.arange(1.0, len(counts) + 1), counts.sum()
    width = np.diff(np.log(t))
    weighted, age = counts[1:] * width, np.cumsum(counts)[:-1] @ width
    beta = optimize.brentq(lambda beta: weighted @ (1 / np.expm1(beta * width)) - age, 0.01, 20, xtol=1e-10)
    means = np.diff(total * (t / t[-1]) ** beta, prepend=0)
    return beta, total / t[-1] ** beta, counts @ np.log(means) - total - special.gammaln(counts + 1).sum()


def growth_surpyval(counts):
    from surpyval.recurrent import CrowAMSAA

    ends = np.arange(1.0, len(counts) + 1)
    return CrowAMSAA.fit(np.c_[ends - 1, ends], n=counts, c=np.full(len(counts), 2))


def phases_ruptures(counts):
    """Dynamic programming over the same phase costs, each maximised by Newton's method."""
    import ruptures

    class PowerLaw(ruptures.base.BaseCost):
        model, min_size = "power law", 3

        def fit(self, signal):
            self.signal, self.width = signal, np.diff(np.log(np.arange(1.0, len(signal) + 1)))
            self.ages = np.cumsum(signal)[:-1] * self.width
            return self

        def error(self, start, end):
            inside = slice(max(start - 1, 0), end - 1)
            n, width, age = self.signal[1:][inside], self.width[inside], self.ages[inside].sum()
            if not n.any():
                return 0.0
            beta, step = n.sum() / (age + n @ width / 2), np.inf
            while abs(step) > 1e-6 * beta:
                pull = width / np.expm1(beta * width)
                step = (n @ pull - age) / (n @ (pull * (pull + width)))
                beta += step
            return beta * age - n @ np.log(-np.expm1(-beta * width))

    return ruptures.Dynp(custom_cost=PowerLaw(), min_size=3, jump=1).fit(counts).predict(n_bkps=2)[:-1]


def deconvolve_slsqp(inflow, outflow, lags=60):
    """The log-likelihood at SLSQP's optimum, with gradients, and with the lags scaled to order one.

    Of the scalings and tolerances tried, these were the fastest to get within 1e-4 for nearly every country.
    """
    total = outflow.sum()
    size = total**0.5
    unit = min(total / inflow.sum(), 1)
    design = unit * linalg.toeplitz(inflow, np.zeros(lags))
    seen, exposure = design[outflow > 0], design.sum(axis=0)
    counts = outflow[outflow > 0]

    def loss(x):
        mean = np.maximum(seen @ x, 1e-300)
        return (exposure @ x - counts @ np.log(mean / counts)) / size, (exposure - (counts / mean) @ seen) / size

    limit = {"type": "ineq", "fun": lambda x: 1 - unit * x.sum(), "jac": lambda x: np.full(lags, -unit)}
    options = {"ftol": 1e-8 / size, "maxiter": 1000}
    found = optimize.minimize(
        loss,
        np.full(lags, 1 / lags),
        jac=True,
        method="SLSQP",
        bounds=[(0, None)] * lags,
        constraints=limit,
        options=options,
    )
    return -found.fun * size + counts @ np.log(counts) - special.gammaln(counts + 1).sum()


@functools.cache
def _llgmm_loop():
    import numba

    @numba.njit(error_model="numpy")
    def loop(time, event, survival, start):
        count = event.sum()
        exposures, lags, rates, curve = (
            np.zeros(count + 1),
            np.zeros(count, np.int32),
            np.zeros(count),
            np.zeros(count),
        )
        i, before, z_start, partial = 0, start, len(time), 0.0
        for row in range(len(time)):
            partial += (len(time) - row) * (time[row] - before) / before
            before = time[row]
            if event[row]:
                total = exposures[i + 1] = exposures[i] + (1 - survival) * partial
                step, least = (1 - survival) / start * (before - start), np.inf
                for lag in range(1, i + 2):
                    error = abs(z_start * step * lag / (total - exposures[i + 1 - lag]) - 1)
                    if error < least - 1e-10:
                        least, lags[i] = error, lag
                rates[i] = lags[i] / (total - exposures[i + 1 - lags[i]])
                curve[i] = survival = survival * max(1 - rates[i] * step, 0)
                i, start, z_start, partial = i + 1, before, len(time) - row - 1, 0.0
        return lags, rates, curve

    return loop


def llgmm_numba(time, event):
    """The deterministic log-logistic LLGMM on prefix sums, for untied times."""
    order = np.argsort(time)
    return _llgmm_loop()(time[order], event[order], 0.99999, 1.0)


def paths_numpy(paths, steps, rate, sigma, bands=False):
    """The mean and standard deviation after each step, and three quantiles for ``bands``."""
    random, dt = np.random.default_rng(0), 1 / steps
    x, factor, summary = np.ones(paths), np.empty(paths), np.empty((5 if bands else 2, steps))
    for step in range(steps):
        random.standard_normal(out=factor)
        factor *= sigma * dt**0.5
        factor += 1 - rate * dt
        x *= factor
        summary[:2, step] = x.sum() / paths, np.einsum("i,i", x, x) / paths
        if bands:
            summary[2:, step] = np.quantile(x, [0.025, 0.5, 0.975])
    return summary[0], np.sqrt(summary[1] - summary[0] ** 2), *summary[2:]


@functools.cache
def _diffrax_program(paths, steps, rate, sigma):
    import diffrax
    import jax

    def one(key):
        noise = diffrax.UnsafeBrownianPath((), key)
        terms = diffrax.MultiTerm(
            diffrax.ODETerm(lambda t, x, _: -rate * x), diffrax.ControlTerm(lambda t, x, _: sigma * x, noise)
        )
        return diffrax.diffeqsolve(
            terms, diffrax.Euler(), 0.0, 1.0, 1 / steps, 1.0, adjoint=diffrax.ForwardMode(), max_steps=steps + 1
        ).ys

    return jax.jit(lambda key: (lambda x: (x.mean(axis=0), x.std(axis=0)))(jax.vmap(one)(jax.random.split(key, paths))))


def paths_diffrax(paths, steps, rate, sigma):
    """The same after the last step only, which spares it the saving."""
    import jax

    with jax.enable_x64():
        return jax.device_get(_diffrax_program(paths, steps, rate, sigma)(jax.random.key(0)))
