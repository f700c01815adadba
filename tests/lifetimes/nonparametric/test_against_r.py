import numpy as np
import pytest

import tte_jax as tte
from tests.lifetimes.data_sets import columns, r
from tests.support import close

pytestmark = pytest.mark.usefixtures("either_compiler")

SETS = ["aml", "genfan", "heart", "lung", "lungw"]


@pytest.mark.parametrize("name", SETS)
def test_kaplan_meier_and_its_intervals(name):
    for group, table in r(f"{name}_km").groupby("group"):
        fit = tte.kaplan_meier(**columns(name, group))
        close(fit.survival(table.time), table.surv)
        rows = fit.to_frame().set_index("time").loc[table.time]
        close(rows[["at_risk", "events", "censored"]], table[["n_risk", "n_event", "n_censor"]])
        alive = table[table.surv > 0]
        close(fit.standard_error(alive.time), alive.se_surv)
        for method, column in {"log-log": "loglog", "log": "log", "plain": "plain"}.items():
            inside = table[table.surv < 1]
            close(
                fit.interval(inside.time, method=method),
                inside[[f"{column}_lower", f"{column}_upper"]].T,
                equal_nan=True,
            )


@pytest.mark.parametrize("name", SETS)
def test_nelson_aalen(name):
    for group, table in r(f"{name}_km").groupby("group"):
        tie_rules = {"together": "na", "rows": "fh"} | ({} if name == "lungw" else {"units": "fh"})
        for ties, column in tie_rules.items():
            fit = tte.nelson_aalen(**columns(name, group), ties=ties)
            close(fit.cumulative_hazard(table.time), table[f"{column}_cumhaz"])
            close(fit.standard_error(table.time), table[f"{column}_se"])


@pytest.mark.parametrize("name", SETS)
def test_quantiles(name):
    for (group, method), table in r(f"{name}_quantiles").groupby(["group", "conf_type"]):
        fit = tte.kaplan_meier(**columns(name, group))
        close(fit.quantile(table.prob), table["quantile"], equal_nan=True)
        bounds = table[["lower", "upper"]].to_numpy(float, copy=True).T
        if (name, group, method) == ("aml", "all", "log"):
            # This band rises again. R's quantile() passes over the first crossing, which R's own table shows.
            band = r("aml_km").query("group == 'all'")
            bounds[1, 1] = band.time[band.log_upper <= 0.5].min()
        close(fit.quantile_interval(table.prob, method=method), bounds, equal_nan=True)


@pytest.mark.parametrize("name", ["aml", "genfan", "lung", "lungw"])
def test_restricted_mean(name):
    for group, table in r(f"{name}_rmst").groupby("group"):
        fit = tte.kaplan_meier(**columns(name, group))
        close(fit.rmst(table.tau), table.rmst)
        close(fit.rmst_se(table.tau), table.se)


@pytest.mark.parametrize("name", ["aml", "lung"])
def test_logrank(name):
    for rho, table in r(f"{name}_survdiff").groupby("rho"):
        test = tte.logrank(**columns(name), group=r(f"{name}_data").group, rho=rho)
        assert list(test.groups) == list(table.group)
        close([test.n, test.observed, test.expected, np.diag(test.covariance)], table[["n", "obs", "exp", "var"]].T)
        close([test.statistic, test.df, test.p_value], table[["chisq", "df", "p"]].iloc[0])


def test_aalen_johansen():
    data = r("mgus2_data")
    for group, table in r("mgus2_aj").groupby("group"):
        rows = data if group == "all" else data[data.group == group]
        fit = tte.aalen_johansen(rows.time, rows.cause)
        close(fit.survival(table.time), table.p0)
        close(fit.incidence(table.time), table[["cif1", "cif2"]].T)
        close(fit.standard_error(table.time), table[["se1", "se2"]].T)
    fit, table = tte.aalen_johansen(data.time, data.cause, variance="aalen"), r("mgus2_cuminc")
    close(fit.incidence(table.time), table[["cif1", "cif2"]].T)
    close(fit.standard_error(table.time), np.sqrt(table[["var1", "var2"]].T))
