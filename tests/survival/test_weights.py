"""A weight is a count of units unless it is declared a sampling weight, in every estimator."""

import numpy as np
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.support import close
from tests.tiers import slow_unless

T, E, X = np.arange(1.0, 7), np.array([1, 1, 1, 1, 0, 1]), np.array([1, 1, 0, 1, 0, 0])
AT = np.array([3.0, 6.5, 12.0])


@st.composite
def samples(draw):
    """Thick with ties. The first rows leave no gap, and make sure of failures at two times in each group."""
    row = st.tuples(*(st.integers(*ends) for ends in [(2, 12), (0, 2), (0, 3), (0, 11), (0, 1), (0, 4)]))
    first = [(13, 1, 1, 0, 0, 0), (14, 2, 2, 0, 1, 1), (4, 1, 1, 0, 0, 2), (5, 2, 1, 0, 1, 3)]
    time, cause, weight, entry, group, cluster = np.array(first + draw(st.lists(row, max_size=8)), float).T
    entry = np.where(entry < time, entry, 0)
    return {"time": time, "cause": cause, "weight": weight, "entry": entry, "group": group, "cluster": cluster}


def kaplan_meier(time, cause, group, **more):
    fit = tte.kaplan_meier(time, cause > 0, **more)
    return fit.survival(AT), *fit.interval(AT), fit.rmst(AT), fit.rmst_se(AT), *fit.quantile_interval(0.3)


def nelson_aalen(time, cause, group, **more):
    fit = tte.nelson_aalen(time, cause > 0, **more)
    return fit.cumulative_hazard(AT), fit.standard_error(AT)


def fleming_harrington(**data):
    return nelson_aalen(**data, ties="units")


def aalen_johansen(time, cause, group, **more):
    fit = tte.aalen_johansen(time, cause, **more)
    return fit.incidence(AT), fit.standard_error(AT)


def logrank(time, cause, group, **more):
    return (tte.logrank(time, cause > 0, group, rho=1, **more).p_value,)


def parametric(time, cause, group, **more):
    fit = tte.parametric(time, cause > 0, **more)
    return fit.scale, fit.shape, fit.covariance


def inspections(time, cause, group, entry, **more):
    fit = tte.parametric(time - 2, upper=np.where(cause > 0, time, np.inf), family="lognormal", **more)
    return fit.scale, fit.shape, fit.covariance


def piecewise(time, cause, group, **more):
    fit = tte.piecewise_exponential(time, cause > 0, breaks=[6], **more)
    return fit.rate, fit.rate_se, fit.loglik


def thaler(time, cause, group, **more):
    fit = tte.thaler(time, cause > 0, group, **more)
    return fit.log_ratio, fit.log_ratio_se


def turnbull(time, cause, group, entry, **more):
    fit = tte.turnbull(time - 2, np.where(cause > 0, time, np.inf), **more)
    return fit.survival(AT), fit.loglik


ROBUST = [kaplan_meier, nelson_aalen, fleming_harrington, aalen_johansen, logrank, parametric, inspections]


def each(estimators, *, quick=()):
    return pytest.mark.parametrize("figures", [slow_unless(one in quick, one) for one in estimators])


def assert_same(found, expected):
    """An error that is truly 0 is the root of some rounding."""
    assert np.isfinite(expected[0]).all()
    for one, other in zip(found, expected, strict=True):
        close(one, other, rtol=1e-6, atol=1e-7, equal_nan=True)


def without_clusters(data):
    return {name: column for name, column in data.items() if name != "cluster"}


def repeated(data):
    return {name: np.repeat(column, data["weight"].astype(int)) for name, column in data.items() if name != "weight"}


@each(ROBUST, quick=[kaplan_meier])
@pytest.mark.parametrize("arrange", [dict, slow_unless(False, without_clusters)])
@given(data=samples(), factor=st.sampled_from([1e-6, 1 / 7, 2.5, 1e6]))
def test_scaling_sampling_weights_changes_nothing(figures, arrange, data, factor):
    data = arrange(data) | {"weighting": "sampling"}
    assert_same(figures(**data | {"weight": factor * data["weight"]}), figures(**data))


