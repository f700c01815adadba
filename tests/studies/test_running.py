"""Common draws, stopping at a precision, kept replicates in a checkpoint, and what older checkpoints can give."""

import json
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
from tte_jax.studies import checkpoint, scenario

LATER = ["power", "interval_width", "bias_eliminated_coverage"]


def draw(key, shift):
    return shift + jax.random.normal(key, (9,))


def mean(x):
    se = x.std(ddof=1) / 3
    return tte.Estimate(x.mean(), se, p_value=jax.scipy.stats.norm.sf(x.mean() / se), ok=x[0] < 4)


def run(**options):
    usual = {"truth": lambda shift: shift, "scenarios": {"shift": [0.0, 0.5]}, "replicates": 3000, "key": 1}
    return tte.study(**{"generator": draw, "estimators": {"mean": mean, "median": jnp.median}} | usual | options)


def assert_same(found, expected):
    for table in (tte.Study.to_frame, tte.Study.failures, lambda study: study.compare("mean", "median")):
        pd.testing.assert_frame_equal(table(found), table(expected), rtol=1e-12)


def test_common_draws_give_each_scenario_the_first_one_s_keys():
    common, apart = run(common_draws=True), run()
    close(common.data(5, scenario=1), apart.data(5) + 0.5)
    close(common.to_frame().bias[3], apart.to_frame().bias[1])
    assert abs(apart.to_frame().bias[3] - apart.to_frame().bias[1]) > 1e-4


def test_a_scenario_stops_at_the_first_block_that_is_precise_enough(tmp_path):
    options = {"replicates": 10**9, "until_mcse": {"power": 0.005}}
    found = run(**options, keep=10**5)
    for number, done in enumerate(found.to_frame().replicates[::2]):
        p_values = found.kept_frame().query(f"scenario == {number} and estimator == 'mean'")
        rejected = (p_values.p_value <= 0.05).where(p_values.status == "ok")
        errors = [rejected[:count].sem(ddof=0) for count in (done - 1024, done)]
        assert errors[0] > 0.005 >= errors[1]
        assert len(rejected) == done
    with tte.batching(chunk_size=300):
        run(**options | {"until_mcse": {"power": 0.01}}, checkpoint=tmp_path / "study.json")
        assert_same(run(**options, checkpoint=tmp_path / "study.json"), found)
    with pytest.warns(UserWarning, match="In 1 of 2 scenarios, the replicates ran out.*power is 0.009"):
        run(until_mcse={"power": 0.005})


def test_a_share_of_zero_is_not_taken_to_be_exact():
    found = run(estimators=jnp.mean, replicates=10**9, until_mcse={"failed": 5e-4})
    assert found.to_frame().replicates.tolist() == [4096] * 2


def test_kept_replicates_and_every_measure_survive_an_interruption(tmp_path, monkeypatch):
    path, save, expected = tmp_path / "study.json", checkpoint.save, run(keep=2500, replicates=6000)

    def save_and_stop(path, settings, begun):
        save(path, settings, begun)
        if len(begun) == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, tte.batching(chunk_size=256), pytest.raises(KeyboardInterrupt):
        patch.setattr(checkpoint, "save", save_and_stop)
        run(keep=2000, replicates=6000, checkpoint=path, checkpoint_seconds=0)
    assert json.loads(path.read_text())["scenarios"][1]["done"] == 1024
    found = run(keep=2500, replicates=6000, checkpoint=path)
    assert_same(found, expected)
    pd.testing.assert_frame_equal(found.kept_frame(), expected.kept_frame())

    stretches, run_stretch = [], scenario.map_stretch
    monkeypatch.setattr(scenario, "map_stretch", lambda *given: stretches.append(given[1]) or run_stretch(*given))
    assert run(keep=10, replicates=6000, checkpoint=path).kept_frame().replicate.max() == 9
    pd.testing.assert_frame_equal(run(keep=2500, replicates=6000, checkpoint=path).kept_frame(), expected.kept_frame())
    assert set(stretches) == {range(8)}


