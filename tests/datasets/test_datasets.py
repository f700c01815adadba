import pandas as pd
import pytest

import tte_jax as tte
from tests.support import close, printed_data


@pytest.mark.parametrize(
    "name", ["locomotive", "whas100", "kaplan_meier_1958", "kim_proschan", "leukemia_control", "ball_bearings"]
)
def test_shipped_data_are_the_printed_data(name):
    shipped, printed = (tte.kaplan_meier(**getattr(tte.datasets, name)()), tte.kaplan_meier(**printed_data(name)))
    pd.testing.assert_frame_equal(shipped.to_frame(), printed.to_frame())


def test_gehan_data_ship_with_the_true_labels():
    close(
        tte.kaplan_meier(**tte.datasets.leukemia_treated()).survival([11, 13, 23]), [0.7529, 0.6902, 0.4482], rtol=1e-4
    )
