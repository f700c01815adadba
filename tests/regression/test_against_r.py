"""Every fit and all that follows from it, against R's survival package."""

import functools
from typing import NamedTuple

import numpy as np
import pytest

import tte_jax as tte
from tests.support import close, reference
from tests.tiers import slow_unless

agrees = functools.partial(close, rtol=1e-7, atol=1e-11)
TERMS = ["age", "sex", "ph_ecog", "wt_loss"]
HEART = ["age", "year", "surgery", "transplant"]
SAMPLED = {"weighting": "sampling"}
BRESLOW = {"ties": "breslow"}


def r(name):
    return reference(f"r-regression/{name}.csv")


class Call(NamedTuple):
    terms: list[str]
    columns: dict[str, str] = {}  # noqa: RUF012
    options: dict = {}  # noqa: RUF012

    def arguments(self, frame):
        columns = {"time": "time", "event": "event"} | self.columns
        return {name: frame[column] for name, column in columns.items()} | self.options

    def of_new_rows(self, new):
        return {name: new[self.columns[name]] for name in ("strata", "offset") if self.columns.get(name) in new}


COX = {
    ("lung", "efron"): Call(TERMS),
    ("lung", "breslow"): Call(TERMS, {}, BRESLOW),
    ("lung", "month_efron"): Call(TERMS, {"time": "month"}),
    ("lung", "month_breslow"): Call(TERMS, {"time": "month"}, BRESLOW),
    ("lung", "strata"): Call(["age", "ph_ecog", "wt_loss"], {"strata": "sex"}),
    ("lung", "weight_efron"): Call(TERMS, {"time": "month", "weight": "weight"}, SAMPLED),
    ("lung", "weight_breslow"): Call(TERMS, {"time": "month", "weight": "weight"}, SAMPLED | BRESLOW),
    ("lung", "count_efron"): Call(TERMS, {"time": "month", "weight": "count"}, SAMPLED | {"robust": False}),
    ("lung", "count_expanded_efron"): Call(TERMS, {"time": "month", "weight": "count"}),
    ("lung", "robust"): Call(TERMS, {}, {"robust": True}),
    ("lung", "cluster"): Call(TERMS, {"cluster": "inst"}),
    ("lung", "offset"): Call(TERMS, {"offset": "off"}),
    ("heart", "efron"): Call(HEART, {"entry": "entry"}),
    ("heart", "breslow"): Call(HEART, {"entry": "entry"}, BRESLOW),
    ("heart", "cluster"): Call(HEART, {"entry": "entry", "cluster": "id"}),
    ("heart", "strata"): Call(["age", "year", "transplant"], {"entry": "entry", "strata": "surgery"}),
    ("rats", "cluster"): Call(["rx", "male"], {"cluster": "litter"}),
    ("rats", "cluster_breslow"): Call(["rx", "male"], {"cluster": "litter"}, BRESLOW),
    ("rats", "matched"): Call(["rx"], {"strata": "litter"}),
    ("kidney", "cluster"): Call(["age", "sex"], {"cluster": "id"}),
    ("cgd", "andersen_gill"): Call(["treat", "age"], {"entry": "entry", "cluster": "id"}),
}

# Between them these have ties, late entry, strata, sampling weights and robust errors. Each model compiles for itself.
QUICK_COX = {("lung", "weight_efron"), ("heart", "strata")}


def each_model_in(kind):
    sets = dict.fromkeys(name for name, _ in COX)
    models = [(name, model) for name in sets for model in r(f"{name}_{kind}").model.unique()]
    return pytest.mark.parametrize(("name", "model"), [slow_unless(model in QUICK_COX, *model) for model in models])


def rows_of(name, kind, model):
    return r(f"{name}_{kind}").query("model == @model")


@functools.cache
def fitted(name, model):
    call, frame = COX[name, model], r(f"{name}_data")
    fit = tte.cox(covariates=frame[call.terms], **call.arguments(frame))
    assert fit.ok
    return fit


def entries(matrix, names, table):
    return matrix[table.row.map(names.index), table.col.map(names.index)]


@each_model_in("cox")
def test_cox_coefficients_errors_and_tests(name, model):
    fit, terms, covariance = fitted(name, model), rows_of(name, "cox", model), rows_of(name, "cox_vcov", model)
    assert fit.names == tuple(terms.term)
    agrees([fit.coef, fit.se], [terms.coef, terms.se])
    if len(covariance):
        agrees(entries(fit.covariance, fit.names, covariance), covariance["cov"])
    if terms.robust_se.notna().all():
        agrees(fit.robust_se, terms.robust_se)
        agrees(entries(fit.robust_covariance, fit.names, covariance), covariance.robust_cov)

    whole, tests = rows_of(name, "cox_fit", model).iloc[0], fit.tests()
    agrees([fit.loglik, fit.df], [whole.loglik, whole.df])
    expected = whole[["lrt", "wald", "score", "robust_score"]].dropna().rename({"lrt": "likelihood_ratio"})
    assert tests.keys() == set(expected.index)
    agrees([tests[test].statistic for test in expected.index], expected)

    pairs = fit.concordance()
    agrees([pairs.estimate, pairs.se], whole[["concordance", "concordance_se"]])
    agrees(counts_of(pairs), whole[COUNTS], atol=1e-8)


