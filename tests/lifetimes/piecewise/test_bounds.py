"""Bounds after a search for change points, against brute force."""

import numpy as np
import pytest

import tte_jax as tte
from tests.support import close

# Change points


@pytest.fixture(scope="module")
def two_hazards():
    life = np.random.default_rng(3).exponential(size=60)
    return np.sort(np.where(life < 0.5, life, 0.5 + (life - 0.5) / 4))


@pytest.mark.slow
def test_a_change_points_bounds_are_where_the_likelihood_has_fallen_by_siegmunds_allowance(two_hazards):
    time, fit = two_hazards, tte.piecewise_exponential(two_hazards, change_points=1)
    rivals = tte.piecewise_exponential(np.tile(time, (51, 1)), breaks=time[4:-5, None])
    loss = 2 * (fit.loglik - rivals.loglik) + 0.583 * np.log(fit.rate[1] / fit.rate[0])
    for level, allowed in ((0.95, 7.352), (0.8, 4.497)):
        inside = 4 + np.flatnonzero(loss <= allowed)
        lower, upper = fit.break_interval(level=level)
        assert time[inside[0] - 1] < lower[0] <= time[inside[0]] < time[inside[-1]] <= upper[0] < time[inside[-1] + 1]
    # No rival's own bounds are wider, and the fit holds each plausible rival's curve.
    t, plausible = np.array([0.2, 0.5, 0.9]), rivals[loss <= 7.352]
    (lower, upper), (lowest, highest) = fit.interval(t), plausible.interval(t)
    assert np.all((lowest.min(axis=0) <= lower + 1e-12) & (lower <= plausible.survival(t).min(axis=0)))
    assert np.all((highest.max(axis=0) >= upper - 1e-12) & (upper >= plausible.survival(t).max(axis=0)))


@pytest.mark.slow
def test_a_change_point_that_auto_nearly_took_widens_the_bounds(two_hazards):
    one_piece, split = (tte.piecewise_exponential(two_hazards, change_points=count) for count in (0, 1))
    gain, t = 2 * (split.loglik - one_piece.loglik), np.array([0.2, 0.5, 0.9])
    near, far = (tte.piecewise_exponential(two_hazards, change_points="auto", penalty=k * gain) for k in (2, 3))
    assert near.length == far.length == 1
    assert np.isnan(near.break_interval()).all()
    known = np.array([one_piece.interval(t), tte.piecewise_exponential(two_hazards, breaks=split.breaks).interval(t)])
    close(far.interval(t), known[0])
    close(near.interval(t), [known[:, 0].min(axis=0), known[:, 1].max(axis=0)])
