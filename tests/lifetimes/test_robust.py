"""Sampling weights and clusters: R's robust errors, and what cannot be had with them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import tte_jax as tte
from tests.support import central_difference, close, exported_for_cuda, reference
from tests.tiers import slow, slow_unless

pytestmark = pytest.mark.filterwarnings("error:weight has", "error:cluster has", "ignore:Time .* is past the follow-up")

T, E, X = np.arange(1.0, 7), np.array([1, 1, 1, 1, 0, 1]), np.array([1, 1, 0, 1, 0, 0])


def designs(*names, quick):
    both = [(name, design) for name in names for design in ("sampling", "cluster")]
    return pytest.mark.parametrize(("name", "design"), [slow_unless(case == quick, *case) for case in both])


def from_r(table, name, design):
    """The data, the arguments of their design, and R's figures."""
    data, expected = reference(f"r-robust/{name}_data.csv"), reference(f"r-robust/{table}.csv")
    options = {key: data[key] for key in ("entry", "weight", design) if key in data} | {"weighting": "sampling"}
    return data, options, expected[(expected.data == name) & (expected.design == design)]


@designs("heart", "lung", "rats", quick=("heart", "cluster"))
def test_curves_match_survfit(name, design, either_compiler):
    data, options, r = from_r("curves", name, design)
    curve = tte.kaplan_meier(data.time, data.event, **options)
    assert curve.robust
    assert curve.n_clusters == (data.cluster.nunique() if design == "cluster" else None)
    close([curve.survival(r.time), curve.standard_error(r.time), curve.rmst_se(r.time)], [r.surv, r.se, r.rmst_se])
    close(curve.interval(r.time), [r.lower, r.upper])
    close(curve.to_frame().set_index("time").se[r.time - 0.5], r.se)
    close(tte.nelson_aalen(data.time, data.event, **options).standard_error(r.time), r.na_se)
    close(tte.aalen_johansen(data.time, data.cause, **options).standard_error(r.time), [r.cif1_se, r.cif2_se])


@designs("heart", "lung", "rats", quick=None)
@pytest.mark.parametrize("ties", ["units", "rows"])
def test_tied_hazards_match_survfit(name, design, ties):
    data, options, r = from_r("curves", name, design)
    fit = tte.nelson_aalen(data.time, data.event, ties=ties, **options)
    close([fit.cumulative_hazard(r.time), fit.standard_error(r.time)], [r.fh, r.fh_se])


@designs("heart", "lung", "rats", quick=("heart", "cluster"))
@pytest.mark.parametrize("stratified", [True, slow(False)])
def test_logrank_is_the_robust_score_test_of_coxph(name, design, stratified):
    data, options, r = from_r("score_tests", name, design)
    test = tte.logrank(data.time, data.event, data.group, strata=data.strata if stratified else None, **options)
    close(test.statistic, r.chisq[r.strata == stratified].item())
    assert test.df == data.group.nunique() - 1


@designs("lung", "rats", quick=("lung", "sampling"))
@pytest.mark.parametrize("family", ["weibull", *map(slow, ["exponential", "lognormal", "loglogistic"])])
@pytest.mark.parametrize("inspected", [False, slow(True)])
def test_parametric_matches_survreg(name, design, family, inspected, either_compiler):
    data, options, r = from_r("survreg", name, design)
    r = r[(r.dist == family) & (r.inspected == inspected)].iloc[0]
    time, outcome = data.time, {"event": data.event}
    if inspected:
        time = np.where(data.event, 7 * np.ceil(data.time / 7) - 7, data.time)
        outcome = {"upper": np.where(data.event, time + 7, np.inf)}
    fit = tte.parametric(time, family=family, **outcome, **options)
    close([fit.mu, fit.sigma], [r.mu, r.sigma], rtol=1e-6)
    close(fit.covariance, [[r.var_mu, r["cov"]], [r["cov"], r.var_log_sigma]], rtol=1e-4)
    close([fit.scale_se / fit.scale, fit.shape_se / fit.shape], np.sqrt([r.var_mu, r.var_log_sigma]), rtol=1e-5)
    close(np.log(fit.scale_interval()), r.mu + np.array([-1, 1]) * 1.959964 * np.sqrt(r.var_mu), rtol=1e-6)


def jackknife(figure, weight, cluster):
    """The covariance, from refits in which each cluster's weights are moved a little."""
    moves = np.array([central_difference(figure, weight, weight * (cluster == one), 1e-4) for one in set(cluster)])
    return moves.T @ moves


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "first_time"), [({}, 3), ({"shape": 1.7}, 3), ({"shape": 1.0}, 0), ({"family": "exponential"}, 0)]
)
def test_parametric_fits_that_r_lacks_equal_the_jackknife(options, first_time):
    """With late entry, a known shape, and a failure at time 0."""
    data = reference("r-robust/heart_data.csv")[:40]
    data.loc[0, "time"] = first_time

    def fit(weight):
        design = {"weight": weight, "weighting": "sampling", "cluster": data.cluster}
        return tte.parametric(data.time, data.event, entry=data.entry, **design, **options)

    expected = jackknife(lambda w: np.array([fit(w).mu, np.log(fit(w).sigma)]), data.weight, data.cluster)
    close(fit(data.weight).covariance, expected, rtol=1e-5, atol=1e-12)


