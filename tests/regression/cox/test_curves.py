"""The quantiles of a Cox curve, and the fit that has no covariates."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import tte_jax as tte
from tests.regression.r_models import COX, agrees, fitted, r
from tests.support import close, reference
from tests.tiers import slow

LUNG, T = r("lung_data"), np.array([2.0, 10.0, 20.0])


@pytest.mark.parametrize("case", ["lung month_efron", slow("lung efron"), slow("lung strata"), slow("heart efron")])
@pytest.mark.parametrize("method", ["log-log", slow("log")])
def test_quantiles_are_r_s(case, method):
    name, model = case.split()
    fit, new = fitted(name, model), r(f"{name}_new")
    expected = reference("r-quantiles/cox.csv").query("data == @name and model == @model and method == @method")
    p, rows = expected.p.unique(), COX[name, model].of_new_rows(new)
    found = fit.quantile(p, new, **rows), *fit.quantile_interval(p, new, method=method, **rows)
    close(np.reshape(found, (3, -1)), expected[["quantile", "lower", "upper"]].T, equal_nan=True)


@pytest.mark.slow
def test_one_side_and_the_level_of_the_table():
    fit, new = fitted("lung", "efron"), r("lung_new")
    for bounds, at, highest in [
        (fit.quantile_interval, 0.25, np.inf),
        (fit.survival_interval, 200, 1),
        (fit.cumulative_hazard_interval, 200, np.inf),
    ]:
        lower, upper = bounds(at, new, level=0.9)
        close(bounds(at, new, side="lower"), [lower, np.full_like(lower, highest)])
        close(bounds(at, new, side="upper"), [0 * lower, upper])
    close(fit.cumulative_hazard_interval(200, new), -np.log(fit.interval(200, new))[::-1])
    close(fit.to_frame(level=0.8)[["lower", "upper"]].T, fit.hazard_ratio_interval(level=0.8))
    with pytest.raises(ValueError, match="pass those of the new rows: age, sex"):
        fit.survival(200)


def test_without_covariates_it_is_r_s_baseline():
    fit, expected = tte.cox(LUNG.month, LUNG.event), reference("r-quantiles/baselines.csv").query("model == 'plain'")
    agrees(fit.summary().loglik, expected.loglik[0])
    agrees(fit.to_frame()[["time", "cumulative_hazard", "lower", "upper"]], expected.iloc[:, 2:])
    for refused in (fit.tests, fit.proportional_hazards_test, lambda: fit.survival(T, {"age": 50})):
        with pytest.raises(ValueError, match="no covariates"):
            refused()


@pytest.mark.slow
def test_an_offset_alone_is_r_s():
    fit = tte.cox(LUNG.month, LUNG.event, None, offset=LUNG.off)
    expected = reference("r-quantiles/baselines.csv").query("model == 'offset'")
    agrees(fit.loglik, expected.loglik.iloc[0])
    agrees(fit.cumulative_hazard(expected.time, offset=LUNG.off.mean()), expected.cumhaz)
    agrees(fit.survival_interval(expected.time, offset=LUNG.off.mean()), [expected.lower, expected.upper])


@pytest.mark.slow
@pytest.mark.parametrize(("ties", "rule"), [("efron", "units"), ("breslow", "together")])
def test_without_covariates_it_is_nelson_aalen_s(ties, rule):
    data = {"time": LUNG.month, "event": LUNG.event, "entry": LUNG.month // 4 * (LUNG.age % 2), "weight": LUNG["count"]}
    fit, curves = tte.cox(**data, ties=ties, by=LUNG.sex), tte.nelson_aalen(**data, ties=rule, by=LUNG.sex)
    agrees(fit.baseline_hazard(T), curves.cumulative_hazard(T))
    agrees(fit.survival_interval(T), curves.survival_interval(T))
    agrees(fit.quantile_interval([0.2, 0.5]), curves.quantile_interval([0.2, 0.5]))
    agrees(fit.to_frame().cumulative_hazard, curves.to_frame().query("events > 0").cumulative_hazard)


@pytest.mark.slow
def test_the_baselines_of_strata():
    fit = tte.cox(LUNG.month, LUNG.event, strata=LUNG.sex, ties="breslow", cluster=LUNG.inst)
    curves = tte.nelson_aalen(LUNG.month, LUNG.event, by=LUNG.sex)
    table, expected = fit.to_frame(), curves.to_frame().query("events > 0")
    agrees(table[["stratum", "time", "cumulative_hazard"]], expected[["group", "time", "cumulative_hazard"]])
    hazard = [curves[sex].cumulative_hazard(month) for sex, month in zip(LUNG.sex, LUNG.month, strict=True)]
    agrees(fit.residuals(), LUNG.event - hazard)
    assert fit.residuals("dfbeta").shape == (len(LUNG), 0)
    assert "do not allow for clusters" in repr(fit)
    agrees(fit.plot(Figure().add_subplot()).lines[0].get_ydata()[1:], table.survival[table.stratum == 1])


@pytest.mark.slow
def test_a_baseline_without_failures():
    fit = tte.cox([LUNG.month] * 2, [LUNG.event, 0 * LUNG.event])
    assert fit.status_name.tolist() == ["ok", "no_events"]
    assert np.isnan(fit.quantile(0.5)).tolist() == [False, True]
    assert set(fit.to_frame().dropna().group) == {0}
    assert fit.plot(Figure().add_subplot()).get_ylabel()
