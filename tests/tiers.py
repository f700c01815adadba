"""Which tests run, and on which worker. It is a plugin of pytest, named in pyproject.toml."""

from pathlib import Path

import pytest

TESTS = Path(__file__).parent
FAMILIES = sorted({str(folder) for path in TESTS.rglob("test_*.py") for folder in path.relative_to(TESTS).parents[:-1]})
# Handed out first, so that no worker is left alone with one of them at the end.
SLOWEST_FILES = [
    "tests/test_calibration.py",
    "tests/test_contract.py",
    "tests/engine/test_accelerator.py",
    "tests/test_docs.py",
    "tests/growth/test_fits.py",
    "tests/engine/test_callers_program.py",
    "tests/regression/cox/test_against_r.py",
    "tests/dynamics/recursions/test_recursions.py",
    "tests/released/test_promises.py",
    "tests/fleets/pooling/test_pooling.py",
    "tests/cohorts/deconvolve/test_simulated.py",
    "tests/cohorts/drift/test_scores.py",
    "tests/cli/survival/test_fleets.py",
    "tests/growth/test_reference.py",
    "tests/cohorts/deconvolve/test_optimum.py",
    "tests/cli/deconvolve/test_options.py",
    "tests/lifetimes/parametric/test_fits.py",
    "tests/growth/test_bounds.py",
    "tests/studies/test_scale.py",
]


def slow_unless(is_quick, *values, **options):
    """One case of a parametrised test, in the tier that it belongs to."""
    return pytest.param(*values, marks=() if is_quick else pytest.mark.slow, **options)


def slow(*values):
    return slow_unless(False, *values)


def of_estimator(function, *values, is_quick=True, **options):
    """One case of a test that every estimator takes. It belongs to the estimator's family."""
    mark = pytest.mark.estimator(name=function.__name__, family="/".join(function.__module__.split(".")[1:-1]))
    return pytest.param(*values, marks=[mark] if is_quick else [mark, pytest.mark.slow], **options)


def each_call(calls):
    """Parametrises ``name`` by the calls of `benchmarks.estimators`."""
    return pytest.mark.parametrize("name", [of_estimator(call.function, name) for name, call in calls.items()])


def pytest_addoption(parser):
    parser.addoption("--family", choices=FAMILIES, help="Run this folder's tests, and its estimators' contract.")


@pytest.hookimpl(tryfirst=True)  # before xdist reads the groups
def pytest_collection_modifyitems(config, items):
    """A file's tests share their programs, so they stay on one worker. A file for all estimators is split by them."""
    wanted, rank = config.getoption("family"), {path: place for place, path in enumerate(SLOWEST_FILES)}
    kept, others = [], []
    for item in sorted(items, key=lambda item: rank.get(item.nodeid.partition("::")[0], len(rank))):
        estimator = item.get_closest_marker("estimator", pytest.mark.estimator(name="", family="").mark).kwargs
        file = item.nodeid.partition("::")[0].removeprefix("tests/").removesuffix(".py")
        item.add_marker(pytest.mark.xdist_group(f"{file.replace('/', '.')}.{estimator['name']}"))
        is_wanted = not wanted or any(Path(path).is_relative_to(wanted) for path in (file, estimator["family"]))
        (kept if is_wanted else others).append(item)
    config.hook.pytest_deselected(items=others)
    items[:] = kept
