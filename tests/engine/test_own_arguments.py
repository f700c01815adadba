"""An argument may differ by data set. Each member must get what it would get alone."""

import jax
import numpy as np
import pandas as pd
import pytest

import tte_jax as tte
from tests.support import close

INFLOW = np.round(500 + 400 * np.sin(np.arange(20)))
DEATHS = np.round(np.convolve(INFLOW, [0.02, 0.04, 0.04])[:20])
LABELS = np.repeat(["north", "south"], 20)


@pytest.fixture
def twins():
    return tte.deconvolve(np.tile(INFLOW, 2), np.tile(DEATHS, 2), max_lag=2, by=LABELS)


@pytest.mark.slow
def test_a_plan_and_a_key_for_each_region(twins):
    plans = np.array([[0.0, 0, 0], [100, 200, 300]])
    alone = [twins[k].forecast(3, key=k + 5, inflow=plans[k], replicates=9) for k in range(2)]
    close(alone[1].mean - alone[0].mean, [np.convolve(plans[1], twins.pmf[1, 0])[:3]], rtol=1e-7)
    for inflow, key in [
        (plans, [5, 6]),
        ({"south": plans[1], "north": 0}, {"south": 6, "north": jax.random.key(5)}),
        (pd.DataFrame(plans[::-1], ["south", "north"]), jax.vmap(jax.random.key)(np.array([5, 6]))),
    ]:
        together = twins.forecast(3, key=key, inflow=inflow, replicates=9)
        close(together.total_variance, [one.total_variance for one in alone])
    close(together.spares([0.5, 0.99]), [alone[0].spares(0.5), alone[1].spares(0.99)])


@pytest.mark.slow
def test_each_member_has_its_own_stream_and_the_first_keeps_that_of_a_single_fit(twins):
    bands = twins.bootstrap(3, replicates=9)
    assert bands.share_lower[0] != bands.share_lower[1]
    close(bands.share_lower[0], twins[0].bootstrap(3, replicates=9).share_lower)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inflow": np.ones((3, 3))}, r"once for each data set of the batch \(2,\)"),
        ({"inflow": {"north": 1}}, "no value for the group 'south'"),
        ({"inflow": {"north": [1, 2, 3], "south": [1, 2]}}, "one shape for all groups"),
        ({"inflow": {"north": 1, "south": -1}}, r"inflow\[1\] is -1"),
        ({"key": [1, 2, 3]}, "one for each data set"),
    ],
)
def test_mistakes_are_named(twins, arguments, message):
    with pytest.raises(ValueError, match=message):
        twins.forecast(3, **{"key": 0} | arguments)


@pytest.mark.filterwarnings("ignore:Under half of the cases leave")
def test_a_population_for_each_region(twins):
    expected = [twins[k].reproduction(population=size).r0 for k, size in enumerate([2e4, 1e6])]
    close(twins.reproduction(population=pd.Series({"south": 1e6, "north": 2e4})).r0, expected)
    epidemics = tte.markov_chain([[0.5], [0.25]]).sir(
        2, contact_rate=[[1.0], [0.1]], population=[10, 100], infected=[1, 20]
    )
    close(epidemics.new_cases[:, 1], [9 * 1 / 10, 80 * 0.1 * 20 / 100])


def test_a_delay_for_each_region():
    outflow = np.append(np.append(0, INFLOW[:-1]) / 10, INFLOW / 5)
    fit = tte.deconvolve(np.tile(INFLOW, 2), outflow, delay={"south": [1.0], "north": [0, 1.0]}, by=LABELS)
    close(fit.pmf[:, 0], [[0, 0.1], [0.2, 0]], rtol=1e-7)


def test_a_dict_gives_each_group_its_own_times(x64):
    def survival(time):
        return tte.kaplan_meier(time, by=list("aabb")).survival({"b": [10, 20], "a": [1, 0]})

    for function in (survival, jax.jit(survival)):
        close(function(np.array([1.0, 2, 10, 20])), [[0.5, 1], [0.5, 0]])


def test_a_threshold_for_each_ensemble():
    paths = tte.simulate_paths(key=0, paths=2, times=[0, 1, 2], rate=[0.5, 0.5], threshold=[0.6, 0.3], level=None)
    close(paths.passage_time(), [1, 2])


def test_a_frame_of_settings_has_the_labels_as_its_columns_or_its_index():
    breaks = pd.DataFrame({"b": [15.0], "a": [1.5]})
    for frame in (breaks, breaks.T):
        fit = tte.piecewise_exponential([1, 2, 10, 20], by=list("aabb"), breaks=frame)
        assert fit.breaks.tolist() == [[1.5], [15]]
