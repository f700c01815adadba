"""The pooled fits against integrals on a plain grid, and the promises of the contract suite that apply to them."""

import pickle

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import tte_jax as tte
from benchmarks.pooling import draw_fleets, scores
from tests.support import central_difference, close, exported_for_cuda, loop_lengths
from tte_jax.fleets.pooling import moments, pool

FLEETS, ROWS = 13, 24
GRID = np.stack(np.meshgrid(*[np.linspace(-6, 6, 161)] * 2)).reshape(2, -1)
PRIOR = stats.norm.pdf(GRID).prod(axis=0) / stats.norm.pdf(GRID).prod(axis=0).sum()


def lives(seed=4):
    random = np.random.default_rng(seed)
    scale, shape = np.exp(random.normal([[2.5], [0.5]], [[0.6], [0.4]], (2, FLEETS)))
    life = scale[:, None] * random.exponential(size=(FLEETS, ROWS)) ** (1 / shape[:, None])
    life[0] = 9  # nothing fails here
    return {"time": np.minimum(life, 8), "event": 1.0 * (life < 8), "weight": random.integers(1, 3, life.shape) * 1.0}


def repairs(seed=1):
    random = np.random.default_rng(seed)
    counts, beta = random.poisson(np.exp(random.normal(2, 0.6, FLEETS))), np.exp(random.normal(0, 0.5, FLEETS))
    counts[0], end = 0, random.uniform(50, 150, FLEETS)
    time = end[:, None] * random.random((FLEETS, ROWS)) ** (1 / beta[:, None])
    return {"time": time, "weight": 1.0 * (np.arange(ROWS) < counts[:, None]), "end": end}


def parameters_of(population, centre):
    return np.array([*np.log(centre), population.log_scale_sd, population.log_shape_sd, population.correlation])


@pytest.fixture
def moderated(monkeypatch):
    """The parameters of the population under which the last call estimated its fleets."""
    found = []
    monkeypatch.setattr(moments, "pool", lambda *given: found.append(pool.pool(*given)) or found[-1])

    def parameters(*, is_growth=False):
        hyper = found[-1][0]
        log_shape, level, *root = hyper.moderated
        covariance = np.linalg.matrix_power(np.array(root)[[[0, 1], [1, 2]]], 2)
        shape_sd, scale_sd = np.diag(covariance) ** 0.5
        log_scale = level + (0 if is_growth else hyper.reference)
        return np.array([log_scale, log_shape, scale_sd, shape_sd, covariance[0, 1] / scale_sd / shape_sd])

    return parameters


def on_grid(parameters, loglik):
    """The marginal log-likelihood, the grid's scales and shapes, and each fleet's posterior on it."""
    log_scale, log_shape, scale_sd, shape_sd, rho = parameters
    scale = np.exp(log_scale + scale_sd * GRID[0])
    shape = np.exp(log_shape + shape_sd * (rho * GRID[0] + np.sqrt(max(1 - rho**2, 0)) * GRID[1]))
    with np.errstate(all="ignore"):
        joint = np.nan_to_num(np.exp(loglik(scale[:, None, None], shape[:, None, None]))).T * PRIOR
    return np.log(joint.sum(axis=1)).sum(), scale, shape, joint / joint.sum(axis=1, keepdims=True)


def assert_maximum(population, parameters, loglik, free=range(5)):
    close(population.loglik, on_grid(parameters, loglik)[0], rtol=1e-6)
    for direction in np.eye(5)[list(free)]:
        assert abs(central_difference(lambda x: on_grid(x, loglik)[0], parameters, direction, 1e-4)) < 5e-3


def assert_chances(estimator, data, moderated, loglik, excess):
    """``excess(scale, shape)`` is how much worse than the typical fleet one is. Its posterior is taken as normal."""

    def on_the_grid():
        _, scale, shape, posterior = on_grid(moderated(), loglik)
        worse = excess(scale, shape) - excess(*np.exp(moderated()[:2]))
        return posterior @ worse / np.sqrt(posterior @ worse**2 - (posterior @ worse) ** 2), posterior @ (worse > 0)

    # Not knowing the population can only blur a ranking.
    blurring = 1 / stats.norm.ppf(estimator(**data).chance_worse()) * on_the_grid()[0]
    assert blurring.min() > 1.02
    assert np.median(blurring) < 1.6
    # Among forty copies of these fleets it is as good as known.
    chances = estimator(**{name: np.concatenate([x] * 40) for name, x in data.items()}).chance_worse()[:FLEETS]
    z, exact = on_the_grid()
    close(chances, stats.norm.cdf(z), atol=0.01)
    close(chances, exact, atol=0.06)


