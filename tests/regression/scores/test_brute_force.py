"""Concordance against loops over its definition."""

import jax
import numpy as np
import pytest
from hypothesis import given

import tte_jax as tte
from tests.regression.oracles import failure_times, samples, scores_for
from tests.support import close
from tte_jax.engine.platform import running_sum_within
from tte_jax.regression.scores.inversions import opposed_sums


@given(samples)
def test_concordance_and_its_jackknife(data):
    score, weight = scores_for(data), data["weight"]
    pairs = sum(np.outer(failing, at_risk & ~failing) for _, at_risk, failing in failure_times(**data))
    credit, found = pairs * (1 + np.sign(score[:, None] - score)) / 2, tte.concordance(**data, score=score)
    if not pairs.any():
        assert found.status_name == "no_pairs"
        return
    estimate = weight @ credit @ weight / (weight @ pairs @ weight)
    excess = (credit - estimate * pairs) / (weight @ pairs @ weight)
    close([found.estimate, found.se**2], [estimate, weight @ ((excess + excess.T) @ weight) ** 2], atol=1e-12)
    close(found.tied_score, weight @ (credit == 0.5) @ weight)


@pytest.mark.parametrize("size", [1, 13, 600])
def test_inversions_and_sums_within_segments(size, x64):
    random = np.random.default_rng(size)
    rank, (later, earlier) = random.permutation(size).astype(np.int32), random.random((2, size))
    inverted = np.triu(rank[:, None] > rank)
    close(
        np.array(jax.jit(opposed_sums)(rank, later, earlier))[:, rank],
        [inverted @ later, earlier @ inverted],
        atol=1e-12,
    )
    segments = np.cumsum(random.random(size) < 0.03)
    values, same = later * 1e100 ** (segments % 3), segments[:, None] == segments
    both = jax.jit(lambda *x: [running_sum_within(*x, reverse=reverse) for reverse in (False, True)])(values, segments)
    close(both, [np.tril(same) @ values, np.triu(same) @ values], rtol=1e-13)
