"""A quick, seeded run of each setting of `make calibration` that has a target."""

import inspect

import jax
import numpy as np
import pytest

import tte_jax as tte
from benchmarks.calibration import __main__ as calibration
from benchmarks.calibration.coverage import Coverage, Target, coverage
from tests.support import ROOT, close

REPLICATES = {
    "weibull-b10": 2000,
    "kaplan-meier": 400,
    "one-change-point": 1000,
    "auto-change-points": 600,
    "survival-forecasts": 800,
    "streaks": 800,
    "number-of-phases": 200,
    "two-phases": 800,
    "auto-phases": 400,
    "finished-wave": 50,
    "rising-wave": 50,
    "rising-wave-unsmoothed": 40,
    "regression": 400,
    "clusters": 400,
}
# The manual shows this miss: long streaks add a phase to the three, whose breaks are still found.
KNOWN_SHORTFALLS = {("Three sharp, sd 0.3, 0.8", "the number of phases"): Target(0.75)}


@pytest.mark.parametrize(("name", "replicates"), REPLICATES.items())
def test_each_target_is_met_within_monte_carlo_error(name, replicates, optimised):
    setting = calibration.SETTINGS[name]
    found, slack = setting.measure(replicates), 2 * np.sqrt(0.9 * 0.1 / replicates)
    missed = {
        (label, interval): (shortfalls, found[label, interval])
        for label, case in setting.cases.items()
        for interval, target in case.targets.items()
        if (shortfalls := KNOWN_SHORTFALLS.get((label, interval), target).shortfalls(found[label, interval], slack))
    }
    assert missed == {}


@pytest.mark.parametrize("name", [name for name in calibration.SETTINGS if name not in REPLICATES])
def test_the_other_settings_have_no_targets_and_give_what_they_list(name, x64):
    setting = calibration.SETTINGS[name]
    assert not any(case.targets for case in setting.cases.values())
    given = jax.eval_shape(setting.draw_and_fit, jax.random.key(0), **next(iter(setting.cases.values())).parameters)
    assert {interval: bounds.lower.size for interval, bounds in given.items()} == setting.intervals


def test_every_method_with_a_level_is_called_and_every_setting_is_in_the_manual():
    source = "".join(path.read_text() for path in (ROOT / "benchmarks/calibration").glob("*.py"))
    offered = [getattr(tte, name) for name in tte.__all__]
    results = [item for item in offered if inspect.isclass(item) and item is not tte.Result]
    methods = {
        name
        for result in results
        for name, item in vars(result).items()
        if inspect.isfunction(item) and name[0] != "_" and "level" in inspect.signature(item).parameters
    }
    assert "break_interval" in methods
    assert {name for name in methods if f".{name}(" not in source} == set()
    page = (ROOT / "docs/intervals.md").read_text()
    assert [name for name in calibration.SETTINGS if f"### {name}\n" not in page] == []


def test_coverage_counts_each_side_and_what_is_missing():
    lower, upper = np.array([[0, 2, -3, np.nan, 0], [0, 0, 0, 0, 0]]).T, np.array([[2, 4, 0, 2, 9], [1, 1, 1, 1, 1]]).T
    truth = np.array([[1, 1, 1, 1, np.nan], [1, 1, 1, 1, np.nan]]).T
    found = coverage(lower, upper, truth)
    close(found._replace(error=0), [5 / 7, 0, 1 / 7, 1 / 7, 1 / 3, 1, 1 / 8])
    close(coverage(lower[:, :1], upper[:, :1], truth[:, :1]).error, np.sqrt(1 / 3 * 2 / 3 / 3))
    assert Target(0.9, most=0.98, each_side=0.04, widest=1).shortfalls(Coverage(0.99, 0, 0.05, 0, 0.99, 2, 0.1)) == [
        "covers over 98%",
        "misses over 4% on a side",
        "wider than 1",
        "over 2% have none",
    ]


def test_the_table_is_printed(capsys):
    calibration.main(["handbook"], replicates=8)
    assert "| 100 events due | beta |" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="No setting handbok"):
        calibration.main(["handbok"])
