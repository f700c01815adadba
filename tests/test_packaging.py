import ast
import re

from tests.support import ROOT

LAYERS = [{"datasets"}, {"core"}, {"lifetimes", "growth", "cohorts"}, {"studies"}, {"tables", "plots"}, {"cli"}]


def test_imports_point_down():
    for height, layer in enumerate(LAYERS):
        for path in (path for package in layer for path in (ROOT / "tte_jax" / package).glob("*.py")):
            allowed = {path.parent.name}.union(*LAYERS[:height], layer & {"tables", "plots"})
            for node in ast.parse(path.read_text()).body:
                if isinstance(node, ast.ImportFrom) and node.module:
                    found = re.match(r"(?:\.\.|tte_jax\.)(\w+)", "." * node.level + node.module)
                    assert not found or found[1] in allowed, f"{path} imports {node.module}"
