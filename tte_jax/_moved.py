"""Opens pickles that name a class by the module where an earlier release kept it."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_NEW_HOMES = {
    "core": (),
    "core.ragged": ("results.ragged",),
    "core.status": ("results.status",),
    "tables": (),
    "tables.layout": ("files.layout",),
    "tables.messages": ("files.messages",),
    "tables.reading": ("files.reading",),
    "tables.revisions": ("inputs.revisions",),
    "tables.table": ("files.table",),
    "lifetimes._compare": ("dynamics._compare",),
    "lifetimes._forecast": ("dynamics._forecast",),
    "lifetimes._hybrid": ("dynamics._hybrid",),
    "lifetimes._llgmm": ("dynamics._llgmm",),
    "lifetimes._paths": ("dynamics._paths",),
    "cohorts._chain": ("markov._chain",),
    "cohorts._epidemic": ("markov._epidemic", "cohorts._reproduction"),
    "cohorts._forecast": ("markov._forecast",),
}


class _MovedModules(MetaPathFinder, Loader):
    """Stands in for each old module, with the classes that it held."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        if package != __package__ or name not in _NEW_HOMES:
            return None
        return ModuleSpec(fullname, self, is_package=not _NEW_HOMES[name])

    def exec_module(self, module: ModuleType) -> None:
        for home in _NEW_HOMES[module.__name__.partition(".")[2]]:
            found = vars(import_module(f".{home}", __package__))
            vars(module).update({name: item for name, item in found.items() if isinstance(item, type)})


def install() -> None:
    sys.meta_path.append(_MovedModules())
