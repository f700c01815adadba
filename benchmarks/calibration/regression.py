"""Settings for regression."""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import integrate, special, stats

import tte_jax as tte

from .coverage import Bounds, Case, Setting, Target, one_point_each

COEF, NEW_ROW, ROWS = np.array([0.7, -0.5]), np.array([1.0, 0.0]), 200
RISK = np.exp(NEW_ROW @ COEF)
B10, MEDIAN = (-np.log([0.9, 0.5]) / RISK) ** 0.5
# Two scores differ by a normal d, and without censoring the higher fails first with the logistic chance of |d|.
CONCORDANCE = 2 * integrate.quad(lambda d: special.expit(d) * stats.norm.pdf(d, 0, (2 * COEF @ COEF) ** 0.5), 0, 20)[0]


def weibull(params, time, event, covariates):
    z = jnp.exp(params["log_shape"]) * jnp.log(time) + params["intercept"] + covariates @ params["coef"]
    return event * (params["log_shape"] + z) - jnp.exp(z)


def first(bounds):
    return (bound[0] for bound in bounds)


def regression(key, units, censoring_rate):
    """Weibull lifetimes with shape 2, and two normal covariates. The ratios are the first one's. S is at the true
    median of a new row, and B10 is that row's. The user's own model is the same Weibull. Concordance is of the true
    score, without censoring."""
    draw = {"shape": 2.0, "coef": COEF}
    data, weight = tte.simulate_lifetimes(key, ROWS, **draw, censoring_rate=censoring_rate), jnp.arange(ROWS) < units
    cox, aft, whole = (
        tte.cox(**data, weight=weight),
        tte.aft(**data, weight=weight),
        tte.simulate_lifetimes(key, ROWS, **draw),
    )
    own = tte.maximum_likelihood(
        weibull, {"log_shape": 0.0, "intercept": 0.0, "coef": np.zeros(2)}, data, weight=weight
    )
    pairs = tte.concordance(whole["time"], None, whole["covariates"] @ COEF, weight=weight)
    return {
        "Cox, coefficient": Bounds(*first(cox.coef_interval()), COEF[0]),
        "Cox, hazard ratio": Bounds(*first(cox.hazard_ratio_interval()), np.exp(COEF[0])),
        "Cox, S": Bounds(*cox.interval(MEDIAN, NEW_ROW), 0.5),
        "AFT, time ratio": Bounds(*first(aft.time_ratio_interval()), np.exp(-COEF[0] / 2)),
        "AFT, S": Bounds(*aft.interval(MEDIAN, NEW_ROW), 0.5),
        "AFT, B10": Bounds(*aft.quantile_interval(0.1, NEW_ROW), B10),
        "own model, shape": Bounds(*own.interval(lambda params: jnp.exp(params["log_shape"])), 2.0),
        "concordance": Bounds(*pairs.interval(), CONCORDANCE),
    }


