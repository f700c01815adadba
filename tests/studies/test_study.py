import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tte_jax as tte
from tests.released.draws import run_study
from tests.support import DATA, close


def exponential_rate(time, event, n):
    rate = 1 / tte.parametric(time, event, family="exponential").scale
    return tte.Estimate(rate, rate / n**0.5, tuple(rate * stats.gamma(n).ppf(p) / n for p in (0.025, 0.975)))


def test_known_answers():
    found = tte.study(
        tte.simulate_lifetimes, exponential_rate, truth=1.0, scenarios={"n": [8, 20]}, replicates=60_000, key=0
    )
    table = found.to_frame()
    n = table.n
    spread = n / ((n - 1) * np.sqrt(n - 2))
    known = {
        "bias": n / (n - 1) - 1,
        "coverage": 0.95,
        "empirical_se": spread,
        "rmse": np.hypot(spread, 1 / (n - 1)),
        "model_se": np.sqrt(n / ((n - 1) * (n - 2))),
    }
    for measure, value in known.items():
        assert (abs(table[measure] - value) < 3.5 * table[f"{measure}_mcse"]).all()
    assert "60,000 replicates" in repr(found)
    assert found.plot(measure="bias").get_xlabel() == "n"


@pytest.mark.slow
def test_a_results_own_bounds_are_measured_beside_those_from_its_error():
    def draw(key):
        return tte.simulate_lifetimes(key, 15, shape=0.8, censoring_rate=1.0)

    def by_hand(time, event):
        fit = tte.parametric(time, event)
        return tte.Estimate(fit.shape, fit.shape_se, fit.shape_interval(), fit.ok)

    estimators = {"fit": tte.parametric, "by hand": by_hand}
    found = tte.study(draw, estimators, truth={"shape": 0.8}, replicates=20_000, key=0, keep=20_000)
    table, kept = found.to_frame(), found.kept_frame().query("estimator == 'fit'").dropna()
    assert table.fit_coverage[0] == table.coverage[1]
    assert np.isnan(table.fit_coverage[1])
    close([table.coverage[0], table.fit_coverage[0]], [0.95, 0.916], atol=0.007)
    close(np.log(kept.fit_upper / kept.value), stats.norm.ppf(0.975) * kept.se / kept.value)
    assert "fit_coverage of the fit's own bounds" in repr(found)


@pytest.mark.slow
def test_a_results_own_coverage_is_saved_and_an_older_checkpoint_measures_it_from_where_it_resumes(tmp_path):
    path = shutil.copy(DATA / "released" / "faba558" / "checkpoint.json", tmp_path)
    table = run_study(path)
    counts = table.fit_coverage * (1 - table.fit_coverage) / table.fit_coverage_mcse**2
    close(counts, np.repeat([np.nan, 1024, 2048], 2), equal_nan=True)
    pd.testing.assert_frame_equal(run_study(path), table)


def normal(key, shift=0.0):
    return shift + jax.random.normal(key, (2,))


@pytest.mark.slow
def test_monte_carlo_errors_are_the_spread_over_repeats():
    def estimator(x):
        return tte.Estimate(x[0] ** 2, jnp.abs(x[1]), ok=x[1] < 1)

    table = tte.study(
        lambda key, repeat: normal(key),
        estimator,
        truth=0.5,
        scenarios={"repeat": np.arange(200.0)},
        replicates=600,
        key=0,
    ).to_frame()
    for measure in ("bias", "empirical_se", "model_se", "rmse", "coverage", "failed"):
        close(table[f"{measure}_mcse"].mean() / table[measure].std(), 1, rtol=0.08)
    close(table.failed.mean(), stats.norm.sf(1), rtol=0.003)


def test_a_large_offset_costs_no_digits():
    table = tte.study(normal, lambda x: x[0], truth=0.0, scenarios={"shift": [1e9]}, replicates=5000, key=0).to_frame()
    plain = tte.study(normal, lambda x: x[0], truth=0.0, replicates=5000, key=0).to_frame()
    close(table[["empirical_se", "empirical_se_mcse"]], plain[["empirical_se", "empirical_se_mcse"]], rtol=1e-7)


@pytest.mark.slow
def test_our_results_are_read_by_the_names_in_truth():
    law = {"beta": [1.5, 0.5], "scale": 30.0, "breaks": [10.0]}
    found = tte.study(
        lambda key: tte.simulate_growth_counts(key, 30, **law),
        {"grouped": lambda counts, ends: tte.crow_amsaa_grouped(counts, breaks=[10.0])},
        truth={"beta": law["beta"]},
        replicates=2000,
        key=1,
    ).to_frame()
    assert found.estimand.tolist() == ["beta[0]", "beta[1]"]
    close(found.coverage, 0.95, rtol=0.01)


