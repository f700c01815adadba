"""A chain as a lifetime distribution."""

import numpy as np
import pytest

import tte_jax as tte
from tests.support import close


def test_survival_is_a_step_function_whose_area_is_the_mean_life():
    chain = tte.markov_chain([0.1, 0.5])
    close(chain.survival([0, 0.9, 1, 2.5, 4]), [1, 1, 0.9, 0.45, 0.1125])
    close(chain.mean_life(), 1 + 0.9 / 0.5)


@pytest.mark.slow
def test_a_fits_overall_survival_is_its_chains_a_period_later():
    fit = tte.deconvolve([50, 80, 20, 60, 90, 10, 40], [5, 18, 23, 18, 23, 25, 15], max_lag=2)
    close(fit.chain().survival(np.arange(3) + 1), fit.overall_survival())
