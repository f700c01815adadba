"""What every estimator in benchmarks/estimators.py promises, with a CPU's choices and with an accelerator's."""

import contextlib
import dataclasses
import functools
import inspect
import io
import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, strategies as st
from matplotlib.figure import Figure

import tte_jax as tte
from benchmarks.contract import MEMBERS, PADDING, ROWS, counts, events, flows
from benchmarks.estimators import cases
from tests.support import central_difference, close, exported_for_cuda, loop_lengths
from tests.tiers import of_estimator, slow
from tte_jax.engine.platform.target import as_accelerator, current_target


def case_of(case):
    name = "-".join([case.estimator.__name__, *(x for x in case.options.values() if isinstance(x, str))])
    return of_estimator(case.estimator, case, id=name + "-cure" * ("cure" in case.options), is_quick=case.is_quick)


pytestmark = pytest.mark.parametrize("case", [case_of(case) for case in cases()])


@pytest.fixture(autouse=True, params=["cpu", slow("accelerator")])
def kind(request, case):
    if request.param == "accelerator" and not case.on_both_kinds:
        pytest.skip("Other cases run what an accelerator's choices touch here.")
    with as_accelerator() if request.param == "accelerator" else contextlib.nullcontext():
        yield request.param


# For what an accelerator's choices do not touch, and for traces, which hold the code for both kinds of device.
once = pytest.mark.parametrize("kind", ["cpu"], indirect=True)


@pytest.fixture(autouse=True)
def _in_one_chunk(case, kind):
    """So few data sets would otherwise run one at a time. The searches and the cohorts never vmap on a CPU."""
    with tte.batching(chunk_size=None if kind == "cpu" and case.draw in (events, counts, flows) else 4):
        yield


def member(data, i):
    return {name: column[i] for name, column in data.items()}


def padded(data, rows=5):
    widths = [(0, 0)] * (next(iter(data.values())).ndim - 1) + [(0, rows)]
    return {name: np.pad(column, widths, constant_values=PADDING.get(name, 1)) for name, column in data.items()}


def with_a_hopeless_member(case, data):
    empty = {name: np.array(column) for name, column in data.items()}
    empty[next(name for name in case.hopeless if name in data)][1] = 0
    return empty


def test_a_batch_equals_the_loop(case):
    data = case.data()
    batch = case.fit(data)
    assert batch.ok.all()
    close([case.values(member(data, i)) for i in range(MEMBERS)], case.figures(batch))
    close(case.figures(batch[2]), case.figures(batch)[2])
    close(case.values({name: column[None] for name, column in data.items()})[0], case.figures(batch))


def test_groups_equal_the_batch(case):
    data, labels = case.data(), np.array(["b", "c", "a"])
    long = {name: column.T.ravel() for name, column in data.items()}
    fit = case.fit(long, by=np.tile(labels, ROWS))
    assert fit.labels == ("a", "b", "c")
    close([case.figures(fit[label]) for label in labels], case.values(data))


def test_padding_row_order_and_weights(case):
    data = case.data()
    expected = case.values(data)
    close(case.values(padded(data)), expected)
    if "weight" in data:
        order = np.random.default_rng(1).permutation(ROWS)
        close(case.values({name: column[:, order] for name, column in data.items()}), expected)
        short = {name: column[0, :16] for name, column in data.items()}
        repeated = {name: np.repeat(column, short["weight"].astype(int)) for name, column in short.items()}
        close(case.values(repeated | {"weight": 1}), case.values(short))


def test_a_hopeless_member_leaves_the_others_alone(case):
    with pytest.warns(tte.FitWarning, match="1 of 3 data sets") as caught:
        fit = case.fit(with_a_hopeless_member(case, case.data()))
    doubts = "charts are rejected|So many failures are tied"  # which are true of these few weighted rows
    failed = [warning for warning in caught if not re.search(doubts, str(warning.message))]
    assert (len(failed), {warning.filename for warning in caught}) == (1, {inspect.getfile(case.fit)})
    assert fit.ok.tolist() == [True, False, True]
    assert np.isnan(case.figures(fit)[1]).all()
    np.testing.assert_array_equal(case.figures(fit)[::2], case.values(case.data())[::2])


def test_a_call_of_like_size_compiles_nothing(case):
    case.values(case.data())
    compiled = []

    def listen(event, duration, **_):
        compiled.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        case.values(case.data((MEMBERS + 2, ROWS + 3 * case.pads), seed=1))
        assert len(compiled) == case.traces
        compiled.clear()
        jax.jit(lambda x: x + 1)(1)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@pytest.mark.slow
