import numpy as np
import pytest

import tte_jax as tte
from tests.support import close, reference

MGUS = reference("r-regression/mgus2_data.csv")


@pytest.mark.parametrize(("model", "expected"), [*reference("r-regression/mgus2_gray.csv").groupby("model")])
def test_mgus2_is_cmprsk_s(model, expected):
    group, _, strata = model.partition("_by_")
    for row in expected.itertuples():
        test = tte.gray_test(MGUS.time, MGUS.cause, MGUS[group], of=row.cause, rho=row.rho, strata=MGUS.get(strata))
        close([test.statistic, test.df, test.p_value], [row.chisq, row.df, row.p], rtol=1e-7)


def test_z_is_negative_where_the_second_group_has_less():
    test = tte.gray_test(MGUS.time, MGUS.cause, MGUS.male)
    close(test.z, -np.sqrt(test.statistic))
    close(test.observed, MGUS[MGUS.cause == 1].groupby("male").size())


@pytest.mark.slow
def test_it_holds_its_level_where_only_the_competing_cause_and_censoring_differ():
    random, shape, group = np.random.default_rng(0), (4000, 200), np.arange(200) % 2
    cause = 1 + (random.random(shape) < 0.6)
    life = random.exponential(np.where(cause == 1, 1, 0.4 + 2 * group))
    end = random.exponential(2 + 2 * group, shape)
    test = tte.gray_test(np.minimum(life, end), cause * (life < end), group)
    assert 0.04 < np.mean(test.p_value < 0.05) < 0.06


def test_heavy_ties_are_flagged():
    assert tte.gray_test(MGUS.time, MGUS.cause, MGUS.male, of=2).notes == []
    with pytest.warns(tte.FitWarning, match="So many failures are tied"):
        tte.gray_test(np.ceil(MGUS.time / 60), MGUS.cause, MGUS.male, of=2)
