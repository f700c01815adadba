"""Each measure against the formula of Morris, White and Crowther (2019, table 6), on the replicates themselves."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy import stats

import tte_jax as tte
from tests.support import close
from tte_jax.studies.tally import BLOCK, Tally


def draw(key, shift, spread):
    return shift + spread * jax.random.normal(key, (9,))


def as_test(value, se, **outcome):
    return tte.Estimate(value, se, p_value=2 * jax.scipy.stats.norm.sf(abs(value / se)), **outcome)


def mean(x):
    return as_test(x.mean(), x.std(ddof=1) / 3, ok=x[0] < x[1] + 3)


def shrunk(x):
    status = jnp.where(x[2] > x[3] + 3, tte.Status.NOT_CONVERGED.value, 0)
    return as_test(jnp.where(x[4] > x[5] + 3, jnp.nan, 0.6 * x[:6].mean() + 0.2), x.std() / 4, status=status)


@pytest.fixture(scope="module")
def study():
    grid = {"shift": [0.0, 1.0], "spread": [1.0, 2.0]}
    estimators = {"mean": mean, "shrunk": shrunk}
    return tte.study(draw, estimators, truth=lambda shift: shift, scenarios=grid, replicates=5000, keep=5000, key=0)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def replicates_of(study, scenario, estimator):
    rows = study.kept_frame().query("scenario == @scenario and estimator == @estimator and status == 'ok'")
    return rows.set_index("replicate")


def share(hits):
    return hits.mean(), np.sqrt(hits.mean() * (1 - hits.mean()) / len(hits))


def average(values):
    return values.mean(), values.sem()


def test_each_measure_and_its_error(study):
    for place, row in study.to_frame().iterrows():
        own = replicates_of(study, place // 2, row.estimator)
        n, empirical, model = len(own), own.value.std(), np.sqrt((own.se**2).mean())
        of_model, (mse, mse_error) = (own.se**2).var() / (4 * n), average((own.value - row.truth) ** 2)
        expected = {
            "bias": average(own.value - row.truth),
            "model_se": (model, np.sqrt(of_model / model**2)),
            "rmse": (np.sqrt(mse), mse_error / (2 * np.sqrt(mse))),
            "coverage": share((own.lower <= row.truth) & (row.truth <= own.upper)),
            "bias_eliminated_coverage": share((own.lower <= own.value.mean()) & (own.value.mean() <= own.upper)),
            "power": share(own.p_value <= 0.05),
            "interval_width": average(own.upper - own.lower),
            "model_se_error": (
                model / empirical - 1,
                model / empirical * np.sqrt(of_model / model**4 + 1 / (2 * (n - 1))),
            ),
        }
        for name, pair in expected.items():
            close(row[[name, f"{name}_mcse"]], pair)
        # This error uses the fourth moment, and is theirs for normal estimates.
        close(row.empirical_se, empirical)
        close(row.empirical_se_mcse, empirical / np.sqrt(2 * (n - 1)), rtol=0.06)


@pytest.mark.parametrize("names", [("mean", "shrunk"), ("shrunk", "mean")])
def test_paired_differences(study, names):
    for scenario, row in study.compare(*names).iterrows():
        a, b = replicates_of(study, scenario, names[0]).align(replicates_of(study, scenario, names[1]), "inner")
        truth = row["shift"]
        figures = {
            "bias": lambda own: own.value,
            "mse": lambda own, truth=truth: (own.value - truth) ** 2,
            "coverage": lambda own, truth=truth: 1.0 * ((own.lower <= truth) & (truth <= own.upper)),
            "power": lambda own: 1.0 * (own.p_value <= 0.05),
            "interval_width": lambda own: own.upper - own.lower,
        }
        for name, figure in figures.items():
            close(row[[name, f"{name}_mcse"]], average(figure(a) - figure(b)))
        ratio = b.value.var() / a.value.var()
        error = 2 * ratio * np.sqrt((1 - a.value.corr(b.value) ** 2) / (len(a) - 1))
        close(row[["precision_gain", "precision_gain_mcse", "pairs"]], [ratio - 1, error, len(a)])


def test_failures_are_counted_by_status(study):
    failed = study.kept_frame().query("status != 'ok'")
    found = study.failures()
    assert found["count"].tolist() == failed.groupby(["scenario", "estimator", "status"]).size().tolist()
    assert found.status.tolist() == ["not_ok", "not_converged", "not_finite"] * 4
    close(found.share[0], stats.norm.sf(3 / 2**0.5), rtol=0.25)
    assert found.message.notna().all()
    assert "not_converged, not_finite, not_ok" in repr(study)


def test_any_replicate_s_data_come_back_even_from_a_pickle(study):
    close(study.data(4321, scenario=3).mean(), replicates_of(study, 3, "mean").value[4321])
    opened = pickle.loads(pickle.dumps(study))
    pd.testing.assert_frame_equal(opened.compare("mean", "shrunk"), study.compare("mean", "shrunk"))
    close(opened.data(7, generator=draw), study.data(7))
    for arguments, message in (((7,), "generator="), ((5000,), "below 5000"), ((0, 4), "below 4")):
        with pytest.raises(ValueError, match=message):
            opened.data(*arguments)


LAWS = [
    lambda random, n: random.normal(1e6, 1, n),
    lambda random, n: random.lognormal(size=n),
    lambda random, n: 1.0 * (random.random(n) < 1e-3),
    lambda random, n: np.full(n, 0.1),
]


def tally_of(value, half_width):
    blank = np.nan * value
    figures = np.stack([value, blank, value - half_width, value + half_width, blank, blank, blank, 0 * value], axis=-1)
    tally = Tally.start([("a", "b")], np.zeros(1), figures[:, None], 0.05)
    tally.add(figures[:, None])
    return tally


@given(st.sampled_from(LAWS), st.sampled_from([1, 5, 3 * BLOCK + 1, 100 * BLOCK]), st.integers(0, 10**6))
def test_the_intervals_that_hold_the_mean_are_counted_exactly_in_little_memory(law, count, seed):
    random = np.random.default_rng(seed)
    value, half_width = law(random, count), random.integers(0, 3, count)
    tally = tally_of(value, half_width)
    assert len(tally.details.near_mean[0].places) <= 4096
    tally.settle(for_good=True)
    found = tally.measures()
    close(found["bias_eliminated_coverage"], np.mean(abs(value - found["mean"]) <= half_width))


def test_a_mean_that_never_settles_has_no_such_coverage():
    value = np.append(np.random.default_rng(0).normal(size=10 * BLOCK), 1e6)
    study = tte.Study(({},), (tally_of(value, 2),))
    assert np.isnan(study.to_frame().bias_eliminated_coverage[0])
    assert "kept the mean from settling" in repr(study)


def test_an_estimate_is_still_a_tuple_of_four_and_keeps_its_p_value():
    estimate = tte.Estimate(1.0, 2.0, p_value=0.5)
    assert tuple(estimate) == (1.0, 2.0, None, True)
    for copy in (estimate._replace(se=3.0), jax.jit(lambda x: x)(estimate), pickle.loads(pickle.dumps(estimate))):
        assert (copy.value, copy.p_value) == (1.0, 0.5)


def test_tests_need_no_truth_and_a_setting_may_be_called_power():
    def uniform(u, power):
        return tte.Estimate(p_value=jnp.where(u > 0.9, jnp.nan, u**power))

    def chi_square(u):
        return tte.ChiSquareTest(u, 1.0, u)

    tests = {"uniform": uniform, "chi-square": chi_square}
    found = tte.study(
        lambda key, power: jax.random.uniform(key),
        tests,
        scenarios={"power": [2.0]},
        alpha=0.04,
        replicates=9000,
        key=0,
    )
    table = found.to_frame()
    close([table.power, table.power_, table.failed], [[2, 2], [0.2 / 0.9, 0.04], [0.1, 0]], atol=0.01)
    assert table[["truth", "bias", "bias_mcse", "rmse", "coverage"]].isna().all(axis=None)
    close(found.plot(measure="power").lines[0].get_ydata(), table.power_[0])
    with pytest.raises(ValueError, match="measure='power'"):
        found.plot()


def test_the_table_s_figures(study):
    table = study.to_frame()
    own = table.query("estimator == 'shrunk'")
    ax = study.plot(measure="power", where={"spread": 2.0})
    close(ax.lines[2].get_xydata(), own.query("spread == 2")[["shift", "power"]])
    ax = study.plot(kind="lollipop", measure="coverage")
    close([line.get_xdata() for line in ax.lines[:-1:3]], np.column_stack([0.95 + 0 * table.coverage, table.coverage]))
    assert ax.get_yticklabels()[1].get_text() == "shift 0, spread 2"
    ax = study.plot(kind="nested_loop", measure="bias")
    close(ax.lines[1].get_ydata()[:-1], own.bias)
    assert [text.get_text() for text in ax.texts] == ["shift: 0, 1", "spread: 1, 2"]


def test_the_replicates_figures(study):
    assert len(study.plot(kind="zip").figure.axes) == 8
    where, own = {"shift": 1.0, "spread": 1.0}, replicates_of(study, 2, "shrunk")[:2000]
    ax = study.plot(Figure().add_subplot(), kind="zip", where=where | {"estimator": ["shrunk"]})
    covering, missing = (np.array(lines.get_segments()) for lines in ax.collections)
    assert len(missing) == np.sum((own.lower > 1) | (own.upper < 1))
    assert covering[..., 1].max() < missing[..., 1].min()
    close(stats.spearmanr(covering[:, 0, 1], abs(own.value - 1).div(own.se).loc[lambda z: z < 1.959964])[0], 1)
    points = study.plot(kind="scatter", measure="model_se", where=where).lines[0].get_xydata()
    close(points[own.index, 1], own.se)
    with pytest.raises(ValueError, match="4 panels, and holds at most 1"):
        study.plot(Figure().add_subplot(), kind="scatter")
