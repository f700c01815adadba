"""Opens pickles that name a class by the module where an earlier release kept it."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_OLD_FOLDERS = ("core", "tables", "lifetimes.bounds", "lifetimes.inspections", "regression.hazards")

_PRIVATE_CLASSES = {
    "Coding": "regression.covariates",
    "CommonBeta": "fleets.repair_logs.common_beta",
    "Layout": "numerics.layout",
    "Ragged": "results.ragged",
    "RivalBreaks": "lifetimes.piecewise.change_points:ChangePointSet",
    "Tally": "studies.tally",
    "Term": "regression.covariates",
    "_Leaf": "numerics.layout",
}
"""Where the private classes that a stored result holds are now, and any new name.

A public class is found by its name alone.
"""

_RENAMED_MODULES = {"tables.layout": "files.layout", "tables.reading": "files.reading"}


class _MovedModules(MetaPathFinder, Loader):
    """Stands in for a module that is gone: one in an old folder, or one whose name began with an underscore."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        is_old = name in _OLD_FOLDERS or name.rpartition(".")[0] in _OLD_FOLDERS or "._" in name
        return (
            ModuleSpec(fullname, self, is_package=name in _OLD_FOLDERS) if package == __package__ and is_old else None
        )

    def exec_module(self, module: ModuleType) -> None:
        package, _, old_name = module.__name__.partition(".")

        def find_class(name: str) -> type:
            home, _, new_name = (_RENAMED_MODULES.get(old_name) or _PRIVATE_CLASSES.get(name, "")).partition(":")
            found = getattr(import_module(f"{package}.{home}" if home else package), new_name or name, None)
            if not isinstance(found, type):
                raise AttributeError(f"module {module.__name__!r} has no class {name!r}")
            return found

        vars(module)["__getattr__"] = find_class


def install() -> None:
    sys.meta_path.append(_MovedModules())
