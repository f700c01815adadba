"""The test of fit, cure, the best family and failure modes, from the command."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tte_jax
from tests.support import close

RANDOM = np.random.default_rng(0)
LIFE = np.where(RANDOM.random(200) < 0.4, 10 * RANDOM.weibull(1.5, 200), np.inf)
LIVES = pd.DataFrame({"t": np.minimum(LIFE, 90), "e": 1 * (LIFE < 90)})
LIVES["why"] = np.where(LIVES.e == 0, "Still running", np.where(np.arange(200) % 2, "seal", "bearing"))
LINE = "survival in.csv --time t --format json"


@pytest.mark.slow
def test_a_rejected_fit_names_the_way_on_and_cure_is_it(tte):
    plain = tte(f"{LINE} --event e --method weibull --report plain.html", table=LIVES)
    assert plain.json[0]["fit_p_value"] < 0.001 and "--cure if only a share can fail" in plain.err
    assert "The data reject the Weibull fit" in Path("plain.html").read_text()
    cured, fit = (
        tte(f"{LINE} --event e --method weibull --cure --report cure.html"),
        tte_jax.parametric(LIVES.t, LIVES.e, cure=True),
    )
    close([cured.json[0][name] for name in ("share", "share_lower", "share_upper")], [fit.share, *fit.share_interval()])
    assert "warning" not in cured.err and "Share that can fail" in Path("cure.html").read_text()


@pytest.mark.slow
def test_the_best_family(tte):
    line = f"{LINE} --event e --method select --family exponential,weibull --cure"
    (row,), ranking = tte(f"{line} --at 5 --report best.html", table=LIVES).json, tte(f"{line} --show families").json
    assert row["best"] == ranking[0]["family"] == "weibull_cure" and len(ranking) == 4
    close(row["survival"]["5"], tte_jax.parametric(LIVES.t, LIVES.e, cure=True).survival(5))


@pytest.mark.slow
def test_a_family_for_each_cause(tte):
    line = f"{LINE} --cause why --method exponential --show modes"
    assert "'Still running' is taken for a cause of failure" in tte(line, table=LIVES).err
    rows = tte(f"{line} --censored-value 'Still running' --report modes.html").json
    scales = (LIVES.t.sum() / LIVES.why.value_counts()[["bearing", "seal"]]).tolist()
    assert [row["mode"] for row in rows] == ["bearing", "seal"]
    close(
        [[row["scale"] for row in rows], [row["mean_life_without"] for row in rows]], [scales, scales[::-1]], rtol=1e-7
    )


@pytest.mark.slow
def test_a_bad_lot_is_named_by_its_date(tte):
    chart = "Ship month,Shipped,2024-02,2024-03,2024-04,2024-05\n2024-04,1000,,,,2\n2024-03,1000,,,40,40\n"
    chart += "2024-02,1000,,2,2,2\n2024-01,1000,2,2,2,2\n"
    assert "by lot" in (doubt := tte("warranty in.csv", table=chart).err) and "Try --model auto" in doubt
    run = tte("warranty in.csv --model auto --show lots --format json --report auto.html")
    assert [(row["lot"], row["is_suspect"]) for row in run.json if row["returns"] > 8] == [("2024-03", True)]
    assert "Far more came back from '2024-03'" in run.err and "in lots that differ" in Path("auto.html").read_text()
    assert "--family" not in Path("auto.html").read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method weibull --knots 2", "--knots does not apply to --method weibull. It is for spline"),
        ("--method spline --cure", "--cure does not apply to --method spline"),
        ("--method weibull --cure --bounds likelihood", "does not go with --cure"),
        ("--method weibull --cause why --shape 2", "--shape does not go with --cause"),
        ("--method weibull --show families", "--show families needs --method select"),
        ("--method weibull --show modes", "--show modes needs --cause"),
        ("--method select --family weibull,burr", "not 'burr'"),
    ],
)
def test_flags_that_do_not_go_together(tte, flags, message):
    run = tte(f"{LINE} --event e {flags}", table=LIVES)
    assert run.code == 2 and message in run.err
