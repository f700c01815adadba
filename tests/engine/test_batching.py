import pickle
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest

import tte_jax as tte
from tests.support import close
from tte_jax import Status
from tte_jax.results.ragged import Ragged

TIME, EVENT = [3.0, 1, 4, 1, 5, 9], [1, 1, 0, 1, 1, 0]


@pytest.mark.parametrize(
    "kind", [list, np.array, jax.numpy.array, pd.Series, pl.Series, lambda x: pd.array(x, "Float64")]
)
def test_kinds_of_column(kind):
    close(tte.kaplan_meier(kind(TIME), kind(EVENT)).survival(3), 0.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": ["1", "2"]}, r"time\[0\] is '1'"),
        ({"time": [1, None]}, r"time\[1\] is nan"),
        ({"time": pd.array([1, pd.NA], "Int64")}, r"time\[1\] is nan"),
        ({"time": np.ma.masked_equal([1, 2], 2)}, r"time\[1\] is nan"),
        ({"time": np.array([1, 2], "timedelta64[M]")}, "no length in days"),
        ({"time": np.array([1, 2], "datetime64[D]")}, "got dates"),
        ({"time": np.rec.fromarrays([[1.0], [1]], names="t,e")}, "fields t, e"),
        ({"time": [1, 2], "event": ["failed", "sold"]}, r"event\[1\] is sold"),
        ({"time": [[1, 2], [3]]}, "different lengths"),
        ({"time": []}, "empty"),
        ({"time": 3}, "last axis"),
        ({"time": [[1, 2], [3, -4]]}, r"time\[1, 1\] is -4"),
        ({"time": np.ones((3, 2)), "event": np.ones((2, 2))}, r"batch axes \(2,\)"),
        ({"time": [1, 2], "by": ["a", None]}, r"by\[1\] is None"),
        ({"time": [1, 2], "by": ["a", np.nan]}, r"by\[1\] is nan"),
        ({"time": [1, 2], "by": ["a"]}, "time has 2 rows, but by has 1"),
        ({"time": [1, 2], "dtype": "int32"}, "float64 or float32"),
    ],
)
def test_malformed_columns(arguments, message):
    with pytest.raises(ValueError, match=message):
        tte.kaplan_meier(**arguments)


def test_method_arguments_are_checked():
    fit = tte.kaplan_meier(TIME, EVENT)
    for call, message in [
        (lambda: fit.quantile(50), "between 0 and 1"),
        (lambda: fit.interval(1, level=95), "level"),
        (lambda: fit.survival(np.nan), "t must"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_traced_bad_input_gets_a_status(x64):
    fit = jax.jit(tte.kaplan_meier)(np.array([[1.0, 2], [1, -2]]))
    assert fit.status.tolist() == [Status.OK, Status.INVALID_INPUT]
    assert np.isnan(fit.estimate[1]).all()
    assert np.isnan(fit.survival([0.0, 1.0])[1]).all()
    grouped = jax.jit(lambda time: tte.kaplan_meier(time, by=list("aba")))(np.array([1.0, -1, 2]))
    assert grouped.status.tolist() == [Status.OK, Status.INVALID_INPUT]
    close(grouped["a"].survival(1), 0.5)


def test_members_by_label_and_position():
    named, numbered = (tte.kaplan_meier(TIME, EVENT, by=by) for by in (list("xxyyzz"), [7, 7, 1, 1, 2, 2]))
    assert named[0].time.tolist() == named["x"].time.tolist() == numbered[7].time.tolist() == [1, 3]
    assert numbered[1].time.tolist() == numbered.at(0).time.tolist() == [1, 4]
    assert named[1:].labels == ("y", "z")
    assert len(list(named)) == len(named) == 3
    with pytest.raises(KeyError, match="The groups are 1, 2, 7"):
        numbered[0]
    with pytest.raises(IndexError):
        named[3]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(named)).to_frame(), named.to_frame())


