"""A shorter, seeded run of each setting of `make calibration` that has a target."""

import functools
import inspect
import re

import jax
import numpy as np
import pytest

import tte_jax as tte
from benchmarks.calibration import __main__ as calibration
from benchmarks.calibration.coverage import Coverage, Setting, Target, coverage
from tests.support import ROOT, close

REPLICATES = {
    "weibull-b10": 4000,
    "kaplan-meier": 1000,
    "one-change-point": 2000,
    "auto-change-points": 2000,
    "survival-forecasts": 1000,
    "streaks": 1000,
    "number-of-phases": 500,
    "two-phases": 1000,
    "auto-phases": 1000,
    "finished-wave": 240,
    "rising-wave": 240,
    "rising-wave-unsmoothed": 240,
    "regression": 2000,
    "fine-gray": 1000,
    "scores": 1000,
    "clusters": 2000,
    "propensities": 300,
    "corrected-shape": 4000,
    "in-service": 1000,
    "pooled-in-service": 240,
}
# The manual shows this miss: long streaks add a phase to the three, whose breaks are still found.
KNOWN_SHORTFALLS = {("Three sharp, sd 0.3, 0.8", "the number of phases"): Target(0.75)}


def targets_of(name):
    cases = calibration.SETTINGS[name].cases.items()
    targets = {(label, interval): target for label, case in cases for interval, target in case.targets.items()}
    return {row: KNOWN_SHORTFALLS.get(row, target) for row, target in targets.items()}


def section_of(name):
    return re.search(rf"^## {name}\n.*?\|\n(?!\|)", (ROOT / "docs/coverage.md").read_text(), re.DOTALL | re.MULTILINE)[
        0
    ]


def cells_of(section):
    header, *lines = ([cell.strip() for cell in line.split("|")] for line in re.findall(r"(?m)^\| (.*) \|$", section))
    return [dict(zip(header, line, strict=True)) for line in lines]


def in_the_manual(name):
    """The coverage, its error and the median width in each row of a setting's table."""
    rows, label = {}, None
    for row in cells_of(section_of(name)):
        label, width = row["Case"] or label, float(row["Median width"].replace(",", ""))
        rows[label, row["Interval"]] = *(float(x) / 100 for x in row["Covers, %"].split("±")), width
    return rows


@pytest.mark.slow
@pytest.mark.parametrize(("name", "replicates"), REPLICATES.items())
def test_each_target_is_met_and_the_manual_s_figures_hold(name, replicates, optimised):
    measured, faults = calibration.SETTINGS[name].measure(replicates), {}
    for row, target in targets_of(name).items():
        found, (covered, error, width) = measured[row], in_the_manual(name)[row]
        wrong = target.shortfalls(found, replicates)
        error *= np.sqrt(calibration.SETTINGS[name].replicates / replicates)
        wrong += [f"the manual has {covered:.1%}"] * bool(abs(found.covered - covered) > 4 * error + 2 / replicates)
        wrong += [f"the manual has a width of {width}"] * bool(abs(found.width - width) > 0.1 * width)
        faults |= {row: (wrong, found)} if wrong else {}
    assert faults == {}


@pytest.mark.parametrize(("name", "replicates"), REPLICATES.items())
def test_so_many_replicates_can_fail_each_target(name, replicates):
    for row, target in targets_of(name).items():
        assert row in in_the_manual(name)
        sound = Coverage(target.least, 0, 0, 0, 1, 0, 0, 0)
        assert not target.shortfalls(sound, replicates)
        assert target.shortfalls(sound._replace(covered=target.least - 0.04), replicates)
        assert target.bias == np.inf or target.shortfalls(sound._replace(bias=-1.1 * target.bias), replicates)
        assert target.most == 1 or target.shortfalls(sound._replace(covered=1), replicates)


# These are the bounds of `interval` by another name, or turned to another scale.
CURVES = ("survival", "cumulative_hazard", "incidence", "mean_count", "intensity", "mtbf", "share")
SAME_BOUNDS = {f"{curve}_interval": "interval" for curve in CURVES}


def methods_with_a_level():
    results = [item for name in tte.__all__ if inspect.isclass(item := getattr(tte, name)) and item is not tte.Result]
    return {
        (owner, name)
        for result in results
        for owner in result.__mro__
        for name, item in vars(owner).items()
        if owner is not tte.Result and inspect.isfunction(item) and name[0] != "_"
        if "level" in inspect.signature(item).parameters
    }