@once
def test_tables_and_figures(case):
    fit = case.fit(with_a_hopeless_member(case, case.data()))
    assert fit.summary().status.tolist() == fit.status_name.tolist()
    assert set(fit.to_frame().group) == {0, 1, 2}
    assert "3 data sets, 2 ok" in repr(fit)
    assert fit.message[1] in repr(fit[1])
    figure = Figure()
    for kind in fit._chart_kinds:
        ax = figure.add_subplot()
        assert fit.plot(ax, kind=kind) is ax
        assert ax.get_xlabel()
        assert ax.get_ylabel()
    figure.savefig(io.BytesIO(), dpi=30)


class Differentiated:
    """A figure of each data set as a function of its numeric columns, stacked as (members, columns, rows)."""

    def __init__(self, case):
        self.case = case
        self.names = [name for name in case.differentiated if name in case.data()]
        # An accelerator vmaps inside the call, so there the derivative is taken outside the vmap, and here inside.
        inside = jax.vmap(jax.value_and_grad(self.figure))
        self.value_and_grad = jax.jit(self.of_the_batch if current_target().kind == "accelerator" else inside)

    def of_the_batch(self, point, rest):
        values, pull_back = jax.vjp(lambda point: self.figure(point, rest), point)
        return values, pull_back(jnp.ones_like(values))[0]

    def point(self, data):
        return np.stack([data[name] for name in self.names], axis=1)

    def figure(self, point, rest):
        values = self.case.values(rest | dict(zip(self.names, point.swapaxes(0, -2), strict=True)))
        return (values**2).reshape(*point.shape[:-2], -1).sum(axis=-1)

    def gradient(self, data):
        return np.asarray(self.value_and_grad(self.point(data), data)[1])

    def check_direction(self, data, direction, members=slice(None)):
        numeric = central_difference(lambda x: self.figure(x, data), self.point(data), direction, 1e-5)
        close(np.sum(self.gradient(data) * direction, axis=(1, 2))[members], numeric[members], rtol=2e-5)


@functools.lru_cache(maxsize=6)  # an estimator's tests run in a row, and each program holds memory mappings
def _differentiated(case, kind):
    return Differentiated(case)


@pytest.fixture
def function(case, kind):
    return _differentiated(case, kind)


def test_jit_vmap_and_grad(case, function, x64):
    data = with_a_hopeless_member(case, padded(case.data()))
    point = function.point(data)
    value, gradient = function.value_and_grad(point, data)
    close(value[::2], function.figure(point, data)[::2])
    assert np.isnan(value[1])
    assert np.isfinite(gradient[::2]).all()
    # A column cannot go below 0, so the zeros have a one-sided test of their own.
    direction = np.random.default_rng(2).normal(size=point.shape) * (np.nan_to_num(point) > 0)
    function.check_direction(data, direction, slice(None, None, 2))


def test_the_gradient_at_a_weight_or_count_of_zero(case, function, x64):
    """It is the limit from above. Where a row of weight 0 is left out of a sorted table, it is exactly 0."""
    data = padded(case.data())
    for column, name in enumerate(function.names):
        if name in ("time", "x"):
            continue
        row = np.argmax(data["time"][:, :ROWS], axis=1) if "time" in data else 9
        place = np.arange(MEMBERS), column, row
        at_zero = data | {name: data[name].copy()}
        at_zero[name][np.arange(MEMBERS), row] = 0
        gradient, step = function.gradient(at_zero)[place], np.zeros_like(function.point(data))
        if name == "weight" and not case.keeps_weight_zero:
            assert not gradient.any(), "If such rows have a gradient, give the `Case` keeps_weight_zero=True."
            continue
        step[place] = 1e-5
        here, near, far = (function.figure(function.point(at_zero) + k * step, at_zero) for k in range(3))
        close(gradient, (4 * near - 3 * here - far) / 2e-5, rtol=1e-4, atol=1e-5)


