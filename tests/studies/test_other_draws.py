"""A checkpoint from a JAX that draws other numbers. tests/released has one from a real earlier release."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import tte_jax as tte
from tte_jax.studies import checkpoint
from tte_jax.studies.resume import _beyond_chance
from tte_jax.studies.tally import BLOCK, Tally


def run(path, sampler, estimator=lambda x: tte.Estimate(x.mean(), 0.5), **options):
    """Each ``sampler`` makes other draws from the same law."""

    def draw(key, centre):
        return centre + jax.random.normal(jax.random.fold_in(key, sampler), (4,))

    design = {"truth": lambda centre: centre, "scenarios": {"centre": [0.0, 2.0]}, "replicates": 3000, "key": 0}
    return tte.study(draw, {"mean": estimator}, **design, checkpoint=path, **options).to_frame()


@pytest.fixture
def earlier(tmp_path, monkeypatch):
    """A checkpoint from another JAX with its first scenario done, and the table that it would have ended with."""
    path, save = tmp_path / "study.json", checkpoint.save
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "drawing_with", lambda: "JAX 0.1.2 on cpu")
        patch.setattr(checkpoint, "save", lambda path, settings, tallies: save(path, settings, tallies[:1]))
        return path, run(path, sampler=1)


def test_the_refusal_names_both_releases_and_the_way_on(earlier):
    path, before = earlier[0], earlier[0].read_bytes()
    with pytest.raises(
        ValueError, match=rf"with JAX 0\.1\.2 on cpu, and with JAX {jax.__version__}.*allow_other_draws"
    ):
        run(path, sampler=2)
    assert path.read_bytes() == before


def test_going_on_keeps_what_was_done_and_need_be_allowed_only_once(earlier):
    path, table = earlier
    with pytest.warns(UserWarning, match=r"In 1 of its 1 scenarios.*'centre': 0.0} \(3,000 replicates\)"):
        found = run(path, sampler=2, allow_other_draws=True)
    assert found.iloc[0].equals(table.iloc[0])
    assert found.iloc[1].equals(run(None, sampler=2).iloc[1])
    assert json.loads(path.read_text())["drawn_by"] == f"JAX {jax.__version__} on cpu"
    assert run(path, sampler=2).equals(found)


def test_a_finished_study_is_read_and_left_as_it_is(tmp_path, monkeypatch):
    path = tmp_path / "study.json"
    table, before = run(path, sampler=1), path.read_bytes()
    monkeypatch.setattr(checkpoint, "drawing_with", lambda: "JAX 9.8.7 on cpu")
    with pytest.warns(UserWarning, match="In 2 of its 2 scenarios"):
        assert run(path, sampler=2, allow_other_draws=True).equals(table)
    assert path.read_bytes() == before


@pytest.mark.filterwarnings("error")
def test_the_same_draws_need_no_leave(earlier):
    path, table = earlier
    assert run(path, sampler=1).equals(table)


@pytest.mark.parametrize(
    ("estimator", "measure"),
    [
        (lambda x: tte.Estimate(x.mean() + 0.25, 0.5), "bias"),
        (lambda x: tte.Estimate(x[:2].mean(), 0.5), "empirical_se"),
        (lambda x: tte.Estimate(x.mean(), 0.52), "model_se"),
        (lambda x: tte.Estimate(x.mean(), 0.5, (x.mean() - 0.5, x.mean() + 0.5)), "coverage"),
        (lambda x: tte.Estimate(x.mean(), 0.5, ok=jnp.ptp(x) < 3), "failed"),
        (lambda x: x.mean(), "the share with a standard error"),
        (lambda x: tte.Estimate(x.mean(), 0.5, (jnp.nan, jnp.nan)), "the share with an interval"),
    ],
)
def test_a_changed_estimator_is_still_refused(earlier, estimator, measure):
    path, before = earlier[0], earlier[0].read_bytes()
    with pytest.raises(ValueError, match=f"different study.*{measure} for mean's estimate was"):
        run(path, 2, estimator, allow_other_draws=True)
    assert path.read_bytes() == before


def test_under_the_same_jax_other_values_mean_another_study(tmp_path):
    run(tmp_path / "study.json", sampler=1)
    with pytest.raises(ValueError, match="from a different study"):
        run(tmp_path / "study.json", sampler=2, allow_other_draws=True)


LAWS = [
    lambda random, n: random.normal(size=n),
    lambda random, n: random.standard_cauchy(n),
    lambda random, n: random.lognormal(0, 3, n),
    lambda random, n: 1.0 * random.poisson(0.3, n),
    lambda random, n: random.normal(size=n) + 1e6 * (random.random(n) < 2e-4),
    lambda random, n: np.where(random.random(n) < 1e-3, np.nan, 1e9 + random.normal(size=n)),
]


@settings(max_examples=150)
@given(st.sampled_from(LAWS), st.sampled_from([1, 2, 5, 30, 1000, 300 * BLOCK]), st.integers(0, 10**6))
def test_two_samples_of_one_law_are_not_told_apart(law, done, seed):
    def estimates(count):
        value, se = law(random, count), np.abs(law(random, count))
        return np.stack([value, se, *[value - 2 * se, value + 2 * se] * 2, np.nan * se, -1 * np.isnan(value)], axis=-1)[
            :, None
        ]

    random = np.random.default_rng(seed)
    tally = Tally.start([("mean", "estimate")], np.zeros(1), stored := estimates(done), 0.05)
    tally.add(stored)
    assert _beyond_chance(tally, estimates(min(done, BLOCK)), 1e-7) is None
