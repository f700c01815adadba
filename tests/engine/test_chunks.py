"""How large a chunk is, and what happens when it does not fit."""

import threading
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from benchmarks.estimators import Size, calls
from tests.support import close
from tte_jax.engine import jobs, runner
from tte_jax.engine.cache.compiled import memory_of
from tte_jax.engine.platform import tuning

TIME = np.random.default_rng(0).weibull(1.5, (100, 20))


@pytest.fixture
def device(monkeypatch):
    """Records each chunk that runs. One of more than ``room`` members fails, as it would on a device that is full."""
    state, compile_program = SimpleNamespace(room=np.inf, room_to_compile=np.inf, ran=[]), jobs.compile_program

    def full(*_):
        raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory while trying to allocate 123 bytes.")

    def compile_for_device(program, *rest):
        compiled = (compile_program if program.most <= state.room_to_compile else full)(program, *rest)

        def call(*leaves):
            output = (compiled.call if program.most <= state.room else full)(*leaves)
            state.ran.append(SimpleNamespace(size=program.most, memory=compiled.memory, thread=threading.get_ident()))
            return output

        return compiled._replace(call=call)

    monkeypatch.setattr(jobs, "compile_program", compile_for_device)
    return state


def sizes(device):
    return [chunk.size for chunk in device.ran]


@given(st.integers(1, 10**7), st.integers(1, 10**7))
def test_chunks_keep_their_bound_and_pad_by_at_most_a_quarter(members, most):
    size = tuning.even_chunk(members, most)
    assert 1 <= size <= most
    assert -(-members // size) * size <= 1.25 * members


def test_padding_and_the_number_of_programs_over_all_small_batches():
    for most in (*range(1, 40), 10**6):
        assert all(-(-n // (size := tuning.even_chunk(n, most))) * size <= 1.25 * n for n in range(1, 1500))
    assert len({tuning.even_chunk(members, 10**6) for members in range(4097, 8193)}) == 4
    assert tuning.even_chunk(4097, 10**6) == 5120


def test_the_memory_is_half_of_what_is_free_on_the_fullest_device():
    def gpu(used):
        return SimpleNamespace(process_index=0, memory_stats=lambda: {"bytes_limit": 12 * 2**30, "bytes_in_use": used})

    assert tuning.memory_for_a_chunk([gpu(0)], across_hosts=False) == 2**32
    assert tuning.memory_for_a_chunk([gpu(0), gpu(11 * 2**30)], across_hosts=False) == 2**29
    assert tuning.memory_for_a_chunk([gpu(0), gpu(11 * 2**30)], across_hosts=True) == 2**31
    assert tuning.memory_for_a_chunk(jax.devices("cpu"), across_hosts=False) == 2**31


def test_an_accelerator_gets_one_chunk_at_a_time_within_the_budget(accelerator, device):
    expected = tte.parametric(TIME).shape
    (whole,) = device.ran
    device.ran.clear()
    with tte.batching(memory=whole.memory / 3):
        close(tte.parametric(TIME).shape, expected, rtol=1e-12)
    assert whole.size == 112
    assert 3 <= len(device.ran) <= 8
    assert max(chunk.memory for chunk in device.ran) <= whole.memory / 3
    assert {chunk.thread for chunk in device.ran} == {threading.get_ident()}


def outer_product_study(**options):
    """The generator gives 300 numbers, and the estimator makes 90,000 of them."""

    def estimate(x):
        return jnp.sort(jnp.outer(x, x)[:, 0] + jnp.cumsum(jnp.outer(x, x), axis=0)[-1])[150]

    found = tte.study(lambda key: jax.random.normal(key, (300,)), estimate, truth=0.0, replicates=200, key=0, **options)
    return found.to_frame().rmse[0]


@pytest.mark.slow
def test_a_study_is_sized_by_its_estimators_too(device, request, monkeypatch):
    at_once, run_all = [1], runner.run_all
    monkeypatch.setattr(runner, "run_all", lambda tasks, threads: at_once.append(threads) or run_all(tasks, threads))
    with tte.batching(memory=2e7):
        expected = outer_product_study()
        assert max(chunk.memory for chunk in device.ran) * max(at_once) <= 2e7
        device.ran.clear()
        request.getfixturevalue("accelerator")
        close(outer_product_study(), expected, rtol=1e-12)
    assert all(1e7 < chunk.memory <= 2e7 for chunk in device.ran)


def test_a_guess_that_is_far_too_small_grows(accelerator, device):
    with tte.batching(memory=128 * 32 * 10):  # by the guess, ten data sets
        tte.parametric_loglik(TIME, scale=1.0, shape=1.0)
    assert sizes(device)[0] >= 20


@pytest.mark.parametrize("limit", ["room", "room_to_compile"])
def test_a_chunk_that_does_not_fit_is_halved(limit, accelerator, device):
    expected = tte.parametric(TIME).shape
    setattr(device, limit, 30)
    close(tte.parametric(TIME).shape, expected, rtol=1e-12)
    assert sizes(device) == [112, 28, 28, 28, 28]


def test_a_study_that_runs_out_on_the_way_loses_nothing(accelerator, device, monkeypatch):
    def table():
        with tte.batching(chunk_size=64):
            return tte.study(jax.random.normal, lambda x: x, truth=0.0, replicates=5000, key=0).to_frame()

    class Filling(list):
        def append(self, chunk):
            super().append(chunk)
            device.room = 64 if len(self) < 3 else 20

    expected, device.ran = table(), Filling()
    assert table().equals(expected)
    assert sizes(device)[:4] == [64, 64, 64, 16]
    assert set(sizes(device)[3:]) == {16}


@pytest.mark.slow
def test_one_data_set_that_does_not_fit_is_an_error(accelerator, device):
    with (
        pytest.raises(ValueError, match=r"One data set takes .* more than batching\(memory=100\)"),
        tte.batching(memory=100),
    ):
        tte.parametric(TIME)
    device.room = 0
    with pytest.raises(MemoryError, match="One data set does not fit"):
        tte.parametric(TIME[:2])


def test_xla_s_own_error_is_recognised():
    def beyond_any_address(x):  # an allocator may grant less without having it, and the process is then killed
        return jnp.sort(x + jnp.arange(2**54, dtype="float64"))[5]

    with pytest.raises(MemoryError, match="One data set does not fit"):
        tte.study(jax.random.normal, beyond_any_address, truth=0.0, replicates=1, key=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["crow_amsaa_grouped, three phases", "deconvolve"])
def test_a_callers_program_keeps_within_the_budget_too(name, x64, accelerator):
    call = calls(Size(members=400, periods=100, lags=20))[name]
    with tte.batching(memory=2e7):
        assert memory_of(jax.jit(lambda data: call(data).loglik).lower(call.data).compile()) <= 2e7


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"devices": []}, "at least one"),
        ({"devices": ["gpu"]}, "JAX devices.*'gpu'"),
        ({"devices": lambda: jax.devices()[:1] * 2}, "twice"),
        ({"memory": "4 GB"}, "memory must be numbers"),
        ({"memory": -1}, "memory must be finite and positive"),
        ({"on_device": "yes"}, "on_device must be one of"),
    ],
)
def test_bad_settings(options, message):
    options = {name: value() if callable(value) else value for name, value in options.items()}
    with pytest.raises(ValueError, match=message), tte.batching(**options):
        pytest.fail("entered")