def test_weibull_fleets_against_a_grid(moderated):
    data = lives()
    fits, (time, event, weight) = tte.pooled_parametric(**data), data.values()

    def loglik(scale, shape):
        return np.sum(weight * (event * np.log(shape / time * (time / scale) ** shape) - (time / scale) ** shape), -1)

    parameters = parameters_of(fits.population, [fits.population.typical.scale, fits.population.typical.shape])
    assert_maximum(fits.population, parameters, loglik)
    likelihood, scale, shape, posterior = on_grid(moderated(), loglik)
    assert 0 < abs(moderated()[-1]) < abs(fits.population.correlation)
    assert 0 < fits.population.loglik - likelihood < 1
    log_b10 = np.log(scale) + np.log(-np.log(0.9)) / shape
    close(np.log(fits.quantile(0.1)), posterior @ log_b10, atol=1e-4)
    assert fits.ok.all()
    assert fits.n_events[0] == 0
    # Not knowing the population can only widen an interval.
    lower, upper = np.log(fits.quantile_interval(0.1))
    widening = (upper - lower) / 3.92 / np.sqrt(posterior @ log_b10**2 - (posterior @ log_b10) ** 2)
    assert np.all((widening > 1) & (widening < 1.4))
    assert_chances(tte.pooled_parametric, data, moderated, loglik, lambda a, b: -np.log(a * (-np.log(0.9)) ** (1 / b)))


@pytest.mark.slow
def test_inspections_late_entry_and_a_known_shape_against_a_grid():
    data = lives()
    time, weight = np.where(data["event"], np.floor(data["time"]), 8), data["weight"]
    upper, entry = np.where(data["event"], time + 1, np.inf), np.where(np.arange(ROWS) % 3, 0, time / 2)
    fits = tte.pooled_parametric(time, upper=upper, entry=entry, weight=weight, family="loglogistic", shape=2.0)

    def loglik(scale, shape):
        at_entry, at_time, at_upper = (1 / (1 + (t / scale) ** shape) for t in (entry, time, upper))
        return np.sum(weight * np.log((at_time - at_upper) / at_entry), axis=-1)

    parameters = parameters_of(fits.population, [fits.population.typical.scale, 2])
    assert_maximum(fits.population, parameters, loglik, free=(0, 2))
    close([fits.shape, fits.shape_se], [[2] * FLEETS, [0] * FLEETS])


def test_repairs_against_a_grid(moderated):
    data = repairs()
    fits, (time, weight, end) = tte.pooled_crow_amsaa(**data), data.values()
    age, typical = np.exp(np.log(end).mean()), fits.population.typical

    def loglik(count, beta):
        rates = np.sum(weight * np.log(count * beta / time * (time / age) ** beta), axis=-1)
        return rates - (count * (end[:, None] / age) ** beta)[..., 0]

    parameters = parameters_of(fits.population, [typical.mean_count(age), typical.beta[0]])
    assert_maximum(fits.population, parameters, loglik)
    likelihood, count, beta, posterior = on_grid(moderated(is_growth=True), loglik)
    assert 0 < fits.population.loglik - likelihood < 1
    close(
        [fits.beta[:, 0], np.log(fits.mean_count(30))],
        [posterior @ beta, posterior @ np.log(count * (30 / age) ** beta)],
        atol=1e-4,
    )
    to_come = count * (((end[:, None] + 20) / age) ** beta - (end[:, None] / age) ** beta)
    close(fits.forecast(20).mean[:, 0], np.sum(posterior * to_come, axis=1), rtol=0.12)
    assert_chances(tte.pooled_crow_amsaa, data, lambda: moderated(is_growth=True), loglik, lambda a, _: np.log(a))


def test_identical_fleets_give_the_single_fit():
    one = {name: column[3] for name, column in lives().items()}
    fits, alone = tte.pooled_parametric(**one | {"time": np.tile(one["time"], (FLEETS, 1))}), tte.parametric(**one)
    close([fits.scale / alone.scale, fits.shape / alone.shape, 2 * fits.chance_worse()], 1, rtol=1e-7)
    close([fits.population.log_scale_sd, fits.population.log_shape_sd], 0, atol=1e-7)
    assert np.all((fits.scale_se > alone.scale_se / FLEETS**0.5) & (fits.scale_se < alone.scale_se))
    one = {name: column[3] for name, column in repairs().items()}
    fits, alone = tte.pooled_crow_amsaa(**one | {"time": np.tile(one["time"], (FLEETS, 1))}), tte.crow_amsaa(**one)
    close([fits.scale / alone.scale, fits.beta[:, 0] / alone.beta], 1, rtol=1e-7)


@pytest.mark.slow
def test_pooling_comes_near_to_knowing_the_population(optimised):
    many, few = scores(1, 800), scores(100, 20)
    assert many["pooled"] < 1.02 * many["true population"] < 0.65 * min(many["separate fits"], many["one fit for all"])
    assert few["pooled"] < 1.1 * few["true population"]
    assert all(0.92 < found["covers"] < 0.98 for found in (many, few))


@pytest.mark.slow
def test_the_search_leaves_a_saddle(optimised):
    """In these pools it first comes to rest where the fleets differ in one direction alone, which is no maximum."""
    time, event, _ = draw_fleets((400, 50))
    assert all(tte.pooled_parametric(time[pool], event[pool]).ok.all() for pool in (277, 397))


