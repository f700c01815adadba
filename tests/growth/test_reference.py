import json

import numpy as np
import pandas as pd
import pytest

import tte_jax as tte
from tests.support import DATA, close, reference

pytestmark = pytest.mark.usefixtures("either_compiler")

EXAMPLES = json.loads((DATA / "crow_amsaa_examples.json").read_text())
PAPER = list(reference("piecewise_crow_amsaa_paper.csv").itertuples())


@pytest.mark.parametrize("name", "ABDI")
def test_handbook_event_times(name):
    example, expected = EXAMPLES[name], EXAMPLES[name]["recomputed"]
    watched = (
        {"end": example["T"]} if example["systems"] == 1 else {"windows": [[0, example["T"]]] * example["systems"]}
    )
    fit = tte.crow_amsaa(example["times"], **watched)
    for estimate, suffix in ((fit, ""), (fit.bias_corrected(), "_unb")):
        close(
            [estimate.beta[0], estimate.scale, estimate.mtbf()],
            [expected[key + suffix] for key in ("beta", "lam", "mtbf")],
        )
    close([fit.n_events, fit.cramer_von_mises().statistic, fit.dispersion], [expected["n"], expected["cvm"], 1])
    if "mtbf_bounds" in expected:
        close(fit.crow_interval(level=expected["cl"]), expected["mtbf_bounds"])


def test_a_bias_corrected_fit_agrees_with_itself():
    time, end = np.array(EXAMPLES["B"]["times"], float), EXAMPLES["B"]["T"]
    fit = tte.crow_amsaa(time, end=end)
    corrected, beta = fit.bias_corrected(), (len(time) - 1) / np.log(end / time).sum()
    scale = len(time) / end**beta
    loglik = np.log(scale * beta * time ** (beta - 1)).sum() - len(time)
    for found in (corrected, corrected.bias_corrected()):
        close([found.beta[0], found.beta_se[0], found.scale], [beta, beta / len(time) ** 0.5, scale])
        close([found.loglik, found.aic, found.bic], [loglik, 4 - 2 * loglik, 2 * np.log(len(time)) - 2 * loglik])
        close(np.cumsum(found.fitted), scale * np.unique(time) ** beta)
    close(corrected.cramer_von_mises().statistic, EXAMPLES["B"]["recomputed"]["cvm"])
    close(corrected.crow_interval(), fit.crow_interval())


@pytest.mark.parametrize("name", "FH")
def test_handbook_grouped(name):
    example, expected = EXAMPLES[name], EXAMPLES[name]["recomputed"]
    fit = tte.crow_amsaa_grouped(example["counts"], ends=example["ends"])
    close([fit.beta[0], fit.scale, *fit.chi_square()[:2]], [expected[key] for key in ("beta", "lam", "chi2", "df")])
    close(np.diff(fit.time)[-1] / fit.fitted[-1], expected["mtbf_last_interval"])


@pytest.fixture(scope="module")
def daily(data_dir):
    who = pd.read_csv(data_dir / "who/WHO-COVID-19-global-data.csv", skipinitialspace=True, encoding="utf-8-sig")

    def series(row):
        rows = who[(who.Country_code == row.country_code) & who.Date_reported.between(row.first_day, row.last_day)]
        return {"time": np.arange(1, len(rows) + 1), "weight": rows[row.column], "end": len(rows)}

    return series


def numbers(text):
    return np.array([] if pd.isna(text) else text.split(), float)


@pytest.mark.parametrize("row", PAPER, ids=lambda row: f"{row.country_code}-{row.column}-{row.break_days}")
def test_the_papers_fits(daily, row):
    fit = tte.crow_amsaa(**daily(row), breaks=numbers(row.break_days) - 1e-9)
    close([fit.scale, *fit.beta], [row[9], *numbers(row.beta)], rtol=1e-7, atol=1e-6)
    close(fit.aic, row.aic, atol=1e-3, rtol=0)
    close(
        np.trunc(np.array([fit.scale, *fit.beta]) * 100) / 100,
        [row.printed_lambda, *numbers(row.printed_beta)],
        rtol=1e-12,
    )
    assert abs(fit.aic - row.printed_aic) < 0.015  # truncated, and for China's deaths in two phases 0.013 off


@pytest.mark.parametrize(
    ("row", "printed"),
    [
        (0, [197.54, 207.10, 1.41, 1.42]),
        (2, [7.99, 9.80, 1.45, 1.49]),
        (4, [3944.21, 4115.73, 0.55, 0.56]),
        (6, [101.67, 126.69, 0.65, 0.69]),
    ],
)
def test_the_papers_fisher_bounds(daily, row, printed):
    fit = tte.crow_amsaa(**daily(PAPER[row]), dispersion=1)
    close(np.trunc(np.hstack([*fit.scale_interval(), *fit.beta_interval()]) * 100) / 100, printed, rtol=1e-12)


@pytest.mark.slow
def test_found_breaks_beat_the_papers(daily):
    fit = tte.crow_amsaa(**daily(PAPER[0]), phases=3)
    assert fit.breaks.tolist() == [48, 82]
    assert fit.loglik >= 2_690_843.02
    assert fit.dispersion > 20
