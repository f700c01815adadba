"""A file through a command equals its columns through Python, in any order of its columns and rows."""

import numpy as np
import pandas as pd
import pytest

import tte_jax
from tests.support import close
from tests.tiers import slow_unless

SEEDS = range(4)


def shuffled(table, rng):
    return table.iloc[rng.permutation(len(table)), rng.permutation(table.shape[1])]


def lifetimes(rng, rows=60):
    time = rng.weibull(1.5, rows).round(2) + 0.1
    columns = {
        "t": time,
        "e": rng.choice(["failed", "censored"], rows, p=[0.7, 0.3]),
        "in": time * rng.choice([0, 0.5], rows),
    }
    columns |= {"w": rng.integers(1, 4, rows), "g": np.arange(rows) % 2, "x": rng.normal(size=rows)}
    return pd.DataFrame(columns | {name: rng.choice(list("abc"), rows) for name in ("k", "s")})


def arguments(d):
    return {"entry": d["in"], "weight": d.w, "by": d.g}


METHODS = {
    "km --at 0.8": ("survival.0.8", lambda d: tte_jax.kaplan_meier(d.t, d.e, **arguments(d)).survival(0.8)),
    "km --at 0.8 --sampling-weights --cluster k": (
        "survival_lower.0.8",
        lambda d: tte_jax.kaplan_meier(d.t, d.e, **arguments(d), weighting="sampling", cluster=d.k).interval(0.8)[0],
    ),
    "nelson-aalen --at 0.8": (
        "cumulative_hazard.0.8",
        lambda d: tte_jax.nelson_aalen(d.t, d.e, **arguments(d)).cumulative_hazard(0.8),
    ),
    "aalen-johansen --cause k --at 0.8": (
        "incidence_at.b@0.8",
        lambda d: tte_jax.aalen_johansen(d.t, d.k.where(d.e == "failed", d.e), **arguments(d)).incidence(0.8)[:, 1],
    ),
    "piecewise --breaks 0.5 --at 0.8": (
        "survival.0.8",
        lambda d: tte_jax.piecewise_exponential(d.t, d.e, breaks=[0.5], **arguments(d)).survival(0.8),
    ),
    "weibull": ("shape_se", lambda d: tte_jax.parametric(d.t, d.e, **arguments(d)).shape_se),
    "logrank --group k --strata s": (
        "statistic",
        lambda d: tte_jax.logrank(d.t, d.e, d.k, strata=d.s, **arguments(d)).statistic,
    ),
    "cox --covariate k --covariate x --strata s": (
        "coef.x",
        lambda d: tte_jax.cox(d.t, d.e, d[["x", "k"]], strata=d.s, **arguments(d)).coef[:, 0],
    ),
    "lognormal --covariate x": (
        "coef.x",
        lambda d: tte_jax.aft(d.t, d.e, d[["x"]], family="lognormal", **arguments(d)).coef[:, 0],
    ),
}


@pytest.mark.parametrize("method", [slow_unless(method == "km --at 0.8", method) for method in METHODS])
def test_lifetimes(tte, method):
    figure, in_python = METHODS[method]
    line = f"survival in.csv --time t --event e --entry in --weight w --by g --format json --method {method}"
    for rng in map(np.random.default_rng, SEEDS):
        table = lifetimes(rng)
        close(pd.json_normalize(tte(line, table=shuffled(table, rng)).json)[figure], in_python(table), rtol=1e-7)


@pytest.mark.slow
def test_inspections(tte):
    line = "survival in.csv --time a --upper b --event kind --method weibull --format json"
    for rng in map(np.random.default_rng, SEEDS):
        a, kind = rng.uniform(1, 5, 30), rng.choice(["left", "interval", "right", "exact"], 30)
        b = a + (kind == "interval")
        fit = tte_jax.parametric(np.where(kind == "left", 0, a), upper=np.where(kind == "right", np.inf, b))
        (row,) = tte(line, table=shuffled(pd.DataFrame({"a": a, "b": b, "kind": kind}), rng)).json
        close([row["shape"], row["scale"]], [fit.shape, fit.scale], rtol=1e-7)


@pytest.mark.slow
def test_repair_logs(tte):
    line = "growth in.csv --time t --system s --event e --mcf --format json"
    for rng in map(np.random.default_rng, SEEDS):
        # Each of three systems has two windows, and a fourth is watched throughout.
        times = np.vstack([np.sort(rng.uniform(1, 99, (3, 8))).reshape(6, 4), [0, 40, 70, 100]])
        words, systems = np.tile(["start", "fix", "fix", "end"], 7), np.repeat(list("aabbccd"), 4)
        table = pd.DataFrame({"t": times.ravel(), "e": words, "s": systems})
        (row,) = tte(line, table=shuffled(table, rng)).json
        fit = tte_jax.crow_amsaa(times[:, 1:3].ravel(), windows=times[:, ::3])
        close([*row["beta"], row["scale"]], [*fit.beta, fit.scale], rtol=1e-7)
        as_spans = tte_jax.mean_cumulative(table.t, words == "fix", systems, entry=np.repeat(times[:, 0], 4))
        for curve in (as_spans, tte_jax.mean_cumulative(table.t, table.e, table.s)):
            close([row["mean_count"], row["mean_count_lower"]], [curve.mean_count(100), curve.interval(100)[0]])


@pytest.mark.slow
def test_event_times_and_counts(tte):
    for rng in map(np.random.default_rng, SEEDS):
        table = pd.DataFrame({"t": rng.uniform(1, 99, 24), "n": rng.integers(1, 9, 24), "g": np.arange(24) % 2})
        table = table.sort_values("t")
        fits = {
            "--time t --weight n --end 100": tte_jax.crow_amsaa(table.t, weight=table.n, end=100, by=table.g),
            "--ends t --count n": tte_jax.crow_amsaa_grouped(table.n, ends=table.t, by=table.g),
        }
        for flags, fit in fits.items():
            rows = tte(f"growth in.csv {flags} --by g --format json", table=shuffled(table, rng)).json
            close([[*row["beta"], row["scale"]] for row in rows], np.c_[fit.beta, fit.scale], rtol=1e-7)