@pytest.mark.slow
def test_a_start_from_some_fleets_and_coarse_nodes_change_nothing(optimised, monkeypatch):
    time, event, _ = draw_fleets(800)
    expected = tte.pooled_parametric(time, event)
    monkeypatch.setattr(pool, "_PILOT_FLEETS", 400)
    found = tte.pooled_parametric(time.ravel(), event.ravel(), by=np.repeat(np.arange(800), 40))
    close(found.quantile_interval(0.1), expected.quantile_interval(0.1), rtol=2e-3)


def test_what_cannot_be_pooled():
    data = lives()
    assert set(tte.pooled_parametric(**data | {"event": 0}).status_name) == {"no_events"}
    with pytest.raises(ValueError, match="at least two fleets"):
        tte.pooled_parametric([1, 2, 3])
    with pytest.raises(ValueError, match=r"positive for a failure.*time\[1, 0\]"):
        tte.pooled_parametric([[1, 2], [0, 3]])
    with pytest.raises(ValueError, match="names the fleet 'c', which has no rows"):
        tte.pooled_crow_amsaa([1, 2], by=["a", "b"], end={"a": 5, "b": 5, "c": 5})
    with pytest.raises(ValueError, match="dates need origin"):
        tte.pooled_crow_amsaa(["2024-01-02", "2024-01-03"], by=["a", "b"])


CASES = {
    "lives": (tte.pooled_parametric, lives, lambda fits: fits.quantile_interval(0.1)[0]),
    "repairs": (tte.pooled_crow_amsaa, repairs, lambda fits: fits.interval(70.0)[1]),
}


@pytest.mark.parametrize(("estimator", "draw", "figure"), CASES.values(), ids=CASES)
class TestContract:
    def test_padding_order_groups_and_the_unit_of_time(self, estimator, draw, figure):
        data, random = draw(), np.random.default_rng(0)
        fits, fleets, rows = estimator(**data), random.permutation(FLEETS), random.permutation(ROWS)

        def changed(of_columns, of_ends=lambda end: end):
            return {name: (of_columns if column.ndim == 2 else of_ends)(column) for name, column in data.items()}

        shuffled = estimator(**changed(lambda x: x[fleets][:, rows], lambda end: end[fleets]))
        close(figure(shuffled), figure(fits)[fleets], rtol=1e-7)
        close(figure(estimator(**changed(lambda x: np.pad(x, ((0, 0), (0, 5)))))), figure(fits), rtol=1e-7)
        grouped = estimator(**changed(lambda x: x.T.ravel()), by=np.tile(list("abcdefghijklm"), ROWS))
        close([*figure(grouped), figure(grouped["c"])], [*figure(fits), figure(fits)[2]], rtol=1e-7)
        in_seconds = estimator(**data | {name: data[name] * 3600 for name in data.keys() & {"time", "end"}})
        close(in_seconds.chance_worse(), fits.chance_worse(), rtol=1e-6)

    @pytest.mark.slow
    def test_each_pool_stands_alone(self, estimator, draw, figure):
        data, other = draw(), draw(seed=7)
        fits = estimator(**{name: np.stack([other[name], data[name]]) for name in data})
        alone = pickle.loads(pickle.dumps(estimator(**data)))
        close(figure(fits)[1], figure(alone), rtol=1e-7)
        for population in (fits[1].population, fits[1, 4].population, fits[:, 4].population[1], fits[1:][0].population):
            close(figure(population.new_fleet), figure(alone.population.new_fleet), rtol=1e-7)

    def test_tables_and_figures(self, estimator, draw, figure):
        fits = estimator(**draw())
        assert len(fits.summary()) == len(fits.to_frame()) == FLEETS
        assert "log_shape_sd" in repr(fits.population)
        for result in (fits, fits[0], fits.population):
            for kind in result._chart_kinds:
                assert result.plot(Figure().subplots(), kind=kind).lines

    @pytest.mark.slow
    def test_jit_and_grad_with_a_fleet_that_is_invalid(self, estimator, draw, figure, x64):
        data = draw()
        data["time"][1, 0] = -1

        def total(point, call=lambda data: figure(estimator(**data))):
            return jax.numpy.log(jax.numpy.nan_to_num(call(data | {"time": point[0], "weight": point[1]}), nan=1)).sum()

        def without_it(data):
            return figure(estimator(**{name: np.delete(column, 1, axis=0) for name, column in data.items()}))

        point = np.stack([data["time"], data["weight"]])
        value, gradient = jax.jit(jax.value_and_grad(total))(point)
        close(value, total(point, without_it), rtol=1e-7)
        direction = np.random.default_rng(2).normal(size=point.shape) * (point[1] > 0)
        numeric = central_difference(lambda x: total(x, without_it), point, direction, 1e-4)
        # The gradient's length is the size that a slope in a random direction typically has.
        close(np.sum(gradient * direction), numeric, atol=3e-3 * np.linalg.norm(gradient * (point[1] > 0)))

    @pytest.mark.slow
    def test_it_lowers_for_cuda_with_no_loop_over_fleets(self, estimator, draw, figure, x64):
        text = exported_for_cuda(lambda data: figure(estimator(**data)), draw())
        assert "callback" not in text
        assert not loop_lengths(text) & {FLEETS, pool.FINE.shapes}
