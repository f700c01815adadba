import functools
import gc
import io
import os
import sys
from pathlib import Path

import jax
import matplotlib
import openpyxl
import pytest
from hypothesis import HealthCheck, settings

from tests.support import ROOT
from tte_jax import read_table
from tte_jax.engine.platform.target import as_accelerator

matplotlib.use("Agg")
settings.register_profile(
    "quick", derandomize=True, deadline=None, max_examples=25, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")

# XLA's older code generator compiles twice as fast, and splitting a program among cores that are all busy only costs.
# Where a test wants the optimiser, its cheapest level will do.
# Each flag has its value for the tests and for users. An XLA that does not know a flag aborts, hence the versions.
FLAGS = {}
if jax.__version_info__ < (0, 13):
    FLAGS["xla_cpu_parallel_codegen_split_count"] = 1, 32
    FLAGS["xla_backend_optimization_level"] = 1, 3
    FLAGS["xla_llvm_disable_expensive_passes"] = True, False
if jax.__version_info__ < (0, 11):
    FLAGS["xla_cpu_use_fusion_emitters"] = False, True
QUICK_FLAGS = " ".join(f"--{name}={str(quick).lower()}" for name, (quick, _) in FLAGS.items())
USERS_FLAGS = {name: usual for name, (_, usual) in FLAGS.items()}
JAX_SETTINGS = {
    "jax_persistent_cache_min_compile_time_secs": 0,
    # Without LLVM's optimiser a program compiles three or four times as fast, and most tests compute little.
    "jax_disable_most_optimizations": True,
    "jax_traceback_in_locations_limit": 0,  # only a profiler reads them
}


def pytest_configure(config):
    """Compiling takes most of the suite's time, so programs are kept between runs, for subprocesses too.

    Our cache holds those of plain calls, and JAX's those of the tests' own ``jit``. Neither outlives its code.
    """
    folder = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(ROOT / "build" / "test-programs" / jax.__version__))
    os.environ["TTE_CACHE_DIR"] = folder
    os.environ.pop("TTE_NO_CACHE", None)
    jax.config.update("jax_compilation_cache_dir", folder)
    for name, value in JAX_SETTINGS.items():
        jax.config.update(name, value)
        os.environ[name.upper()] = str(value)
    if QUICK_FLAGS not in os.environ.get("XLA_FLAGS", ""):
        os.environ["XLA_FLAGS"] = f"{os.environ.get('XLA_FLAGS', '')} {QUICK_FLAGS}".strip()
    # Calls run on one device, as on a laptop, and a test may ask for both.
    jax.config.update("jax_num_cpu_devices", 2)
    jax.config.update("jax_default_device", jax.devices("cpu")[0])


def pytest_collection_finish():
    """Tracing makes millions of objects, and each full collection would walk all that the imports made as well."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(500_000, 10, 10)


@pytest.fixture
def x64():
    with jax.enable_x64():
        yield


@pytest.fixture
def accelerator():
    """Every choice is made as for a GPU, and the result is run on the CPU."""
    with as_accelerator():
        yield


_OTHER_CACHES = {}


def _keep_programs_apart(monkeypatch, name):
    """Our cache of programs does not know how they were compiled, so each way of compiling gets its own."""
    from tte_jax.engine.cache import compiled

    fresh = functools.lru_cache(**compiled._compile.cache_parameters())(compiled._compile.__wrapped__)
    monkeypatch.setattr(compiled, "_compile", _OTHER_CACHES.setdefault(name, fresh))


@pytest.fixture
def optimised(monkeypatch):
    """For tests that compute for longer than they compile: optimised code can be ten times as fast."""
    _keep_programs_apart(monkeypatch, "optimised")
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "False")
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


@pytest.fixture
def users_compiler(monkeypatch, optimised):
    """For tests of reference values: compile our programs just as a user's process does."""
    from tte_jax.backend import xla

    _keep_programs_apart(monkeypatch, "user's")
    usual = xla.compiler_options
    monkeypatch.setattr(xla, "compiler_options", lambda build: USERS_FLAGS | usual(build))


@pytest.fixture(params=["quickly", pytest.param("as for a user", marks=pytest.mark.slow)])
def either_compiler(request):
    """The quick tier checks the numbers, and the slow one that a user's compiler gives them too."""
    if request.param != "quickly":
        request.getfixturevalue("users_compiler")


@pytest.fixture(scope="session")
def data_dir():
    if not os.environ.get("TTE_DATA_DIR"):
        pytest.skip("TTE_DATA_DIR is not set; docs/architecture.md says which public files it holds")
    return Path(os.environ["TTE_DATA_DIR"])


@pytest.fixture(autouse=True, scope="module")
def _release_programs():
    """Each compiled program holds memory mappings, of which a process may have only so many.

    Until those add up, JAX keeps the traces and small programs that the next file would make again.
    """
    yield
    from tte_jax.engine.cache import compiled, mappings

    _OTHER_CACHES.clear()
    compiled._compile.cache_clear()
    if sys.platform != "linux" or mappings.in_use() > 12_000:
        compiled.release_programs()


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