@pytest.mark.parametrize(
    "change",
    [
        {"alpha": 0.01},
        {"common_draws": True},
        {"estimators": {"mean": lambda x: mean(x)._replace(p_value=0.5), "median": jnp.median}},
    ],
)
def test_a_checkpoint_with_other_tests_or_draws_is_refused(tmp_path, change):
    run(checkpoint=tmp_path / "study.json")
    with pytest.raises(ValueError, match="from a different study"):
        run(checkpoint=tmp_path / "study.json", **change)


@pytest.mark.parametrize("release", ["5a391ce", "faba558"])
def test_a_released_checkpoint_says_what_it_cannot_give(release, tmp_path):
    path = shutil.copy(DATA / "released" / release / "checkpoint.json", tmp_path)
    for _ in range(2):  # as it was released, and as version 3
        with pytest.warns(UserWarning, match=f"first 2 of the scenarios, so those cannot give {', '.join(LATER)}"):
            table = run_study(path)
        assert table[LATER][:4].isna().all(axis=None)
        assert table[LATER[1:]][4:].notna().all(axis=None)
        close(table.model_se_error, table.model_se / table.empirical_se - 1)


def test_a_version_2_checkpoint_resumes_and_gains_kept_replicates(tmp_path):
    options = {"estimators": {"mean": lambda x: mean(x)._replace(ok=True), "median": jnp.median}, "keep": 1500}
    path, expected = shutil.copy(DATA / "study-v2.json", tmp_path), run(**options)
    with pytest.warns(UserWarning, match="first 1 of the scenarios"):
        found = run(**options, checkpoint=path)
    pd.testing.assert_frame_equal(
        found.to_frame().dropna(axis=1), expected.to_frame()[found.to_frame().dropna(axis=1).columns]
    )
    pd.testing.assert_frame_equal(found.kept_frame(), expected.kept_frame())
    with pytest.warns(UserWarning, match="compare"):
        assert found.compare("mean", "median").pairs.tolist() == [0, 3000]
    assert "cannot give" in repr(found)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"generator": lambda key, shift: shift + np.random.default_rng(0).normal(size=9)}, "does not use its key"),
        ({"estimators": lambda x: tte.Estimate(x[0], -1.0)}, "An interval is reversed, or its se is negative"),
        ({"estimators": lambda x: x[0] / x[1], "until_mcse": {"bias": 9.0}}, "may have stopped too soon"),
    ],
)
def test_what_is_doubtful_is_said(change, message):
    with pytest.warns(UserWarning, match=message):
        run(**change)


def test_the_printed_table_shows_intervals_that_are_missing():
    assert "no_interval is" in repr(run(estimators=lambda x: tte.Estimate(x[0], jnp.sqrt(x[1]))))
    assert "no_interval" not in repr(run())


def test_an_estimator_that_is_not_jax_is_told_of_the_slow_route():
    def by_scipy(x):
        return np.float64(stats.trim_mean(np.asarray(x), 0.45))

    with pytest.raises(ValueError, match=r"The estimator by_scipy is traced by JAX.*pure_callback"):
        run(estimators=by_scipy)
    with pytest.raises(ValueError, match="generator is traced by JAX"):
        run(generator=lambda key, shift: np.random.default_rng(0).normal(shift))

    def slowly(x):
        return jax.pure_callback(by_scipy, jax.ShapeDtypeStruct((), x.dtype), x, vmap_method="sequential")

    jax.config.update("jax_enable_x64", True)
    try:
        table = run(estimators={"slowly": slowly, "median": jnp.median}, replicates=300).to_frame()
    finally:
        jax.config.update("jax_enable_x64", False)
    close(table.rmse[::2], table.rmse[1::2], rtol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"estimators": lambda x: tte.Estimate(p_value=x[0] + 5)}, "p_value must be from 0 to 1, but <lambda> gives"),
        ({"estimators": lambda x: tte.Estimate(x[0], status=x[0] > 0)}, "or ok=fit.ok"),
        ({"estimators": jnp.mean, "until_mcse": {"power": 0.1}}, "'power', which no estimator gives"),
        ({"estimators": lambda x: tte.Estimate(p_value=x[0] > 0)}, "p-value of type bool"),
        ({"until_mcse": 0.01}, "dict by measure"),
        ({"until_mcse": {"pwer": 0.01}}, "must be one of"),
        ({"alpha": 5}, "alpha must be strictly between 0 and 1"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        run(**change)
