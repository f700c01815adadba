"""Our functions inside a JAX user's own program, on two devices."""

import contextlib

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec as P
from matplotlib.figure import Figure

import tte_jax as tte
from benchmarks.agreement import difference
from benchmarks.estimators import Size, calls
from tests.support import close
from tests.tiers import each_call

CALLS = calls(Size(members=4, rows=24, periods=24, lags=3, modes=2, replicates=4, paths=5000))
LIVES, FLOWS = CALLS["parametric"].data, CALLS["deconvolve"].data
pytestmark = pytest.mark.usefixtures("x64")


def mesh_of(kind=AxisType.Explicit):
    return jax.make_mesh((2,), ("x",), (kind,))


def sharded(data, spec=("x",), kind=AxisType.Explicit):
    return jax.device_put(data, NamedSharding(mesh_of(kind), P(*spec)))


def is_split(array, axis=0):
    return array.sharding.shard_shape(array.shape)[axis] * 2 == array.shape[axis]


def figure(data):
    """Of each data set, through a sort, a solver's loop and two kinds of method."""
    return tte.kaplan_meier(**data).rmst(0.8) + tte.parametric(**data).shape + tte.crow_amsaa(data["time"]).beta[..., 0]


def share(data, **options):
    return tte.deconvolve(**data, max_lag=2, **options).share[..., 0]


def with_gradient(function):
    def both(data):
        name = next(iter(data.keys() & {"time", "inflow"}))
        values, pull_back = jax.vjp(lambda column: function(data | {name: column}), data[name])
        return values, pull_back(values)[0]

    return both


@pytest.fixture(scope="module")
def expected():
    with jax.enable_x64():
        return {figure: jax.jit(with_gradient(figure))(LIVES), share: jax.jit(with_gradient(share))(FLOWS)}


