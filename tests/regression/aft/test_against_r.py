import numpy as np
import pytest

import tte_jax as tte
from tests.regression.r_models import SAMPLED, TERMS, Call, agrees, entries, r, rows_of
from tests.tiers import slow_unless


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
