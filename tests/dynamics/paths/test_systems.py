"""Several states that move together, interventions, and the paths of a fit's own model."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import integrate

import tte_jax as tte
from tests.support import central_difference, close

GRID = np.linspace(0, 1, 21)
WHAS = tte.datasets.whas100()


def drift(t, x):
    failures = 0.8 * (1 - x["S"]) * x["z"]
    return {"S": -0.8 * x["S"] * (1 - x["S"]), "z": {"failed": -failures, "admitted": 5 * t, "born": 0.1 * x["z"]}}


def diffusion(t, x):
    return {"S": 0.2 * x["S"], "z": {"S": 0.2 * x["z"], "migration": 3.0}}


def repair(t, x):
    return {"S": jnp.sqrt(x["S"]), "z": x["z"] + 10 * t * x["S"]}


SYSTEM = {"key": 0, "times": GRID, "state": {"z": 100, "S": 0.6}, "drift": drift, "diffusion": diffusion}
SYSTEM |= {"jumps": [(0.25, repair), (0.5, lambda t, x: {"z": x["z"] / 2}), (0.75, repair)], "threshold": {"z": 50}}


@pytest.fixture(scope="module")
def run():
    return tte.simulate_paths(**SYSTEM, paths=5000, keep=5000)


def test_a_system_equals_the_plain_loop(run):
    survival, z = np.full(5000, 0.6), np.full(5000, 100.0)
    shared, migration = (np.diff(run.brownian[name]).T for name in ("S", "migration"))
    for k, t in enumerate(GRID[:-1]):
        hazard = 0.8 * (1 - survival)
        z = z + (-hazard * z + 5 * t + 0.1 * z) * 0.05 + 0.2 * z * shared[k] + 3 * migration[k]
        survival = survival * (1 - hazard * 0.05 + 0.2 * shared[k])
        if k + 1 in (5, 15):
            survival, z = np.sqrt(survival), z + 10 * GRID[k + 1] * survival
        z = z / 2 if k + 1 == 10 else z
        close([run.paths["S"][:, k + 1], run.paths["z"][:, k + 1]], [survival, z])
    close(np.cov(shared.ravel(), migration.ravel()), 0.05 * np.eye(2), atol=1e-3)


def test_each_state_s_streamed_summaries_equal_those_of_its_paths(run):
    for name, paths in run.paths.items():
        close([run.mean[name], run.std[name]], [paths.mean(axis=0), paths.std(axis=0, ddof=1)], atol=1e-12)
        close(run.above_one[name], np.mean(paths.max(axis=1) > 1))
        for quantile, share in [(run.lower, 0.025), (run.median, 0.5), (run.upper, 0.975)]:
            close(np.mean(paths <= quantile[name], axis=0)[1:], share, atol=4e-3)
    crossed = np.mean(np.minimum.accumulate(run.paths["z"], axis=1) <= 50, axis=0)
    close(run.passed["z"], crossed)
    assert run.passage_time(0.3) == {"z": GRID[np.argmax(crossed >= 0.3)]}


def test_tables_and_figures_go_by_state_in_the_given_order(run):
    frame = run.to_frame()
    assert frame.state.tolist() == ["z"] * 21 + ["S"] * 21
    close(frame["mean"], [*run.mean["z"], *run.mean["S"]])
    assert frame.passed.isna().tolist() == [False] * 21 + [True] * 21
    assert run.summary()["mean_S"][0] == run.mean["S"][-1]
    assert [run.plot(Figure().add_subplot(), kind=kind).get_ylabel()[0] for kind in (None, "S")] == ["z", "S"]


LINEAR = {"key": 3, "times": GRID, "rate": 0.8, "sigma": 0.5, "level": None}


def test_shared_noise_keeps_z_the_population_times_the_lone_path():
    """Clipping S must not part them."""
    lone = tte.simulate_paths(**LINEAR, clip=True)
    both = tte.simulate_paths(**LINEAR, clip=True, state={"S": 1, "z": [100, 200]}, dtype="float64")
    close(both.paths["z"], np.array([100, 200])[:, None, None] * both.paths["S"])
    assert both.paths["S"][..., 1:].max() == 1
    alone = tte.simulate_paths(**LINEAR | {"key": [3, 3]}, clip=True, state={"S": 1, "z": [100, 200]})[1]
    close([alone.paths["S"], alone.brownian["z"]], [lone.paths, lone.brownian])


@pytest.mark.slow
def test_separate_noise_is_independent_and_goes_by_name():
    separate = LINEAR | {"noise": "separate", "scheme": "exact", "paths": 4000, "keep": 4000, "antithetic": True}
    run = tte.simulate_paths(**separate, state={"S": 1, "z": 100})
    for name, start in {"S": 1, "z": 100}.items():
        close(run.paths[name], start * np.exp(-0.925 * GRID + 0.5 * run.brownian[name]))
    close(np.cov(*(np.diff(w).ravel() for w in run.brownian.values())), 0.05 * np.eye(2), atol=1e-3)
    close(tte.simulate_paths(**separate, state={"S": 1}).paths["S"], run.paths["S"])


def test_survival_and_failure_approach_their_closed_form_at_order_one():
    """Equation 3.3.3, which has no noise."""
    errors, exact = [], 0.25 + (0.9 - 0.25) * np.exp(-2)
    for steps in (20, 200):
        run = tte.simulate_paths(
            key=0,
            paths=1,
            level=None,
            times=np.linspace(0, 1, steps + 1),
            state={"S": 0.9, "F": 0.1},
            drift=lambda t, x: {"S": 0.5 - 2 * x["S"], "F": 1.5 - 2 * x["F"]},
        )
        close(run.mean["S"] + run.mean["F"], 1)
        errors.append(run.mean["S"][-1] - exact)
    close(np.log10(errors[0] / errors[1]), 1, atol=0.02)
    assert run.brownian is None


def test_a_lone_state_takes_functions_among_its_affine_jumps():
    jumps = [(0.25, 0.5, 0.1), (0.5, lambda t, x: x**2 + t)]
    run = tte.simulate_paths(**LINEAR | {"sigma": 0.0}, scheme="exact", jumps=jumps)
    close(run.mean[-1], (((0.5 * np.exp(-0.2) + 0.1) * np.exp(-0.2)) ** 2 + 0.5) * np.exp(-0.4))


def logistic(steps, **options):
    times = np.linspace(0, 1, steps + 1)
    given = {"key": 1, "rate": -1.5, "sigma": 0.8, "x0": 0.2, "paths": 1000, "keep": 1000, "level": None}
    return times, tte.simulate_paths(**given, times=times, model="logistic", **options)


def test_the_exact_logistic_scheme_is_the_printed_solution():
    times, run = logistic(1024, scheme="exact")
    growth = np.exp((1.5 - 0.32) * times + 0.8 * run.brownian)
    close(
        run.paths, 0.2 * growth / (1 + 1.5 * 0.2 * integrate.cumulative_trapezoid(growth, times, initial=0)), rtol=1e-4
    )


@pytest.mark.slow
def test_euler_approaches_the_logistic_solution_at_strong_order_one_half():
    sizes = [64, 256, 1024]
    gaps = [np.abs(logistic(n)[1].paths - logistic(n, scheme="exact")[1].paths)[:, -1].mean() for n in sizes]
    close(np.polyfit(np.log(sizes), np.log(gaps), 1)[0], -0.5, atol=0.06)


@pytest.mark.slow
def test_euler_s_mean_approaches_the_exact_one_at_weak_order_one():
    """Mirrored noise cancels in a linear drift, so the mean has no error from sampling."""
    system = {"state": {"S": 1.0, "z": 50.0}, "drift": lambda t, x: {"S": -x["S"], "z": -x["z"] + 20 * x["S"]}}
    system |= {"diffusion": lambda t, x: {"S": 0.1, "z": 3.0}, "noise": "separate", "antithetic": True, "level": None}
    means = [tte.simulate_paths(key=0, times=np.linspace(0, 1, n + 1), **system).mean["z"][-1] for n in (20, 200)]
    close(np.log10(np.divide(*np.subtract(means, 70 / np.e))), 1, atol=0.02)


def test_the_log_logistic_equation_without_noise_is_that_distribution():
    times = 1 + 9 * GRID
    run = tte.simulate_paths(key=0, times=times, rate=2.0, x0=0.9, model="loglogistic", scheme="exact", level=None)
    close(run.mean, 1 / (1 + (times / 3) ** 2))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", ["logistic", "loglogistic", lambda t, s: (2 - s) / t], ids=["logistic", "loglogistic", "own"]
)
def test_a_fit_s_own_paths_follow_its_equation(model):
    fit = tte.llgmm(**WHAS, model=model, s0=0.7, t0=4.0)
    g = {"logistic": lambda t, s: 1 - s, "loglogistic": lambda t, s: (1 - s) / t}.get(model, model)
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "The paths scatter")
        run = tte.simulate_paths(fit, key=0, model="fitted", level=None, paths=20)
    start, dt, before = run.time[:-1], np.diff(run.time), run.paths[:, :-1]
    noise = np.nan_to_num(fit.sigma) * np.diff(run.brownian)
    close(run.paths[:, 1:], before * (1 - fit.rate * g(start, before) * dt + noise))
    assert np.abs(run.paths - tte.simulate_paths(fit, key=0, level=None, paths=20).paths).max() > 0.01


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:With the fitted rates", "ignore:Even without noise")
@pytest.mark.parametrize("model", ["logistic", "loglogistic"])
def test_without_noise_a_fit_s_own_paths_are_its_steps_and_its_exact_curve(model):
    fit = tte.hybrid(**WHAS, model=model, s0=0.7, t0=4.0, transform=None)
    own, times = {"key": 0, "model": "fitted", "level": None}, np.linspace(0, 2700, 28)
    close(tte.simulate_paths(fit, **own).mean[1:], fit.estimate)
    close(tte.simulate_paths(fit, **own, times=times, scheme="exact").mean, fit.survival(times, exact=True))


@pytest.mark.slow
def test_a_model_that_is_unsteady_near_one_warns():
    fit = tte.hybrid(**WHAS, model="logistic")
    with pytest.warns(UserWarning, match="Some paths rose above 1.*clip=True"):
        tte.simulate_paths(fit, key=0, model="fitted", level=None)
    own = {"key": 0, "model": "fitted", "level": None, "clip": True, "scheme": "exact"}
    with pytest.warns(UserWarning, match="Even without noise.*Start the grid later"):
        run = tte.simulate_paths(fit, **own, times=np.linspace(0, 2000, 21), state={"S": fit.s0, "z": 100})
    assert run.ok
    with pytest.raises(ValueError, match=r"state\['S'\] must be below 1"):
        tte.simulate_paths(fit, **own, state={"S": 1})
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", "The paths scatter")  # these data have ties
        late = {"times": np.linspace(500, 2000, 21), "state": {"S": fit.survival(500), "z": 100}}
        close(tte.simulate_paths(fit, **own, **late).mean["S"][-1], fit.survival(2000), atol=0.02)


def test_a_hazard_ratio_changes_the_rate_and_a_fit_s_scatter():
    fit, times = tte.hybrid(**WHAS), np.linspace(0, 2000, 21)
    given = {"key": 0, "times": times, "scheme": "exact", "level": None, "paths": 20}
    plain = tte.simulate_paths(fit, **given)
    treated = tte.simulate_paths(fit, **given, hazard_ratio=lambda t, x: jnp.where(t >= 500, 0.25, 1))
    hazard = -np.diff(np.log(fit.survival(times, exact=True)))
    variance = np.diff(
        np.interp(
            times,
            np.append(0, fit.time),
            np.append(0, np.cumsum(np.nan_to_num(fit.sigma) ** 2 * np.diff(fit.time, prepend=0))),
        )
    )
    noise, ratio = np.diff(np.log(plain.paths)) + hazard + variance / 2, np.where(times[:-1] >= 500, 0.25, 1)
    close(np.diff(np.log(treated.paths)), np.sqrt(ratio) * noise - ratio * (hazard + variance / 2), atol=1e-12)


@pytest.mark.slow
def test_paths_that_would_not_stand_for_the_cohort_warn():
    life = np.random.default_rng(0).exponential(24, 1000)
    time, event, given = np.minimum(life, 24), life <= 24, {"key": 0, "level": None, "times": np.linspace(0, 24, 21)}
    with warnings.catch_warnings(action="error"):
        close(tte.simulate_paths(tte.hybrid(time, event), **given).std[10], np.sqrt(0.607 * 0.393 / 1000), rtol=0.1)
    with pytest.warns(UserWarning, match=r"scatter 5\.\d times as much.*too wide"):
        tte.simulate_paths(tte.hybrid(np.ceil(time), event), **given)
    with pytest.warns(UserWarning, match="The grid is too coarse"):
        tte.simulate_paths(tte.hybrid(time, event), **given | {"times": np.linspace(0, 240, 21)})
    fit = tte.hybrid(time, event)
    with pytest.warns(UserWarning, match="too narrow"):
        tte.simulate_paths(fit._replace(sigma=np.where(fit.time > 3, np.nan, fit.sigma)), **given)


@pytest.mark.slow
def test_paths_from_within_a_piece_start_from_where_its_hazard_has_taken_survival():
    fit = tte.hybrid(**tte.datasets.locomotive(), breaks=[50, 100], transform=None)
    starts = [tte.simulate_paths(fit, key=0, times=t + GRID, level=None).mean[0] for t in (0, 50, 95, 135)]
    close(starts, [1, fit.estimate[0], fit.estimate[0] * np.exp(-45 * fit.rate[1]), fit.estimate[2]])
    close(starts[2], fit.survival(95, exact=True), atol=0.002)


@pytest.mark.slow
def test_a_batch_of_fitted_systems_with_flows():
    time, by = np.r_[1:11, 2:22:2], np.repeat(["a", "b"], 10)
    fit = tte.hybrid(np.append(time, [3.0, 4]), by=np.append(by, ["a", "a"]), transform=None)
    system = {"state": {"S": 1, "z": {"b": 10, "a": 12}}, "drift": lambda t, x: {"z": 1.0}}
    run = tte.simulate_paths(fit, key=0, **system)
    for label in "ab":
        own, units = fit[label], [fit[label].n]
        for hazard, dt in zip(own.interval_hazard, np.diff(own.time, prepend=0), strict=True):
            units.append(units[-1] * (1 - hazard * dt) + dt)
        close([run[label].mean["S"][1:], run[label].mean["z"][1:]], [own.estimate, units[1:]], atol=1e-12)


@pytest.mark.slow
def test_gradients_reach_the_start_the_drift_and_an_intervention(x64):
    def summary(point):
        run = tte.simulate_paths(
            **LINEAR | {"model": "logistic", "paths": 9000},
            state={"S": point[0], "z": 100},
            drift=lambda t, x: {"z": point[1] * x["S"]},
            jumps=[(0.5, lambda t, x: {"z": x["z"] ** point[2]})],
            clip={"S": (0.01, 1), "z": (0, None)},
        )
        return run.mean["z"][-1] + run.std["z"][-1]

    point, direction = np.array([0.6, 5.0, 1.1]), np.array([1.0, -2.0, 0.5])
    value_and_grad = jax.jit(jax.value_and_grad(summary))
    numeric = central_difference(lambda point: value_and_grad(point)[0], point, direction, 1e-8)
    close(value_and_grad(point)[1] @ direction, numeric, rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"drift": lambda t, x: {"S": 0}}, "drift gives nothing for the state 'z'"),
        ({"drift": lambda t, x: {"S": 0, "z": 0, "Z": 0}}, "drift returns 'Z', which is not in state"),
        ({"drift": lambda t, x: (0, 0)}, "drift must return a dict"),
        (
            {"diffusion": lambda t, x: {"z": jnp.ones(2)}},
            r"diffusion, for the state 'z', must return one number.*\(2,\)",
        ),
        ({"jumps": [(0.5, lambda t, x: None)]}, "A jump's function must return a dict"),
        ({"jumps": [(0.52, repair)]}, r"must be one of times.*0\.52"),
        ({"jumps": [(0.5, repair), (0.5, repair)]}, "one jump at most"),
        ({"jumps": (0.5, repair)}, "must be a list of rows"),
        ({"jumps": [(0.5, 0.1, 0)]}, r"each row of jumps is \(time, function\)"),
        ({"threshold": 0.5}, "threshold must be a dict"),
        ({"clip": {"z": (5, 0)}}, r"clip\['z'\] must be two rising numbers"),
        ({"state": {"S": 0.5, "z": np.nan}}, r"state\['z'\] must be finite"),
        ({"state": {"z": 1}, "rate": 1.0}, "state needs"),
        ({"state": {"S": 990, "z": 10}, "clip": True}, r"state\['S'\] must start within the limits of clip, 0 and 1"),
        ({"hazard_ratio": lambda t, x: 0.5}, "needs a fit or a rate"),
        ({"x0": 1}, "but not both"),
        ({"scheme": "exact"}, "solves a built-in model alone"),
        ({"model": "logistic"}, "without a fit or a rate"),
    ],
)
def test_a_mistake_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        tte.simulate_paths(**SYSTEM | change)
