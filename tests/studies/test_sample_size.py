import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from matplotlib.figure import Figure
from scipy import stats

import tte_jax as tte
from tests.support import close
from tte_jax.engine.cache import compiled
from tte_jax.studies.search import Search

LOGRANK = partial(tte.logrank, alternative="longer")


def z_score(key, n):
    return 0.2 * jnp.sqrt(n) + jax.random.normal(key)


def one_sided(z):
    return jax.scipy.stats.norm.sf(z)


def exact(effect, power=0.8, alpha=0.025):
    return ((stats.norm.isf(alpha) + stats.norm.ppf(power)) / effect) ** 2


@pytest.fixture
def programs(monkeypatch):
    built, build = [], compiled._build
    monkeypatch.setattr(compiled, "_build", lambda *given: built.append(given) or build(*given))
    return built


def test_a_z_test_needs_what_its_formula_says(programs):
    found = tte.sample_size(z_score, one_sided, between=(5, 5000), alpha=0.025, replicates=100_000, key=0)
    assert found.lower <= math.ceil(exact(0.2)) <= found.upper <= found.lower + 4
    table = found.to_frame()
    close(table.power, stats.norm.cdf(0.2 * np.sqrt(table["size"]) - 1.959964), atol=0.004)
    assert len(programs) == 2 < len(table) < 9
    assert f"n = {found.size} for 80% power" in repr(found)
    assert found.plot(Figure().add_subplot()).get_xlabel() == "n"


@settings(max_examples=200)
@given(st.floats(0.05, 1), st.floats(0.3, 0.99), st.sampled_from([0.5, 0.4, 1]), st.sampled_from([10**5, 10**7]))
def test_the_search_finds_the_least_size_in_few_steps(effect, power, exponent, high):
    search = Search(lambda n: stats.norm.cdf(effect * (n - 1) ** exponent - 1.959964), 1, 100 * high, 10**4)
    least = exact(effect, power) ** (0.5 / exponent) + 1
    assert abs(search.least(power) - least) < 1 + 0.02 * least
    assert len(search.powers) < 15


def test_the_search_finds_a_jump():
    assert Search(lambda n: 0.1 + 0.8 * (n >= 377), 1, 1000, 10**4).least(0.8) == 377


@pytest.mark.slow
def test_the_bounds_cover():
    found = [
        tte.sample_size(z_score, one_sided, between=(5, 999), alpha=0.025, replicates=400, key=key) for key in range(40)
    ]
    assert np.mean([each.lower <= math.ceil(exact(0.2)) <= each.upper for each in found]) >= 0.9
    close(
        np.mean([each.upper - each.lower for each in found]) / (2 * 1.96),
        np.std([each.size for each in found]),
        rtol=0.25,
    )


@pytest.mark.slow
def test_patients_are_searched_in_one_program_and_need_schoenfeld_s_events(programs, optimised):
    def trial(key, n):
        return tte.simulate_trial(key, 2 * n, hazards=[1, 0.6], accrual=1, events=n)

    found = tte.sample_size(trial, LOGRANK, between=(20, 200), alpha=0.025, key=0)
    close(found.size, 4 * exact(np.log(0.6)), rtol=0.05)
    assert len(programs) == 2


@pytest.mark.slow
@pytest.mark.parametrize("route", ["own arrays", "misled by padding", "padded"])
def test_any_generator_gives_the_exact_answer(route, programs):
    """The sum of n exponential lives has a gamma law, so the power of the test of their mean is known."""

    def draw(key, n):
        return (
            1.5 * jax.random.exponential(key, (n,))
            if route == "own arrays"
            else tte.simulate_lifetimes(key, n, scale=1.5)["time"]
        )

    def rejects(time, n):
        return jax.scipy.special.gammaincc(n * 1.0 if route == "padded" else len(time) * 1.0, time.sum()) < 0.05

    found, sizes = tte.sample_size(draw, rejects, between=(25, 60), key=0), np.arange(1, 99)
    least = sizes[stats.gamma(sizes, scale=1.5).sf(stats.gamma(sizes).isf(0.05)) >= 0.8][0]
    assert found.lower <= least <= found.upper <= found.lower + 3
    assert (len(programs) == 2) == (route == "padded")


def test_what_is_doubtful_is_said():
    def failing(z):
        return tte.Estimate(p_value=one_sided(z), status=jnp.where(jnp.sin(1e4 * z) > 0.95, 3, 0))

    with pytest.warns(UserWarning, match=r"% of the tests failed \(no_events\), and count as not rejecting"):
        found = tte.sample_size(z_score, failing, between=(5, 999), alpha=0.025, key=0)
    close(found.size, exact(0.2, 0.8 / 0.899), rtol=0.04)
    with pytest.warns(UserWarning, match="already 0.99. at n = 500"):
        found = tte.sample_size(z_score, one_sided, between=(500, 999), alpha=0.025, key=0)
    assert (found.size, found.lower) == (500, 0)
    with pytest.warns(UserWarning, match="no size may reach it"):
        found = tte.sample_size(
            lambda key, n: z_score(key, jnp.minimum(n, 200)),
            one_sided,
            between=(5, 999),
            alpha=0.025,
            key=0,
            replicates=1000,
            power=0.79,
        )
    assert found.upper == math.inf


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"between": (5, 50)}, "only 0.4.. at n = 50"),
        ({"test": lambda z: z}, "p_value must be from 0 to 1"),
        ({"test": lambda z: jnp.ones(2)}, "one p-value, but gives 2"),
        ({"test": lambda z: jnp.where(z > 2, 1, 0)}, "Return a rejection as True"),
        ({"test": lambda z: jnp.where(z > 2, 1.0, 0.0)}, "Return True for a rejection"),
        ({"test": tte.Estimate}, "one p-value, but gives none"),
        ({"between": 100}, "least and the greatest"),
        ({"between": (100, 100)}, r"between\[1\] must be a whole number of at least 101"),
        ({"power": 80}, "power must be strictly between"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        tte.sample_size(**{"generator": z_score, "test": one_sided, "between": (5, 999), "key": 0} | change)
