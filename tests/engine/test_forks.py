"""A pool of workers that is started after a fit."""

import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, jax, numpy as np, tte_jax as tte

CALLS = [
    lambda: tte.kaplan_meier([1, 2, 3]),
    lambda: tte.parametric(np.arange(1.0, 3001).reshape(30, 100)),
    lambda: tte.simulate_lifetimes(0, 5),
    lambda: tte.simulate_paths(key=0, rate=1.0, sigma=0.1, times=[0, 1]),
    lambda: tte.hybrid([1, 2], model=lambda t, s: s),
    lambda: tte.maximum_likelihood(lambda mean, x: -((x - mean) ** 2), 0.0, {"x": [1.0, 2.0]}),
    lambda: tte.crow_amsaa([1.0, 2.0, 4.0]),
    lambda: tte.deconvolve([5, 9, 7], [1, 2, 2], max_lag=1),
    lambda: tte.cox([1, 2, 3], [1, 1, 1], [1, 0, 1]),
    lambda: tte.pooled_parametric([1, 2, 3, 4], by=[0, 0, 1, 1]),
    lambda: tte.study(jax.random.normal, lambda x: x, truth=0.0, replicates=2, key=0),
]

def work(number):
    try:
        return type(CALLS[number]()).__name__
    except RuntimeError as error:
        return str(error)

if __name__ == "__main__":
    fit = tte.kaplan_meier([1, 2, 3, 4])
    with multiprocessing.get_context("fork").Pool(1) as pool:
        for number in range(len(CALLS)):
            assert "get_context('spawn')" in pool.apply_async(work, [number]).get(60), number
        assert pool.apply_async(fit.survival, [2.5]).get(60) == 0.5  # a look-up runs no program
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply_async(work, [0]).get(120) == "KaplanMeier"
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Elsewhere a fork is unsafe in any case")
def test_a_forked_worker_is_told_at_once_to_spawn_and_a_spawned_one_fits(tmp_path):
    (script := tmp_path / "pool.py").write_text(SCRIPT)
    run = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
