"""The one list of every estimator, likelihood and simulator, with the methods of its result, on data of any size.

The contract suite, the accelerator's checks and the benchmarks all read it. A new estimator needs one entry, among
those of its family. With a new sort of data, leave out ``lives`` and give the `Case` a ``draw``.

    yield Call(tte.mine, lives, methods=_plain("rate_interval"), contract=[Case(lambda fit: fit.rate)])

The methods that many results share, such as ``survival``, need no mention: `_shared_methods` finds them.
"""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import methodcaller as method
from types import MappingProxyType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import tte_jax as tte

from . import contract, data as made_up
from .contract import Case, as_covariates, lifetimes, with_covariates


class Size(NamedTuple):
    members: int
    rows: int = 200
    periods: int = 345
    lags: int = 60
    modes: int = 2
    replicates: int = 200
    paths: int = 20_000


class WithKey(NamedTuple):
    """A method whose draws may follow from rounding."""

    name: str
    options: dict

    def __call__(self, result, key=0):
        return getattr(result, self.name)(key=key, **self.options)


class Call(NamedTuple):
    function: Callable
    data: dict | None = None
    """Arguments that have the members on their first axis. By default, those of its first case."""
    options: dict = MappingProxyType({})
    methods: dict = MappingProxyType({})
    """Functions of the result, by name. Those that draw are `WithKey`."""
    contract: Sequence[Case] = ()
    variant: str = ""  # tells two calls of one function apart
    heavy: Sequence[str] = ()  # the methods that `benchmarks.chunks` sizes too
    draws_counts: bool = False

    def __call__(self, data=None, **options):
        return self.function(**(self.data if data is None else data), **self.options | options)

    def everything(self, data=None):
        """The result, and what each method gives, by name."""
        result = self(data)
        return {"": result} | {name: function(result) for name, function in self.methods.items()}

    def by_key(self, part, result):
        """That part of `everything` as a function of its key, or None if it draws no counts."""
        if not part:
            return (lambda key: self(key=key)) if self.draws_counts else None
        return partial(self.methods[part], result) if isinstance(self.methods[part], WithKey) else None


def calls(size):
    found = {}
    for family in (_lifetimes, _regression, _fleets, _growth, _cohorts, _inference, _simulators):
        for call in family(size):
            if call.data is None:
                case = call.contract[0]
                call = call._replace(data=case.arguments(**case.data((size.members, size.rows))))
            call = call._replace(methods=_shared_methods(call) | dict(call.methods))
            found[f"{call.function.__name__}, {call.variant}".removesuffix(", ")] = call
    return found


def result_of(call):
    """The class of its result, or None if it gives arrays."""
    named = inspect.signature(call.function).return_annotation
    if call.function is tte.warranty:
        return tte.WarrantySelection if "model" in call.options else tte.Warranty
    found = getattr(tte, named, None) if isinstance(named, str) else named
    return found if inspect.isclass(found) and issubclass(found, tte.Result) else None


def _shared_methods(call):
    """Those that its result has, unless they need new rows or another call has them."""
    curves = "survival hazard cumulative_hazard standard_error survival_interval cumulative_hazard_interval"
    shared = _at([0.3, 0.8], curves) | _at([0.2, 0.5], "quantile quantile_interval") | _plain("mean_life")
    shared |= _at([0.3, 0.8], "mean_count intensity mtbf mean_count_interval intensity_interval mtbf_interval")
    is_plain = not call.variant and call.data.keys().isdisjoint({"covariates", "stress"})
    return {name: function for name, function in shared.items() if is_plain and hasattr(result_of(call), name)}


def cases():
    return [
        replace(case, estimator=call.function, options=call.options if case.options is None else case.options)
        for call in calls(Size(1)).values()
        for case in call.contract
    ]


def _at(points, names, *more, **options):
    return {name: method(name, points, *more, **options) for name in names.split()}


def _plain(names, **options):
    return {name: method(name, **options) for name in names.split()}


