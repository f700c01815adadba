"""Maxima that do not exist, and gradients where times coincide."""

import jax
import numpy as np
import pytest

import tte_jax as tte
from tests.support import central_difference, close


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_late_window_has_a_maximum_only_if_its_events_are_late_enough(dtype):
    """At beta 0, log time is uniform over the window. So a maximum needs a mean log time beyond the middle."""
    time = 100 * 2 ** np.random.default_rng(0).random((31, 6))
    time[0] = [105, 112, 125, 131, 150, 178]
    fit = tte.crow_amsaa(time, windows=[[100, 200]], dtype=dtype)
    exists = np.log2(time / 100).mean(axis=1) > 0.5
    assert fit.status_name.tolist() == np.where(exists, "ok", "no_finite_maximum").tolist()


def test_grouped_counts_that_cannot_give_a_beta():
    fit = tte.crow_amsaa_grouped([[np.nan, 90, 9, 1], [np.nan, np.nan, 5, np.nan], [9, 0, 0, 0], [0, 0, 0, 9]])
    assert fit.status_name.tolist() == ["no_finite_maximum"] * 4


@pytest.mark.slow
def test_auto_finds_exact_phases_that_leave_no_room_for_one_more():
    fit = tte.crow_amsaa_grouped(
        [60, 180, 300, 420, 240, 240, 240, 240, 510, 570, 630, 690], phases="auto", max_phases=4
    )
    assert fit.breaks[:2].tolist() == [4, 8]
    close(fit.beta[:3], [2, 1, 2], rtol=1e-7)


@pytest.mark.slow
def test_tied_times_and_an_event_at_the_end(x64):
    """beta = N / sum of w log(T / t), so its derivative in a time is beta^2 w / (N t)."""
    gradient = jax.jit(jax.grad(lambda time, weight, end: tte.crow_amsaa(time, weight=weight, end=end).beta[0]))
    time = np.array([1.0, 3, 3, 3, 7])
    close(gradient(time, np.ones(5), 10.0)[1:4], 0.0424, rtol=1e-3)
    weight = np.array([1.0, 1, 2, 3, 1])
    beta = 8 / (weight @ np.log(7 / time))
    close(gradient(time, weight, 7.0), beta**2 * weight / (8 * time))


@pytest.mark.slow
def test_tied_window_ends(x64):
    def beta(stops):
        return tte.crow_amsaa([1.0, 3, 4, 7], windows=jax.numpy.stack([0 * stops, stops], axis=1)).beta[0]

    stops = np.array([10.0, 10, 10, 8])
    close(jax.jit(jax.grad(beta))(stops), [central_difference(beta, stops, step) for step in np.eye(4)], rtol=1e-6)


@pytest.mark.slow
def test_many_phases():
    edges = np.arange(25.0)
    fit = tte.crow_amsaa_grouped(np.diff(100 * edges**1.5), breaks=np.arange(2.0, 20, 2))
    close(fit.beta, [1.5] * 10, rtol=1e-7)