def test_a_very_ragged_batch_is_stored_as_its_parts(monkeypatch):
    sizes = [20_000, *[10] * 200, 40]
    time, labels = np.random.default_rng(0).exponential(size=sum(sizes)), np.repeat(np.arange(202), sizes)
    pad = Ragged.__array__
    monkeypatch.setattr(
        Ragged,
        "__array__",
        lambda self, *a, **k: pad(self) if np.prod(self.shape) == len(sizes) else pytest.fail("padded"),
    )
    fit = tte.kaplan_meier(time, by=labels)
    assert isinstance(fit.time, Ragged)
    assert sum(values.size for _, values in fit.time.blocks) <= 2 * len(time)
    assert fit.time.shape == (202, 20_000)
    close(fit.survival(1.0), [np.mean(time[labels == i] > 1) for i in range(202)])
    close(fit[201].time, np.sort(time[-40:]))
    assert len(fit.summary()) == 202
    monkeypatch.undo()
    close(fit.time[201], np.asarray(fit.time)[201], equal_nan=True)
    close(np.nanmax(fit.time * 2, axis=1), [2 * time[labels == i].max() for i in range(202)])


def test_results_do_not_depend_on_the_chunk_size():
    data = tte.simulate_lifetimes(0, 30, censoring_rate=0.4, batch=37)
    expected = tte.parametric(**data).shape
    with tte.batching(chunk_size=5):
        close(tte.parametric(**data).shape, expected, rtol=1e-12)
        close(tte.simulate_lifetimes(0, 30, censoring_rate=0.4, batch=37)["time"], data["time"], rtol=1e-12)


def test_a_failed_member_puts_no_nan_in_the_gradient_of_the_rest(x64):
    def total(time):
        fit = tte.parametric(time, np.array([EVENT, [0] * 6]))
        return jax.numpy.where(fit.ok, fit.shape, 0).sum()

    gradient = jax.jit(jax.grad(total))(np.array([TIME, TIME]))
    assert np.any(gradient[0])
    assert not np.any(gradient[1])


def test_importing_and_fitting_change_no_jax_setting():
    script = """
import jax
before = dict(jax.config.values)
from tte_jax import *
assert kaplan_meier([1, 2]).estimate.dtype == "float64"
assert dict(jax.config.values) == before
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_very_long_data_sets_run_on_their_own():
    random = np.random.default_rng(0)
    time, event = random.integers(0, [[[40]], [[900]]], (2, 1, 2**20 + 1)), random.random(2**20 + 1) < 0.7
    fit = tte.kaplan_meier(time, event)
    assert fit.length.tolist() == [[40], [900]]
    for i in range(2):
        exits, failures = np.bincount(time[i, 0]), np.bincount(time[i, 0], event)
        close(fit[i, 0].estimate, np.cumprod(1 - failures / exits[::-1].cumsum()[::-1]), rtol=1e-12)


def test_selections(x64):
    named, numbered = (tte.kaplan_meier(TIME, EVENT, by=by) for by in (list("xxyyzz"), [3, 3, 1, 1, 2, 2]))
    assert named[["z", "x"]].labels == named[[2, 0]].labels == ("z", "x")
    assert numbered[[1, 2]].labels == numbered[numbered.summary().group < 3].labels == (1, 2)
    assert "x" in named
    nothing = named[~named.ok]
    assert (len(nothing.summary()), len(nothing.to_frame()), "0 data sets" in repr(nothing)) == (0, 0, True)
    cube = tte.kaplan_meier(np.arange(1.0, 31).reshape(2, 3, 5))
    close(cube[..., 0].time, cube.time[:, 0])
    twice = jax.vmap(lambda time: tte.kaplan_meier(time, by=list("xxyyzz")))(np.array([TIME, TIME]))
    close(twice["y"].time, [[1, 4], [1, 4]])
    assert twice[0].labels == named.labels
    assert twice.summary().group.tolist() == list("xyzxyz")


def test_a_column_is_not_taken_for_a_setting_by_group():
    with pytest.raises(ValueError, match="a value for each row"):
        tte.parametric_loglik([1, 2, 3, 4], scale=pd.Series([1, 1, 9, 9]), by=[0, 0, 1, 1])
