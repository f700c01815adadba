import pickle

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import tte_jax as tte
from tests.regression.r_models import agrees
from tests.support import close, reference
from tests.tiers import slow

ROWS, NEW = reference("r-formulas/rotterdam.csv"), reference("r-formulas/rotterdam_new.csv")
FEW = ROWS.iloc[::15].reset_index(drop=True)
MODELS = {
    "bs": "hormon * size + bs(age, df=4) + log(nodes + 1)",
    "ns": "factor(grade) * ns(age, df=3) + poly(nodes, 2) + sqrt(pgr) * hormon",
}
each_model = pytest.mark.parametrize("model", ["bs", slow("ns")])


def from_r(name, model):
    return reference(f"r-formulas/rotterdam_{name}.csv").query("model == @model")


def match_r(tests, model, test):
    expected = from_r("tests", model).query("test == @test")
    assert list(tests) == [term.replace("df = ", "df=") for term in expected.term]
    close([found[:2] for found in tests.values()], expected[["statistic", "df"]], rtol=1e-6)


def cox(formula, rows=FEW, **options):
    return tte.cox(FEW.dtime, FEW.death, rows, formula=formula, **options)


@each_model
def test_a_cox_model_of_rotterdam_is_r_s(model):
    fit = tte.cox(ROWS.dtime, ROWS.death, ROWS, formula=MODELS[model], reference={"size": "<=20"})
    agrees([fit.loglik, len(fit.names)], from_r("tests", model).iloc[0][["statistic", "df"]])
    match_r(fit.term_tests(), model, "wald")
    match_r(fit.term_tests(method="likelihood_ratio"), model, "likelihood_ratio")
    match_r(fit.term_tests(method="likelihood_ratio", sequential=True), model, "sequential")
    if model == "bs":  # an interaction's drift depends on its columns, and R's ns has others with the same span
        match_r(fit.proportional_hazards_test().term_tests(), model, "zph")
    expected, stored = from_r("predictions", model), pickle.loads(pickle.dumps(fit))
    agrees(stored.survival([1000, 3000], NEW).ravel(), expected.surv)
    agrees(stored.standard_error([1000, 3000], NEW).ravel(), expected.se)
    agrees(stored.survival([1000, 3000], NEW.iloc[1]), expected.surv[2:])


@each_model
def test_a_weibull_model_of_rotterdam_is_r_s(model):
    fit = tte.aft(ROWS.dtime, ROWS.death, ROWS, formula=MODELS[model])
    agrees(fit.loglik, from_r("tests", model).statistic.iloc[1])
    match_r(fit.term_tests(), model, "aft_wald")
    agrees(fit.quantile(0.5, NEW), from_r("predictions", model).aft_median[::2])


def test_a_formula_is_its_columns():
    plain = tte.cox(FEW.dtime, FEW.death, FEW[["size", "age"]], reference={"size": "<=20"})
    spare = FEW.assign(note=np.nan, C="x")
    for rows in (spare, pl.from_pandas(spare), dict(spare)):
        fit = cox("size + age", rows, reference={"size": "<=20"})
        assert (fit.names, fit.reference) == (("size[20-50]", "size[>50]", "age"), {"size": "<=20"})
        close(fit.coef, plain.coef)
    close(fit.baseline_hazard(2000), plain.baseline_hazard(2000))
    close(plain.term_tests()["age"].p_value, plain.p_value[2])
    assert cox(". - nodes", FEW[["size", "nodes", "age"]]).survival(0, {"size": ">50", "age": 50}) == 1
    assert cox("C(grade) + age + nodes").names == ("C(grade)[3]", "age", "nodes")


def test_groups_and_batches_share_their_knots_and_padding_has_no_say():
    formula, half = "ns(age, df=2) + center(nodes)", np.arange(len(FEW)) // 100
    by_half = cox(formula, by=half)
    columns = {name: np.append(FEW[name], np.nan).reshape(2, 100) for name in ("dtime", "death", "age", "nodes")}
    batch = tte.cox(columns["dtime"], columns["death"], columns, formula=formula, weight=columns["age"] > 0)
    close(batch.coef, by_half.coef)
    close(batch.log_risk(NEW), by_half.log_risk(NEW))


def test_names_and_cells_are_never_run(tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    rows = pd.DataFrame({code: FEW.age, "a b": FEW.nodes, "scale": np.where(FEW.hormon, code, "{" + code + "}")})
    for formula in (".", f"`{code}` + log(`a b` + 1) + C(scale)"):
        fit = cox(formula, rows)
        assert fit.ok
        assert np.isfinite(fit.log_risk(rows)).all()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("aeg + size", "names 'aeg', but the columns are 'dtime'"),
        ("log(aeg)", "names 'aeg'"),
        ("Surv(dtime, death) ~ age", "right-hand side alone"),
        ("age - 1", "cannot take out the intercept"),
        ("1", "names no column"),
        ("age + strata(size)", "give the column as strata"),
        ("I(age^2)", r"a power is written \*\*"),
        ("age +* size", "cannot be worked out"),
        ("spline(age)", "'spline' is not defined.*The functions are"),
        ("I(age > 50 & nodes > 3)", "each comparison in brackets"),
        ("ns(age, df=3, Boundary.knots=[30, 80])", "lower_bound and upper_bound"),
        ("log(size)", "cannot be worked out"),
        ("log(nodes)", r"log\(nodes\)\[0\] is -inf"),
        ("I(age - age.mean())", "depends on the other rows"),
        ("I(age > np.median(age))", "depends on the other rows"),
        ("ns(hormon, df=3)", "So many values are tied"),
        (["age"], "must be text"),
    ],
)
def test_a_bad_formula_is_explained(formula, message):
    with pytest.raises(ValueError, match=message):
        cox(formula)


def test_new_rows_are_checked():
    fit, row = cox("C(grade) + bs(age, df=3) + log(pgr + 1) + size"), dict(NEW.iloc[0])
    for change, message in [
        ({"grade": 1}, "holds 1.0, which is not among its levels"),
        ({"size": "big"}, "'big', which the fit has not seen"),
        ({"pgr": -3}, r"log\(pgr \+ 1\) must be finite"),
        ({"age": np.nan}, "age must be finite"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.log_risk(row | change)
    with pytest.raises(ValueError, match="a frame or a dict with age, size, grade, pgr"):
        fit.log_risk(np.zeros(7))
    with pytest.warns(UserWarning, match="age is 120, outside its spline's range"):
        fit.log_risk(row | {"age": 120})


def test_weights_may_be_traced_but_not_a_formula_s_columns(x64):
    def coef(weight, age):
        return cox("log(age)", {"age": age}, weight=weight).coef

    ones = np.ones(len(FEW))
    assert jax.eval_shape(lambda weight: coef(weight, FEW.age), ones).shape == (1,)
    with pytest.raises(ValueError, match="cannot be traced"):
        jax.eval_shape(coef, ones, ones)


@pytest.mark.parametrize("options", [{"ridge": {"size": 2.0}}, {"cluster": np.arange(len(FEW)) // 2}])
def test_a_likelihood_ratio_that_would_be_wrong_is_refused(options):
    with pytest.raises(ValueError, match="Use method='wald'"):
        cox("size + age", **options).term_tests(method="likelihood_ratio")
