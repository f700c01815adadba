"""Programs keep working, and stored data keeps opening. What a release recorded is never edited."""

import inspect
import json
import pickle
import shutil

import jax
import numpy as np
import pandas as pd
import pytest

import tte_jax as tte
from tests.released import commands, draws, examples, interface, stored
from tests.support import DATA, close
from tests.tiers import slow_unless

# A stray count under 1% of the outflow is left out, where it cost the whole fit. The old value is still offered.
CORRECTED = {"deconvolve(unexplained) defaults to 'status'"}
RELEASES = [DATA / "released" / commit for commit in ("5a391ce", "faba558")]
LATEST = RELEASES[-1]


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def in_any_release(name):
    """Each entry's name, with what every release that has it recorded."""
    records = [recorded(release, name) for release in RELEASES]
    return [
        slow_unless(key not in draws.FROM_FITS, key, [x[key] for x in records if key in x], id=key)
        for key in records[-1]
    ]


def opened(release):
    return pickle.loads((release / "results.pickle").read_bytes())


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


def test_every_record_is_read(release):
    assert set((DATA / "released").iterdir()) == set(RELEASES)
    assert all(recorded(release, name).keys() <= recorded(LATEST, name).keys() for name in ("json_keys", "draws"))


def test_names_parameters_and_fields(release):
    assert interface.broken(recorded(release, "interface")["python"], interface.python_facts()) <= CORRECTED


def test_an_argument_may_gain_a_default_but_not_lose_one():
    assert not interface.broken(["f requires a, b"], {"f requires b"})
    assert interface.broken(["f requires b"], {"f requires a, b", "g requires b"})


def test_flags(release):
    assert set(recorded(release, "interface")["flags"]) - interface.flag_facts() == set()


@pytest.fixture(scope="module")
def results():
    return examples.example_results()


@pytest.mark.slow
def test_frame_columns(release, results):
    offered = examples.frame_facts(results) | examples.comparison_facts()
    assert set(recorded(release, "interface")["frames"]) - offered == set()


@pytest.mark.slow
def test_the_same_calls_give_the_same_figures(results):
    """This sees a default that no signature shows, such as a penalty that None stands for."""
    for name, fields in recorded(LATEST, "fields").items():
        found = stored.fields(results[name])
        for field in fields.keys() - {"steps", "gap", "decrement"}:
            np.testing.assert_allclose(found[field], fields[field], rtol=1e-5, atol=1e-7, err_msg=f"{name}.{field}")


@pytest.mark.slow
@pytest.mark.parametrize(("command", "keys"), in_any_release("json_keys"))
def test_json_keys_and_figures(command, keys, tmp_path):
    printed = commands.printed(command, tmp_path)
    assert set().union(*keys) - set(printed) == set()
    found, expected = commands.figures(command, printed), recorded(LATEST, "json_figures")[command]
    assert {key: found.get(key) for key in expected} == pytest.approx(expected, rel=1e-5, abs=1e-7)


def assert_drawn(name, records):
    # A refit stops within its solver's tolerance. Another stream would differ in the first digits.
    rtol = 1e-5 if name in draws.FROM_FITS else 1e-6 if "float32" in name else 1e-12
    found = draws.draw(name)
    for field, values in (item for expected in records for item in expected.items()):
        if field == "sums":  # rounding in a sampler's comparison changes about one count in a million
            assert np.isclose(found[field], values, rtol=rtol, atol=0).mean() > 0.8
        else:
            np.testing.assert_allclose(found[field], np.array(values), rtol=rtol, equal_nan=False, strict=True)


@pytest.mark.parametrize(("name", "records"), in_any_release("draws"))
def test_draws(name, records, either_compiler):
    assert_drawn(name, records)


@pytest.mark.parametrize("name", [slow_unless(name not in draws.FROM_FITS, name) for name in draws.COUNTS])
def test_counts_under_this_release_of_jax(name, either_compiler):
    if not (LATEST / f"counts-jax-{jax.__version__}.json").exists():
        pytest.skip(f"No counts are recorded for JAX {jax.__version__}; docs/architecture.md says how to add them")
    assert_drawn(name, [recorded(LATEST, f"counts-jax-{jax.__version__}")[name]])


def test_a_half_finished_checkpoint_resumes_to_the_released_table(release, tmp_path):
    assert [scenario["done"] for scenario in recorded(release, "checkpoint")["scenarios"]] == [2048, 1024]
    expected = pd.read_csv(release / "study.csv")
    resumed = draws.run_study(shutil.copy(release / "checkpoint.json", tmp_path))
    pd.testing.assert_frame_equal(resumed[expected.columns], expected, rtol=1e-8, atol=0)


@pytest.mark.filterwarnings("ignore:In 2 of its 2 scenarios")
def test_a_half_finished_study_of_counts_from_jax_0_10_can_be_finished(tmp_path):
    assert [scenario["done"] for scenario in recorded(LATEST, "checkpoint_of_counts")["scenarios"]] == [2048, 1024]
    path, expected = (
        shutil.copy(LATEST / "checkpoint_of_counts.json", tmp_path),
        pd.read_csv(LATEST / "study_of_counts.csv"),
    )
    if jax.__version__ == "0.10.2":
        pd.testing.assert_frame_equal(draws.run_study_of_counts(path)[expected.columns], expected, rtol=1e-8, atol=0)
    elif jax.__version_info__ >= (0, 12, 1):
        with pytest.raises(ValueError, match=r"does not say which release of JAX.*allow_other_draws=True"):
            draws.run_study_of_counts(path)
    found = draws.run_study_of_counts(path, allow_other_draws=True)[expected.columns]
    pd.testing.assert_frame_equal(found[:1], expected[:1], rtol=1e-8, atol=0)
    assert found.replicates.tolist() == [2048] * 3
    for measure in ("bias", "empirical_se", "coverage"):
        assert np.all(abs(found[measure] - expected[measure]) < 5 * expected[f"{measure}_mcse"])


def test_every_released_class_was_pickled():
    names = {fact for fact in recorded(LATEST, "interface")["python"] if fact in tte.__all__}
    classes = {item for name in names if inspect.isclass(item := getattr(tte, name))}
    assert classes - {type(item) for item in opened(LATEST)[0].values()} == {tte.Result}


def test_pickled_results_open_whole(release):
    objects, contents = opened(release)
    for name, item in objects.items():
        found = stored.contents(item)
        for column, values in contents[name].items():
            pd.testing.assert_series_equal(
                pd.Series(found[column]), pd.Series(values), rtol=1e-10, obj=f"{name}: {column}"
            )


def test_pickled_results_have_all_their_fields():
    objects, _ = opened(LATEST)
    for name, fields in recorded(LATEST, "fields").items():
        for field, values in fields.items():
            np.testing.assert_array_equal(np.ravel(getattr(objects[name], field)), values, err_msg=f"{name}.{field}")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "answers"), recorded(LATEST, "answers").items(), ids=recorded(LATEST, "answers"))
def test_pickled_results_answer_as_they_did(name, answers):
    for found, expected in zip(stored.answers(name, opened(LATEST)[0][name]), answers, strict=True):
        close(found, expected, rtol=1e-6, atol=1e-9, equal_nan=True)
