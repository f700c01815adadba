"""The headline, table and chart that the forecasts of counts share."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import tte_jax as tte

COUNTS = {name: np.array([1.0, 2.0]) + k for k, name in enumerate(("lower", "mean", "upper"))}
TOTALS = {name: np.array([10.0, 20.0]) + k for k, name in enumerate(("total_lower", "total", "total_upper"))}
OK = np.int32(0)


def drawn(forecast, **options):
    return [line.get_xydata().tolist() for line in forecast.plot(Figure().subplots(), **options).lines]


def test_each_forecast_shows_its_own_times_and_figures():
    events = tte.CountForecast(status=OK, time=np.array([5.0, 9.0]), **COUNTS)
    assert events.summary()[["time", "mean", "lower", "upper"]].to_numpy().tolist() == [[9, 3, 2, 4]]
    assert drawn(events) == [[[5, 2], [9, 3]]]
    returns = tte.ReturnsForecast(status=OK, **COUNTS, **TOTALS)
    assert drawn(returns) == [[[1, 2], [2, 3]]]
    assert drawn(returns, kind="total") == [[[1, 11], [2, 21]]]
    by_mode = {name: np.stack([x, 2 * x]) for name, x in (COUNTS | TOTALS | {"total_variance": np.ones(2)}).items()}
    outflow = tte.OutflowForecast(
        status=OK, first_period=np.int32(7), blind=np.zeros((2, 2), bool), modes=("a", "b"), **by_mode
    )
    assert drawn(outflow) == [[[1, 2], [2, 3]], [[1, 4], [2, 6]]]
    rows = outflow.to_frame()[["mode", "ahead", "period", "total"]].to_numpy().tolist()
    assert rows == [["a", 1, 7, 11], ["a", 2, 8, 21], ["b", 1, 7, 22], ["b", 2, 8, 42]]


def _deconvolution():
    return tte.deconvolve([50, 80, 20, 60, 90, 10, 40], [5, 18, 23, 18, 23, 25, 15], max_lag=2)


HOLD_THEIR_BOUNDS = {
    "events": lambda: tte.crow_amsaa([2.0, 5, 11, 19], end=30).forecast(5, level=0.8),
    "outflow": lambda: tte.markov_chain(0.25).forecast(2, active=40, level=0.8),
    "returns": lambda: tte.warranty([100, 140], [[3, 5], [2, np.nan]]).forecast(2, level=0.8),
    "rolling": lambda: _deconvolution().rolling(4, level=0.8),
    "bootstrap": lambda: _deconvolution().bootstrap(1, replicates=5, level=0.8),
    "paths": lambda: tte.simulate_paths(key=1, times=[0, 1], rate=0.3, sigma=0.2, paths=64, level=0.8),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HOLD_THEIR_BOUNDS)
def test_a_table_keeps_the_level_that_its_result_holds(name):
    result = HOLD_THEIR_BOUNDS[name]()
    with pytest.warns(UserWarning, match="holds 80% bounds"):
        frame = result.to_frame(level=0.5)
    assert frame.equals(result.to_frame(level=0.8))