@pytest.mark.slow
def test_a_weighted_logrank_sums_each_row_s_score():
    data = reference("r-robust/heart_data.csv")
    time, entry, failed, weight, group = (
        data[key].to_numpy(float) for key in ("time", "entry", "event", "weight", "group")
    )
    scores, survival = np.zeros(len(data)), 1.0
    for t in np.unique(time[failed > 0]):
        at_risk, fails = weight * ((entry < t) & (t <= time)), weight * failed * (time == t)
        hazard, share = fails.sum() / at_risk.sum(), at_risk @ group / at_risk.sum()
        scores += survival * (1 - survival) ** 0.5 * (group - share) * (fails - at_risk * hazard)
        survival *= 1 - hazard
    design = {"entry": entry, "weight": weight, "weighting": "sampling", "cluster": data.cluster}
    test = tte.logrank(time, failed, group, rho=1, gamma=0.5, **design)
    close(test.statistic, scores.sum() ** 2 / np.sum(np.bincount(data.cluster, scores) ** 2))


def test_equal_sampling_weights_give_the_error_of_the_rows_that_were_seen():
    fit = tte.kaplan_meier(T, E, weight=[2.5] * 6, weighting="sampling")
    close(fit.standard_error(2), np.sqrt(2 / 3 * 1 / 3 / 6))
    close(fit.rmst_se([0.5, 3, 6]), tte.kaplan_meier(T, E).rmst_se([0.5, 3, 6]), atol=1e-15)


def test_bounds_that_count_units_are_refused_and_not_advised():
    design = {"weight": [40.0] * 6, "weighting": "sampling"}
    curve, fit = tte.kaplan_meier(T, E, **design), tte.parametric(T, E, **design)
    for refused in (
        lambda: curve.interval(2, method="exact"),
        lambda: curve.quantile_interval(0.5, method="exact"),
        lambda: fit.interval(2, method="likelihood"),
        lambda: fit.quantile_interval(0.1, method="likelihood"),
        lambda: fit.scale_interval(method="likelihood"),
        lambda: fit.shape_interval(method="likelihood"),
        lambda: tte.aalen_johansen(T, E, variance="aalen", **design),
    ):
        with pytest.raises(ValueError, match="counts independent units, so it cannot allow for sampling weights"):
            refused()
    # Five failures were seen, though they stand for 200.
    assert curve.notes == ["With under 30 failures the robust bounds tend to be too narrow."]
    assert fit.notes == ["With under 50 failures the robust bounds tend to be too narrow."]


@pytest.mark.slow
def test_figures_draw_the_robust_bounds():
    design = {"weight": [0.1] * 6, "weighting": "sampling"}
    for fit in (tte.kaplan_meier(T, E, **design), tte.parametric(T, E, **design)):
        line = fit._chart("survival", 0.9).series[0]
        close(line.band, fit.interval(line.x, level=0.9), equal_nan=True)


@pytest.mark.slow
def test_sampled_units_that_never_failed_give_no_bound():
    fit = tte.parametric(T, 0 * E, shape=2, weight=[1000] * 6, weighting="sampling")
    assert np.isnan(fit.quantile_interval(0.1)).all()
    assert "no sampling weights" in fit.notes[0]


def exponential(log_rate, time, event):
    return event * log_rate - jnp.exp(log_rate) * time


ERRORS = {
    "kaplan_meier": lambda t, e, x, **more: tte.kaplan_meier(t, e, **more).standard_error(3),
    "rmst": lambda t, e, x, **more: tte.kaplan_meier(t, e, **more).rmst_se(3),
    "nelson_aalen": lambda t, e, x, **more: tte.nelson_aalen(t, e, **more).interval(3)[0],
    "aalen_johansen": lambda t, e, x, **more: tte.aalen_johansen(t, e, causes=1, **more).interval(3)[0][..., 0],
    "logrank": lambda t, e, x, **more: tte.logrank(t, e, x, groups=2, **more).p_value,
    "parametric": lambda t, e, x, **more: tte.parametric(t, e, **more).quantile_interval(0.1)[0],
    "cox": lambda t, e, x, **more: tte.cox(t, e, {"x": x}, **more).p_value[..., 0],
    "cox's tests": lambda t, e, x, **more: tte.cox(t, e, {"x": x}, **more).tests()["robust_score"].p_value,
    "cox's curve": lambda t, e, x, **more: tte.cox(t, e, {"x": x}, **more).standard_error(2, 1),
    "aft's curve": lambda t, e, x, **more: tte.aft(t, e, {"x": x}, **more).interval(2, 1)[0],
    "aft": lambda t, e, x, **more: tte.aft(t, e, {"x": x}, **more).p_value[..., 0],
    "concordance": lambda t, e, x, **more: tte.concordance(t, e, x, **more).se,
    "own model": lambda t, e, x, **more: (
        tte.maximum_likelihood(exponential, 0.0, {"time": t, "event": e}, **more).robust_se
    ),
}


