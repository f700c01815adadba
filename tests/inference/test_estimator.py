"""A user's kernel as an estimator."""

import inspect
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from benchmarks.inference import nelson_aalen
from tests.support import close

TIME, BY = np.random.default_rng(0).weibull(1.5, 40), np.arange(40) < 15


@given(st.integers(0, 10**6))
def test_nelson_aalen_in_a_few_lines_is_ours_in_groups_with_ties_and_weights(seed):
    random = np.random.default_rng(seed)
    data = random.integers(1, 9, 40), random.random(40) < 0.7
    options = {"weight": random.integers(0, 3, 40), "by": BY}
    own, ours = nelson_aalen(*data, **options), tte.nelson_aalen(*data, **options)
    for label in own.labels:
        fit = own[label]
        close(fit.hazard, ours[label].cumulative_hazard(fit.time))
        close(fit.variance, ours[label].standard_error(fit.time) ** 2)
        assert len(fit.time) == np.count_nonzero(options["weight"][label == BY])
    assert len(own.to_frame()) == np.count_nonzero(options["weight"])


@tte.estimator
def shares(time, weight, event=None, *, at):
    """The share past each time."""
    failures = weight.sum() if event is None else weight @ event
    status = jnp.where(failures == 0, tte.Status.NO_EVENTS, tte.Status.OK)
    return {"share": (time > at[:, None]) @ weight / weight.sum(), "failures": failures, "status": status}


def test_options_statuses_and_an_output_as_long_as_the_padding():
    at = np.linspace(0, 2, 32)
    with pytest.warns(tte.FitWarning, match="1 no_events"):
        fits = pickle.loads(pickle.dumps(shares(TIME, event=BY, at=at, by=BY)))
    close(fits.share, [(TIME[label == BY] > at[:, None]).mean(axis=1) for label in fits.labels])
    assert fits.summary().failures.tolist() == [0, 15]
    assert shares(TIME, at=at).failures == 40
    assert str(inspect.signature(shares)).startswith("(time, event=None, *, at, weight=None, by=None, dtype=None)")
    assert shares.__doc__ == "The share past each time."
    with pytest.raises(AttributeError, match="gave no 'shares', but failures, share"):
        _ = fits.shares


@pytest.mark.parametrize("sort_by", [None, "time"])
@pytest.mark.parametrize("rows", [{"by": BY}, {"weight": np.arange(40) % 7}])
def test_a_sum_that_ignores_the_weights_is_refused_though_the_last_rows_add_nothing(sort_by, rows):
    events = tte.estimator(lambda time, event, weight: event.sum(), sort_by=sort_by)
    with pytest.raises(ValueError, match="another answer when rows of weight 0 are added"):
        events(TIME, np.arange(40) == 3, **rows)


def test_a_row_of_weight_zero_has_no_output():
    residuals = tte.estimator(lambda x, weight: x - weight @ x / weight.sum())
    close(residuals([1, 2, 4, 10], weight=[1, 0, 1, 1]).estimate, [-4, np.nan, -1, 5], equal_nan=True)


def test_a_column_of_vectors_is_sorted_with_the_rest_on_any_devices():
    @tte.estimator(sort_by="time")
    def sums(time, covariates):
        return jnp.cumsum(covariates, axis=0).T

    time, covariates = TIME.reshape(4, 10), np.arange(120.0).reshape(4, 10, 3)
    expected = np.take_along_axis(covariates, time.argsort()[..., None], axis=1).cumsum(axis=1).swapaxes(1, 2)
    with tte.batching(devices=jax.devices(), chunk_size=2):
        close(sums(time, covariates).estimate, expected)
    with jax.enable_x64():
        close(jax.jit(sums)(time, covariates).estimate, expected)


@pytest.mark.parametrize(
    ("kernel", "cause"),
    [
        (lambda time: time.mean(), "must take weight"),
        (lambda time, weight: time.mean(), "another answer when rows of weight 0 are added"),
        (lambda time, weight: jnp.sort(time), "another answer when rows of weight 0 are added"),
        (lambda time, weight: jnp.outer(time, weight), "a fixed shape, or an entry for each row"),
        (lambda time, weight: {"ok": weight.sum()}, "'ok', which every result has"),
        (lambda time, weight: {"status": weight.sum() > 0, "x": 1.0}, "must be one Status"),
        (lambda time, weight: (time, weight), "a flat dict"),
        (lambda time, weight: 1.0 if time[0] > 1 else 0.0, "jnp.where in place of `if`"),
        (lambda **columns: 1.0, "must name each column"),
    ],
)
def test_an_unusable_kernel_is_refused_with_the_cause(kernel, cause):
    with pytest.raises(ValueError, match=cause):
        tte.estimator(kernel)(TIME, by=BY)
