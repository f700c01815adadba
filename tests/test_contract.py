"""What every public estimator promises. A new estimator needs one line in CASES."""

import functools
import inspect
import io
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import tte_jax as tte
from tests.support import central_difference, close

MEMBERS, ROWS = 3, 24


def lifetimes(random, shape, **extra):
    time = 1 + 9 * random.weibull(1.5, shape)
    entry = np.where(np.arange(shape[-1]) % 3 == 0, 0.8 * random.random(shape), 0)
    columns = {name: random.integers(0, top, shape) * 1.0 for name, top in extra.items()}
    event = {} if "cause" in extra else {"event": 1.0 * (random.random(shape) < 0.8)}
    return {"time": time, "entry": entry, "weight": random.integers(1, 3, shape) * 1.0, **event, **columns}


def events(random, shape):
    return {"time": 40 * random.random(shape) ** 1.5, "weight": random.integers(1, 3, shape) * 1.0}


def counts(random, shape):
    return {"counts": 1.0 + random.poisson(20 * np.arange(1, shape[-1] + 1) ** 0.4, shape)}


def flows(random, shape):
    inflow = np.round(50 + 400 * random.random(shape))
    return {"inflow": inflow, "outflow": 1.0 + random.poisson(0.1 * inflow + 0.2 * np.roll(inflow, 2, axis=-1))}


class Case(NamedTuple):
    estimator: Callable
    draw: Callable
    figures: Callable
    options: tuple = ()

    def fit(self, data, **more):
        return self.estimator(**data, **dict(self.options), **more)

    def data(self, shape=(MEMBERS, ROWS), seed=0):
        return self.draw(np.random.default_rng(seed), shape)

    def values(self, data, **more):
        return self.figures(self.fit(data, **more))


def case(estimator, draw, figures, **options):
    name = "-".join([estimator.__name__, *(str(x) for x in options.values() if isinstance(x, str))])
    return pytest.param(Case(estimator, draw, figures, tuple(options.items())), id=name)


def first_two(field):
    return lambda fit: getattr(fit, field)[..., :2]


CASES = [
    case(tte.kaplan_meier, lifetimes, lambda fit: fit.rmst([6.0, 9.0])),
    case(tte.nelson_aalen, lifetimes, lambda fit: fit.estimate[..., 0] + fit.cumulative_hazard(8.0)),
    case(tte.aalen_johansen, functools.partial(lifetimes, cause=3), lambda fit: fit.incidence(8.0), causes=2),
    case(tte.logrank, functools.partial(lifetimes, group=3), lambda fit: fit.p_value, groups=3),
    case(tte.thaler, functools.partial(lifetimes, state=2), lambda fit: fit.log_ratio),
    case(tte.piecewise_exponential, lifetimes, first_two("rate")),
    case(
        tte.piecewise_exponential, lifetimes, lambda fit: fit.loglik, change_points="auto", penalty=1.0, min_events=4.5
    ),
    case(tte.parametric, lifetimes, lambda fit: fit.shape + fit.scale_se),
    case(tte.hybrid, lifetimes, lambda fit: fit.sigma[..., 1:3] + fit.rate[..., 2:4]),
    case(tte.llgmm, lifetimes, lambda fit: fit.estimate[..., 4:8], model="linear"),
    case(tte.compare_lifetimes, lifetimes, first_two("likelihood")),
    case(tte.crow_amsaa, events, lambda fit: fit.beta + fit.beta_se, phases=2, dispersion=1),
    case(tte.crow_amsaa_grouped, counts, lambda fit: fit.beta + fit.beta_se, phases=2),
    case(tte.deconvolve, flows, lambda fit: fit.pmf[..., 0, :], max_lag=4),
]
pytestmark = pytest.mark.parametrize("case", CASES)


@pytest.fixture(autouse=True)
def _in_one_chunk(case, quick_compile):
    """So few data sets would otherwise run one at a time. The searches and deconvolve never vmap on a CPU."""
    with tte.batching(chunk_size=None if case.draw in (events, counts, flows) else 4):
        yield


PADDING = {"weight": 0, "inflow": 0, "counts": np.nan, "outflow": np.nan}


def member(data, i):
    return {name: column[i] for name, column in data.items()}


def padded(data, rows=5):
    widths = [(0, 0)] * (next(iter(data.values())).ndim - 1) + [(0, rows)]
    return {name: np.pad(column, widths, constant_values=PADDING.get(name, 1)) for name, column in data.items()}


def with_a_hopeless_member(data):
    empty = {name: np.array(column) for name, column in data.items()}
    empty[next(name for name in ("weight", "counts", "inflow") if name in data)][1] = 0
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
        fit = case.fit(with_a_hopeless_member(case.data()))
    assert [warning.filename for warning in caught] == [__file__]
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
        case.values(case.data((MEMBERS + 2, ROWS + 3), seed=1))
        assert not compiled
        jax.jit(lambda x: x + 1)(1)
        assert compiled
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


def test_tables_and_figures(case):
    fit = case.fit(with_a_hopeless_member(case.data()))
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


def test_jit_vmap_and_grad(case, x64):
    data = with_a_hopeless_member(padded(case.data()))
    moved = [name for name in ("time", "counts", "inflow", "outflow", "weight") if name in data]
    point = np.stack([data[name] for name in moved], axis=1)

    def figure(point, rest):
        values = case.values(rest | dict(zip(moved, point.swapaxes(0, -2), strict=True)))
        return (values**2).reshape(*point.shape[:-2], -1).sum(axis=-1)

    value, gradient = jax.jit(jax.vmap(jax.value_and_grad(figure)))(point, data)
    close(value, figure(point, data))
    assert np.isfinite(gradient[::2]).all()
    direction = np.random.default_rng(2).normal(size=point.shape) * (np.nan_to_num(point) > 0)
    numeric = central_difference(lambda x: figure(x, data), point, direction, 1e-5)[::2]
    np.testing.assert_allclose(np.sum(gradient * direction, axis=(1, 2))[::2], numeric, rtol=2e-5)


def test_the_kernel_lowers_for_cuda(case, x64):
    text = jax.export.export(jax.jit(case.fit), platforms=["cuda"])(case.data()).mlir_module()
    assert "f64" in text
    assert "callback" not in text


def test_the_precision_rule(case):
    data = case.data()
    exact = case.values(data)
    assert (exact + np.float32(1)).dtype == np.float64
    with pytest.raises(ValueError, match="jax_enable_x64"):
        jax.jit(case.values)(data)
    single = case.values(data, dtype="float32")
    assert single.dtype == np.float32
    close(single, exact, rtol=2e-3)
    with jax.enable_x64():
        assert jax.eval_shape(functools.partial(case.values, dtype="float32"), data).dtype == np.float32


def test_options_are_keyword_only(case):
    parameters = inspect.signature(case.estimator).parameters.values()
    assert {p.name for p in parameters if p.kind is not p.KEYWORD_ONLY} <= set(case.data())
