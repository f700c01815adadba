"""Long columns into groups, against pandas, by each of the short cuts that a long column of labels takes."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, strategies as st

import tte_jax as tte
from tests.support import close
from tte_jax.engine.reading.groups import Groups

KINDS = {
    "shared objects": lambda names: names,
    "own objects": lambda names: [name and "".join(name) for name in names],
    "arrow": lambda names: pd.Series(names, dtype="str"),
    "nullable": lambda names: pd.Series(names, dtype="string[python]"),
    "categorical": lambda names: pd.Series(names, dtype="category"),
    "polars": lambda names: pl.Series(list(names)),
    "polars categorical": lambda names: pl.Series(list(names), dtype=pl.Categorical),
}


def long_labels(shuffled):
    random = np.random.default_rng(0)
    names = np.array([f"fleet {k}" for k in random.permutation(60)], object).repeat(random.integers(50, 150, 60))
    return random.permutation(names) if shuffled else names


@pytest.mark.parametrize("shuffled", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_long_columns_of_text(kind, shuffled):
    names = long_labels(shuffled)
    groups = Groups(KINDS[kind](names))
    assert groups.labels == tuple(sorted(set(names)))
    assert np.array_equal(np.array(groups.labels, object)[groups.of_row], names)
    names[5000] = None
    with pytest.raises(ValueError, match=r"a label in every row, but by\[5000\] is"):
        Groups(KINDS[kind](names))


def test_equal_labels_in_different_objects_are_one_group():
    objects = np.array(["pump", "".join("pump"), 1000, int("1000"), 1000.0], object)
    assert Groups(objects[:2].repeat(3000)).sizes.tolist() == [6000]
    assert Groups(np.tile(objects[2:], 3000)).sizes.tolist() == [9000]


def test_a_long_categorical_keeps_its_order_without_its_unused_labels():
    by = pd.Series(pd.Categorical(np.repeat(["high", "low"], 3000), ["low", "mid", "high"]))
    assert Groups(by).labels == ("low", "high")


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(1, 4)), min_size=1, max_size=8))
def test_rows_are_where_pandas_has_them(runs):
    labels = np.repeat(*np.transpose(runs))
    rows, groups = pd.Series(np.arange(len(labels))).groupby(labels), Groups(labels)
    assert groups.positions.tolist() == rows.cumcount().tolist()
    assert groups.predecessors().tolist() == rows.shift(fill_value=-1).tolist()
    column = {"row": (np.arange(len(labels)), -1.0)}
    padded = groups.padded(column, np.arange(len(groups.labels)), 32, float)["row"]
    assert padded.tolist() == [[*own, *[-1] * (32 - len(own))] for _, own in rows]


def test_several_columns_give_the_combinations_that_occur():
    groups = Groups([list("baba"), [2, 1, 2, 3]])
    assert (groups.labels, groups.of_row.tolist()) == ((("a", 1), ("a", 3), ("b", 2)), [2, 0, 2, 1])


@pytest.mark.parametrize("shuffled", [False, True])
def test_many_groups_of_several_lengths(shuffled):
    """Enough for threads, a snug length, and groups whose place in the result is not next to each other."""
    random = np.random.default_rng(1)
    labels = np.arange(1500).repeat(random.choice([20, 33, 40, 45], 1500))
    labels = random.permutation(labels) if shuffled else labels
    time = pd.Series(random.integers(1, 60, len(labels)))
    fit = tte.kaplan_meier(time, by=labels)
    close(fit.survival(30), (time > 30).groupby(labels).mean(), rtol=1e-12)
    assert np.array_equal(np.sum(~np.isnan(fit.estimate), axis=1), time.groupby(labels).nunique())