@each([*ROBUST, piecewise, thaler, turnbull], quick=[kaplan_meier])
@given(data=samples())
def test_whole_weights_equal_repeated_rows(figures, data):
    data = without_clusters(data)
    assert_same(figures(**data), figures(**repeated(data)))


@each(ROBUST)
@given(data=samples())
def test_whole_weights_equal_repeated_rows_in_their_clusters(figures, data):
    assert_same(figures(**data), figures(**repeated(data)))


@each([one for one in ROBUST if one is not fleming_harrington])
@given(data=samples())
def test_a_sampled_row_equals_a_cluster_of_its_copies(figures, data):
    copies = repeated(data | {"cluster": np.arange(len(data["time"]))})
    assert_same(figures(**without_clusters(data), weighting="sampling"), figures(**copies))


def exponential(log_rate, time, event):
    return event * log_rate - np.e**log_rate * time


OWN = "use weighting='sampling'"
CALLS = {
    "kaplan_meier": (lambda **w: tte.kaplan_meier(T, E, **w), OWN),
    "nelson_aalen": (lambda **w: tte.nelson_aalen(T, E, **w), OWN),
    "aalen_johansen": (lambda **w: tte.aalen_johansen(T, E, **w), OWN),
    "logrank": (lambda **w: tte.logrank(T, E, X, **w), OWN),
    "parametric": (lambda **w: tte.parametric(T, E, **w), OWN),
    "cox": (lambda **w: tte.cox(T, E, X, **w), OWN),
    "aft": (lambda **w: tte.aft(T, E, X, **w), OWN),
    "concordance": (lambda **w: tte.concordance(T, E, X, **w), OWN),
    "maximum_likelihood": (lambda **w: tte.maximum_likelihood(exponential, 0.0, {"time": T, "event": E}, **w), OWN),
    "piecewise_exponential": (lambda **w: tte.piecewise_exponential(T, E, **w), "kaplan_meier or nelson_aalen with"),
    "thaler": (lambda **w: tte.thaler(T, E, X, **w), "logrank or cox with"),
    "turnbull": (lambda **w: tte.turnbull(T, T + 1, **w), "use parametric with"),
    "hybrid": (lambda **w: tte.hybrid(T, E, **w), "kaplan_meier or parametric with"),
    "llgmm": (lambda **w: tte.llgmm(T, E, **w), "kaplan_meier or parametric with"),
    "pooled_parametric": (lambda **w: tte.pooled_parametric(T, E, by=T % 3, **w), "use parametric with"),
    "crow_amsaa": (lambda **w: tte.crow_amsaa(T, **w), "Give whole counts"),
    "pooled_crow_amsaa": (lambda **w: tte.pooled_crow_amsaa(T, by=T % 3, end=7, **w), "Give whole counts"),
}


@pytest.mark.filterwarnings("error:weight has fractions")
@pytest.mark.parametrize("name", [slow_unless(name == "kaplan_meier", name) for name in CALLS])
def test_fractions_that_are_read_as_counts_get_one_warning_with_a_way_out(name):
    call, advice = CALLS[name]
    with pytest.warns(UserWarning, match=f"weight has fractions, but is read as a count.*{advice}") as caught:
        fit = call(weight=[2.5] * 6)
    (warning,) = [one for one in caught if "fractions" in str(one.message)]
    assert warning.filename == __file__
    assert str(warning.message) in fit._provenance.notes
    call(weight=[0.07 * 100] * 6)
    if advice == OWN:
        call(weight=[2.5] * 6, weighting="sampling")


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_weighted_loss_has_no_errors_to_warn_of():
    tte.parametric_loglik(T, E, scale=3, weight=[2.5] * 6)
    tte.cox_loglik(T, E, X, weight=[2.5] * 6)