@pytest.mark.slow
def test_a_study_of_deconvolutions_in_float32():
    inflow = np.round(500 + 400 * np.sin(np.arange(30)))
    found = tte.study(
        lambda key: tte.simulate_cohorts(key, inflow, [0.01, 0.03, 0.01], dtype="float32"),
        lambda inflow, outflow: tte.deconvolve(inflow, outflow, max_lag=3, dtype="float32"),
        truth={"share": 0.05},
        replicates=700,
        key=2,
        dtype="float32",
    ).to_frame()
    assert found.failed[0] == 0
    assert abs(found.bias[0]) < 4e-4


def test_the_progress_bar_goes_to_standard_error(capsys):
    tte.study(normal, jnp.mean, truth=0.0, replicates=10, key=0, progress=True)
    assert "100%" in capsys.readouterr().err


STUDY = {
    "generator": normal,
    "estimators": {"mean": jnp.mean},
    "truth": lambda shift: shift,
    "scenarios": {"shift": [0.0, 2.0]},
    "replicates": 3000,
    "key": 5,
}


@pytest.mark.parametrize(
    "change",
    [
        {"key": 6},
        {"replicates": 3001},
        {"level": 0.9},
        {"truth": 1.0},
        {"scenarios": {"shift": [0.0, 3.0]}},
        {"estimators": {"mean": jnp.max}},
        {"generator": lambda key, shift: 2 * normal(key, shift)},
    ],
)
def test_a_checkpoint_of_another_study_is_refused_and_kept(tmp_path, change):
    path = tmp_path / "study.json"
    tte.study(**STUDY, checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="from a different study"):
        tte.study(**STUDY | change, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-20], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[1]", "damaged"),
        (lambda text: text.replace('"done": 3000', '"done": 1024'), "damaged"),
        (lambda text: text.replace('"JAX 0', '"JAX 9'), "damaged"),
        (lambda text: text.replace('"version": 3', '"version": 99'), "version 99"),
    ],
)
def test_a_damaged_checkpoint_is_refused(tmp_path, damage, message):
    path = tmp_path / "study.json"
    tte.study(**STUDY, checkpoint=path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(ValueError, match=message):
        tte.study(**STUDY, checkpoint=path)


def test_a_stored_version_1_checkpoint_resumes(tmp_path):
    """It stops part-way, and its data come from our generator, so this also pins the streams of random numbers."""
    path = shutil.copy(DATA / "study-v1.json", tmp_path)
    settings = {"truth": 1.0, "scenarios": {"n": [5, 9]}, "replicates": 3000, "key": 7}
    resumed = tte.study(tte.simulate_lifetimes, exponential_rate, **settings, checkpoint=path)
    afresh = tte.study(tte.simulate_lifetimes, exponential_rate, **settings).to_frame()
    measured = afresh.loc[:, :"model_se_error_mcse"].columns
    pd.testing.assert_frame_equal(resumed.to_frame()[measured], afresh[measured], rtol=1e-10)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"estimators": lambda x: x}, "gives 2 values for estimate, but truth has 1"),
        ({"estimators": lambda x: (x[0], x[1])}, "plain tuple"),
        ({"estimators": lambda x: {"other": x[0]}}, "truth names"),
        ({"scenarios": {"shift": 1.0}}, "list of values"),
        ({"scenarios": {"bias": [1.0]}}, "column of the results"),
        ({"estimators": lambda x: {"a": x[0]}, "truth": {"a": 0, "b": 0}}, "'b', which no estimator gives"),
        ({"checkpoint": "no/such/folder.json"}, "folder.json does not exist"),
        ({"key": "seed"}, "key must be"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        tte.study(**STUDY | change)


def test_a_function_whose_closure_has_changed_is_traced_again():
    def draw(key):
        return normal(key, mean)

    for mean in (0.0, 5.0):
        assert abs(tte.study(draw, jnp.mean, truth=mean, replicates=100, key=0).to_frame().bias[0]) < 0.3


def test_kept_replicates_are_the_first_of_those_that_were_measured():
    def run(keep, **options):
        return tte.study(
            lambda key, centre: centre + jax.random.normal(key, (2,)),
            lambda x: tte.Estimate(x, se=1.0, ok=x > -2),
            truth=lambda centre: [centre, centre],
            scenarios={"centre": [0.0, 5.0]},
            replicates=1500,
            key=0,
            keep=keep,
            **options,
        )

    study = run(2000)
    kept, table = study.kept_frame(), study.to_frame()
    values = kept.groupby(["scenario", "estimand"])["value"]
    close(values.mean(), table["mean"])
    close(1 - values.count() / 1500, table["failed"], atol=1e-12)
    close(kept.upper - kept.lower, 2 * 1.959964, rtol=1e-6)
    with tte.batching(chunk_size=16):
        close(run(1100).kept_frame().value, kept.query("replicate < 1100").value, equal_nan=True)
    with pytest.raises(ValueError, match="kept no replicates"):
        run(0).kept_frame()
