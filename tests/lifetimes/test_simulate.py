import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import tte_jax as tte
from tests.support import close


def test_simulated_frailty_and_truncation_follow_their_law():
    data = tte.simulate_lifetimes(7, 40_000, shape=2, frailty=0.8, max_entry=0.6, censoring_rate=0.3, end=4)
    fit = tte.kaplan_meier(**data)
    close(fit.survival([1, 2]) / fit.survival(0.3), ((1 + 0.8 * np.array([1, 4])) / 1.072) ** -1.25, atol=0.003)
    assert data["time"].max() == 4


def test_rounded_times_do_not_pass_the_end():
    close(tte.simulate_lifetimes(0, 8, end=0.07, resolution=0.01, scale=50.0)["time"], 0.07)


def test_a_uniform_draw_of_zero_gives_no_outlier():
    """This key was found by a search: in float32, it draws an exact 0."""
    life = tte.simulate_lifetimes(593, 4096, dtype="float32")["time"]
    close(life.max(), 24 * np.log(2), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("effect", ["hazard", "time"])
def test_simulated_covariates_act_as_stated_and_leave_the_other_draws_alone(effect):
    law = {"family": "loglogistic", "shape": 2.0, "max_entry": 1.0}
    plain, data = (
        tte.simulate_lifetimes(3, 4000, **law),
        tte.simulate_lifetimes(3, 4000, **law, coef=[0.8], effect=effect),
    )
    x = data["covariates"][:, 0]
    ratio, scale = (np.exp(0.8 * x), 1) if effect == "hazard" else (1, np.exp(0.8 * x))
    hazard = ratio * (np.log1p((data["time"] / scale) ** 2) - np.log1p((data["entry"] / scale) ** 2))
    close(hazard, np.log1p(plain["time"] ** 2) - np.log1p(plain["entry"] ** 2), rtol=1e-7)
    assert stats.kstest(x, "norm").pvalue > 0.01
    assert max(abs(stats.spearmanr(x, column).statistic) for column in (hazard, data["entry"])) < 0.05
    with pytest.raises(ValueError, match=r"covariates must have shape \(..., 5, 2\)"):
        tte.simulate_lifetimes(0, 5, coef=[1, 2], covariates=jnp.ones((2, 5)))


@pytest.mark.parametrize(("frailty", "max_entry"), [(None, None), (0.8, 1.5)])
def test_competing_causes_have_the_incidence_that_their_hazards_give(frailty, max_entry):
    causes = [{"scale": 2.0}, {"family": "loglogistic", "shape": 3.0}]
    data = tte.simulate_lifetimes(
        0, 40_000, shape=0.8, causes=causes, censoring_rate=0.2, frailty=frailty, max_entry=max_entry
    )
    start, t = 0.3, np.linspace(0.3, 2, 2001)
    hazards = np.array([(t / 2) ** 0.8, np.log1p(t**3)])
    total, v = hazards.sum(axis=0), frailty or 1e-9
    survival = (1 + v * total) ** (-1 / v)
    density = np.gradient(hazards, t, axis=1) * survival / (1 + v * total) / survival[0]
    later = data["time"] > start
    entry = np.maximum(data.get("entry", 0 * data["time"]), start)[later]
    fit = tte.aalen_johansen(data["time"][later], data["cause"][later], entry=entry)
    close(fit.incidence(2.0), np.trapezoid(density, t), atol=0.008)


def test_each_cause_has_its_own_coefficients_and_one_cause_draws_as_none_does():
    data = tte.simulate_lifetimes(0, 20_000, causes=[{"coef": [0.5]}, {"coef": [-1.0], "shape": 2}, {}])
    for cause, coef in enumerate([0.5, -1, 0], 1):
        rates = tte.aft(data["time"], data["cause"] == cause, data["covariates"])
        close(-rates.coef * rates.shape, coef, atol=0.05)
    close(tte.simulate_lifetimes(3, 9, causes=[{"shape": 2}])["time"], tte.simulate_lifetimes(3, 9, shape=2)["time"])


@pytest.mark.parametrize(
    ("causes", "message"),
    [
        (2, "list of dicts"),
        ([{"rate": 2}], r"A key of causes\[0\] must be one of"),
        ([{}, {"scale": -1}], r"causes\[1\]\['scale'\] must be finite and positive"),
        ([{"coef": [1]}, {"coef": [1, 2]}], "share their covariates"),
    ],
)
def test_mistakes_in_causes_are_named(causes, message):
    with pytest.raises(ValueError, match=message):
        tte.simulate_lifetimes(0, 5, causes=causes)