COUNTS = ["concordant", "discordant", "tied_x", "tied_y", "tied_xy"]


def counts_of(pairs):
    return [pairs.concordant, pairs.discordant, pairs.tied_score, pairs.tied_time, pairs.tied_both]


@each_model_in("cox_basehaz")
def test_cox_baseline_hazard(name, model):
    for stratum, table in rows_of(name, "cox_basehaz", model).groupby("stratum"):
        strata = None if stratum == "all" else int(stratum)
        agrees(fitted(name, model).baseline_hazard(table.time, strata=strata), table.cumhaz_zero)


@each_model_in("cox_pred")
def test_cox_predictions(name, model):
    fit, new, table = fitted(name, model), r(f"{name}_new"), rows_of(name, "cox_pred", model)
    fit = fit._replace(_sampled_failures=None)  # R takes sampling weights for counts in the baseline's variance
    given = {"t": table.time.unique(), "covariates": new} | COX[name, model].of_new_rows(new)
    found = {
        "cumhaz": fit.cumulative_hazard(**given),
        "surv": fit.survival(**given),
        "se_surv": fit.standard_error(**given),
        **dict(zip(["log_lower", "log_upper"], fit.interval(**given, method="log"), strict=True)),
        **dict(zip(["loglog_lower", "loglog_upper"], fit.interval(**given), strict=True)),
    }
    for column, values in found.items():
        known = table[column].notna()
        agrees(values.ravel()[known], table[column][known])
    centre = rows_of(name, "cox", model).center @ fit.coef + ("offset" in given) * r("lung_data").off.mean()
    agrees(fit.log_risk(new, offset=given.get("offset")) - centre, table.groupby("new").lp.first())


@each_model_in("cox_resid")
def test_cox_residuals(name, model):
    fit, call, frame = fitted(name, model), COX[name, model], r(f"{name}_data")
    for kind, table in rows_of(name, "cox_resid", model).groupby("type"):
        found = fit.residuals(kind)
        if kind == "schoenfeld":
            keys = [call.columns[key] for key in ["strata"] if key in call.columns] + [call.columns.get("time", "time")]
            found = found[frame[frame.event == 1].sort_values(keys, kind="stable").index]
        found = found[table.row - 1] if found.ndim == 1 else found[table.row - 1, table.term.map(fit.names.index)]
        agrees(found, table.value)


@each_model_in("cox_zph")
def test_cox_proportional_hazards(name, model):
    """cox.zph takes any weights for counts, as we do in a fit that is not robust."""
    for transform, table in rows_of(name, "cox_zph", model).groupby("transform"):
        test = fitted(name, model)._replace(robust=False).proportional_hazards_test(transform)
        agrees([*test.statistics, test.statistic], table.chisq)
        agrees([*test.p_values, test.p_value], table.p)


@pytest.mark.slow
def test_cox_proportional_hazards_with_sampling_weights():
    """From survival 3.8-12: the score residuals, by patient, of each covariate times month after survSplit."""
    test = fitted("lung", "weight_efron").proportional_hazards_test("identity")
    close(
        [*test.statistics, test.statistic], [1.36095165e-5, 2.11698909, 1.97997425, 0.11419874, 4.51193152], rtol=1e-6
    )


@pytest.mark.parametrize("model", ["unscaled", "scaled", "partial"])
def test_ridge(model):
    lung, table = r("lung_data"), rows_of("lung", "ridge", model).set_index("term").loc[TERMS]
    ridge = {"unscaled": 20, "scaled": 20 * lung[TERMS].var(), "partial": {"age": 20, "ph_ecog": 20, "wt_loss": 20}}
    fit = tte.cox(lung.time, lung.event, lung[TERMS], ridge=ridge[model])
    agrees([fit.coef, fit.se], [table.coef, table.se])
    penalty = np.broadcast_to([20, 0, 20, 20] if model == "partial" else ridge[model], 4)
    agrees(penalty @ fit.coef**2 / 2, table.penalty.iloc[0])
    shrunk = np.diag(fit.covariance * penalty @ fit.covariance)
    agrees((fit.se**2 - shrunk) ** 0.5, table.se2)
    # Ours is the trace. R adds up its terms one by one, and so takes a little off for a covariate with no penalty too.
    agrees([fit.loglik, fit.df - (shrunk / fit.se**2)[penalty == 0].sum()], table[["loglik", "df"]].iloc[0])


def stresses(frame):
    return frame.assign(energy=11604.518 / (frame.celsius + 273.15), log_voltage=np.log(frame.voltage))


