"""A figure that the data do not support says so."""

import numpy as np
import pandas as pd
import pytest

import tte_jax as tte
from tests.support import close, reference
from tests.tiers import slow, slow_unless

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

READINGS = {
    tte.kaplan_meier: ["rmst", "rmst_se", "survival", "standard_error", "interval"],
    tte.nelson_aalen: ["cumulative_hazard", "survival", "standard_error", "interval"],
    tte.aalen_johansen: ["incidence", "survival", "standard_error", "interval"],
    tte.piecewise_exponential: ["hazard", "cumulative_hazard", "survival", "interval"],
    tte.turnbull: ["survival"],
}


@pytest.mark.parametrize("estimator", [slow_unless(one is tte.kaplan_meier, one) for one in READINGS])
def test_a_time_past_the_follow_up(estimator):
    fit = estimator([1, 2, 3], [1, np.inf, np.inf] if estimator is tte.turnbull else [1, 0, 0])
    for name in READINGS[estimator]:
        for times in (100, [2, 100], np.array([[100, 1]])):
            with pytest.warns(UserWarning, match="Time 100 is past the follow-up, which ends at 3"):
                getattr(fit, name)(times)
        getattr(fit, name)([0.1 * 30, 3])
    repr(fit), fit.to_frame(), fit._chart(fit._chart_kinds[0], 0.95)


def test_the_follow_up_is_each_data_set_s_own():
    fits = tte.kaplan_meier([1, 2, 3, 1, 2, 3, 1, 9], [1, 0, 1, 1, 0, 0, 1, 0], by=list("aaabbbcc"))
    with pytest.warns(UserWarning, match="Time 5 is past the follow-up in 1 of 3 data sets. In the first it ends at 3"):
        close(fits.rmst(tau=5), [7 / 3, 11 / 3, 3])
    with pytest.warns(
        UserWarning, match="Time 10 is past the follow-up in 1 of 3 data sets. In the first it ends at 9"
    ):
        fits.rmst({"a": 100, "b": 3, "c": 10})
    close(fits["a"].rmst(100), 7 / 3)  # all had failed, so this is the whole mean
    fits.survival(np.inf), fits.survival([])


def test_a_shape_from_one_failure():
    data = reference("inputs/one_failure.csv")
    with pytest.warns(tte.FitWarning, match="The shape rests on one failure time.*give shape="):
        fit = tte.parametric(data.days, data.failed)
    assert fit.shape > 16_000
    # The command leaves out a note that advises the bounds in use.
    assert ["one failure time" in note and "likelihood" not in note for note in fit.notes] == [True]


@pytest.mark.slow
def test_which_fits_rest_on_one_failure_time():
    data = reference("inputs/one_failure.csv")
    for weights in ({"weight": [5] * 6}, {"weight": [80.5] * 6, "weighting": "sampling"}):
        with pytest.warns(tte.FitWarning, match="one failure time"):
            tte.parametric(data.days, data.failed, **weights)
    with pytest.warns(tte.FitWarning, match="In 1 of 2 data sets: The shape rests on one failure time"):
        fits = tte.parametric(data.days, [data.failed, [1, 1, 0, 1, 0, 1]])
    assert ["one failure time" in " ".join(notes) for notes in fits.notes] == [True, False]
    inspected = {"time": [2, 6], "upper": [4, np.inf]}
    with pytest.warns(tte.FitWarning, match="one failure time"):
        tte.parametric(**inspected, weight=[1, 30])
    assert tte.parametric(**inspected, weight=[9, 30]).ok
    close(tte.parametric(data.days, data.failed, shape=2).scale, np.sqrt(np.sum(data.days**2)))


@pytest.mark.parametrize("options", [{}, slow({"family": "lognormal"}), slow({"shape": 2})])
def test_a_failure_at_time_zero_is_named_with_the_ways_out(options):
    data = reference("inputs/dead_on_arrival.csv")
    days, failed = (pd.to_datetime(data.removed) - pd.to_datetime(data.installed)).dt.days.to_numpy(), data.failed
    with pytest.warns(tte.FitWarning, match="failed at time 0.*dead on arrival, leave it out"):
        fit = tte.parametric(days, failed, **options)
    assert (fit.status_name, "simpler model" in fit.message) == ("no_finite_maximum", False)
    assert tte.parametric(days[1:], failed[1:], **options).ok
    assert tte.parametric(np.maximum(days, 0.5), failed, **options).ok
    close(tte.kaplan_meier(days, failed).survival(0), 5 / 6)


def test_each_fit_without_a_maximum_has_the_message_for_its_cause():
    with pytest.warns(tte.FitWarning):
        fits = tte.parametric([[0, 1, 2], [0, 1, 2], [1, 2, 3]], [[1, 1, 1], [0, 0, 1], [1, 1, 1]])
    assert ["time 0" in message for message in fits.message] == [True, False, False]
    assert "give it as shape=" in fits.message[1]


@pytest.mark.slow
@pytest.mark.parametrize("rows", [6, 60])
@pytest.mark.parametrize("estimator", [*list(READINGS)[:-1], tte.parametric, tte.thaler])
def test_a_band_is_labelled_with_its_whole_level(estimator, rows):
    state = [np.arange(rows) % 2] * (estimator is tte.thaler)
    fit = estimator(np.arange(rows) + 1.0, np.ones(rows, int), *state)
    chart = fit._chart(fit._chart_kinds[0], 0.999)
    assert "99.9%" in chart.y_label + chart.series[0].label