def in_shard_map(function):
    return jax.shard_map(function, mesh=mesh_of(), in_specs=P("x"), out_specs=P("x"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wrap", "kind", "function"),
    [
        pytest.param(lambda f: f, AxisType.Explicit, figure, id="explicit"),
        pytest.param(lambda f: f, AxisType.Explicit, share, id="explicit, cohorts"),
        pytest.param(lambda f: f, AxisType.Auto, share, id="automatic, cohorts"),
        pytest.param(jax.vmap, AxisType.Explicit, figure, id="vmap"),
        pytest.param(in_shard_map, AxisType.Explicit, figure, id="shard_map"),
        pytest.param(in_shard_map, AxisType.Explicit, share, id="shard_map, cohorts"),
    ],
)
def test_jit_of_sharded_input_gives_sharded_values_and_gradients(wrap, kind, function, expected):
    data = sharded(LIVES if function is figure else FLOWS, kind=kind)
    compiled = jax.jit(with_gradient(wrap(function))).lower(data).compile()
    for found, wanted in zip(compiled(data), expected[function], strict=True):
        close(found, wanted, atol=1e-12)
        assert is_split(found)
    if wrap is not jax.vmap:  # under which the devices agree on when a solver has finished
        assert not [name for name in ("all-gather", "all-reduce", "all-to-all") if name in compiled.as_text()]


@pytest.mark.slow
@each_call(CALLS)
def test_every_call_and_method_keeps_the_sharding(name):
    with jax.set_mesh(mesh_of()):
        outputs = jax.jit(CALLS[name].everything).trace(sharded(CALLS[name].data)).jaxpr.out_avals
    assert {output.sharding.spec[0] for output in outputs if output.shape[0] == 4} == {"x"}


@pytest.mark.slow
@each_call(CALLS)
def test_every_call_and_method_traces_in_shard_map(name):
    call = CALLS[name]
    call = call._replace(options=call.options | {"batch": 2}) if "batch" in call.options else call
    outputs = jax.eval_shape(in_shard_map(lambda data: jax.tree.leaves(call.everything(data))), sharded(call.data))
    assert outputs[0].shape[0] == 4


@pytest.mark.slow
def test_the_gradient_of_a_shared_parameter_is_summed_over_the_devices():
    def loglik(shape, data):
        return tte.parametric_loglik(**data, scale=1.0, shape=shape)

    wanted = jax.grad(lambda shape: loglik(shape, LIVES).sum())(1.5)
    manual = jax.shard_map(loglik, mesh=mesh_of(), in_specs=(P(), P("x")), out_specs=P("x"))
    with jax.set_mesh(mesh_of()):
        for function in (loglik, manual):
            total = jax.grad(lambda shape, data, function=function: function(shape, data).sum())
            close(jax.jit(total)(1.5, sharded(LIVES)), wanted)
            close(total(1.5, sharded(LIVES)), wanted)  # and without jit


@pytest.mark.slow
def test_other_ways_to_split_the_input():
    wanted = tte.parametric(**LIVES).shape
    shape = jax.jit(lambda data: tte.parametric(**data).shape)
    close(shape(sharded(LIVES, (None, "x"))), wanted)
    square = shape(sharded(jax.tree.map(lambda x: x.reshape(2, 2, -1), LIVES), (None, "x")))
    close(square, wanted.reshape(2, 2))
    assert is_split(square, axis=1)
    grouped = jax.jit(lambda data: tte.parametric(**data, by=np.repeat(range(4), 24)).shape)
    close(grouped(sharded(jax.tree.map(np.ravel, LIVES))), wanted)


def test_an_axis_that_the_callers_vmap_has_taken_is_left_to_it():
    pairs = sharded(LIVES["time"].reshape(2, 2, -1), kind=AxisType.Auto)
    shape = jax.jit(jax.vmap(lambda time: tte.parametric(time).shape, spmd_axis_name="x"))(pairs)
    close(shape.ravel(), tte.parametric(LIVES["time"]).shape)
    assert is_split(shape)


@pytest.mark.slow
def test_a_model_holds_its_parameters_and_does_not_close_over_them():
    def g(slope, t, survival):
        return 1 + slope * t

    def held(slope, time):
        return tte.hybrid(time, model=jax.tree_util.Partial(g, slope)).rate[:, :3].sum()

    def closed_over(slope, time):
        return tte.hybrid(time, model=lambda t, survival: g(slope, t, survival)).rate[:, :3].sum()

    wanted = jax.jit(jax.grad(closed_over))(0.5, LIVES["time"])
    with jax.set_mesh(mesh_of()):
        close(jax.jit(jax.grad(held))(0.5, sharded(LIVES["time"])), wanted)
        with pytest.raises(ValueError, match="closes over a traced"):
            jax.jit(closed_over)(jnp.array(0.5), sharded(LIVES["time"]))


def test_bad_traced_input_on_one_device_gets_a_status():
    time = LIVES["time"].copy()
    time[3, 0] = -1
    assert jax.jit(tte.parametric)(sharded(time)).status_name.tolist() == ["ok", "ok", "ok", "invalid_input"]


@pytest.mark.slow
def test_a_sharded_result_can_be_read_as_any_other():
    fit, wanted = jax.jit(tte.kaplan_meier)(**sharded(LIVES)), tte.kaplan_meier(**LIVES)
    close(fit[3].estimate, wanted[3].estimate)
    close(fit.survival({0: 0.1, 1: 0.2, 2: 0.3, 3: 0.4}), np.diagonal(wanted.survival([0.1, 0.2, 0.3, 0.4])))
    assert repr(fit) == repr(wanted)
    close(fit.to_frame().time, wanted.to_frame().time)
    assert fit.plot(Figure().add_subplot()).get_xlabel()
    with_an_empty_field = jax.jit(tte.crow_amsaa)(sharded(LIVES["time"]))
    assert with_an_empty_field[1].breaks.shape == (0,)


def small_study():
    found = tte.study(
        lambda key: tte.simulate_lifetimes(key, 12), tte.parametric, truth={"shape": 1}, replicates=70, key=0
    )
    return found.to_frame().rmse.to_numpy()


MODES = {
    "set_mesh": lambda: jax.set_mesh(mesh_of()),
    "debug_nans": lambda: jax.debug_nans(True),
    "debug_infs": lambda: jax.debug_infs(True),
    "disable_jit": jax.disable_jit,
    "strict": lambda: jax.numpy_dtype_promotion("strict"),
    "transfer_guard": lambda: jax.transfer_guard("disallow"),
}


@contextlib.contextmanager
def for_all_threads(name, value):
    before = getattr(jax.config, name)
    jax.config.update(name, value)
    try:
        yield
    finally:
        jax.config.update(name, before)


MODES["debug_nans everywhere"] = lambda: for_all_threads("jax_debug_nans", True)
MODES["disable_jit everywhere"] = lambda: for_all_threads("jax_disable_jit", True)
MODES["transfer_guard everywhere"] = lambda: for_all_threads("jax_transfer_guard_host_to_device", "disallow")


def calls_of_each_size():
    """One data set runs on the calling thread, and many on several. The curves end in NaN."""
    time = np.random.default_rng(0).integers(1, 9, (70, 10))
    fits = [tte.hybrid(time[0]), tte.hybrid(time)]
    with tte.batching(devices=jax.devices()):
        fits.append(tte.hybrid(time))
    return [*fits, *(fit.forecast() for fit in fits), fits[1].survival(3.0), small_study()]


@pytest.fixture(scope="module")
def in_the_usual_mode():
    return calls_of_each_size()


@pytest.mark.slow
@pytest.mark.parametrize("mode", MODES)
def test_a_plain_call_is_the_same_in_any_mode_whatever_its_size(mode, in_the_usual_mode):
    with MODES[mode]():
        found = calls_of_each_size()
    assert difference(found, in_the_usual_mode) < 1e-12


def test_a_plain_call_uses_the_devices_of_the_mesh(monkeypatch):
    from tte_jax.engine import jobs

    used, compile_program = [], jobs.compile_program
    monkeypatch.setattr(jobs, "compile_program", lambda *given: used.append(given[2]) or compile_program(*given))
    for devices in (jax.devices(), jax.devices()[1:]):
        with jax.set_mesh(jax.sharding.Mesh(devices, "x")):
            close(tte.kaplan_meier([[1, 2], [2, 3]]).survival(2), [0, 0.5])
        assert used.pop() == tuple(devices)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["debug_nans", "disable_jit", "strict"])
