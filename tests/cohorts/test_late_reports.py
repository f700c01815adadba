"""Fits to an outflow that is not all reported yet."""

import warnings

import jax
import numpy as np
import pytest
from scipy import stats

import tte_jax as tte
from benchmarks.drift_scores import delayed
from tests.support import central_difference, close
from tte_jax.cohorts.lateness import falls_away

DAYS = np.arange(100)
CASES = np.round(300 + 2500 * np.sin(DAYS / 21) ** 4)
DELAY, REPORT_DELAY = tte.gamma_delay(6, 3, max_lag=27), np.array([0.1, 0.3, 0.25, 0.15, 0.1, 0.07, 0.03, 0])
DUE = delayed(CASES, DELAY)
IS_DUE = np.add.outer(DAYS, np.arange(8)) < 100
EXACT = np.where(IS_DUE, 0.2 * DUE[:, None] * REPORT_DELAY, np.nan)
COMPLETENESS = IS_DUE @ REPORT_DELAY
REPORTS = np.where(IS_DUE, np.random.default_rng(0).poisson(np.nan_to_num(EXACT)), np.nan)
KNOWN = np.nansum(REPORTS, axis=1)


def constant(outflow=KNOWN, **options):
    return tte.deconvolve(CASES, outflow, delay=DELAY, dispersion=1, **options)


def test_a_known_completeness_scales_the_exposure_however_it_is_given():
    fit = constant(completeness=COMPLETENESS)
    close(fit.share, [KNOWN.sum() / (DUE @ COMPLETENESS)])
    close(fit.hindcast[0], fit.share * DUE)
    close(fit.residuals[0], KNOWN - fit.share * DUE * COMPLETENESS, atol=1e-8)
    assert fit.notes == []
    ragged = np.stack([KNOWN, np.where(DAYS < 90, KNOWN, np.nan)])
    expected = [fit.share[0], KNOWN[:90].sum() / (DUE[:90] @ COMPLETENESS[10:])]
    close(constant(ragged, completeness=COMPLETENESS[-6:]).share[:, 0], expected)


def test_counts_that_fall_away_warn_until_they_are_explained():
    with pytest.warns(UserWarning, match="fall away.*pass reports= or completeness=") as caught:
        fit = constant()
    assert [warning.filename for warning in caught] == [__file__]
    assert any("reported late" in note for note in fit.notes)
    with pytest.warns(UserWarning, match="holds for 1 of 2 data sets"):
        constant(np.stack([KNOWN, 0.2 * DUE]))
    with warnings.catch_warnings(action="error"):
        assert not any("reported late" in note for note in constant(completeness=1).notes)


@pytest.mark.parametrize("share", [0.002, 0.2])
@pytest.mark.parametrize("rhythm", [[1], [2, 1.5, 1.5, 1, 1, 0, 0]], ids=["even", "no weekends"])
def test_chance_and_a_weekly_rhythm_seldom_look_late(share, rhythm):
    factors = np.array([np.resize(np.roll(rhythm, shift), 100) for shift in range(2000)])
    counts = np.random.default_rng(0).poisson(share * DUE * factors)
    assert falls_away(np.tile(CASES, (2000, 1)), counts[:, None], DELAY[None]).mean() < 0.01


def test_the_crude_share_has_binomial_bounds():
    fit, exact = constant(completeness=1), stats.binomtest(int(KNOWN.sum()), int(CASES.sum()))
    close(fit.crude_share(), [exact.statistic])
    close(np.ravel(fit.crude_interval(level=0.9)), exact.proportion_ci(0.9))
    assert constant(0 * KNOWN).crude_interval()[0] == 0


@pytest.mark.slow
def test_deconvolve_carries_the_error_of_the_reports():
    fit = constant(reports=REPORTS)
    close(fit.completeness[0], tte.nowcast(REPORTS).completeness)
    as_if_known = constant(completeness=fit.completeness[0])
    close(fit.share, as_if_known.share)

    def widths(fit):
        bands, last = fit.bootstrap(0, replicates=2000), fit.rolling(7, step=100)
        return np.ravel(
            [np.ptp(fit.share_interval()), *bands.share_upper - bands.share_lower, *(last.upper - last.lower)[0]]
        )

    assert (widths(fit) > [1.01, 1.01, 1.1] * widths(as_if_known)).all()


@pytest.mark.slow
def test_a_drifting_share_is_found_from_the_reports_and_has_their_gradient(x64):
    def fit(reports):
        outflow = {"death": jax.numpy.nansum(reports, axis=1), "recovery": 0.5 * DUE}
        return tte.drifting_share(CASES, outflow, delay=DELAY, window=7, from_start=True, reports={"death": reports})

    found = fit(EXACT)
    close(found.share, np.broadcast_to([[0.2], [0.5]], (2, 100)), rtol=0.01)
    close(found.overall_share, [0.2, 0.5], rtol=0.002)
    close(found.completeness, [COMPLETENESS, np.ones(100)], rtol=0.02)
    direction = np.random.default_rng(1).normal(size=EXACT.shape) * (REPORTS > 0)
    slope = jax.jit(lambda x: jax.jvp(lambda x: fit(x).share[0, 90], (x,), (direction,))[1])(REPORTS)
    close(slope, central_difference(lambda x: fit(x).share[0, 90], REPORTS, direction, 1e-3), rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reports": REPORTS, "completeness": 1}, "not both"),
        ({"reports": REPORTS.T}, "a row for each of the 100 periods"),
        ({"reports": {"death": REPORTS}}, "has the modes"),
        ({"outflow": {"a": KNOWN, "b": KNOWN}, "reports": REPORTS}, "a dict by mode"),
        ({"completeness": [30, 70]}, "between 0 and 1"),
        ({"completeness": [0.3, 0.7, 0.9]}, "in time order"),
        ({"completeness": np.ones(101)}, "has 101 periods"),
        ({"completeness": 1.0 * (DAYS < 99)}, "above 0 where some outflow"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(ValueError, match=message):
        constant(**options)


def test_an_outflow_that_was_corrected_already_warns():
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match=r"differ from the row sums.*\[93\]"):
        constant(0.2 * DUE, reports=REPORTS)