def clusters(key, sites):
    """Sites of four units share a log-normal frailty with a standard deviation of 1, and a covariate that has no
    effect."""
    site, (of_sites, of_units) = np.arange(2 * ROWS) // 4, jax.random.split(key)
    covariates = jax.random.normal(of_sites, (ROWS // 2, 2))[site]
    data = tte.simulate_lifetimes(of_units, len(site), coef=[0.0, 1.0], covariates=covariates, censoring_rate=0.3)
    fit = tte.cox(data["time"], data["event"], covariates[:, 0], weight=site < sites, cluster=site)
    width = 1.959964 * fit.se[0]
    return {
        "robust": Bounds(*first(fit.coef_interval()), 0.0),
        "ignoring the sites": Bounds(fit.coef[0] - width, fit.coef[0] + width, 0.0),
    }


def competing(key, units):
    """A third of the units with covariates of 0 fail from the first cause in the end, by Fine and Gray's model. The
    covariates are an arm and a normal, and censoring is exponential. The incidence is a new row's at time 1, and the
    standardised one is that of the second arm."""
    of_normal, of_chance, of_others, of_censoring = jax.random.split(key, 4)
    arm, x = np.arange(2 * ROWS) % 2, jax.random.normal(of_normal, (2 * ROWS,))
    level = 3 * (1 - (1 - jax.random.uniform(of_chance, x.shape)) ** jnp.exp(-COEF[0] * arm - COEF[1] * x))
    life = jnp.where(level < 1, -jnp.log1p(-jnp.minimum(level, 1)), jax.random.exponential(of_others, x.shape))
    end = 2 * jax.random.exponential(of_censoring, x.shape)
    data = jnp.minimum(life, end), (life < end) * (1 + (level >= 1)), {"arm": arm, "x": x}
    weight = jnp.arange(2 * ROWS) < units
    fit = tte.fine_gray(*data, weight=weight)
    curves = tte.standardised_curves(*data, weight=weight, model="fine_gray", at=1.0, vary={"arm": [0, 1]})
    means = [_incidence(COEF[0] * arm + COEF[1] * _NORMALS).mean() for arm in (0, 1)]
    return {
        "coefficient": Bounds(*first(fit.coef_interval()), COEF[0]),
        "incidence": Bounds(*fit.incidence_interval(1.0, NEW_ROW), _incidence(COEF[0])),
        "standardised": Bounds(*(bound[1] for bound in curves.interval()), means[1]),
        "standardised difference": Bounds(*first(curves.difference_interval()), means[1] - means[0]),
    }


def _incidence(score):
    return 1 - (1 + np.expm1(-1) / 3) ** np.exp(score)


def scores(key, units):
    """Exponential lives whose log rate is a normal score, of which about a third are censored. The AUC is that
    score's at time 0.5, and the observed survival is that of the lower of two bins."""
    data = tte.simulate_lifetimes(key, 2 * ROWS, coef=[1.0], censoring_rate=0.4)
    lives, score, weight = (data["time"], data["event"]), data["covariates"][:, 0], jnp.arange(2 * ROWS) < units
    survival = np.exp(-0.5 * np.exp(_NORMALS))
    area = (1 - survival) @ (np.cumsum(survival) - survival / 2) / survival.sum() / (1 - survival).sum()
    found = tte.calibration(*lives, jnp.exp(-0.5 * jnp.exp(score)), at=0.5, bins=2, weight=weight)
    return {
        "AUC": Bounds(*tte.auc(*lives, score, at=0.5, weight=weight).interval(), area),
        "observed survival": Bounds(*first(found.observed_interval()), found.predicted[0]),
    }


_NORMALS = special.ndtri((np.arange(20_000) + 0.5) / 20_000)
_OF_COMPETING = ("coefficient", "incidence", "standardised", "standardised difference")
_OF_SCORES = ("AUC", "observed survival")
_OF_REGRESSION = (
    *("Cox, coefficient", "Cox, hazard ratio", "Cox, S", "AFT, time ratio", "AFT, S", "AFT, B10"),
    *("own model, shape", "concordance"),
)
_NOMINAL = Target(0.93, most=0.97)

SETTINGS = {
    "regression": Setting(
        regression,
        one_point_each(*_OF_REGRESSION),
        {
            "200 units, 150 fail": Case(
                {"units": 200.0, "censoring_rate": 0.3}, dict.fromkeys(_OF_REGRESSION, _NOMINAL)
            ),
            "20 units, 10 fail": Case({"units": 20.0, "censoring_rate": 0.8}),
        },
    ),
    "fine-gray": Setting(
        competing,
        one_point_each(*_OF_COMPETING),
        {
            "400 units": Case({"units": 400.0}, dict.fromkeys(_OF_COMPETING, _NOMINAL)),
            "50 units": Case({"units": 50.0}),
        },
    ),
    "scores": Setting(
        scores,
        one_point_each(*_OF_SCORES),
        {"400 units": Case({"units": 400.0}, dict.fromkeys(_OF_SCORES, _NOMINAL)), "40 units": Case({"units": 40.0})},
    ),
    "clusters": Setting(
        clusters,
        one_point_each("robust", "ignoring the sites"),
        {"100 sites": Case({"sites": 100.0}, {"robust": _NOMINAL}), "10 sites": Case({"sites": 10.0})},
    ),
}