_DECISIONS = (
    _at([0.3, 0.8], "conditional_survival conditional_survival_interval annual_failure_rate", age=0.2)
    | _at(1.0, "replacement_age replacement_saving replacement_saving_interval", 8.0)
    | _at([0.3, 0.8], "cost_rate", 1.0, 8.0)
    | _at([0.3, 0.8], "forecast")
)


def _lifetimes(size):
    time, event = made_up.lifetimes(size.members, size.rows)
    lives, side = {"time": time, "event": event}, np.tile(np.arange(size.rows) % 2, (size.members, 1))
    times, shares = [0.3, 0.8], [0.2, 0.5]
    exact = {
        "interval, exact": method("interval", times, method="exact"),
        "quantile_interval, exact": method("quantile_interval", shares, method="exact"),
    }
    methods = exact | _at(times, "rmst rmst_se")
    yield Call(tte.kaplan_meier, lives, {}, methods, [Case(lambda fit: fit.rmst([6.0, 9.0]))])

    case = Case(lambda fit: fit.estimate[..., 0] + fit.cumulative_hazard(8.0))
    yield Call(tte.nelson_aalen, lives, contract=[case])

    causes = {"time": time, "cause": event * (1 + side)}
    case = Case(lambda fit: fit.incidence(8.0), partial(lifetimes, cause=3))
    yield Call(tte.aalen_johansen, causes, {"causes": 2}, _at(times, "incidence incidence_interval"), [case])

    case = Case(lambda fit: fit.p_value, partial(lifetimes, group=3, strata=2), options={"groups": 3, "gamma": 0.5})
    yield Call(tte.logrank, lives | {"group": side, "strata": np.sort(side)}, {"groups": 2, "gamma": 1.0}, {}, [case])

    case = Case(lambda fit: fit.p_value, partial(lifetimes, cause=3, group=3), options={"groups": 3, "rho": 0.5})
    yield Call(tte.gray_test, causes | {"group": np.sort(side), "strata": side}, {"groups": 2}, {}, [case])

    case = Case(lambda fit: fit.p_value + fit.statistic, partial(lifetimes, group=2))
    yield Call(tte.max_combo, lives | {"group": side}, contract=[case])

    case = Case(lambda fit: fit.p_value + fit.ratio_se, contract.two_arms, options={"tau": 7.5})
    yield Call(
        tte.compare_rmst, lives | {"group": side}, {"tau": 0.8}, _plain("difference_interval ratio_interval"), [case]
    )

    case = Case(lambda fit: fit.log_ratio, partial(lifetimes, state=2))
    yield Call(tte.thaler, lives | {"state": side}, {}, _plain("log_ratio_interval"), [case])

    methods = _plain("break_interval")
    auto = {"change_points": "auto", "penalty": 1.0, "min_events": 4.5}
    both = [Case(lambda fit: fit.rate[..., :2], options={}), Case(lambda fit: fit.loglik, options=auto)]
    yield Call(tte.piecewise_exponential, lives, {"change_points": 1}, methods, both)

    likelihood = {"interval, likelihood": method("interval", times, method="likelihood")}
    methods = likelihood | _plain("scale_interval shape_interval", method="likelihood") | _plain("goodness_of_fit")
    methods |= _DECISIONS | {"spares": lambda fit: fit.forecast(0.3).spares(0.9)}
    case = Case(lambda fit: fit.shape + fit.scale_se, keeps_weight_zero=True)
    yield Call(tte.parametric, lives, {}, methods, [case], heavy=[*likelihood])
    # These cases and the selection's have every other family.
    general = partial(Case, keeps_weight_zero=True, is_quick=False)
    spline, two_shapes = {"family": "spline", "knots": 1}, {"family": "generalized_gamma"}
    others = [
        general(lambda fit: fit.share + fit.scale_se, contract.some_safe),
        general(lambda fit: fit.loglik + fit.shape["gamma1"], contract.some_safe, options=spline),
        general(
            lambda fit: fit.loglik + fit.shape["q"], contract.evenly_spread, options=two_shapes, on_both_kinds=False
        ),
    ]
    yield Call(tte.parametric, None, {"cure": True}, _plain("share_interval"), others, variant="cure")
    families = {"families": ("gamma", "gompertz", "normal", tte.Family("burr", contract.burr, ["shape"]))}
    case = general(lambda fit: sum(fit.aic.values()) / 300, options=families, traces=1, on_both_kinds=False)
    methods = _at(times, "interval") | _plain("goodness_of_fit") | _DECISIONS
    yield Call(tte.select_distribution, lives, {"families": ("exponential", "weibull")}, methods, [case])
    case = Case(
        lambda fit: fit.survival(4.0),
        partial(lifetimes, cause=3),
        contract.as_modes,
        keeps_weight_zero=True,
        is_quick=False,
    )
    methods = _plain("goodness_of_fit") | {"without": lambda fit: fit.without(1).status}
    yield Call(tte.competing_modes, contract.as_modes(**causes), {"modes": 2}, methods, [case])
    yield Call(tte.parametric_loglik, lives, {"scale": 1.0, "shape": 1.5})

    methods = _plain("forecast", key=0) | {"simulate_paths": lambda fit: tte.simulate_paths(fit, key=0, paths=64)}
    methods |= _at(times, "units") | {"survival, exact": method("survival", times, exact=True)}
    yield Call(tte.hybrid, lives, {}, methods, [Case(lambda fit: fit.sigma[..., 1:3] + fit.rate[..., 2:4])])
    pieces = {"model": "logistic", "s0": 0.5, "breaks": np.append(np.arange(4.0, 14), [16, 19, 22, 25, 28])}
    both = [Case(lambda fit: fit.estimate[..., 4:8]), Case(_about_the_system, options=pieces)]
    yield Call(tte.llgmm, lives, {"model": "linear"}, {}, both)
    case = Case(lambda fit: fit.likelihood[..., :2], keeps_weight_zero=True)
    yield Call(tte.compare_lifetimes, lives, contract=[case])


