"""Each choice of ``tte survival --method``, with all that the command needs to know of it."""

from typing import NamedTuple

from ...survival.families import FAMILIES, Record

DESIGN = ("cluster", "sampling_weights")
REGRESSION = ("covariate", "formula", "reference", "strata", "offset", "robust", "for_")
FORECAST = ("horizon", "service_level", "retired")
DECISIONS = ("planned_cost", "failure_cost", "age", "year")
_RECURSION = ("model", "s0", "t0", "transform", "breaks", "flow", "at", "quantile", "forecast", "horizon", "interval")
_SEARCH = ("change_points", "max_change_points", "min_events", "penalty")


class Method(NamedTuple):
    estimator: str
    """Its name in ``tte_jax``."""
    title: str
    """Of the report."""
    flags: tuple[str, ...]
    """The fields of ``MethodFlags`` that it takes. Those that are arguments of the estimator are passed to it."""
    required: str | None = None
    """One of those that must be given."""
    bounds: tuple[str, ...] = ()
    """The choices of --bounds. The default comes first, and the one for few failures last."""
    bounded: str | None = "survival"
    """The curve whose bounds --at gives."""
    family: Record | None = None
    is_drawn_with_data: bool = False
    """Whether the report adds the Kaplan-Meier curve to its figure of survival."""
    can_overlay: bool = True
    """Whether the figures of several groups can share their axes."""


def _of_family(family: Record) -> Method:
    flags = ("at", "quantile", "bounds", "side", "upper", "cause", *DESIGN, *FORECAST, *DECISIONS)
    flags += ("cure", *REGRESSION) if family.knots is None else ("knots",)
    flags += ("shape",) * (len(family.shapes) < 2) + ("pool", "stress") * (family.standard is not None)
    flags += ("target_mtbf",) * family.has_constant_hazard
    bounds = ("wald",) if family.standard is None else ("wald", "likelihood")
    return Method("parametric", f"{family.heading} fit", flags, bounds=bounds, family=family)


METHODS = {
    "km": Method(
        "kaplan_meier",
        "Kaplan-Meier survival",
        ("at", "quantile", "rmst", "bounds", *DESIGN),
        bounds=("log-log", "log", "plain", "exact"),
    ),
    "turnbull": Method("turnbull", "Turnbull survival", ("upper", "at", "quantile"), required="upper", bounded=None),
    "nelson-aalen": Method(
        "nelson_aalen", "Nelson-Aalen cumulative hazard", ("ties", "at", *DESIGN), bounded="cumulative_hazard"
    ),
    "aalen-johansen": Method(
        "aalen_johansen",
        "Aalen-Johansen cumulative incidence",
        ("cause", "variance", "at", *DESIGN),
        required="cause",
        bounded="incidence",
    ),
    "piecewise": Method(
        "piecewise_exponential",
        "Piecewise exponential fit",
        ("breaks", *_SEARCH, "malla_mukerjee", "at", "quantile", *FORECAST),
        is_drawn_with_data=True,
    ),
    "hybrid": Method("hybrid", "Hybrid recursion", (*_RECURSION, "discrete"), bounded=None, is_drawn_with_data=True),
    "llgmm": Method(
        "llgmm", "LLGMM recursion", (*_RECURSION, "select", "max_lag", "epsilon"), bounded=None, is_drawn_with_data=True
    ),
    **{name: _of_family(family) for name, family in FAMILIES.items()},
    "select": Method(
        "select_distribution",
        "Best family",
        ("at", "quantile", "side", "upper", "family", "cure", *FORECAST, *DECISIONS),
    ),
    "cox": Method("cox", "Cox regression", ("at", "side", "ties", "ridge", *REGRESSION, *DESIGN), required="covariate"),
    "compare": Method(
        "compare_lifetimes", "Lifetime methods compared", ("model", "family", "s0", "t0"), can_overlay=False
    ),
    "logrank": Method(
        "logrank", "Log-rank test", ("group", "rho", "gamma", "strata", *DESIGN), required="group", can_overlay=False
    ),
    "thaler": Method("thaler", "Thaler's hazard ratio", ("state",), required="state"),
}