def test_tied_rows_share_their_gradient(case, function, x64):
    data = case.data()
    if "time" not in data:
        data = {
            name: np.where(np.arange(ROWS) % 4 == 1, np.roll(column, 1, axis=1), column)
            for name, column in data.items()
        }
        direction = np.random.default_rng(3).normal(size=function.point(padded(data)).shape) * (
            np.arange(ROWS + 5) < ROWS
        )
        return function.check_direction(padded(data), direction)
    twins = padded({name: np.repeat(column[:, ::2], 2, axis=1) for name, column in data.items()})
    gradient = function.gradient(twins)[..., :ROWS]
    close(gradient[..., ::2], gradient[..., 1::2], atol=1e-12)
    together = np.random.default_rng(3).normal(size=(MEMBERS, len(function.names), ROWS // 2)).repeat(2, axis=-1)
    return function.check_direction(twins, np.pad(together, ((0, 0), (0, 0), (0, 5))) * (function.point(twins) != 0))


@st.composite
def thinned(draw):
    """A function that makes a case's data hard: few rows or counts, ties, and any unit."""
    seed, kept = draw(st.integers(0, 10**6)), draw(st.sampled_from([0.08, 0.2, 0.5, 1.0]))
    step, unit = draw(st.sampled_from([0.01, 1.0, 4.0])), draw(st.sampled_from([1, 1000]))

    def make(case):
        random, data = np.random.default_rng(seed), case.data(seed=seed)
        for name in ("weight", "counts", "outflow"):
            if name in data:
                data[name] = data[name] * (random.random(data[name].shape) < kept)
        for name, to_step in (("time", np.ceil), ("upper", np.ceil), ("entry", np.floor)):
            if name in data:
                data[name] = np.round(to_step(data[name] / step) * step * unit, 2)
        return data

    return make


def numbers_of(fit):
    return [np.asarray(leaf) for leaf in jax.tree.leaves(fit)]


def assert_same(fit, other):
    for mine, theirs in zip(numbers_of(fit), numbers_of(other), strict=True):
        np.testing.assert_array_equal(mine, theirs)


@given(thinned(), thinned())
def test_a_member_does_not_depend_on_the_others(case, make, make_others):
    data = make(case)
    mixed = {name: np.concatenate([data[name][:1], column[1:]]) for name, column in make_others(case).items()}
    assert_same(case.fit(mixed)[0], case.fit(data)[0])


CONTAINERS = [
    lambda x: x.tolist(),
    lambda x: x.astype(np.float32),
    lambda x: x.astype(object),
    lambda x: x.astype(np.int32) if (np.isfinite(x) & (x == x.round())).all() else x,
    lambda x: jnp.asarray(x, "float32"),
    lambda x: np.ma.masked_array(x),
    lambda x: pd.Series(x, dtype="Float64"),
    lambda x: pd.Series(x, dtype="float32[pyarrow]"),
    lambda x: pd.Series(x, dtype="category"),
    lambda x: pd.DataFrame({"x": x}),
    lambda x: pl.Series(x, dtype=pl.Float32),
    lambda x: pl.DataFrame({"x": x}),
]


@given(thinned(), st.lists(st.sampled_from(CONTAINERS), min_size=5, max_size=5))
def test_the_container_and_dtype_of_a_column_change_nothing(case, make, containers):
    data = member(make(case), 0)
    names = [name for name in data if name not in ("x", "z")]  # a covariate that is a category means its levels
    contained = {name: contain(data[name]) for name, contain in zip(names, containers, strict=False)}
    assert_same(case.fit(data | contained), case.fit(data))


@pytest.mark.slow
@given(thinned())
def test_an_ok_result_has_finite_errors_and_ordered_bounds(case, make):
    data = make(case)
    fit = case.fit(data)
    for one in fit[fit.ok]:
        for name in ERRORS:
            assert all(np.isfinite(errors).all() for errors in jax.tree.leaves(getattr(one, name, None))), name
    for estimate, (lower, upper) in estimates_with_bounds(fit, data):
        estimate, lower, upper = estimate[fit.ok], lower[fit.ok], upper[fit.ok]
        assert not np.any((lower > estimate * (1 + 1e-9)) | (upper < estimate * (1 - 1e-9)))
        if isinstance(fit, tte.MeanCumulative):  # one system has no robust error
            estimate, lower = estimate[fit.n[fit.ok] > 1], lower[fit.n[fit.ok] > 1]
        if not isinstance(fit, tte.KaplanMeier | tte.AalenJohansen | tte.NelsonAalen):  # as in R, a band can end early
            assert not np.any(np.isfinite(estimate) & (estimate > 0) & np.isnan(lower))


ERRORS = ("variance", "log_variance", "covariance", "scale_se", "shape_se", "beta_se", "rate_se", "log_ratio_se", "gap")


def estimates_with_bounds(fit, data):
    if isinstance(fit, tte.Deconvolution):
        yield fit.share, fit.share_interval()
    elif isinstance(fit, tte.DriftingShare):
        yield fit.share, fit.interval()
        yield fit.overall_share, fit.overall_interval()
        yield fit.pmf, fit.pmf_interval()
        yield fit.mean_delay(), fit.mean_delay_interval()
    elif isinstance(fit, tte.ReproductionNumber):
        yield fit.mean, fit.interval()
    elif isinstance(fit, tte.Nowcast):  # the bounds are whole numbers
        lower, upper = fit.interval()
        yield fit.mean, (lower - 1, upper + 1)
    elif isinstance(fit, tte.Hybrid):
        forecast = fit.forecast()
        yield forecast.estimate, (forecast.lower, forecast.upper)
    elif isinstance(fit, tte.Cox | tte.AcceleratedFailureTime):
        t, new = np.quantile(data["time"], [0.1, 0.5, 0.9]), {"x": 1.0, "z": 0.5, "stress": 70.0}
        strata = {"strata": 0} if fit.strata else {}
        yield np.exp(fit.coef), np.exp(fit.coef_interval())
        yield fit.survival(t, new, **strata), fit.interval(t, new, **strata)
        return
    elif isinstance(fit, tte.FineGray):
        t, new = np.quantile(data["time"], [0.1, 0.5, 0.9]), {"x": 1.0, "z": 0.5}
        yield fit.incidence(t, new), fit.incidence_interval(t, new)
        return
    elif isinstance(fit, tte.Calibration):
        yield fit.observed, fit.observed_interval()
    elif isinstance(fit, tte.MaximumLikelihood):
        yield np.exp(fit.params), np.exp(fit.interval())
    elif isinstance(fit, tte.RMSTComparison):
        yield np.exp(fit.difference), np.exp(fit.difference_interval())
        yield fit.ratio, fit.ratio_interval()
    elif isinstance(fit, tte.Concordance | tte.AUC | tte.StandardisedCurves):
        yield fit.estimate, fit.interval()
    t = np.quantile(data.get("time", [1, ROWS]), [0.1, 0.5, 0.9])
    for curve in ("survival", "incidence", "mean_count"):
        if hasattr(fit, f"{curve}_interval"):
            yield getattr(fit, curve)(t), getattr(fit, f"{curve}_interval")(t)
    if hasattr(fit, "quantile_interval"):
        yield fit.quantile([0.2, 0.5]), fit.quantile_interval([0.2, 0.5])
    if hasattr(fit, "beta_interval"):
        yield fit.beta, fit.beta_interval()


@pytest.mark.slow
@once
def test_the_kernel_lowers_for_cuda_with_no_loop_over_members(case, x64):
    with tte.batching(chunk_size=11):
        text = exported_for_cuda(case.fit, case.data((11, ROWS)))
    assert "f64" in text
    assert "callback" not in text
    assert 11 not in loop_lengths(text)


@pytest.mark.slow
@once
def test_every_product_of_a_gradient_has_full_precision(case):
    """A GPU would otherwise keep ten bits of a float32. The rules of a derivative are traced after our call ends."""
    data, function = case.data(), Differentiated(dataclasses.replace(case, options=case.options | {"dtype": "float32"}))
    with as_accelerator():
        text = exported_for_cuda(function.of_the_batch, function.point(data), data)
    assert [line for line in text.splitlines() if "dot_general %" in line and "[HIGHEST, HIGHEST]" not in line] == []


@pytest.mark.slow
def test_single_precision(case):
    single, exact = case.values(case.data(), dtype="float32"), case.values(case.data())
    assert (single.dtype, (exact + np.float32(1)).dtype) == (np.float32, np.float64)
    close(single, exact, rtol=2e-3)


@pytest.mark.slow
@once
def test_the_precision_of_a_trace(case):
    with pytest.raises(ValueError, match="jax_enable_x64"):
        jax.jit(case.values)(case.data())
    with jax.enable_x64():
        assert jax.eval_shape(functools.partial(case.values, dtype="float32"), case.data()).dtype == np.float32


@once
def test_options_are_keyword_only(case):
    parameters = inspect.signature(case.estimator).parameters.values()
    assert {p.name for p in parameters if p.kind is not p.KEYWORD_ONLY} <= set(case.arguments(**case.data()))
