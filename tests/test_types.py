"""What pyright can tell a user about their own script."""

import json
import subprocess
import sys

import pytest

from tests.support import ROOT

SCRIPT = """\
import datetime

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl

import tte_jax as tte

time = np.array([1.0, 2.0, 3.0])
fit = tte.kaplan_meier(time, [1, 0, True], weight=1, by=["a", "a", "b"], dtype="float32")
tte.kaplan_meier(pd.Series(time), pl.Series([1, 0, 1]), entry=jnp.zeros(3), dtype=jnp.float32)
tte.parametric(**tte.simulate_lifetimes(jax.random.key(0), 5, shape=[1.0, 2.0], batch=2, dtype=np.float64))
tte.crow_amsaa(["2024-01-02", "2024-01-09"], end={"a": datetime.date(2024, 2, 1)}, by=["a", "a"])
tte.deconvolve([[3, 2, 1]], {"death": [0, None, 1]}).forecast(2, key=0, inflow=[4, 5])
tte.hybrid(time, model=lambda t, s: 1 - s, s0="auto").survival(range(3))
reveal_type(fit.survival(1))
reveal_type(fit["a"].estimate)
tte.kaplan_meier(time, dtype=3)  # wrong
tte.kaplan_meier("hours")  # wrong
tte.kaplan_meier(time, by=3)  # wrong
tte.simulate_lifetimes(0.5, 10)  # wrong
fit.survival("soon")  # wrong
fit.survival(1).nothing  # wrong
"""


@pytest.mark.slow
def test_pyright_flags_wrong_arguments_and_knows_results(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "pyrightconfig.json").write_text(json.dumps({"extraPaths": [str(ROOT)]}))
    command = [sys.executable, "-m", "pyright", "--outputjson", "--pythonpath", sys.executable]
    found = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout)[
        "generalDiagnostics"
    ]
    lines = SCRIPT.splitlines()
    flagged = {lines[each["range"]["start"]["line"]] for each in found if each["severity"] == "error"}
    assert flagged == {line for line in lines if line.endswith("# wrong")}
    revealed = [each["message"].partition(" is ")[2] for each in found if each["severity"] == "information"]
    assert len(revealed) == 2
    assert all(text.startswith('"ndarray[') and text.endswith('| Array"') for text in revealed)