@pytest.mark.parametrize("name", [slow_unless(name in ("kaplan_meier", "rmst"), name) for name in ERRORS])
def test_one_cluster_gives_no_error(name):
    """In group b a second label has only a row of weight 0."""
    design = {"cluster": list("ppqqrr" + "pppppq"), "weight": [1] * 11 + [0], "by": list("aaaaaabbbbbb")}
    with pytest.warns(UserWarning, match="cluster has only one label in 1 of 2 data sets, such as 'b'"):
        several, one = ERRORS[name](*(np.tile(x, 2) for x in (T, E, X)), **design)
    assert several > 0
    assert np.isnan(one)


@pytest.mark.slow
def test_few_clusters_get_a_note():
    for fit in (
        tte.nelson_aalen(T, E, cluster=X),
        tte.logrank(T, E, X, cluster=T % 2),
        tte.parametric(T, E, cluster=X),
    ):
        assert "With only 2 clusters the robust errors tend to be too small." in fit.notes


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("cluster", lambda: tte.kaplan_meier(T, E, cluster="site")),
        ("cluster", lambda: tte.concordance(T, E, X, cluster="site")),
        ("group", lambda: tte.logrank(T, E, "site")),
        ("strata", lambda: tte.logrank(T, E, X, strata="site")),
        ("strata", lambda: tte.cox(T, E, X, strata="site")),
    ],
)
def test_a_name_is_not_taken_for_a_column(name, call):
    with pytest.raises(ValueError, match=f"{name}.*'site'"):
        call()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rmst", "nelson_aalen", "aalen_johansen", "logrank", "parametric"])
def test_robust_errors_in_a_caller_s_program(name, x64):
    random = np.random.default_rng(0)
    time, weight = 1 + 9 * random.weibull(1.5, (2, 24)), random.uniform(0.5, 2, (2, 24))
    event, x, cluster = (random.integers(0, top, (2, 24)) for top in (2, 2, 8))
    event[:, :4], time[:, :4] = 1, [1.2, 1.7, 2.2, 2.7]
    entry = np.where(np.arange(24) % 3 == 2, 0.9 * time, 0)

    def error(weight, cluster, rows=slice(None), **more):
        design = {"entry": entry[rows], "weight": weight, "weighting": "sampling", "cluster": cluster}
        return ERRORS[name](time[rows], event[rows], x[rows], **design, **more)

    expected = [error(weight[k], cluster[k], k) for k in range(2)]
    close(error(weight, cluster), expected)
    close(jax.jit(error)(weight, cluster), expected)
    close(error(weight, cluster, dtype="float32"), expected, rtol=1e-3)
    assert exported_for_cuda(error, weight, cluster)
    direction = random.normal(size=weight.shape)
    slope = np.sum(jax.jit(jax.grad(lambda w: error(w, None).sum()))(weight) * direction)
    close(slope, central_difference(lambda w: error(w, None).sum(), weight, direction, 1e-5), rtol=1e-5)


@pytest.mark.slow
def test_a_long_curve_keeps_its_digits():
    """Without censoring the robust variance is S (1 - S) / n. Each unit's time is cut into two rows."""
    time = np.random.default_rng(0).weibull(1.5, 100_000)
    rows = {"time": np.append(time / 2, time), "event": np.repeat([0, 1], len(time))}
    design = {"entry": np.append(0 * time, time / 2), "cluster": np.tile(np.arange(len(time)), 2)}
    t = np.sort(time)[[0, 10, 50_000, -10, -2]]
    survival = np.mean(time[:, None] > t, axis=0)
    fit = tte.kaplan_meier(**rows, **design)
    close(fit.standard_error(t), np.sqrt(survival * (1 - survival) / len(time)), rtol=1e-8)
    close(fit.rmst_se(t[2:]), np.minimum(time[:, None], t[2:]).std(axis=0) / np.sqrt(len(time)), rtol=1e-8)


@pytest.mark.slow
def test_robust_bounds_hold_their_level_where_counted_ones_do_not(optimised):
    """Each of 100 sites has four units with a shared frailty, and counts five times over if it is in the even half."""
    random, site = np.random.default_rng(0), np.arange(400) // 4
    frailty = random.gamma(1, size=(2000, 100))[:, site]
    life = random.exponential(size=frailty.shape) / frailty  # so S(t) is 1 / (1 + t), which is log-logistic
    time, event, weight = np.minimum(life, 3), life < 3, np.where(site % 2, 1, 5)

    def coverage(**design):
        curve = tte.kaplan_meier(time, event, weight=weight, **design)
        fit = tte.parametric(time, event, family="loglogistic", weight=weight, **design)
        test = tte.logrank(time, event, site < 50, weight=weight, **design)
        held = [(lower < 0.5) & (upper > 0.5) for lower, upper in (curve.interval(1), fit.interval(1))]
        return np.mean([*held, abs(curve.rmst(2) - np.log(3)) < 1.96 * curve.rmst_se(2), test.p_value > 0.05], axis=1)

    close(coverage(weighting="sampling", cluster=site), [0.945] * 4, atol=0.02)
    assert coverage().max() < 0.6
