"""Settings for the general families, and for the choices among models."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize, stats

import tte_jax as tte

from ..warranty_forms import KINDS, LOTS, SHIPPED
from .coverage import Bounds, Case, Setting, one_point_each

ROWS = 200
# For each: the options of its draws, and its law.
_LAWS = {
    "gamma": ({"shape": 2.0}, stats.gamma(2)),
    "generalized_gamma": ({"shape": {"sigma": 0.5, "q": 0.5}}, stats.gamma(4, scale=0.25)),
    "gompertz": ({"shape": 20.0}, stats.gompertz(0.05, scale=0.05)),
    "normal": ({"shape": 0.2}, stats.norm(1, 0.2)),
}


def families(key, units):
    """Each interval is on the B10 life, from a test that ends when 70% have failed. The spline has two inner knots,
    and is fitted to the gamma's lives. Under cure, half the units can fail, as a Weibull of shape 1.5, and 99% of those
    do."""
    weight, found = jnp.arange(ROWS) < units, {}
    for name, (options, law) in _LAWS.items():
        data = tte.simulate_lifetimes(key, ROWS, family=name, end=law.ppf(0.7), **options)
        for family in (name, "spline") if name == "gamma" else (name,):
            fit = tte.parametric(**data, weight=weight, family=family)
            found[family] = Bounds(*fit.quantile_interval(0.1), law.ppf(0.1))
    law, chances = stats.weibull_min(1.5), jax.random.uniform(key, (ROWS,))
    time = (-jnp.log1p(-jnp.minimum(2 * chances, 0.99))) ** (1 / 1.5)
    fit = tte.parametric(time, 2 * chances < 0.99, weight=weight, cure=True)
    return found | {
        "cure": Bounds(*fit.quantile_interval(0.1), law.ppf(0.2)),
        "cure, the share": Bounds(*fit.share_interval(), 0.5),
    }


def selection(key, is_lognormal, stop):
    """200 lives that are Weibull with shape 2, or lognormal with sigma 0.5. The choice is among the Weibull, lognormal
    and log-logistic families, and the test ends when some share has failed."""

    def quantile(p):
        return jnp.where(is_lognormal > 0, jnp.exp(0.5 * jax.scipy.special.ndtri(p)), (-jnp.log1p(-p)) ** 0.5)

    chances = jax.random.uniform(key, (ROWS,))
    choice = tte.select_distribution(
        quantile(jnp.minimum(chances, stop)), chances < stop, families=["weibull", "lognormal", "loglogistic"]
    )
    shares, best = np.array([0.01, 0.5]), jnp.argmin(jnp.stack(list(choice.aic.values())))
    own = jnp.array([fit.quantile_interval(shares) for fit in choice.fits.values()])[best]
    lower, upper = choice.quantile_interval(shares)
    return {
        "B1": Bounds(lower[0], upper[0], quantile(0.01)),
        "B1, the best family's own": Bounds(*own[:, 0], quantile(0.01)),
        "median": Bounds(lower[1], upper[1], quantile(0.5)),
        "median, the best family's own": Bounds(*own[:, 1], quantile(0.5)),
        "S at the median": Bounds(*choice.survival_interval(quantile(0.5)), 0.5),
    }


def competing_modes(key, units):
    """Two Weibull modes, of scale 450 and shape 0.7, and of scale 340 and shape 4. The test ends at 300."""
    causes = [{"scale": 450.0, "shape": 0.7}, {"scale": 340.0, "shape": 4.0}]
    data = tte.simulate_lifetimes(key, ROWS, causes=causes, end=300.0)
    unit = tte.competing_modes(data["time"], data["cause"], modes=2, weight=jnp.arange(ROWS) < units)
    median = optimize.brentq(lambda t: (t / 450) ** 0.7 + (t / 340) ** 4 - np.log(2), 1, 300)
    return {
        "median": Bounds(*unit.quantile_interval(0.5), median),
        "S at the median": Bounds(*unit.survival_interval(median), 0.5),
        "B10 without the first": Bounds(*unit.without(1).quantile_interval(0.1), 340 * (-np.log(0.9)) ** 0.25),
    }


def warranty_forms(key, kind):
    """The four kinds of chart in `benchmarks/warranty_forms.py`, with `model="auto"`. Each forecast is for 12
    months."""
    survivals = np.array([np.broadcast_to(survival, (LOTS, 2 * LOTS + 1)) for survival, _ in KINDS.values()])
    chances = jnp.asarray(-np.diff(survivals, append=0))[jnp.int32(kind)]
    counts = jax.random.multinomial(key, jnp.full(LOTS, 1.0 * SHIPPED), chances)[:, :-1]
    ahead = np.arange(1, 2 * LOTS + 1) - np.arange(LOTS, 0, -1)[:, None]
    fit = tte.warranty(np.full(LOTS, SHIPPED), jnp.where(ahead <= 0, counts, jnp.nan)[:, :LOTS], model="auto")
    whole, lots, outcome = (
        fit.forecast(LOTS),
        fit.forecast_by_lot(LOTS),
        jnp.sum(counts * ((ahead > 0) & (ahead <= LOTS)), axis=1),
    )
    return {
        "total": Bounds(whole.total_lower[-1], whole.total_upper[-1], outcome.sum()),
        "each lot": Bounds(lots.total_lower, lots.total_upper, outcome),
    }


SETTINGS = {
    "more-families": Setting(
        families,
        one_point_each("gamma", "spline", "generalized_gamma", "gompertz", "normal", "cure", "cure, the share"),
        {f"{units} units": Case({"units": 1.0 * units}) for units in (200, 30)},
        replicates=2000,
    ),
    "selection": Setting(
        selection,
        one_point_each("B1", "B1, the best family's own", "median", "median, the best family's own", "S at the median"),
        {
            f"{name}, {stop:.0%} fail": Case({"is_lognormal": float(name == "Lognormal"), "stop": stop})
            for name in ("Weibull", "Lognormal")
            for stop in (0.7, 0.15)
        },
        replicates=4000,
    ),
    "competing-modes": Setting(
        competing_modes,
        one_point_each("median", "S at the median", "B10 without the first"),
        {f"{units} units": Case({"units": 1.0 * units}) for units in (200, 30)},
        replicates=4000,
    ),
    "warranty-forms": Setting(
        warranty_forms,
        {"total": 1, "each lot": LOTS},
        {name: Case({"kind": 1.0 * kind}) for kind, name in enumerate(KINDS)},
        replicates=1000,
    ),
}
