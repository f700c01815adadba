"""What ``tte survival`` says, and offers, where a plain fit would mislead."""

import re

import numpy as np
import pandas as pd
import pytest

import tte_jax
from tests.support import DATA, close

SAMPLE = pd.DataFrame(
    {"t": range(1, 7), "e": [1, 1, 1, 1, 0, 1], "w": 2.5, "x": [1, 1, 0, 1, 0, 0], "c": list("aabbcc")}
)
ON_SAMPLE = "survival in.csv --time t --event e --format json"
ARRIVALS = "survival {} --start installed --end removed --event failed --format json --method"


def test_fractional_weights_get_advice_that_works(tte):
    line = f"{ON_SAMPLE} --weight w --rmst 3 --show curves"
    (advice,) = re.findall(r"warning: --weight has fractions.*use (--[\w-]+)", tte(line, table=SAMPLE).err)
    run = tte(f"{line} {advice}")
    # Equal weights say no more than six units do.
    close(run.json[1]["se"], (2 / 3 * 1 / 3 / 6) ** 0.5)
    assert "fractions" not in run.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "figure"),
    [
        ("km --at 3", "survival_lower.3"),
        ("nelson-aalen --at 3", "cumulative_hazard_lower.3"),
        ("aalen-johansen --cause e --at 3", "incidence_at_lower.1@3"),
        ("logrank --group x", "statistic"),
        ("weibull", "shape_se"),
    ],
)
def test_neither_larger_weights_nor_copies_in_a_cluster_add_to_the_evidence(tte, method, figure):
    def found(flags, table):
        run = tte(f"{ON_SAMPLE} --method {method} {flags}", table=table)
        assert "fractions" not in run.err
        return pd.json_normalize(run.json)[figure][0]

    alone = found("--weight w --sampling-weights", SAMPLE)
    close(found("--weight w --sampling-weights", SAMPLE.assign(w=400)), alone, rtol=1e-6)
    close(found("--cluster t", pd.concat([SAMPLE] * 3)), alone, rtol=1e-6)
    assert found("", pd.concat([SAMPLE] * 3)) != pytest.approx(alone, rel=0.01)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--sampling-weights", "needs --weight"),
        ("--cluster c --bounds exact", "--cluster does not go with --bounds exact"),
        ("--cluster c --method weibull --by x --pool", "does not go with --pool"),
        ("--cluster c --method piecewise", "It is for km, nelson-aalen"),
    ],
)
def test_what_cannot_be_robust_is_refused(tte, flags, message):
    run = tte(f"{ON_SAMPLE} {flags}", table=SAMPLE)
    assert (run.code, message in run.err) == (2, True)


@pytest.mark.slow
def test_one_cluster_is_named_by_its_group(tte):
    run = tte(f"{ON_SAMPLE} --cluster x --by c", table=SAMPLE)
    assert "warning: --cluster has only one label in 2 of 3 data sets, such as 'a'" in run.err


@pytest.mark.slow
def test_repeated_strata_are_combined(tte):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"t": rng.exponential(size=40), "e": 1, "x": rng.normal(size=40)})
    table = table.assign(plant=rng.choice(["p", "q"], 40), line=rng.choice([1, 2], 40))
    line = f"{ON_SAMPLE} --method cox --covariate x --strata plant --strata line"
    (row,) = tte(f"{line} --at 0.5 --for x=0 --for plant=q --for line=2", table=table).json
    fit = tte_jax.cox(table.t, table.e, table[["x"]], strata=table.plant + table.line.astype(str))
    close([row["coef"]["x"], row["survival"]["0.5"]], [fit.coef[0], fit.survival(0.5, {"x": 0}, strata="q2")])


def test_a_lognormal_names_its_sigma(tte):
    line = "survival in.csv --time t --method lognormal --format json"
    run = tte(f"{line} --shape 2", table=SAMPLE)
    assert re.findall(r"(\w+): .*sigma at (.*)", run.err) == [("note", "0.5.")]
    (row,) = run.json
    close([row["mu"], row["sigma"]], [np.log(SAMPLE.t).mean(), 0.5], rtol=1e-7)
    assert "lognormal 1 / sigma" in " ".join(tte("survival --help").out.split())


@pytest.mark.parametrize("bounds", ["", "--bounds wald", pytest.param("--bounds likelihood", marks=pytest.mark.slow)])
def test_one_failure_is_warned_of_whichever_bounds_are_asked_for(tte, bounds):
    line = f"survival {{}} --time days --event failed --method weibull --quantile 0.1 {bounds}"
    assert re.search("warning: .*one failure.*--shape", tte(line, DATA / "inputs/one_failure.csv").err)


@pytest.mark.slow
def test_one_failure_at_the_greatest_age_asks_for_the_shape(tte):
    line = "survival in.csv --time t --event e --method weibull --format json"
    assert re.search("no_finite_maximum: .*give it as --shape", tte(line, table="t,e\n120,0\n200,0\n300,0\n400,1").err)
    close(tte(f"{line} --shape 2").json[0]["scale"], np.linalg.norm([120, 200, 300, 400]))


def test_a_unit_that_was_dead_on_arrival_is_named(tte):
    file = DATA / "inputs/dead_on_arrival.csv"
    run = tte(f"{ARRIVALS} weibull", file)
    assert "simpler model" not in run.err
    advice = re.search(r"duration 0 in row 2,.* (--skip-row \d+)", run.err)[1]
    (row,) = tte(f"{ARRIVALS} weibull {advice}", file).json
    assert (row["status"], row["n"]) == ("ok", 5)
    for flags in ("--covariate failed", "--by failed --pool"):
        assert "error: There is a failure at duration 0 in row 2," in tte(f"{ARRIVALS} weibull {flags}", file).err


@pytest.mark.slow
def test_a_lognormal_warranty_names_its_sigma(tte):
    chart = pd.DataFrame({"Month": [1, 2, 3], "Shipped": 200, "1": [4, 5, 3], "2": [7, 8, None], "3": [9, None, None]})
    run = tte("warranty in.csv --columns ages --family lognormal --shape 0.5 --format json", table=chart)
    assert "fixes sigma at 2" in run.err
    close(run.json[0]["sigma"], 2)


@pytest.mark.slow
def test_a_star_is_a_missing_covariate(tte):
    table = SAMPLE.assign(load=["*", *range(1, len(SAMPLE))])
    assert "missing" in tte("survival in.csv --time t --method cox --covariate load", table=table).err
