"""``tte survival --covariate``, against R's values."""

import re
from pathlib import Path

import numpy as np
import pytest

from tests.support import close, reference
from tests.tiers import slow
from tte_jax import logrank

LUNG = reference("r-regression/lung_data.csv")
LUNG = LUNG.assign(sex=LUNG.sex.map({1: "m", 2: "w"}))
DATA = "survival in.csv --time time --event event"
FULL = f"{DATA} --covariate age --covariate sex --covariate ph_ecog --covariate wt_loss"
NEW = "--for age=50 --for sex=w --for ph_ecog=0 --for wt_loss=0"


def r(kind, model):
    return reference(f"r-regression/lung_{kind}.csv").query("model == @model")


@pytest.mark.parametrize(
    ("flags", "model"),
    [
        slow("--ties breslow", "breslow"),
        slow("--cluster inst", "cluster"),
        slow("--robust", "robust"),
        slow("--offset off", "offset"),
        ("--time month --weight weight --sampling-weights", "weight_efron"),
    ],
)
def test_cox(tte, flags, model):
    (found,) = tte(f"{FULL} --method cox {flags} --format json", table=LUNG).json
    terms, error = r("cox", model), "robust_se" if "robust_se" in found else "se"
    assert list(found["coef"]) == ["age", "sex[w]", "ph_ecog", "wt_loss"]
    assert (error == "robust_se") == terms.robust_se.notna().all()
    close([list(found[key].values()) for key in ("coef", error)], [terms.coef, terms[error]], rtol=1e-7)
    close(list(found["hazard_ratio_upper"].values()), np.exp(terms.coef + 1.959964 * terms[error]), rtol=1e-7)
    close(found["concordance"], r("cox_fit", model).concordance)


def test_a_reference_ridge_and_the_table_for_people(tte):
    run = tte(f"{FULL} --method cox --reference sex=w --ridge 20 --report out.html", table=LUNG)
    assert "sex is compared with its level 'w'" in run.err
    rows = [line.split() for line in run.out.splitlines()[2:]]
    assert [row[2] for row in rows] == ["age", "sex[m]", "ph_ecog", "wt_loss"]
    close([row[3] for row in rows], r("ridge", "unscaled").coef * [1, -1, 1, 1], rtol=1e-4)
    assert Path("out.html").read_text().count("<img") == 2


@pytest.mark.slow
def test_predictions(tte):
    flags = f"{FULL} {NEW} --format json".replace("--covariate sex", "--strata sex")
    (found,) = tte(f"{flags} --method cox --at 365", table=LUNG).json
    expected = r("cox_pred", "strata").query("new == 1 and time == 365")
    close([found[key]["365"] for key in ("survival", "survival_lower")], expected[["surv", "loglog_lower"]].iloc[0])

    (found,) = tte(f"{FULL} {NEW} --method weibull --quantile 0.1 --format json --curves out.csv").json
    close(found["quantile"]["0.1"], r("survreg_pred", "plain").query("dist == 'weibull' and at == 0.1").value.iloc[0])
    time, survival = np.loadtxt("out.csv", delimiter=",", skiprows=1, usecols=(2, 3)).T
    close(survival, 0.9 ** ((time / found["quantile"]["0.1"]) ** (1 / found["sigma"])))
    rows = tte(f"{FULL} --method weibull --show coefficients --level 0.5 --format csv").rows
    close(rows[0]["lower"], np.exp(found["coef"]["age"] - 0.6744897502 * found["se"]["age"]))


def test_logrank(tte):
    flags = f"{DATA} --method logrank --group sex --strata inst --format json"
    close(tte(flags, table=LUNG).json[0]["statistic"], r("survdiff", "sex_by_inst").chisq.iloc[0])
    expected = logrank(LUNG.time, LUNG.event, LUNG.sex, strata=LUNG.inst, gamma=1)
    close(tte(f"{flags} --gamma 1").json[0]["statistic"], expected.statistic)


