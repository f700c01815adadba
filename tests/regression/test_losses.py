import numpy as np
import pytest

import tte_jax as tte
from tests.support import close


def test_the_losses_follow_a_batch_groups_and_padding():
    time, event = np.array([[1, 2, 2, 4], [3, 1, 2, 5.0]]), np.array([[1, 0, 1, 1], [1, 1, 0, 0]])
    value = np.array([[0.2, 0.5, 0.6, 0.9], [0.1, 0.3, 0.8, 0.7]])
    long = [np.append(column.T, np.nan) for column in (time, event, value)]
    grouped = {"by": [*"abababab", "a"], "weight": [1] * 8 + [0]}
    # The censoring at 2 hands its weight to the one unit, or the two, that outlive it.
    by_hand = np.array([0.2**2 + 0.6**2 + 2 * 0.1**2, 0.3**2 + 1.5 * (0.1**2 + 0.3**2)]) / 4
    close([tte.brier_score(time, event, value, at=3), tte.brier_score(*long, at=3, **grouped)], [by_hand] * 2)
    close(tte.cox_loglik(*long, **grouped), tte.cox_loglik(time, event, value))
    with pytest.warns(tte.FitWarning, match="nobody is still watched"):
        assert np.isnan(tte.brier_score(time, event, value, at=6)).tolist() == [False, True]
