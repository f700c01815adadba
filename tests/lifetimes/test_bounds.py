"""The level of several estimators' bounds, and their advice on a choice of method."""

import numpy as np
import pytest

import tte_jax as tte
from tests.lifetimes.data_sets import TIMES

LIKELIHOOD = {"method": "likelihood"}


def test_the_notes_name_the_better_method_and_a_median_far_beyond_the_data():
    few, far = tte.parametric([1.0, 2, 3, 3], [1, 1, 1, 0], weight=[1, 1, 1, 5000]).notes
    assert "method='likelihood'" in few
    assert far.startswith("The median is over 3 times as far out as the data reach")
    assert "method='exact'" in tte.kaplan_meier(TIMES).notes[0]
    assert tte.parametric(TIMES, weight=10).notes == tte.kaplan_meier(TIMES, weight=10).notes == []
    assert tte.piecewise_exponential([1.0, 3], [1, 0], weight=[1, 99], breaks=[0.5]).notes == [far]


def test_mistakes_are_named():
    fit = tte.parametric(TIMES)
    with pytest.raises(ValueError, match=r"method must be .*'likelihood'"):
        fit.interval(1.0, method="profile")
    with pytest.raises(ValueError, match=r"side must be .*'left'"):
        fit.shape_interval(side="left")
    with pytest.raises(ValueError, match="has no rows"):
        fit._replace(_time=None).scale_interval(**LIKELIHOOD)
    with pytest.raises(ValueError, match="fit with change_points"):
        tte.piecewise_exponential(TIMES, breaks=[100]).break_interval()


@pytest.mark.slow
def test_intervals_hold_their_level():
    data = tte.simulate_lifetimes(3, 150, scale=2, censoring_rate=0.2, max_entry=0.2, batch=2000)
    survival, median = np.exp(-0.5), 2 * np.log(2)
    weibull, pieces = tte.parametric(**data), tte.piecewise_exponential(**data, breaks=[0.6, 2])
    for (lower, upper), truth in [
        (weibull.interval(1.0), survival),
        (weibull.quantile_interval(0.5), median),
        (pieces.interval(1.0), survival),
        (tte.nelson_aalen(**data).interval(1.0), 0.5),
        (tte.aalen_johansen(data["time"], data["event"], entry=data["entry"]).interval(1.0), 1 - survival),
    ]:
        assert 0.93 < np.mean((lower < truth) & (truth < upper)) < 0.97