def _about_the_system(fit):
    """Every data set gets the same key, so that it draws in a batch what it draws alone."""
    key = np.broadcast_to(np.array([0, 7], np.uint32), (*fit.batch_shape, 2))
    system = {
        "state": {"S": 0.5, "z": 30},
        "times": [1.0, 3.0, 5.5],
        "model": "fitted",
        "scheme": "exact",
        "clip": True,
    }
    paths = tte.simulate_paths(fit, key=key, paths=8, keep=0, level=None, **system)
    # All may have failed by the end, so the forecast is made to start from a half.
    half = fit._replace(_seen_to_survive=0 * fit.estimate + 0.5)
    ahead = half.forecast(0.01, steps=1, interval="printed", key=key).estimate[..., 0]
    return (
        paths.mean["z"][..., 1:] / 30 + fit.units([4.5, 6.5]) / 30 + (fit.survival(5.5, exact=True) + ahead)[..., None]
    )


def _weibull(params, time, event):
    z = jnp.exp(params["log_shape"]) * (jnp.log(time) - params["log_scale"])
    return event * (params["log_shape"] + z) - jnp.exp(z)


def _regression(size):
    time, event, covariates = made_up.with_covariates(size.members, size.rows, 2)
    lives, sites = {"time": time, "event": event}, np.tile(np.arange(size.rows) % 2, (size.members, 1))
    rows, scored = lives | {"covariates": covariates}, lives | {"score": covariates[..., 0]}
    times, new = [0.3, 0.8], np.array([[0.0, 0.0], [1.0, -0.5]])

    methods = _plain("tests proportional_hazards_test concordance coef_interval hazard_ratio_interval")
    methods |= _plain("term_tests", method="likelihood_ratio")
    methods |= _at(times, "cumulative_hazard survival standard_error survival_interval", new, strata=1)
    methods |= _at([0.2, 0.5], "cumulative_hazard_interval quantile quantile_interval", new, strata=1)
    methods |= _at(times, "baseline_hazard", strata=0) | _at(new, "log_risk") | _at("dfbeta", "residuals")
    case = Case(lambda fit: fit.coef + fit.se, partial(with_covariates, strata=2), as_covariates)
    yield Call(tte.cox, rows | {"strata": sites}, {}, methods, [case])
    yield Call(tte.cox_loglik, scored)

    causes = {"time": time, "cause": event * (1 + (np.arange(size.rows) % 3 == 0)), "covariates": covariates}
    methods = _plain("tests") | _at(times, "incidence standard_error incidence_interval", new)
    case = Case(lambda fit: fit.coef + fit.se, partial(with_covariates, cause=3), as_covariates)
    yield Call(tte.fine_gray, causes, {}, methods, [case])

    case = Case(
        lambda fit: fit.estimate + fit.difference_se,
        with_covariates,
        as_covariates,
        {"at": 7.0, "vary": {"z": [0.3, 0.6]}},
        is_quick=False,
        on_both_kinds=False,
    )
    named = lives | {"covariates": {"x": covariates[..., 0], "arm": sites}}
    methods = _plain("interval difference_interval")
    yield Call(tte.standardised_curves, named, {"at": times, "vary": {"arm": [0, 1]}}, methods, [case])

    methods = _at(times, "survival hazard cumulative_hazard survival_interval cumulative_hazard_interval", new)
    methods |= _at(times, "quantile quantile_interval", new) | _at(new, "mean_life")
    methods |= _plain("tests term_tests coef_interval time_ratio_interval") | _at(
        times, "forecast", new, ages=[0.1, 0.4]
    )
    methods |= {"distribution": lambda fit: fit.distribution(new[1]).scale}
    case = Case(lambda fit: fit.coef + fit.robust_se, with_covariates, as_covariates, {"family": "loglogistic"})
    yield Call(tte.aft, rows, {}, methods, [case])

    celsius = 60 + 20 * np.tile(np.arange(size.rows) % 3, (size.members, 1))
    methods = _at(times, "survival_interval cumulative_hazard_interval quantile_interval", 50.0, method="likelihood")
    methods |= _at(80.0, "acceleration_factor acceleration_factor_interval") | _plain("common_shape_test relation_test")
    options = {"relation": "eyring", "use": 40.0}
    case = Case(
        lambda fit: fit.acceleration_factor(80.0) + fit.sigma,
        partial(lifetimes, x=3),
        contract.as_stress,
        is_quick=False,
        on_both_kinds=False,
    )
    yield Call(tte.accelerated_life, lives | {"stress": celsius}, options, methods, [case])

    case = Case(lambda fit: fit.estimate + fit.se, with_covariates, contract.as_score, {})
    yield Call(tte.concordance, scored, {"method": "uno", "horizon": 1.0}, _plain("interval"), [case])
    case = Case(lambda fit: fit.estimate + fit.se, with_covariates, contract.as_score, {"at": [6.5, 9.5]})
    yield Call(tte.auc, scored, {"at": times}, _plain("interval"), [case])
    survival = np.exp(-np.exp(scored["score"]))
    yield Call(tte.brier_score, lives | {"survival": survival}, {"at": 0.5})
    yield Call(tte.integrated_brier_score, lives | {"survival": survival[..., None] ** times}, {"at": times})
    figures = lambda fit: fit.predicted + fit.observed + fit.se  # noqa: E731
    case = Case(figures, with_covariates, contract.as_prediction, {"at": 7.5, "bins": 2})
    yield Call(
        tte.calibration, lives | {"survival": survival}, {"at": 0.5, "bins": 3}, _plain("observed_interval"), [case]
    )

    own = {"loglik": _weibull, "start": {"log_scale": 0.0, "log_shape": 0.0}}
    case = Case(lambda fit: fit.params + fit.robust_se, with_covariates, contract.as_own_data, {}, traces=1)
    yield Call(tte.maximum_likelihood, {"data": lives}, own, _at(_median, "delta interval"), [case])


