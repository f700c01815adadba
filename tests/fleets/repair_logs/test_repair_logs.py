import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.support import close, reference


def assert_matches(fit, table):
    found = fit.to_frame().query("events > 0")[["time", "at_risk", "events", "mean_count", "se", "poisson_se"]]
    close(found, table[["time", "n_risk", "n_event", "mcf", "robust_se", "poisson_se"]])
    close([fit.mean_count(table.time), fit.standard_error(table.time)], [table.mcf, table.robust_se])


def test_valve_seats():
    log, tables = reference("r-regression/valveseat_data.csv"), reference("r-regression/valveseat_mcf.csv")
    assert_matches(tte.mean_cumulative(log.time, log.event, log.id), tables.query("group == 'all'"))
    pairs = log[log.event == 2]
    nudged = pd.concat([log.assign(event=log.event.clip(upper=1)), pairs.assign(time=pairs.time - 0.1, event=1)])
    assert_matches(tte.mean_cumulative(nudged.time, nudged.event, nudged.id), tables.query("group == 'nudged'"))


def test_infections_as_spans():
    log, tables = reference("r-regression/cgd_data.csv"), reference("r-regression/cgd_mcf.csv")
    columns = {"time": log.time, "event": log.event, "system": log.id, "entry": log.entry}
    by_arm = tte.mean_cumulative(**columns, by=log.treat)
    for group, fit in {"all": tte.mean_cumulative(**columns), "0": by_arm[0], "1": by_arm[1]}.items():
        assert_matches(fit, tables[tables.group == group])


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 8), st.integers(0, 4), st.integers(0, 2)), max_size=20))
def test_against_a_matrix_of_systems_by_ages(rows):
    """Spans that overlap or leave gaps, and repairs on delivery. One further system is watched throughout."""
    system, entry, width, count = np.array([(9, 0, 12, 0), (0, 0, 1, 1), *rows]).T
    time, count = entry + width, count * ((width > 0) | (entry == 0))
    ages, watched, repairs = np.arange(13), np.zeros((10, 13), bool), np.zeros((10, 13))
    np.logical_or.at(watched, system, ((ages > entry[:, None]) | (entry[:, None] == 0)) & (ages <= time[:, None]))
    np.add.at(repairs, (system, time), count)
    steps = repairs.sum(axis=0) / watched.sum(axis=0)
    variance = (np.cumsum(watched * (repairs - steps) / watched.sum(axis=0), axis=1) ** 2).sum(axis=0)
    fit = tte.mean_cumulative(time, count, system, entry=entry)
    close([fit.mean_count(ages), fit.standard_error(ages) ** 2], [steps.cumsum(), variance], atol=1e-12)
    assert np.isnan(fit.mean_count(12.5))


def test_crow_s_test_of_a_common_beta():
    repairs = reference("crow_common_beta.csv")
    ends = repairs.drop_duplicates("system")
    log = pd.concat([repairs.assign(event=1), ends.assign(time=ends.end, event=0)], ignore_index=True)
    test = tte.mean_cumulative(log.time, log.event, log.system).common_beta
    close(test, [0.615, 1.762, 2, 0.414], atol=5e-4)

    # Neither a system with no repairs nor one that came late says anything here, nor does a repair that ends a watch.
    others = pd.DataFrame({"system": [4, 5, 5], "time": [90, 120, 150], "event": [0, 1, 0], "entry": [0, 100, 100]})
    log = pd.concat([log.assign(entry=0, event=np.where(log.system == 1, 1, log.event)), others], ignore_index=True)
    close(tte.mean_cumulative(log.time, log.event, log.system, entry=log.entry).common_beta, test)


def test_ends_of_watch():
    with pytest.raises(ValueError, match=r"after the row that ends its system's watch, but time\[2\] is 9"):
        tte.mean_cumulative([3, 5, 9, 4], [1, 0, 1, 0], list("aaab"))
    with pytest.warns(UserWarning, match="1 of 2 systems, first 'b', is taken to end at the last repair"):
        tte.mean_cumulative([3, 5, 4], [1, 0, 1], list("aab"))
    alone = tte.mean_cumulative([3, 5], [1, 0], ["a", "a"])
    assert alone.mean_count(4) == 1
    assert np.isnan(alone.interval(4)).all()
    gap = tte.mean_cumulative([2, 3, 8, 9], [1, 0, 1, 0], list("aabb"), entry=[0, 0, 5, 5])
    assert gap.status_name == "risk_set_gap"
    close(gap.mean_count([2.5, 8]), [1, np.nan], equal_nan=True)


@pytest.mark.parametrize(
    ("repair", "end"), [("Repair", "end"), ("F", "E"), ("new seal", "Retired"), ("failed", "censored")]
)
def test_the_words_of_a_log(repair, end):
    fit = tte.mean_cumulative([3, 5, 4, 4, 6], [repair, end, repair, repair, end], list("aabbb"))
    close(fit.mean_count([3, 6]), [0.5, 1.5])
    assert any(f"failures are {repair!r} and censorings are {end!r}" in note for note in fit.notes)


@pytest.mark.parametrize(
    "words", [["service", "repair", "end"], ["", "end", "end"], ["running", "end", "end"], ["2", "2", "end"]]
)
def test_words_that_may_not_be_repairs_are_refused(words):
    with pytest.raises(ValueError, match=r"event must be 1 or 0, or words.*event\[[01]\]"):
        tte.mean_cumulative([3, 4, 5], words, list("aaa"))


def test_end_rows_of_weight_0_still_end_their_watches():
    log, weight = ([100, 900, 200, 300, 900, 900], [1, 0, 1, 1, 0, 0], list("aabbbc")), [2, 0, 1, 1, 0, 0]
    with pytest.warns(UserWarning, match="Every row with event 0 has weight 0. They are taken to end"):
        close(tte.mean_cumulative(*log, weight=weight).mean_count(300), 4 / 3)
    with pytest.warns(UserWarning, match="too high: give them weight 1"):
        tte.mean_cumulative(*log, weight=weight, entry=0)
    close(tte.mean_cumulative(*log, weight=[2, 1, 1, 1, 1, 1], entry=0).mean_count(300), 4 / 3)
    # Beside end rows that have a weight, one that has none is padding.
    close(tte.mean_cumulative(*log, weight=[2, 1, 1, 1, 1, 0]).mean_count(300), 2)


@pytest.mark.parametrize(("amounts", "is_tested"), [([1, 2, 1], True), ([1, 2.5, 1], False), ([20, 40, 20], False)])
def test_only_counts_are_tested_for_a_common_beta(amounts, is_tested):
    event = [amounts[0], 0, *amounts[1:], 0]
    fit = tte.mean_cumulative([3, 5, 2, 4, 6], event, list("aabbb"))
    assert np.isfinite(fit.common_beta.p_value) == is_tested
    assert any("look like costs" in note for note in fit.notes) != is_tested


@pytest.mark.slow
def test_one_word_names_one_system_with_a_warning():
    with pytest.warns(UserWarning, match="the one system 'truck'"):
        assert tte.mean_cumulative([1, 2, 3], [1, 1, 0], "truck").mean_count(2) == 2