@pytest.mark.slow
def test_the_settings_give_what_they_list_and_call_every_method_with_a_level(x64, monkeypatch):
    methods = methods_with_a_level()
    uncalled = {(owner, SAME_BOUNDS.get(name, name)) for owner, name in methods}
    # A pooled fleet's scale is its mean count at time 1, which has a setting.
    uncalled -= {(owner, "scale_interval") for owner in tte.PooledCrowAMSAA.__mro__}
    assert (tte.CrowAMSAA, "break_interval") in uncalled

    def watched(owner, name, method):
        @functools.wraps(method)
        def call(*arguments, **options):
            uncalled.discard((owner, SAME_BOUNDS.get(name, name)))
            return method(*arguments, **options)

        return call

    for owner, name in methods:
        monkeypatch.setattr(owner, name, watched(owner, name, vars(owner)[name]))
    for name, setting in calibration.SETTINGS.items():
        parameters = next(iter(setting.cases.values())).parameters
        given = jax.eval_shape(functools.partial(setting.draw_and_fit, **parameters), jax.random.key(0))
        assert {interval: bounds.lower.size for interval, bounds in given.items()} == setting.intervals, name
    assert uncalled == set()


@pytest.mark.parametrize("name", calibration.SETTINGS)
def test_every_setting_is_in_the_manual_and_is_run_here_if_it_has_a_target(name):
    section = section_of(name)
    assert section == f"{calibration.heading(name)}\n{calibration.table(cells_of(section))}\n"
    assert {case for case, _ in in_the_manual(name)} == set(calibration.SETTINGS[name].cases)
    assert bool(targets_of(name)) == (name in REPLICATES)


def test_the_manual_has_each_setting_once():
    headings = re.findall(r"(?m)^## ([a-z0-9-]+)$", (ROOT / "docs/coverage.md").read_text())
    assert sorted(headings) == sorted(calibration.SETTINGS)


def test_coverage_counts_each_side_and_what_is_missing():
    lower, upper = np.array([[0, 2, -3, np.nan, 0], [0, 0, 0, 0, 0]]).T, np.array([[2, 4, 0, 2, 9], [1, 1, 1, 1, 1]]).T
    truth = np.array([[1, 1, 1, 1, np.nan], [1, 1, 1, 1, np.nan]]).T
    found = coverage(lower, upper, truth)
    close(found._replace(error=0)[:-1], [5 / 7, 0, 1 / 7, 1 / 7, 1 / 3, 1, 1 / 8])
    close(coverage(lower, upper, truth, with_bias=True).bias, (2 - 2.5 - 4 * 0.5) / 7)
    close(coverage(lower[:, :1], upper[:, :1], truth[:, :1]).error, np.sqrt(1 / 3 * 2 / 3 / 3))
    assert Target(0.9, most=0.98, each_side=0.04, widest=1).shortfalls(Coverage(0.99, 0, 0.05, 0, 0.99, 2, 0.1)) == [
        "covers over 98%",
        "misses over 4% on a side",
        "wider than 1",
        "over 2% have none",
    ]


def test_the_table_is_printed_apart_from_its_targets(monkeypatch, capsys):
    found = Coverage(0.9, 0.002, 0.06, 0.04, 0.9, 0.325, 0)
    monkeypatch.setattr(Setting, "measure", lambda *_: {("100 sites", "robust"): found})
    calibration.main(["clusters"])
    printed = capsys.readouterr()
    assert printed.out.splitlines()[-3:] == [
        "| Case | Interval | Covers, % | Too high | Too low | Median width |",
        "|---|---|---|---|---|---|",
        "| 100 sites | robust | 90.0 ± 0.2 | 6.0 | 4.0 | 0.325 |",
    ]
    assert printed.err == "100 sites; robust: covers under 93%\n"


@pytest.mark.slow
def test_the_table_is_printed(capsys):
    calibration.main(["handbook"], replicates=8)
    assert "| 100 events due | beta |" in capsys.readouterr().out
    with pytest.raises(SystemExit, match="No setting handbok"):
        calibration.main(["handbok"])
