"""Plain calls that leave their arrays on the devices."""

import jax
import numpy as np
import pytest
from jax.sharding import NamedSharding, PartitionSpec
from matplotlib.figure import Figure

import tte_jax as tte
from benchmarks.agreement import difference
from benchmarks.estimators import Size, calls
from tests.support import close

CALLS = calls(Size(members=4, rows=24, periods=24, lags=3, modes=2, replicates=4, paths=100))
LIVES = CALLS["parametric"].data


def sharded(data):
    return jax.device_put(data, NamedSharding(jax.make_mesh((2,), ("x",)), PartitionSpec("x")))


@pytest.fixture
def fetched(monkeypatch):
    """The size of each array that is read into NumPy. A CPU's memory is the host's, so JAX's own guard is silent."""
    sizes, kind = [], type(jax.numpy.zeros(1))
    read = kind.__array__
    monkeypatch.setattr(kind, "__array__", lambda self, *a, **k: sizes.append(self.size) or read(self, *a, **k))
    return sizes


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["kaplan_meier", "aalen_johansen", "crow_amsaa_loglik", "deconvolve_loglik", "simulate_paths"]
)
def test_only_the_statuses_reach_the_host(name, x64, fetched):
    call = CALLS[name]
    call = call._replace(options={}) if name == "aalen_johansen" else call  # so that it counts the causes
    expected, data = call.everything(), sharded(call.data)
    with tte.batching(on_device=True):
        found = call.everything(data)
    assert max(fetched, default=0) <= 4
    assert {leaf.sharding.spec[0] for leaf in jax.tree.leaves(found)} == {"x"}
    assert difference(found, expected) < 1e-12
    call(data)
    assert max(fetched) >= 4


def test_bad_input_and_failed_fits_are_told_as_in_any_plain_call(x64):
    with tte.batching(on_device=True):
        with pytest.raises(ValueError, match=r"time\[1, 0\] is -3"):
            tte.parametric(sharded(np.array([[1.0, 2], [-3, 4]])))
        with pytest.warns(tte.FitWarning, match="1 of 2 data sets"):
            tte.parametric(sharded(np.array([[1.0, 2], [3, 4]])), np.array([[1, 1], [0, 0]]))


def test_float64_needs_x64():
    with tte.batching(on_device=True):
        with pytest.raises(ValueError, match=r"on_device=True.*jax_enable_x64"):
            tte.parametric(**LIVES)
        single = tte.parametric(**LIVES, dtype="float32").shape
    assert isinstance(single, jax.Array)
    close(single, tte.parametric(**LIVES).shape, rtol=1e-4)


@pytest.mark.slow
def test_groups_tables_and_figures(x64):
    long, labels = jax.tree.map(np.ravel, LIVES), np.repeat(list("abcd"), [30, 18, 24, 24])
    expected = tte.kaplan_meier(**long, by=labels)
    with tte.batching(on_device=True):
        fit = tte.kaplan_meier(**jax.device_put(long), by=labels)
        assert isinstance(fit["b"].survival(0.5), jax.Array)
        assert (repr(fit), fit.notes) == (repr(expected), expected.notes)
        close(fit.to_frame().time, expected.to_frame().time)
        assert fit.plot(Figure().add_subplot()).get_xlabel()
        with tte.batching(on_device=False):
            assert isinstance(fit.survival(0.5), np.ndarray)
    assert difference(fit, expected) < 1e-12


@pytest.mark.slow
def test_the_chosen_devices_get_the_data(x64):
    for devices in (jax.devices(), jax.devices()[1:]):
        with tte.batching(on_device=True, devices=devices):
            shape = tte.parametric(**LIVES).shape
        assert shape.devices() == set(devices)
        assert shape.sharding.shard_shape((4,)) == (4 // len(devices),)
        close(shape, tte.parametric(**LIVES).shape, rtol=1e-12)


def test_a_study_is_not_affected():
    def rmse():
        return tte.study(jax.random.normal, lambda x: x, truth=0.0, replicates=50, key=0).to_frame().rmse[0]

    with tte.batching(on_device=True):
        inside = rmse()
    assert inside == rmse()
