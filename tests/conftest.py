import io
import os
from pathlib import Path

import jax
import matplotlib
import openpyxl
import pytest
from hypothesis import HealthCheck, settings

from tests.support import ROOT
from tte_jax import read_table

matplotlib.use("Agg")
settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

# XLA's older code generator compiles twice as fast. An XLA that does not know a flag aborts, hence the version.
QUICK_EMITTERS = "--xla_cpu_use_fusion_emitters=false"
HAS_QUICK_EMITTERS = jax.__version__.startswith("0.10.")


def pytest_configure(config):
    """Compiling takes most of the suite's time, so programs are kept between runs, for subprocesses too.

    JAX files each under a hash of its whole computation, so an entry cannot outlive the code that it came from.
    """
    folder = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(ROOT / "build" / "test-programs"))
    os.environ |= {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0", "TTE_CACHE_DIR": folder}
    os.environ.pop("TTE_NO_CACHE", None)
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if HAS_QUICK_EMITTERS and QUICK_EMITTERS not in os.environ.get("XLA_FLAGS", ""):
        os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {QUICK_EMITTERS}".strip()


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield


@pytest.fixture
def quick_compile():
    """For tests that compile much and compute little: skip the last stage of optimisation."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def users_compiler(monkeypatch):
    """For tests of reference values: compile our programs just as a user's process does."""
    from tte_jax.engine.platform import tuning

    usual = tuning.compiler_options
    if HAS_QUICK_EMITTERS:
        emitters = {"xla_cpu_use_fusion_emitters": True}
        monkeypatch.setattr(tuning, "compiler_options", lambda *a, **k: usual(*a, **k) | emitters)


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("TTE_DATA_DIR"):
        pytest.skip("TTE_DATA_DIR is not set; docs/architecture.md says which public files it holds")
    return Path(os.environ["TTE_DATA_DIR"])


@pytest.fixture(autouse=True, scope="module")
def _release_programs():
    """Each compiled program holds memory mappings, of which a process may have only so many."""
    yield
    from tte_jax.engine import programs

    programs._compile.cache_clear()
    programs.jit_program.cache_clear()
    jax.clear_caches()


@pytest.fixture(scope="session")
def read():
    """Read a table from text or bytes."""

    def read(content, **options):
        return read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)

    return read


@pytest.fixture(scope="session")
def workbook():
    """The bytes of a workbook with the given rows on each named sheet."""

    def workbook(edit=lambda book: None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        edit(book)
        file = io.BytesIO()
        book.save(file)
        return file.getvalue()

    return workbook
