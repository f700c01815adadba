"""The promises of tests/test_contract.py for `expectation`, whose members are plans and have no rows."""

import contextlib
import io

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from matplotlib.figure import Figure

import tte_jax as tte
from tests.support import close, exported_for_cuda, loop_lengths
from tte_jax.engine.platform.target import as_accelerator

SCALES, HOPELESS = np.array([1.0, 2.0, 5.0]), np.array([1.0, -2.0, 5.0])


@pytest.fixture(autouse=True, params=[contextlib.nullcontext, as_accelerator], ids=["cpu", "accelerator"])
def _kind(request):
    with request.param(), tte.batching(chunk_size=4):
        yield


def life(key, scale):
    return scale * jax.random.exponential(key, dtype=scale.dtype)


def log_life(scale, **options):
    return tte.expectation(jnp.log, life, {"scale": scale}, key=0, replicates=64, batch=np.shape(scale), **options)


def test_a_batch_equals_the_loop_in_either_precision():
    plans = log_life(SCALES)
    assert plans.ok.all()
    close([log_life(scale).estimate for scale in SCALES], plans.estimate)
    close(plans[2].estimate - plans[0].estimate, np.log(5))
    single = log_life(SCALES, dtype="float32").estimate
    assert single.dtype == np.float32
    close(single - single[0], np.log(SCALES), rtol=2e-3)


def test_a_hopeless_plan_leaves_the_others_alone_in_tables_and_figures_too():
    with pytest.warns(tte.FitWarning, match="1 of 3 data sets"):
        plans = log_life(HOPELESS, gradient=True)
    assert plans.summary().status.tolist() == ["ok", "not_finite", "ok"]
    assert np.isnan(plans.estimate[1])
    np.testing.assert_array_equal(plans.gradient["scale"][::2], log_life(SCALES, gradient=True).gradient["scale"][::2])
    assert set(plans.to_frame().group) == {0, 1, 2}
    assert plans.message[1] in repr(plans[1])
    figure = Figure()
    assert plans.plot(figure.add_subplot()).get_xlabel()
    figure.savefig(io.BytesIO(), dpi=30)


def test_a_call_of_like_size_compiles_nothing():
    log_life(SCALES)
    events = []

    def listen(event, duration, **_):
        events.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        log_life(np.arange(1.0, 6))
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert events == ["/jax/core/compile/jaxpr_trace_duration"]


def test_jit_vmap_and_grad(x64):
    value, slope = jax.jit(jax.vmap(jax.value_and_grad(lambda scale: log_life(scale).estimate)))(HOPELESS)
    close(value[::2], log_life(SCALES).estimate[::2])
    assert np.isnan(value[1])
    close(slope[::2], 1 / SCALES[::2], rtol=1e-3)


def test_it_lowers_for_cuda_with_no_loop_over_plans(x64):
    with tte.batching(chunk_size=11):
        text = exported_for_cuda(log_life, np.arange(1.0, 12))
    assert "callback" not in text
    assert 11 not in loop_lengths(text)