def _median(params):
    return jnp.exp(params["log_scale"]) * jnp.log(2.0) ** jnp.exp(-params["log_shape"])


def _fleets(size):
    time, event = made_up.lifetimes(size.members, size.rows)
    times = [0.3, 0.8]

    methods = _at(times, "survival_range")
    case = Case(lambda fit: fit.survival(5.0) + fit.loglik, contract.inspections)
    yield Call(tte.turnbull, made_up.inspected(time, event), {}, methods, [case])

    methods = _at(3, "forecast", shipments=50.0) | _plain("goodness_of_fit")
    case = Case(lambda fit: fit.shape + fit.scale_se, contract.cohorts, contract.as_chart)
    yield Call(tte.warranty, made_up.nevada_charts(size.members, 6), {}, methods, [case])
    case = Case(
        lambda fit: sum(fit.bic[name] for name in ("weibull", "weibull_by_lot")) / 1e4,
        contract.cohorts,
        contract.as_chart,
        is_quick=False,
    )
    methods = _at(3, "forecast", shipments=50.0) | _at(3, "forecast_by_lot")
    yield Call(tte.warranty, made_up.nevada_charts(size.members, 6), {"model": "auto"}, methods, [case], variant="auto")

    system = np.tile(np.arange(size.rows) % 4, (size.members, 1))
    log = {"time": time, "event": event, "system": system, "entry": 0 * time}
    case = Case(lambda fit: fit.interval(6.0)[1] + fit.common_beta.beta, partial(lifetimes, system=4))
    yield Call(tte.mean_cumulative, log, {}, _at(times, "interval"), [case])

    # Each member is a pool of its own, of eight fleets.
    time, event = (x[:, : size.rows // 8 * 8].reshape(size.members, 8, -1) for x in (time, event))
    methods = _at(0.1, "chance_worse") | _plain("goodness_of_fit") | {"total": lambda fit: fit.forecast(0.3).total()}
    yield Call(tte.pooled_parametric, {"time": time, "event": event}, {}, methods)
    methods = _at(times, "interval chance_worse forecast") | _plain("beta_interval")
    yield Call(tte.pooled_crow_amsaa, {"time": time}, {}, methods)


def _growth(size):
    events = {"time": np.sort(100 * np.random.default_rng(0).random((size.members, size.rows)) ** 1.5)}
    counts, phased = ({"counts": made_up.growth_counts(size.members, size.periods, phases)} for phases in (1, 3))

    methods = _at([5.0, 20.0], "cumulative_intensity cumulative_mtbf interval forecast")
    methods |= _at(3.0, "time_to_mtbf") | _plain("beta_interval scale_interval")
    methods |= _at(5.0, "overhaul_age", 1.0) | _at([5.0, 20.0], "cost_rate", 5.0, 1.0)
    methods |= _plain("crow_interval bias_corrected cramer_von_mises trend_test")
    case = Case(lambda fit: fit.beta + fit.beta_se, contract.events, options={"phases": 2, "dispersion": 1})
    yield Call(tte.crow_amsaa, events, {}, methods, [case])
    modes = {"mode": np.tile(np.arange(size.rows) % 12 - 1, (size.members, 1))}
    case = Case(
        lambda fit: fit.projected_mtbf + fit.potential_mtbf, contract.with_modes, partial(dict, effectiveness=0.7), {}
    )
    methods = _plain("demonstrated_interval projected_interval potential_interval")
    yield Call(tte.crow_extended, events | modes, {"effectiveness": 0.7}, methods, [case])
    yield Call(tte.crow_amsaa_loglik, events, {"beta": 0.7, "scale": 2.0})

    case = Case(lambda fit: fit.beta + fit.beta_se, contract.counts, options={"phases": 2})
    yield Call(tte.crow_amsaa_grouped, counts, {}, _plain("chi_square"), [case])
    methods = _plain("beta_interval break_interval")
    yield Call(tte.crow_amsaa_grouped, phased, {"phases": 3}, methods, variant="three phases", heavy=["beta_interval"])
    yield Call(tte.crow_amsaa_grouped_loglik, counts, {"beta": 1.1, "scale": 20.0})


def _delays(size):
    """(modes, lags) Each mode takes a larger share than the last, and later."""
    lags, modes = np.arange(size.lags) + 0.5, np.arange(1, size.modes + 1)[:, None]
    pmf = lags**2 * np.exp(-lags * (8 + 4 / modes) / size.lags)
    return 0.3 * modes / modes.sum() * pmf / pmf.sum(axis=1, keepdims=True)


def _cohorts(size):
    random, pmf = np.random.default_rng(0), _delays(size)
    inflow = np.round(200 + 2000 * random.random((size.members, size.periods)) ** 2)
    lagged = np.lib.stride_tricks.sliding_window_view(np.pad(inflow, ((0, 0), (size.lags - 1, 0))), size.lags, axis=1)
    outflow = {f"mode {k}": 1.0 * random.poisson(lagged @ delay[::-1]) for k, delay in enumerate(pmf)}
    flows, lags = {"inflow": inflow, "outflow": outflow}, {"max_lag": size.lags - 1}
    two_modes = {"inflow": inflow, "outflow": dict(list(outflow.items())[:2])}
    one_mode = {"inflow": inflow, "outflow": outflow["mode 0"]}
    forecast = {"forecast": WithKey("forecast", {"periods": 4, "inflow": 500.0, "replicates": size.replicates})}

    methods = _plain("conditional_survival overall_survival actuarial_rates mean_delay")
    methods |= _plain("share_interval drift_p_value chain reproduction") | _at(0.5, "delay_quantile")
    methods |= {"bootstrap": WithKey("bootstrap", {"replicates": size.replicates})} | _at(size.periods // 2, "rolling")
    case = Case(lambda fit: fit.pmf[..., 0, :], contract.flows, options={"max_lag": 4})
    heavy = ["share_interval", "bootstrap", "rolling", "forecast"]
    yield Call(tte.deconvolve, flows, lags, methods | forecast, [case], heavy=heavy)
    yield Call(tte.deconvolve, one_mode, lags | {"smooth": True, "weekday": True}, variant="smooth, weekday")
    yield Call(tte.deconvolve_loglik, flows, {"pmf": pmf})

    methods = _plain("interval share_interval latest_interval mean_delay mean_delay_interval pmf_interval") | forecast
    projected = {"periods": 14, "inflow": "projected", "sum_over": 7, "replicates": size.replicates}
    methods |= _plain("overall_interval crude_interval") | {"forecast, projected": WithKey("forecast", projected)}
    methods |= _plain("conditional_survival") | _at(-5, "overall_survival actuarial_rates chain")
    figures = lambda fit: fit.share[..., 0, 8:11] + fit.mean_delay() + fit.chain(9).rates[..., 0, :3]  # noqa: E731
    case = Case(figures, contract.flows, options={"max_lag": 4})
    yield Call(tte.drifting_share, two_modes, lags | {"pool": True}, methods, [case], "pooled", heavy=["forecast"])

    is_due = np.add.outer(np.arange(size.periods), np.arange(size.lags)) < size.periods
    reports = np.where(is_due, random.poisson(inflow[..., None] * pmf[0]), np.nan)
    figures = lambda fit: fit.mean[..., 21:24] + fit.error[..., None]  # noqa: E731
    case = Case(figures, contract.late_counts, contract.as_reports, differentiated=("counts",))
    yield Call(tte.nowcast, {"reports": reports}, {}, _plain("interval unreported_interval mean_delay"), [case])

    figures = lambda fit: (fit.mean + fit.growth_rate + fit.dispersion / 100)[..., 21:24]  # noqa: E731
    case = Case(figures, contract.scattered_counts, contract.as_cases)
    cases = {"inflow": inflow, "generation": np.tile(contract.GENERATION, (size.members, 1))}
    yield Call(tte.reproduction_number, cases, {}, _plain("interval growth_interval"), [case])

    methods = (
        _plain("matrix mean_lifetime")
        | _at(3, "survival mission_reliability")
        | _at(4, "availability", repair_time=2.0)
    )
    methods |= _at(4, "forecast", inflow=50.0) | {"spares": lambda chain: chain.forecast(4, inflow=50.0).spares()}
    methods |= _at(0.3, "r0") | _at(4, "sir", contact_rate=0.5, population=1000.0)
    yield Call(tte.markov_chain, {"rates": 0.3 * random.random((size.members, size.lags))}, {}, methods)


@tte.estimator(sort_by="time")
def own_rate(time, event, entry, weight):
    failures, exposure = jnp.cumsum(weight * event), jnp.cumsum(weight * (time - entry))
    return {"rate": failures[-1] / exposure[-1], "failures": failures}


def _life(key, scale):
    return scale * jax.random.exponential(key, dtype=scale.dtype)


def _inference(size):
    columns = lifetimes(np.random.default_rng(0), (size.members, size.rows))
    lives, statistic = {name: columns[name] for name in ("time", "event", "entry")}, {"statistic": contract.log_rate}
    traced = {"options": {}, "traces": 1, "pads": False}

    case = Case(lambda fit: fit.estimate + fit.se, lifetimes, contract.as_statistic, **traced)
    yield Call(tte.influence, {"data": lives}, statistic | {"bias": True}, _plain("interval"), [case])

    draws = {"key": 0, "replicates": size.replicates}
    case = Case(lambda fit: fit.estimate, lifetimes, contract.as_statistic, differentiated=("time",), **traced)
    methods = _plain("interval", method="bca")
    yield Call(tte.bootstrap, {"data": lives}, statistic | draws, methods, [replace(case, options=draws)])

    plans = {"statistic": jnp.log, "generator": _life, "key": 0, "replicates": 300, "batch": size.members}
    yield Call(tte.expectation, {"settings": {"scale": np.linspace(1, 2, size.members)}}, plans | {"gradient": True})
    # It is traced with a row more too, to tell which outputs go by row.
    yield Call(own_rate, columns, contract=[Case(lambda fit: fit.rate, **traced | {"traces": 2})])


def _simulators(size):
    rates, draws = np.linspace(0.5, 2, size.members), {"key": 0, "batch": size.members}
    pmf = {f"mode {k}": delay for k, delay in enumerate(_delays(size))}
    inflow = {"inflow": np.round(100 * rates[:, None] + np.arange(size.periods))}
    paths = {"key": 0, "sigma": 0.3, "times": np.linspace(0, 1, size.rows // 2 + 1), "paths": size.paths}
    counts = draws | {"ends": size.periods, "beta": 1.2, "dispersion": 2.0}
    yield Call(tte.simulate_lifetimes, {"shape": rates}, draws | {"n": size.rows, "censoring_rate": 0.3})
    trial = {"n": size.rows, "breaks": [0.5], "accrual": 1.0, "dropout_rate": 0.1, "events": [size.rows // 2]}
    yield Call(tte.simulate_trial, {"hazards": rates[:, None, None] * [[1, 1], [1, 0.6]]}, draws | trial)
    yield Call(tte.simulate_growth_times, {"scale": rates}, draws | {"n": size.rows, "beta": 0.7})
    yield Call(tte.simulate_growth_counts, {"scale": rates}, counts, draws_counts=True)
    yield Call(tte.simulate_cohorts, inflow, {"key": 0, "pmf": pmf, "dispersion": 2.0}, draws_counts=True)
    yield Call(tte.simulate_paths, {"rate": rates}, paths | {"threshold": 0.7}, _plain("passage_time"))
    system = {"state": {"S": 1, "z": 100}, "noise": "separate", "jumps": [(1.0, _restocked)], "level": None}
    yield Call(tte.simulate_paths, {"rate": rates}, paths | system, variant="two states")


def _restocked(t, x):
    return {"z": x["z"] + 50 * x["S"]}
