import numpy as np

import tte_jax as tte
from tests.support import close


def test_incidence_with_exact_ties():
    close(tte.aalen_johansen([1, 1, 2, 2, 3, 3], [1, 2, 1, 0, 2, 1]).incidence(3), [7 / 12, 5 / 12])


def test_a_cause_that_only_one_chunk_has():
    close(tte.aalen_johansen(np.ones((9, 2)), [[1, 1]] * 8 + [[1, 2]]).incidence(1)[7:], [[1, 0], [0.5, 0.5]])
