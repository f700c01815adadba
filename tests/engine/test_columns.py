"""A column keeps its meaning on the way in. With T and E, S(9) is 4/9."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.support import close
from tte_jax.engine.reading.codes import names_survival
from tte_jax.engine.reading.columns import as_printed

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

T, E = [5, 8, 12, 3, 9, 15], [1, 0, 1, 1, 1, 0]
FRAME = pd.DataFrame({"t": T, "e": E, "site": list("aaabbb"), "line": [2, 1, 2, 1, 1, 1]})
FEW_FAILURES = "With under 30 failures the default bounds are too narrow early on. Use method='exact'."


@pytest.mark.parametrize("frame", [FRAME, pl.from_pandas(FRAME)])
def test_a_frame_of_one_column_is_that_column(frame):
    close(tte.kaplan_meier(frame[["t"]], frame[["e"]]).survival(9), 4 / 9)
    assert tte.kaplan_meier(frame[["t"]], by=frame[["site"]]).labels == ("a", "b")


@pytest.mark.parametrize(
    ("time", "message"), [(FRAME[["t", "e"]], "each of its 6 rows"), (np.c_[T], "6 data sets of one row")]
)
def test_rows_that_become_data_sets_get_a_warning(time, message):
    with pytest.warns(UserWarning, match=message) as caught:
        fit = tte.kaplan_meier(time)
    assert caught[0].filename == __file__
    assert message in fit[0].notes[0]


@pytest.mark.parametrize("name", ["event", "weight", "by"])
def test_an_index_in_another_order_gets_a_warning_whose_advice_works(name):
    backwards = FRAME.e[::-1]
    with pytest.warns(UserWarning, match="different indexes"):
        tte.kaplan_meier(FRAME.t, **{name: backwards})
    close(tte.kaplan_meier(FRAME.t, backwards.reindex(FRAME.t.index)).survival(9), 4 / 9)


@pytest.mark.parametrize(
    "time",
    [
        pd.to_timedelta(FRAME.t, "D"),
        np.array(T, "m8[D]").astype("m8[ns]"),
        list(np.array(T, "m8[D]").astype("m8[ns]")),
        [datetime.timedelta(days) for days in T],
        pl.Series([datetime.timedelta(days) for days in T]),
    ],
)
def test_durations_are_days(time):
    fit = tte.kaplan_meier(time, E)
    close([fit.survival(9), fit.survival(datetime.timedelta(hours=9 * 24))], 4 / 9)
    assert fit.notes == ["time holds durations, which are read in days.", FEW_FAILURES]


def test_events_as_words():
    fit = tte.kaplan_meier(T, ["Failed", "suspended", "failed", "failed", "failed", "suspended"])
    close(fit.survival(9), 4 / 9)
    assert fit.notes == ["In event, failures are 'Failed' or 'failed' and censorings are 'suspended'.", FEW_FAILURES]


def test_an_event_column_that_is_named_for_survival_gets_a_warning():
    with pytest.warns(UserWarning, match="'CNSR', and 1 or True is read as a failure"):
        tte.kaplan_meier(FRAME.t, FRAME.e.rename("CNSR"))
    assert all(map(names_survival, ["CNSR", "is_alive", "isActive", "Suspended", "SUSP", "survived 5y", "Censored"]))
    assert not any(map(names_survival, ["event", "inactive", "dead_or_alive", "not active", "survival_status"]))


def test_causes_as_words_or_categories():
    causes = ["wear", "censored", "shock", "wear", "wear", "censored"]
    fit = tte.aalen_johansen(T, causes)
    close(fit.incidence(12), [2 / 9, 5 / 9])
    assert fit.notes == ["In cause, censorings are 'censored', and 1 is 'shock', 2 is 'wear'."]
    for own_order in (
        pd.Categorical(causes, ["wear", "shock", "censored"]),
        pl.Series(causes, dtype=pl.Enum(["wear", "shock", "censored"])),
    ):
        close(tte.aalen_johansen(T, own_order).incidence(12), [5 / 9, 2 / 9])
    with pytest.raises(ValueError, match=r"cause\[1\]"):
        tte.aalen_johansen(T, ["wear", None, *causes[2:]])


@pytest.mark.parametrize(
    "by", [FRAME[["site", "line"]], [FRAME.site, FRAME.line], list(zip(FRAME.site, FRAME.line, strict=True))]
)
def test_several_columns_give_tuples_as_labels(by):
    fit = tte.kaplan_meier(FRAME.t, FRAME.e, by=by)
    assert fit.labels == (("a", 1), ("a", 2), ("b", 1))
    assert fit["a", 2].time.tolist() == fit[1].time.tolist() == [5, 12]
    assert fit[[("b", 1)]].summary().group.tolist() == [("b", 1)]
    with pytest.raises(KeyError, match="No group"):
        fit["b", 2]


def test_a_categorical_keeps_its_order():
    dose = pd.Categorical(["low"] * 3 + ["high"] * 3, ["none", "low", "high"])
    fit = tte.kaplan_meier(T, E, by=dose)
    assert (fit.labels, fit[0].time.tolist()) == (("low", "high"), [5, 8, 12])
    assert tte.crow_amsaa(T, by=dose, end={"high": 30, "low": 20}).end.tolist() == [20, 30]
    with pytest.warns(UserWarning, match="order of by's categories"):
        assert tte.crow_amsaa(T, by=dose, end=[20, 30]).end.tolist() == [20, 30]


def test_float32_values_are_the_decimals_that_they_print_as():
    time = np.array([0.1, 0.2, 0.3, 0.4, 0.6, 0.7], np.float32)
    fit = tte.kaplan_meier(time)
    for t in ([0.1, 0.3, 0.7], time[[0, 2, 5]], time[[0, 2, 5]].tolist()):
        close(fit.survival(t), [5 / 6, 1 / 2, 0])
    assert tte.piecewise_exponential(time, breaks=[0.3]).events.tolist() == [3, 3]
    close(tte.crow_amsaa(time[:3], end=0.3).beta, [3 / np.log(3 * 1.5)])


@given(st.lists(st.floats(width=32, allow_nan=False), min_size=1))
def test_reading_float32_as_printed_loses_nothing(values):
    values = np.array(values, np.float32)
    np.testing.assert_array_equal(as_printed(values).astype(np.float32), values)


def test_times_from_a_distant_origin_stay_apart():
    time = 1.7e9 + np.arange(1, 101) / 100
    fit = tte.kaplan_meier(time)
    assert fit.length == 100
    close(fit.survival(time[[0, 49]]), [0.99, 0.5])
    assert tte.kaplan_meier([5, *time[:2]]).length == 3
    for column, dtype in ((time, "float32"), (time.astype(np.float32), None)):
        with pytest.warns(UserWarning, match="too close for float32"):
            tte.kaplan_meier(column, dtype=dtype)


@pytest.mark.parametrize("estimator", [lambda x: tte.deconvolve(x, x / 10, max_lag=2), tte.crow_amsaa_grouped])
def test_a_date_index_that_is_not_what_the_positions_say(estimator):
    def series(frequency):
        return pd.Series(100.0 + np.arange(12) ** 2, pd.date_range("2024-01-01", periods=12, freq=frequency))

    with pytest.warns(UserWarning, match="not evenly spaced, first at 2024-01-08"):
        estimator(series("B"))
    with pytest.raises(ValueError, match="goes back to 2024-01-11"):
        estimator(series("D")[::-1])
    for even in (series("MS"), series("QE"), series("4W"), series("D").to_period(), series("W").tz_localize("CET")):
        assert estimator(even).ok
