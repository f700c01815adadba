import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tte_jax as tte
from tests.cohorts import oracles
from tests.cohorts.deconvolve.test_simulated import comb
from tests.support import close

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def jhu(data_dir):
    def totals(name):
        frame = pd.read_csv(data_dir / f"jhu/time_series_covid19_{name}_global.csv")
        return frame.drop(columns=["Province/State", "Lat", "Long"]).groupby("Country/Region").sum()

    return {name: totals(name) for name in ("confirmed", "deaths", "recovered")}


def in_2020(totals):
    return tte.clean_counts(totals.loc[:, :"12/31/20"], cumulative=True, spread=True).counts


def test_no_country_in_2020_is_below_slsqp(jhu):
    cases, deaths = in_2020(jhu["confirmed"]), in_2020(jhu["deaths"])
    fit = tte.deconvolve(cases, deaths, max_lag=59, unexplained="drop")
    assert set(fit.status_name) == {"ok", "no_events", "no_inflow"}
    assert fit.ok.sum() > 170
    assert (fit.gap[fit.ok] <= 1e-4).all()
    for x, y, member in zip(cases[fit.ok], fit.outflow[fit.ok], fit.at(fit.ok), strict=True):
        peer = oracles.slsqp(x, y, 60, tolerance=1e-12)
        assert tte.deconvolve_loglik(x, y[0], pmf=peer) <= member.loglik + 1e-4


def test_germany_loses_its_comb(jhu):
    cases, deaths = (in_2020(jhu[name].loc[["Germany"]])[0] for name in ("confirmed", "deaths"))
    fit = tte.deconvolve(cases, deaths, smooth=True, weekday=True)
    assert comb(tte.deconvolve(cases, deaths).pmf) > 0.5
    assert comb(fit.pmf) < 0.05


def test_recoveries_are_unobserved_from_their_reset(jhu):
    dates, us = list(jhu["recovered"].columns), list(jhu["recovered"].index).index("US")
    cases, deaths, recovered = (tte.clean_counts(totals, cumulative=True, spread=True) for totals in jhu.values())
    assert dates[np.argmax(np.isnan(recovered.counts[us]))] == "12/14/20"
    assert np.nansum(recovered.counts[list(jhu["recovered"].index).index("Ethiopia")]) == 264_008
    assert "'resets'" in recovered.notes[0]
    outflow = {"death": deaths.counts, "recovery": recovered.counts}
    fit = tte.deconvolve(np.nan_to_num(cases.counts), outflow)
    assert "not_converged" not in fit.status_name
    assert fit.ok.sum() > 170
    assert (np.nansum(fit.share, axis=1) <= 1 + 1e-12).all()


def test_ebola_with_a_known_delay(data_dir):
    ebola = pd.read_csv(data_dir / "outbreaks/ebola_1976.csv")
    delay = stats.gamma(2.40, scale=3.33).pdf(np.arange(73))
    fits = [
        tte.deconvolve(rows.cases, rows.deaths, delay=delay)
        for rows in (ebola[:30], ebola, ebola[ebola.date <= "1976-09-30"])
    ]
    close([fit.share[0] for fit in fits], [0.9422, 0.9592, 1], rtol=5e-5)
    assert [fit.on_boundary[0] for fit in fits] == [False, False, True]
