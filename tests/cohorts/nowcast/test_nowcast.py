"""`nowcast` against the plain chain ladder, and on the triangles that users make. Tests share one shape."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.support import close

DAYS, DELAYS = np.arange(100), np.arange(8)
IS_DUE = np.add.outer(DAYS, DELAYS) < len(DAYS)
PMF = np.array([0.1, 0.3, 0.25, 0.15, 0.1, 0.07, 0.03, 0])
COUNTS = 1e5 * (2 + np.sin(DAYS / 9))


def triangle(chances=PMF, counts=COUNTS):
    return np.where(IS_DUE, counts[:, None] * chances, np.nan)


@given(st.lists(st.floats(0.05, 1), min_size=8, max_size=8))
def test_with_a_steady_delay_it_is_the_chain_ladder(weights):
    reports = triangle(np.array(weights) / sum(weights))
    totals = reports.cumsum(axis=1)
    for delay in DELAYS[1:]:
        totals[-delay:, delay] = (
            totals[-delay:, delay - 1] * totals[:-delay, delay].sum() / totals[:-delay, delay - 1].sum()
        )
    fit = tte.nowcast(reports)
    close(fit.completeness, np.nansum(reports, axis=1) / totals[:, -1], rtol=1e-3)
    close(fit.mean, totals[:, -1], rtol=0.01)
    close(fit.unreported, np.sum(fit.mean - fit.reported))
    close(fit.mean_delay(), np.average(DELAYS, weights=weights), rtol=1e-3)


def test_it_follows_a_delay_that_has_changed():
    faster = np.array([0.5, 0.3, 0.1, 0.05, 0.05, 0, 0, 0])
    fit = tte.nowcast(triangle(np.where(DAYS[:, None] < 70, PMF, faster)))
    close(fit.mean, COUNTS, rtol=0.03)
    assert fit.error > tte.nowcast(triangle()).error


@pytest.mark.parametrize("last_weekday", [0, 4, 6])
def test_weekends_without_reports(last_weekday):
    chances = PMF * ((np.add.outer(DAYS, DELAYS) - DAYS[-1] + last_weekday) % 7 < 5)
    fit = tte.nowcast(triangle(chances / chances.sum(axis=1, keepdims=True)))
    close(fit.mean[fit.reported > 0], COUNTS[fit.reported > 0], rtol=0.02)
    close(fit.mean, COUNTS, rtol=0.1)


def test_a_last_period_with_no_report_leans_on_the_trend_and_complete_ones_are_certain():
    counts = 50 * 1.04**DAYS
    fit = tte.nowcast(triangle(np.roll(PMF, 1), counts))
    (lower, upper), (least, _) = fit.interval(), fit.interval(side="lower", level=0.975)
    assert fit.reported[-1] == 0
    close(fit.mean[-1], counts[-1], rtol=0.03)
    assert 0.5 * counts[-1] < lower[-1] < counts[-1] < upper[-1] < 2 * counts[-1]
    close([lower[:-7], upper[:-7]], [counts[:-7]] * 2)
    close(least, lower)


def test_a_frame_and_rows_that_are_not_there():
    reports = triangle()
    reports[:10] = reports[50] = np.nan
    fit = tte.nowcast(pd.DataFrame(reports, pd.date_range("2024-01-01", periods=100)))
    assert np.flatnonzero(np.isnan(fit.mean)).tolist() == [*range(10), 50]
    close(fit.mean[-7:], COUNTS[-7:], rtol=0.01)
    assert fit.notes == []
    assert list(fit.to_frame()) == ["status", "period", "reported", "mean", "lower", "upper", "completeness"]


def test_delays_that_are_not_seen_to_end_get_a_note_and_one_period_a_status():
    assert "still come in at the longest delay" in tte.nowcast(triangle(np.full(8, 1 / 8))).notes[0]
    young = np.where(DAYS[:, None] < 96, np.nan, triangle())
    with pytest.warns(UserWarning, match="Too few events are old enough"):
        tte.nowcast(young)
    assert tte.nowcast(np.where(DAYS[:, None] < 99, np.nan, young)).status_name == "not_identified"


def test_reports_in_batches_have_bounds_about_the_mean_and_warn_unless_they_are_weekly():
    for every in (3, 5, 7, 8):
        batches = np.stack(
            [triangle(100.0 * ((phase - DAYS[:, None]) % every == DELAYS), np.ones(100)) for phase in range(every)]
        )
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = tte.nowcast(batches)
        (lower, upper), truth = fit.unreported_interval(), 10_000 - np.nansum(batches, axis=(1, 2))
        assert ((lower <= fit.unreported + 1) & (fit.unreported <= upper + 1)).all()
        assert (fit.mean <= fit.interval()[1] + 1).all()
        if every == 7:
            assert not caught
            assert ((lower <= truth) & (truth <= upper)).all()
        else:
            assert "in batches" in str(caught[0].message)
            assert all(any("in batches" in note for note in notes) for notes in fit.notes)


def test_a_last_day_that_is_not_loaded_yet_warns():
    with pytest.warns(UserWarning, match="Nothing was reported in the last period"):
        tte.nowcast(triangle(PMF * (np.add.outer(DAYS, DELAYS) != 99)))


def changed(place, value):
    reports = triangle()
    reports[place] = value
    return reports


@pytest.mark.parametrize(
    ("reports", "message"),
    [
        (COUNTS, "a row for each period and a column for each delay"),
        (changed((3, 2), -1), r"not negative.*reports\[3, 2\] is -1"),
        (changed((3, 2), np.nan), r"0 for none, but reports\[3, 2\] is nan"),
        (changed((50, 7), np.nan), r"not yet due.*reports\[51, 6\]"),
        (changed((99, 1), 5), r"not yet due.*reports\[99, 1\] is 5"),
    ],
    ids=["a vector", "negative", "NaN for none", "NaN in the last column", "a report from the future"],
)
def test_mistakes(reports, message):
    with pytest.raises(ValueError, match=message):
        tte.nowcast(reports)


def test_zeros_for_what_is_not_due_and_running_totals_warn():
    with pytest.warns(UserWarning, match="Put NaN, and not 0"):
        tte.nowcast(np.nan_to_num(triangle()))
    with pytest.warns(UserWarning, match="running totals"):
        tte.nowcast(triangle().cumsum(axis=1))
