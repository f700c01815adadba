import os
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")
settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("TTE_DATA_DIR"):
        pytest.skip("TTE_DATA_DIR is not set; docs/architecture.md says which public files it holds")
    return Path(os.environ["TTE_DATA_DIR"])


@pytest.fixture(autouse=True, scope="module")
def _release_programs():
    """Each compiled program holds memory mappings, of which a process may have only so many."""
    yield
    from tte_jax.core import programs

    programs._compile.cache_clear()
    programs.jit_program.cache_clear()
    jax.clear_caches()
