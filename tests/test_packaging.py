"""The shape of the package. The order of its layers is checked by import-linter, in ``make lint``."""

import graphlib

import grimp

from tests.support import ROOT
from tests.tiers import FAMILIES, SLOWEST_FILES


def test_no_module_lies_in_an_import_circle():
    """Imports inside functions, and those for types alone, count too."""
    graph = grimp.build_graph("tte_jax", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports) > 100


def test_the_tests_mirror_the_package():
    """Each package has a folder of tests, and so has each estimator or command that has a folder of its own."""
    split = ("lifetimes", "regression", "cohorts", "fleets", "dynamics", "cli")
    package = ROOT / "tte_jax"
    inits = [path for folder in ("", *split) for path in (package / folder).glob("*/__init__.py")]
    assert {str(path.parent.relative_to(package)) for path in inits} - set(FAMILIES) == set()
    assert [path for path in SLOWEST_FILES if not (ROOT / path).exists()] == []
