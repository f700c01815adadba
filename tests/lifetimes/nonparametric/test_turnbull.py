import numpy as np
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.lifetimes.data_sets import inspected
from tests.support import close, reference

INF = np.inf


@pytest.mark.parametrize("name", ["turbine", "cracks", "bcdeter"])
def test_turnbull_against_the_reference(name):
    data, tables = inspected(name), reference(f"r-regression/{name}_turnbull.csv")
    fits = {"all": tte.turnbull(**data)}
    if name == "bcdeter":
        by_arm = tte.turnbull(**data, by=reference("r-regression/bcdeter_data.csv").chemo)
        fits |= {"0": by_arm[0], "1": by_arm[1]}
    for row in reference(f"r-regression/{name}_turnbull_fit.csv").itertuples():
        fit, table = fits[row.group], tables[tables.group == row.group]
        close([fit.left, fit.right], [table.left, table.right.fillna(INF)])
        close([fit.mass, fit.estimate], [table.mass, table.surv], atol=1e-9)
        close([fit.n, np.count_nonzero(fit.mass), fit.loglik], [row.n, row.n_support, row.loglik], rtol=1e-12)
        assert fit.gap < 1e-8


@given(
    st.lists(
        st.tuples(st.integers(0, 9), st.sampled_from([0, 1, 2, 5, INF]), st.integers(1, 50)), min_size=1, max_size=30
    )
)
def test_no_instant_could_take_mass_and_raise_the_likelihood(rows):
    time, width, weight = np.array(rows).T
    fit, upper, grid = tte.turnbull(time, time + width, weight=weight), time + width, np.arange(0, 16, 0.5)

    def holds(t):
        return np.where((width == 0)[:, None], t == time[:, None], (time[:, None] < t) & (t <= upper[:, None]))

    chances = holds(fit.right) @ fit.mass
    close([fit.mass.sum(), fit.loglik], [1, weight @ np.log(chances)], atol=1e-10)
    assert fit.mass.min() >= 0
    assert ((weight / chances) @ holds(grid)).max() - weight.sum() <= fit.gap + 1e-9 < 1e-6


def test_turnbull_is_kaplan_meier_for_exact_and_censored_times():
    lung = reference("r-regression/lung_data.csv")
    fit, t = tte.turnbull(lung.time, np.where(lung.event, lung.time, INF)), np.arange(0, 1100, 7)
    close(fit.survival(t), tte.kaplan_meier(lung.time, lung.event).survival(t))


def test_what_turnbull_knows_inside_an_interval():
    fit = tte.turnbull([0, 0.1 + 0.2, 0.5], [0.3, 0.5, INF], weight=[1, 3, 6])  # 0.1 + 0.2 is 0.3 but for rounding
    close(fit.survival_range([0, 0.2, 0.3, 0.4, 0.5, 9]), [[1, 0.9, 0.9, 0.6, 0.6, 0], [1, 1, 0.9, 0.9, 0.6, 0.6]])
    close(fit.quantile([0.1, 0.2, 0.5]), [0.3, 0.5, np.nan], equal_nan=True)
