"""The repairs of several systems, from a file to the answer."""

from pathlib import Path

import numpy as np
import pytest

import tte_jax
from tests.support import DATA, close


@pytest.mark.slow
def test_pooled_repairs_include_an_engine_that_had_none(tte):
    line = "growth {} --time days --event event --by engine --pool --mtbf --horizon 100 --format json"
    rows = tte(line, DATA / "inputs/repair_log.csv").json
    fits = tte_jax.pooled_crow_amsaa(
        [[100, 350], [1, 1], [200, 420]], weight=[[1], [0], [1]] * np.ones(2), end=[600, 500, 550]
    )
    close(
        [[*row["beta"], row["mtbf"], row["forecast"]["mean"]] for row in rows],
        np.c_[fits.beta, fits.mtbf(), fits.forecast(100).mean],
        rtol=1e-7,
    )
    assert [row["events"] for row in rows] == [2, 0, 2]
    assert [row["group"] for row in tte(line + " --show population", DATA / "inputs/repair_log.csv").json] == [
        "typical",
        "new",
    ]


def test_the_mean_count_and_the_common_beta(tte):
    line = "growth {} --time time --system system --window-end end --format json"
    (row,) = tte(line + " --mcf --report page.html", DATA / "crow_common_beta.csv").json
    close([*row["common_beta"].values(), row["mean_count"]], [0.615, 1.762, 2, 0.414, 12], atol=5e-4)
    assert "Mean cumulative repairs" in Path("page.html").read_text("utf-8")
    last = tte(line + " --show mcf", DATA / "crow_common_beta.csv").json[-1]
    close([last["mean_count"], last["fitted"], last["se"]], [12, 12, 14**0.5 / 3])
