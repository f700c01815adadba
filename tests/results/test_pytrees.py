"""A result and its methods, as JAX's own functions take them."""

import inspect
import pickle

import jax
import numpy as np
import pytest

import tte_jax as tte
from tests.support import close

DAYS = np.array([1, 2, 3])


@pytest.fixture(scope="module")
def plain():
    return tte.kaplan_meier(2.0 * DAYS)


@pytest.fixture(scope="module")
def noted():
    fit = tte.kaplan_meier(DAYS.astype("timedelta64[D]"))
    assert "read in days" in fit.notes[0]
    return fit


def test_fits_whose_notes_differ_can_be_stacked(plain, noted):
    both = jax.tree.map(lambda *fields: np.stack(fields), noted, plain)
    close(both.survival(2.5), [1 / 3, 2 / 3])
    assert both.notes[0] == noted.notes


def test_a_trace_that_is_used_again_does_not_pass_on_another_fits_notes(x64, plain, noted):
    same = jax.jit(lambda fit: fit)
    same(noted)
    assert same(plain).notes == plain.notes != noted.notes
    assert jax.jit(lambda: tte.kaplan_meier(DAYS.astype("timedelta64[D]")))().notes == noted.notes


def test_a_method_can_be_jitted_and_each_fit_gives_its_own_answer(x64, plain, noted):
    close([jax.jit(fit.survival)(2.5) for fit in (noted, plain)], [1 / 3, 2 / 3])
    close(jax.jit(plain.interval, static_argnames="level")(2.5, level=0.8), plain.interval(2.5, level=0.8))


def test_a_method_can_be_an_argument_or_be_pickled_and_keeps_its_help(x64, plain):
    close(jax.jit(lambda survival: survival(2.5))(plain.survival), 2 / 3)
    close(pickle.loads(pickle.dumps(plain.survival))(2.5), 2 / 3)
    assert inspect.getdoc(plain.interval) == inspect.getdoc(tte.KaplanMeier.interval)
    assert list(inspect.signature(plain.survival).parameters) == ["t"]
