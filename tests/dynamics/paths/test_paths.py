import jax
import numpy as np
import pytest
from scipy import stats

import tte_jax as tte
from tests.support import central_difference, close

GRID = np.linspace(0, 1, 21)
LINEAR = {"key": 0, "rate": 0.8, "sigma": 0.5, "times": GRID}


@pytest.mark.slow
def test_strong_order_one_half():
    errors = []
    for steps in (16, 64, 256):
        run = tte.simulate_paths(
            **LINEAR | {"times": np.linspace(0, 1, steps + 1), "sigma": 1.0}, paths=2000, keep=2000
        )
        errors.append(np.mean(np.abs(run.paths[:, -1] - np.exp(-1.3 + run.brownian[:, -1]))))
    close(np.polyfit(np.log([16, 64, 256]), np.log(errors), 1)[0], -0.5, atol=0.06)


def test_the_logistic_equation_follows_its_exact_solution():
    t = np.linspace(0, 2, 4001)
    run = tte.simulate_paths(
        key=1, x0=0.2, times=t, drift=lambda t, x: x * (1 - x), diffusion=lambda t, x: 0.3 * x, paths=20
    )
    growth = np.exp((1 - 0.045) * t + 0.3 * run.brownian)
    close(run.paths[:, -1], 0.2 * growth[:, -1] / (1 + 0.2 * np.trapezoid(growth, t)), atol=3e-3)


def test_the_exact_scheme_has_the_lognormal_law():
    run = tte.simulate_paths(**LINEAR, scheme="exact", paths=300_001)
    close(run.paths, np.exp(-0.925 * GRID + 0.5 * run.brownian))
    law = stats.lognorm(0.5 * np.sqrt(GRID[1:]), scale=np.exp(-0.925 * GRID[1:]))
    close([run.mean[1:], run.std[1:]], [law.mean(), law.std()], rtol=2e-3)
    close(law.cdf([run.lower[1:], run.median[1:], run.upper[1:]]), np.tile([[0.025], [0.5], [0.975]], 20), atol=2e-3)


@pytest.mark.slow
def test_streamed_summaries_equal_those_of_the_stored_paths():
    run = tte.simulate_paths(**LINEAR, paths=5000, keep=5000, threshold=0.5)
    close([run.mean, run.std], [run.paths.mean(axis=0), run.paths.std(axis=0, ddof=1)], rtol=1e-12)
    close(run.above_one, np.mean(run.paths.max(axis=1) > 1))
    crossed = np.minimum.accumulate(run.paths, axis=1) <= 0.5
    close(run.passed, crossed.mean(axis=0))
    close(run.passage_time(0.5), GRID[np.argmax(crossed.mean(axis=0) >= 0.5)])
    for quantile, share in [(run.lower, 0.025), (run.median, 0.5), (run.upper, 0.975)]:
        close(np.mean(run.paths <= quantile, axis=0)[1:], share, atol=3e-3)
    close(tte.simulate_paths(**LINEAR, paths=20).paths, run.paths[:20], rtol=1e-14)


def test_antithetic_pairs_and_clipping():
    run = tte.simulate_paths(**LINEAR, antithetic=True, clip=True)
    close(run.brownian[::2], -run.brownian[1::2])
    assert run.above_one == 0
    assert run.paths.max() == 1


def test_jumps_act_at_their_times():
    run = tte.simulate_paths(**LINEAR | {"sigma": 0.0}, scheme="exact", jumps=[(0.5, 0.25, 0.1)])
    close(run.mean[[9, 10, 20]], [np.exp(-0.36), 0.75 * np.exp(-0.4) + 0.1, (0.75 * np.exp(-0.4) + 0.1) * np.exp(-0.4)])
    with pytest.raises(ValueError, match=r"must be one of times.*0\.52"):
        tte.simulate_paths(**LINEAR, jumps=[(0.52, 0.25, 0.1)])


@pytest.mark.slow
def test_paths_from_a_batch_of_fits_average_to_their_curves():
    a, b = tte.datasets.ball_bearings(), tte.datasets.leukemia_treated()
    fit = tte.hybrid(np.r_[a["time"], b["time"]], np.r_[a["event"], b["event"]], by=["a"] * 23 + ["b"] * 21)
    run = tte.simulate_paths(fit, key=0, paths=20_000)
    for label in "ab":
        close(run[label].time[1:], fit[label].time)
        close(run[label].mean[1:], fit[label].estimate, atol=4e-3)
    fine = tte.simulate_paths(fit["b"], key=0, paths=20_000, times=np.linspace(0, 23, 47), scheme="exact")
    close(fine.mean[-1], tte.piecewise_exponential(**b).survival(23), rtol=4e-3)


@pytest.mark.slow
def test_gradients_flow_through_the_summaries(x64):
    def summary(point):
        run = tte.simulate_paths(key=0, rate=point[0], sigma=point[1], times=GRID, paths=140_000, level=None)
        return run.mean[-1] + run.std[-1]

    point, direction = np.array([0.8, 0.5]), np.array([1.0, -2.0])
    close(jax.jit(jax.grad(summary))(point) @ direction, central_difference(summary, point, direction), rtol=1e-7)


def test_a_diverging_ensemble_gets_a_status():
    run = tte.simulate_paths(key=0, x0=[0.0, 50.0], times=GRID, drift=lambda t, x: x**3, diffusion=lambda t, x: x)
    assert run.status.tolist() == [tte.Status.OK, tte.Status.DIVERGED]