def with_cell(column, text):
    return LUNG.assign(**{column: LUNG[column].astype(object).mask(LUNG.index == 3, text)})


@pytest.mark.parametrize(
    ("flags", "table", "message"),
    [
        ("", with_cell("age", "6O"), "row 5, column 'age': '6O' is not a number"),
        ("", with_cell("sex", "NA"), "row 5, column 'sex': 'NA' is a missing value"),
        ("", with_cell("sex", "#REF!"), "row 5, column 'sex'"),
        ("", with_cell("sex", "M"), "--similar-labels"),
        ("--cluster inst", with_cell("inst", ""), "row 5, column 'inst'"),
        ("--covariate AGE", LUNG, "'age' twice"),
        ("--reference sex=f", LUNG, "It has 'm'.*'w'"),
        ("--reference inst=1", LUNG, "not a --covariate"),
        ("--at 30", LUNG, "--at needs --for"),
        ("--at 30 --for age=50", LUNG, "Add --for sex=VALUE"),
        ("--at 30 --for age", LUNG, "--for takes COL=VALUE"),
    ],
)
def test_mistakes(tte, flags, table, message):
    run = tte(f"{FULL} --method cox {flags}", table=table)
    assert run.code == 2
    assert re.search(message, run.err)


def test_rows_with_gaps_can_be_left_out_and_a_drifting_effect_gets_a_warning(tte):
    table = with_cell("sex", "").assign(wt_loss=(LUNG.time - 250).abs())
    run = tte(f"{FULL} --method cox --ties breslow --drop-missing --format json", table=table)
    assert run.json[0]["n"] == 211
    assert "do not look proportional, most of all for wt_loss" in run.err


def test_a_formula(tte):
    rows, tests = reference("r-formulas/rotterdam.csv"), reference("r-formulas/rotterdam_tests.csv")
    command = "survival in.csv --time dtime --event death --method cox --formula hormon*size+bs(age,df=4)+log(nodes+1)"
    terms = tte(f"{command} --show terms --format json --report out.html", table=rows).json
    close([term["statistic"] for term in terms], tests.query("model == 'bs' and test == 'wald'").statistic, rtol=1e-6)
    assert "No effect is shown for hormon:size" in Path("out.html").read_text()
    unit = "--for age=70 --for size=>50 --for nodes=12 --for hormon=1"
    (found,) = tte(f"{command} {unit} --at 1000 --format json", table=rows).json
    close(found["survival"]["1000"], reference("r-formulas/rotterdam_predictions.csv").surv[2], rtol=1e-7)
    close(found["term_p_value"]["size"], terms[1]["p_value"])


def test_a_formula_s_truth_values_and_dot(tte):
    rows = LUNG[["time", "event", "age", "inst"]].assign(old=np.where(LUNG.age > 60, "TRUE", "FALSE"))
    command = f"{DATA} --method cox --strata inst"
    found = [
        tte(f"{command} --formula np.where({x},age,0) --format json", table=rows).json[0] for x in ("old", "age>60")
    ]
    close(found[0]["loglik"], found[1]["loglik"])
    assert list(tte(f"{command} --formula . --format json").json[0]["coef"]) == ["age", "old"]
    header = tte(f"{command} --formula . --at 300 --for age=70 --for old=TRUE --for inst=1").out.split("\n")[0]
    assert "survival" in header
    assert "coef" not in header


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--formula aeg", "--formula names 'aeg'"),
        ("--formula age --covariate sex", "--covariate does not go with --formula"),
        ("--formula age --reference sex=w", "not in the --formula"),
        ("--formula age+strata(sex)", "give the column as --strata"),
        ("--formula age+log(time)", "'time', which is the outcome"),
        ("--formula log(sex)", "--formula cannot be worked out"),
    ],
)
def test_a_bad_formula_is_explained(tte, flags, message):
    run = tte(f"{DATA} --method cox {flags}", table=LUNG)
    assert run.code
    assert message in run.err
