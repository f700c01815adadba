"""What a release of JAX lacks or gets wrong must not reach a result."""

import os
import subprocess
import sys
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import tte_jax as tte
from tests.support import close
from tte_jax.backend import releases
from tte_jax.engine.alerts import warn_if_slow

WITHOUT_EXPERIMENTS = """
import sys, equinox, jax.experimental, optax
for name in ("xla_metadata", "serialize_executable"):
    vars(jax.experimental).pop(name, None)
    sys.modules[f"jax.experimental.{name}"] = None
import tte_jax as tte
print(tte.parametric([range(1, 101)] * 2, family="exponential").scale[1])
"""


def test_a_missing_experimental_module_does_not_stop_a_fit(tmp_path):
    environment = os.environ | {"TTE_CACHE_DIR": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", WITHOUT_EXPERIMENTS], env=environment)
    close(float(printed), 50.5)
    assert not list(tmp_path.iterdir())


def test_a_long_product_that_is_summed_is_right_to_its_end():
    """JAX 0.10.2 gets the rows after the 16,384th wrong."""
    matrix = np.random.default_rng(0).normal(size=(3, 3))

    def draw(key):
        return jax.random.normal(key, (20_000, 3))

    def error(rows):
        squares = jax.vmap(lambda row: jnp.sum((matrix @ row) ** 2))(rows)
        by_entry = sum(sum(matrix[i, j] * rows[:, j] for j in range(3)) ** 2 for i in range(3))
        return jnp.abs(squares - by_entry).max()

    assert tte.study(draw, error, truth=0.0, replicates=1, key=0).to_frame()["mean"][0] < 1e-10


@pytest.mark.filterwarnings("error")
def test_float32_on_a_gpu_warns_where_jax_makes_it_slow(monkeypatch):
    gpu, single = SimpleNamespace(platform="gpu"), np.dtype("float32")
    monkeypatch.setattr(releases, "_IS_FAULTY", False)
    warn_if_slow(gpu, single)
    monkeypatch.setattr(releases, "_IS_FAULTY", True)
    warn_if_slow(gpu, np.dtype("float64"))
    warn_if_slow(jax.devices("cpu")[0], single)
    with pytest.warns(RuntimeWarning, match="Use float64, or a later JAX"):
        warn_if_slow(gpu, single)
