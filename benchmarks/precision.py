"""What float32 costs each estimator: `python -m benchmarks.precision`."""

import warnings

import numpy as np

import tte_jax as tte

from . import data
from .estimators import Size, calls, cases
from .measure import print_header, print_row


def figures():
    """An estimator with no figure here has that of its contract."""
    made_up = calls(Size(500, periods=200))
    lives, causes, counts = (made_up[name].data for name in ("parametric", "aalen_johansen", "crow_amsaa_grouped"))
    group, phased = np.arange(200) % 2, data.growth_counts(100, 345, phases=3)
    inflow, outflow, source = data.countries_in_2020()
    flows = {"inflow": inflow, "outflow": outflow}
    events = tte.simulate_growth_times(0, 200, beta=0.7, batch=500)
    rows = dict(zip(("time", "event", "covariates"), data.with_covariates(500, 200, 5), strict=True))
    grid = {"key": 0, "rate": np.linspace(0.5, 2, 8), "sigma": 0.3, "times": np.linspace(0, 1, 101), "paths": 20_000}
    chosen = [
        (tte.kaplan_meier, lives, "S(1)", lambda fit: fit.survival(1.0)),
        (tte.nelson_aalen, lives, "H(1)", lambda fit: fit.cumulative_hazard(1.0)),
        (tte.aalen_johansen, causes, "incidence at 1", lambda fit: fit.incidence(1.0)),
        (tte.logrank, lives | {"group": group}, "p-value", lambda fit: fit.p_value),
        (tte.thaler, lives | {"state": group}, "hazard ratio", lambda fit: np.exp(fit.log_ratio)),
        (tte.piecewise_exponential, lives, "S(1)", lambda fit: fit.survival(1.0)),
        (tte.piecewise_exponential, lives | {"change_points": 2}, "two change points", lambda fit: fit.breaks),
        (tte.parametric, lives, "Weibull shape", lambda fit: fit.shape),
        (tte.cox, rows, "hazard ratios", lambda fit: fit.hazard_ratio),
        (tte.aft, rows, "time ratios", lambda fit: fit.time_ratio),
        (tte.hybrid, lives, "S(1)", lambda fit: fit.survival(1.0)),
        (tte.hybrid, lives, "sigma", lambda fit: fit.sigma[:, :50]),
        (tte.llgmm, lives | {"model": "linear"}, "S(1), linear", lambda fit: fit.survival(1.0)),
        (tte.llgmm, lives, "rate, log-logistic", lambda fit: fit.rate[:, :50]),
        (tte.simulate_paths, grid, "mean", lambda run: run.mean),
        (tte.crow_amsaa, events, "beta", lambda fit: fit.beta),
        (tte.crow_amsaa_grouped, counts, "beta", lambda fit: fit.beta),
        (tte.crow_amsaa_grouped, {"counts": phased, "phases": 3}, "betas of three phases", lambda fit: fit.beta),
        (tte.deconvolve, flows, f"share, {source} countries", lambda fit: fit.share),
        (tte.deconvolve, flows, "mean delay + 1", lambda fit: fit.mean_delay() + 1),
        (tte.drifting_share, flows, "last cohort's share", lambda fit: fit.share[..., -1]),
    ]
    return chosen + [
        (case.estimator, case.arguments(**case.data((500, 200))) | case.options, "its contract's", case.figures)
        for case in cases()
        if case.estimator not in [row[0] for row in chosen]
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", tte.FitWarning)
    print_header("Estimator", "Figure", "Median", "99th percentile", "Statuses changed")
    for estimator, arguments, name, figure in figures():
        double, single = estimator(**arguments), estimator(**arguments, dtype="float32")
        error = np.nanquantile(np.abs(figure(single) / figure(double) - 1), [0.5, 0.99])
        changed = f"{np.sum(double.status != single.status)} of {double.status.size}"
        print_row(f"`{estimator.__name__}`", name, *(f"{x:.0e}" if x else "0" for x in error), changed)