def test_gradients_in_each_mode(mode):
    def total(time):
        return tte.kaplan_meier(time, LIVES["event"]).rmst(0.8).sum() + tte.parametric(time, LIVES["event"]).shape.sum()

    wanted, time = jax.grad(total)(LIVES["time"]), sharded(LIVES["time"], kind=AxisType.Auto)
    with MODES[mode]():
        close(jax.grad(total)(time), wanted)
        close(jax.grad(jax.jit(total))(time), wanted)  # which traces the derivatives' rules after our call has ended


def test_the_callers_own_code_is_still_checked():
    with jax.debug_nans(True), pytest.raises(FloatingPointError):
        jnp.log(-jnp.asarray(tte.parametric(**LIVES).shape))


@pytest.mark.slow
def test_an_optimizer_that_needs_the_objective():
    optimizer = optax.contrib.sophia(optax.cosine_decay_schedule(0.02, 3000), weight_decay=0)
    with tte.batching(devices=jax.devices()):
        close(share(FLOWS, optimizer=optimizer), share(FLOWS), rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "optimizer",
    [
        optax.contrib.sam(optax.adam(0.01), optax.sgd(0.01), opaque_mode=True),
        optax.polyak_sgd(),
        optax.chain(optax.sgd(1.0), optax.scale_by_backtracking_linesearch(5)),
        optax.lbfgs(),
    ],
    ids=["sam", "polyak", "backtracking", "lbfgs"],
)
def test_optimizers_with_loops_or_other_needs_trace_in_shard_map(optimizer):
    assert jax.eval_shape(in_shard_map(lambda data: share(data, optimizer=optimizer)), sharded(FLOWS)).shape == (4,)
