import io
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure

import tte_jax as tte
from tests.released.examples import example_results
from tte_jax.results.chart import Chart, Series
from tte_jax.results.draw import draw_chart

NAMES = ["$a_$", "<b>x</b>", "=1+1", "[red]x", "_x"]


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def groups():
    return tte.kaplan_meier(np.tile([1, 2, 3], 5), by=np.repeat(NAMES, 3))


def rendered(ax, texts):
    ax.figure.savefig(io.BytesIO())
    return [text.get_text().replace(r"\$", "$") for text in texts]


def test_names_stay_text_in_the_legend(ax, groups):
    assert groups.plot(ax) is ax
    assert rendered(ax, ax.get_legend().get_texts()) == NAMES


def test_names_stay_text_on_an_axis(ax):
    draw_chart(Chart("$x_$", "y", [Series(NAMES, range(5), style="points")]), ax)
    assert rendered(ax, ax.get_xticklabels()) == NAMES


def test_the_band_reaches_the_last_failure_and_numbers_at_risk_follow_the_ticks(ax, groups):
    groups.at(0).plot(ax)
    assert ax.collections[0].get_datalim(ax.transData).x1 == 3
    at_risk = {note.xy[0]: note.get_text() for note in ax.texts[1:]}
    assert [at_risk[time] for time in (0, 1.5, 3)] == ["3", "2", "1"]


def test_a_single_point_shows_its_bounds(ax):
    draw_chart(Chart("x", "y", [Series([4.0], [2.0], "forecast", "points", ([1.0], [5.0]))]), ax)
    assert ax.collections[0].get_segments()[0].tolist() == [[4, 1], [4, 5]]


def test_a_failed_fit_says_why_and_shows_no_scale(ax):
    tte.crow_amsaa_grouped([0, 0, 0]).forecast(1.0).plot(ax)
    assert ax.get_title("left").startswith("no_events: ")
    assert (ax.get_legend(), ax.get_yticklabels()) == (None, [])


def test_a_weibull_is_straight_on_its_probability_plot_and_so_are_its_data(ax):
    time = 100 * (-np.log(1 - (np.arange(20) + 0.5) / 20)) ** (1 / 2.5)
    tte.parametric(time).plot(ax, kind="probability")
    for line in ax.lines:
        x, y = ax.transData.transform(line.get_xydata()).T
        assert np.corrcoef(x, y)[0, 1] > 1 - 1e-9
    assert np.allclose(ax.lines[1].get_xydata(), np.column_stack([time, (np.arange(20) + 0.5) / 20]))
    assert {"10%", "50%"} <= {label.get_text() for label in ax.get_yticklabels()}


def test_the_axis_fits_a_curve_that_hardly_falls(ax):
    tte.parametric([3, 6, 9, 10], [1, 1, 1, 0], weight=[1, 1, 1, 997]).plot(ax)
    low, high = ax.get_ylim()
    assert 0.99 < low < 0.997 < 1 < high < 1.001


def test_a_level_is_not_rounded(ax):
    assert tte.crow_amsaa_grouped([3, 2, 1]).plot(ax, level=0.999).get_ylabel() == "cumulative events, 99.9% band"


def test_a_forecast_draws_and_names_its_own_level_and_says_if_another_is_asked_for(ax):
    forecast = tte.crow_amsaa_grouped([3, 2, 1]).forecast(1.0, level=0.8)
    with warnings.catch_warnings(action="error"):
        assert (
            forecast.plot(ax).get_ylabel() == forecast.plot(ax, level=0.8).get_ylabel() == "further events (80% band)"
        )
    with pytest.warns(UserWarning, match=r"holds 80% bounds.*level=0\.999 to the call that made it"):
        assert forecast.plot(ax, level=0.999).get_ylabel() == "further events (80% band)"


@pytest.mark.slow
def test_every_result_that_holds_its_bounds_knows_their_level():
    results = example_results()
    holding = {name for name in results if "forecast" in name} | {"simulate_paths", "bootstrap", "rolling"}
    for name, result in results.items():
        with warnings.catch_warnings(record=True, action="always") as caught:
            label = result.plot(Figure().subplots(), level=0.999).get_ylabel()
        assert any("holds 95% bounds" in str(warning.message) for warning in caught) == (name in holding), name
        assert ("95%" in label) == (name in holding), name


@pytest.mark.slow
def test_no_figure_rounds_its_level():
    for name, result in example_results().items():
        member = result.at((0,) * len(result.batch_shape)) if result.batch_shape else result
        for kind in member._chart_kinds:
            chart = member._chart(kind, 0.999)
            labels = [chart.x_label, chart.y_label, *(series.label for series in getattr(chart, "series", ()))]
            assert "100%" not in " ".join(labels), name
