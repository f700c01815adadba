import numpy as np
import pandas as pd
import pytest

import tte_jax as tte
from tests.support import close, printed_data, reference

CELLS = pd.concat(
    [
        reference("dissertation/tables.csv").eval("expected = printed"),
        reference("dissertation/misprints.csv").eval("expected = by_the_formulas"),
    ]
)


@pytest.mark.parametrize("table", sorted(set(CELLS.table)))
def test_every_cell(table):
    for s0, cells in CELLS[CELLS.table == table].groupby("s0"):
        first = cells.iloc[0]
        transform = None if pd.isna(first["transform"]) else first["transform"]
        estimator = getattr(tte, first.estimator)
        fit = estimator(**printed_data(first.dataset), model=first.model, s0=s0, t0=first.t0, transform=transform)
        rows = fit.to_frame().eval("inverse_rate = 1 / rate").set_index("time")
        found = np.array([rows.loc[cell.time, cell.quantity] for cell in cells.itertuples()])
        wrong = ~(np.abs(found - cells.expected) <= cells.tolerance)
        assert not wrong.any(), cells.assign(found=found)[wrong]


def test_kim_and_proschan():
    close(tte.piecewise_exponential(**tte.datasets.kim_proschan()).rate, 1 / np.array([14, 20.8, 7, 2.5]))


def test_malla_and_mukerjee_table_9_and_tail():
    data = printed_data("kaplan_meier_1958_last_fails")
    fit = tte.piecewise_exponential(**data, method="malla-mukerjee")
    close(fit.rate, [0.1563, 0.0870, 0.1087, 0.1316, 0.3448], atol=1e-4)
    close(fit.survival(fit.time[:4]), [0.8824, 0.7224, 0.5626, 0.3412], atol=1.5e-4)
    grid = np.linspace(0, 400, 40001)
    close(np.trapezoid(fit.survival(grid), grid), tte.kaplan_meier(**data).rmst(12.1), rtol=1e-5)


def test_comparison_is_table_30():
    table = tte.compare_lifetimes(**tte.datasets.leukemia_control(), s0=0.99999).to_frame()
    printed = [[0.9049, 0.9049, 0.9783, 0.9048], [0.8098, 0.8098, 0.8950, 0.8095], [0.7622, 0.7622, 0.7894, 0.7619]]
    close(table[["hybrid", "llgmm", "likelihood", "kaplan_meier"]][:3], printed, rtol=6e-4)
