"""Programs keep working, and stored data keeps opening. What a release recorded is never edited."""

import json
import pickle
import shutil

import numpy as np
import pandas as pd
import pytest

from tests.released import draws, interface, stored
from tests.support import DATA

# A stray count under 1% of the outflow is left out, where it cost the whole fit. The old value is still offered.
CORRECTED = {"deconvolve(unexplained) defaults to 'status'"}
RELEASES = sorted((DATA / "released").iterdir())


def recorded(release, name):
    return json.loads((release / f"{name}.json").read_text())


def each_entry(name):
    cases = [(release, *entry) for release in RELEASES for entry in recorded(release, name).items()]
    return [pytest.param(key, value, id=f"{release.name}: {key}") for release, key, value in cases]


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


def test_names_parameters_and_fields(release):
    assert set(recorded(release, "interface")["python"]) - interface.python_facts() <= CORRECTED


def test_flags(release):
    assert set(recorded(release, "interface")["flags"]) - interface.flag_facts() == set()


def test_frame_columns(release):
    offered = interface.frame_facts(interface.example_results()) | interface.comparison_facts()
    assert set(recorded(release, "interface")["frames"]) - offered == set()


@pytest.mark.parametrize(("command", "keys"), each_entry("json_keys"))
def test_json_keys(command, keys, tmp_path):
    assert set(keys) - interface.json_keys(command, tmp_path) == set()


@pytest.mark.parametrize(("name", "expected"), each_entry("draws"))
def test_draws(name, expected, users_compiler):
    # A refit stops within its solver's tolerance. Another stream would differ in the first digits.
    rtol = 1e-5 if name in ("lifetimes, float32", "bootstrap", "forecast") else 1e-10
    found = draws.draw(name)
    for field, values in expected.items():
        np.testing.assert_allclose(found[field], np.array(values), rtol=rtol, equal_nan=False, strict=True)


def test_a_half_finished_checkpoint_resumes_to_the_released_table(release, tmp_path, optimised):
    assert [scenario["done"] for scenario in recorded(release, "checkpoint")["scenarios"]] == [2048, 1024]
    expected = pd.read_csv(release / "study.csv")
    resumed = draws.run_study(shutil.copy(release / "checkpoint.json", tmp_path))
    pd.testing.assert_frame_equal(resumed[expected.columns], expected, rtol=1e-8, atol=0)


def test_pickled_results_open_whole(release):
    objects, contents = pickle.loads((release / "results.pickle").read_bytes())
    for name, item in objects.items():
        found = stored.contents(item)
        for column, values in contents[name].items():
            pd.testing.assert_series_equal(
                pd.Series(found[column]), pd.Series(values), rtol=1e-10, obj=f"{name}: {column}"
            )
