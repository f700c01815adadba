"""Every result answers the same questions, or this table says why it cannot."""

import inspect

import pytest

import tte_jax as tte

CURVE = ("survival", "hazard", "cumulative_hazard", "quantile", "mean_life")
BOUNDS = ("survival_interval", "cumulative_hazard_interval", "quantile_interval")


def lacks(names, reason):
    return dict.fromkeys(names, reason)


JUMPS = lacks(["hazard"], "the curve moves in jumps, so it has no rate")
NEVER_ZERO = lacks(["mean_life"], "exp(-H) never reaches 0, so the area under it is unknown")
NO_ERRORS = lacks(BOUNDS, "the estimate has no standard errors")
REPAIRS = lacks(CURVE + BOUNDS, "a system is repaired and goes on, so it has a mean count and no lifetime")
BY_MODE = lacks(CURVE + BOUNDS, "it has lags by mode and a share that never leaves, which its own methods tell apart")
A_FORECAST = lacks(CURVE + BOUNDS, "it is a finished forecast or simulation, whose figures and bounds are its fields")
A_TABLE = lacks(CURVE + BOUNDS, "it is a table of figures from other fits")
NO_LIFETIME = lacks(CURVE + BOUNDS, "it is a test, a score or a set of parameters, and describes no one lifetime")
USERS_OWN = lacks(CURVE + BOUNDS, "its figures are whatever the user's function gave")

GAPS = {
    "Parametric": {},
    "PooledParametric": {},
    "Warranty": {},
    "WarrantySelection": {},
    "Selection": {},
    "CompetingModes": {},
    "AcceleratedFailureTime": {},
    "AcceleratedLife": {},
    "PiecewiseExponential": {},
    "KaplanMeier": JUMPS,
    "AalenJohansen": JUMPS,
    "NelsonAalen": JUMPS | NEVER_ZERO,
    "Cox": JUMPS | NEVER_ZERO,
    "FineGray": lacks(CURVE + BOUNDS, "it describes one cause's incidence, and 1 less that is nobody's survival"),
    "StandardisedCurves": lacks(CURVE + BOUNDS, "its curves are at the times that were asked for, and are its fields"),
    "Turnbull": lacks(["hazard", "mean_life"], "where in an interval its mass lies is unknown") | NO_ERRORS,
    "Hybrid": NO_ERRORS,
    "LLGMM": NO_ERRORS,
    "MarkovChain": JUMPS | lacks(BOUNDS, "its rates are taken as known"),
    **dict.fromkeys(["CrowAMSAA", "PooledCrowAMSAA", "MeanCumulative", "CrowExtended"], REPAIRS),
    **dict.fromkeys(["Deconvolution", "DriftingShare"], BY_MODE),
    **dict.fromkeys(["CountForecast", "ReturnsForecast", "LotForecast", "SurvivalForecast", "Nowcast"], A_FORECAST),
    "OutflowForecast": {name: reason for name, reason in A_FORECAST.items() if name != "quantile"},  # of its counts
    **dict.fromkeys(["Paths", "Epidemic", "FailureForecast"], A_FORECAST),
    **dict.fromkeys(["CohortBands", "LifetimeComparison", "Population", "Reproduction", "RollingShare"], A_TABLE),
    **dict.fromkeys(["LogRank", "Thaler", "ProportionalHazardsTest", "Concordance", "MaximumLikelihood"], NO_LIFETIME),
    **dict.fromkeys(
        ["MaxCombo", "RMSTComparison", "ReproductionNumber", "GrayTest", "AUC", "Calibration"], NO_LIFETIME
    ),
    **dict.fromkeys(["Influence", "Bootstrap", "Expectation", "KernelFit"], USERS_OWN),
}
# What the older `interval` bounds, by the name that says so. Those that keep the name bound the result's own estimate.
INTERVAL_IS = {
    "NelsonAalen": "cumulative_hazard_interval",
    "AalenJohansen": "incidence_interval",
    **dict.fromkeys(["CrowAMSAA", "PooledCrowAMSAA", "MeanCumulative"], "mean_count_interval"),
    "DriftingShare": "share_interval",
    **dict.fromkeys(["Concordance", "MaximumLikelihood", "Influence", "Bootstrap"], "interval"),
    **dict.fromkeys(["Nowcast", "ReproductionNumber", "AUC", "StandardisedCurves"], "interval"),
}
RESULTS = {
    name: item
    for name in tte.__all__
    if inspect.isclass(item := getattr(tte, name)) and issubclass(item, tte.Result) and item is not tte.Result
}


def methods_of(result):
    return {name: item for name, item in inspect.getmembers(result, inspect.isfunction) if not name.startswith("_")}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_lacks_only_what_the_table_explains(name):
    assert name in GAPS, f"Give {name} a row in GAPS, with the reason for each method that it lacks."
    assert set(CURVE + BOUNDS) - set(methods_of(RESULTS[name])) == set(GAPS[name])


@pytest.mark.parametrize("name", RESULTS)
def test_every_interval_and_table_takes_the_same_options(name):
    methods = methods_of(RESULTS[name])
    for key, method in methods.items():
        options = {key: option.default for key, option in inspect.signature(method).parameters.items()}
        if key.endswith("interval"):
            assert (options.get("level"), options.get("side")) == (0.95, "both"), key
        if key == "to_frame":
            assert options.get("level") == 0.95
    if "interval" in methods:
        assert INTERVAL_IS.get(name, "survival_interval") in methods
