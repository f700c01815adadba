"""Every kind of fit gets a figure that compares its groups, few or many, even if one of them is hopeless."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tte_jax.report import page

LIVES = "survival in.csv --time hours --event failed --method"
COUNTS = "deconvolve in.csv --date day --inflow cases --outflow deaths --max-lag 2"
LINES = [
    *(f"{LIVES} {method}" for method in ("km", "nelson-aalen", "piecewise", "hybrid", "compare", "weibull")),
    f"{LIVES} aalen-johansen --cause cause",
    f"{LIVES} logrank --group side",
    f"{LIVES} thaler --state side",
    f"{LIVES} cox --covariate side",
    "growth in.csv --date day --count deaths",
    "growth in.csv --time hours",
    COUNTS,
    f"{COUNTS} --drift",
]


def table(groups, rows=24):
    random, size = np.random.default_rng(0), groups * rows
    frame = pd.DataFrame({"site": np.repeat([f"<i>{k}$_$" for k in range(groups)], rows), "side": np.arange(size) % 2})
    frame = frame.assign(
        hours=random.integers(1, 99, size), cause=random.integers(1, 3, size), failed=random.random(size) < 0.8
    )
    frame = frame.assign(
        day=np.tile(pd.date_range("2024-01-01", periods=rows), groups), cases=random.integers(50, 500, size)
    )
    frame["deaths"] = random.poisson(0.1 * frame.cases)
    frame.loc[: rows - 1, ["failed", "deaths"]] = False, 0
    return frame


@pytest.mark.slow
@pytest.mark.parametrize("groups", [3, 9])
@pytest.mark.parametrize("line", LINES)
def test_the_groups_are_compared(tte, monkeypatch, line, groups):
    monkeypatch.setattr(page, "MOST_DRAWN", 2)
    run = tte(f"{line} --by site --report page.html", table=table(groups))
    assert run.code == 0, run.err
    text = Path("page.html").read_text("utf-8")
    opening = text.partition('<h2 id="warnings">')[0]
    assert "for in.csv</h1>" in opening
    assert opening.count("<img") == 1
    assert groups < 9 or "ranked" in opening
    assert "Nothing could be estimated" not in opening
    assert "<i>" not in text
    assert "against time" not in text