AFT = {
    ("lung", "plain"): Call(TERMS),
    ("lung", "weight"): Call(TERMS, {"weight": "weight"}, SAMPLED | {"robust": False}),
    ("lung", "cluster"): Call(TERMS, {"cluster": "inst"}),
    ("lung", "offset"): Call(TERMS, {"offset": "off"}),
    ("lung", "strata"): Call(TERMS, {"strata": "sex"}),
    ("capacitor", "arrhenius"): Call(["energy", "log_voltage"]),
    ("capacitor", "linear"): Call(["celsius", "voltage"]),
    ("bcdeter", "plain"): Call(["chemo"], {"upper": "upper"}),
}
SURVREG = [
    slow_unless((name, model) == ("lung", "plain") or (name, family) == ("bcdeter", "weibull"), name, model, family)
    for name in ("lung", "capacitor", "bcdeter")
    for model, family in r(f"{name}_survreg").groupby(["model", "dist"]).groups
]


@pytest.mark.parametrize(("name", "model", "family"), SURVREG)
def test_aft(name, model, family):
    call, (frame, new) = AFT[name, model], (r(f"{name}_{kind}") for kind in ("data", "new"))
    frame, new = (stresses(frame), stresses(new)) if name == "capacitor" else (frame, new)
    if name == "bcdeter":
        frame = frame.assign(time=frame.left.fillna(0), upper=frame.right.fillna(np.inf), event=frame.right.notna())
    terms, covariance, predictions = (
        rows_of(name, f"survreg{kind}", model).query(f"dist == '{family}'") for kind in ("", "_vcov", "_pred")
    )
    fit = tte.aft(covariates=frame[call.terms], family=family, **call.arguments(frame))
    log_sigma = [] if family == "exponential" else np.log(np.atleast_1d(fit.sigma))
    agrees([fit.intercept, *fit.coef, *log_sigma], terms.coef)
    agrees(np.diag(fit.covariance) ** 0.5, terms.se)
    agrees([fit.null_loglik, fit.loglik], terms[["loglik0", "loglik"]].iloc[0])
    if fit.robust:
        agrees(np.diag(fit.robust_covariance) ** 0.5, terms.robust_se)
    if len(covariance):
        in_use = fit.robust_covariance if fit.robust else fit.covariance
        agrees(entries(in_use, list(terms.term), covariance), covariance["cov"])

    for what, table in predictions.groupby("what"):
        given = {"covariates": new} | call.of_new_rows(new)
        if what == "survival":
            agrees(fit.survival(table["at"].unique(), **given).ravel(), table.value)
        elif what == "quantile":
            agrees(fit.quantile(table["at"].unique(), **given).ravel(), table.value)
            upper = fit.quantile_interval(table["at"].unique(), **given)[1].ravel()
            agrees(upper, table.value * np.exp(1.959963984540054 * table.se / table.value))
        else:
            agrees(fit.intercept + new[call.terms] @ fit.coef + given.get("offset", 0), table.value)


@pytest.mark.parametrize(
    ("model", "group", "strata"), [("sex_by_inst", "sex", "inst"), ("ecog_by_sex", "ph_ecog", "sex")]
)
def test_stratified_logrank(model, group, strata):
    lung = r("lung_data")
    for rho, table in rows_of("lung", "survdiff", model).groupby("rho"):
        test = tte.logrank(lung.time, lung.event, lung[group], strata=lung[strata], rho=rho)
        agrees([test.n, test.observed, test.expected, np.diag(test.covariance)], table[["n", "obs", "exp", "var"]].T)
        agrees([test.statistic, test.df, test.p_value], table[["chisq", "df", "p"]].iloc[0])


PAIRS = {
    "age": Call([], {"score": "age"}),
    "age_to_365": Call([], {"score": "age"}, {"horizon": 365}),
    "ecog_month": Call([], {"time": "month", "score": "ph_ecog"}),
    "age_weight": Call([], {"score": "age", "weight": "weight"}, SAMPLED),
    "age_strata": Call([], {"score": "age", "strata": "sex"}),
}
METHODS = {"n": "harrell", "n/G2": "uno", "S/G": "uno", "S": "peto", "I": "logrank"}


@pytest.mark.parametrize(
    "row",
    [slow_unless(row.model == "age", row, id=row.model + row.timewt) for _, row in r("lung_concordance").iterrows()],
)
def test_concordance(row):
    pairs = tte.concordance(**PAIRS[row.model].arguments(r("lung_data")), method=METHODS[row.timewt])
    agrees([pairs.estimate, pairs.se], row[["concordance", "se"]])
    agrees(counts_of(pairs), row[COUNTS])


def test_brier_score():
    lung, table = r("lung_data"), r("lung_brier")
    predicted = fitted("lung", "efron").survival(table.time, lung)
    agrees(tte.brier_score(lung.time, lung.event, predicted, at=table.time), table.r_brier)
    for_all = np.tile(tte.kaplan_meier(lung.time, lung.event).survival(table.time), (len(lung), 1))
    agrees(tte.brier_score(lung.time, lung.event, for_all, at=table.time), table.own_brier_km)
