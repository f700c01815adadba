"""The shape of the package. The order of its layers is checked by import-linter, in ``make lint``."""

import graphlib

import grimp

from tests.support import ROOT


def test_no_module_lies_in_an_import_circle():
    """Imports inside functions, and those for types alone, count too."""
    graph = grimp.build_graph("tte_jax", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(imports).static_order())) == len(imports) > 100


def test_the_tests_mirror_the_package():
    packages = {path.parent.name for path in (ROOT / "tte_jax").glob("*/__init__.py")}
    assert packages - {path.parent.name for path in (ROOT / "tests").glob("*/test_*.py")} == set()
