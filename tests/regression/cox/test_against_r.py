"""Every fit and all that follows from it, against R's survival package."""

import numpy as np
import pytest

import tte_jax as tte
from tests.regression.r_models import COUNTS, COX, TERMS, agrees, counts_of, entries, fitted, r, rows_of
from tests.support import close
from tests.tiers import slow_unless

# Between them these have ties, late entry, strata, sampling weights and robust errors. Each model compiles for itself.
QUICK_COX = {("lung", "weight_efron"), ("heart", "strata")}


def each_model_in(kind):
    sets = dict.fromkeys(name for name, _ in COX)
    models = [(name, model) for name in sets for model in r(f"{name}_{kind}").model.unique()]
    return pytest.mark.parametrize(("name", "model"), [slow_unless(model in QUICK_COX, *model) for model in models])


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
