"""MkDocs hooks: the README becomes the site's first page, and the docstrings its reference."""

import inspect
import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import tte_jax as tte

ROOT = Path(__file__).parents[1]
SECTIONS = {
    "Lifetimes": ("lifetimes", "dynamics"),
    "Fleets": ("fleets",),
    "Regression": ("regression",),
    "Growth": ("growth",),
    "Cohorts": ("cohorts", "markov"),
    "Studies, files and results": ("studies", "files", "inputs", "engine", "results", "datasets"),
}


def on_config(config: Any) -> None:
    config.nav.append({"Reference": [{title: _page_of(title)} for title in SECTIONS]})


def on_files(files: Files, config: Any) -> None:
    readme = (ROOT / "README.md").read_text().replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    for title, packages in SECTIONS.items():
        files.append(File.generated(config, _page_of(title), content=_reference(title, packages)))
    for script in (ROOT / "examples").glob("*.py"):
        content = f"# {script.name}\n\n```python\n{script.read_text()}```\n"
        files.append(File.generated(config, f"examples/{script.stem}.md", content=content))


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](examples/\1.md)", markdown)


def _page_of(title: str) -> str:
    return f"reference/{title.split()[0].strip(',').lower()}.md"


def _reference(title: str, packages: tuple[str, ...]) -> str:
    """Functions first. A result lists the methods that it inherits, but for those that all results have."""
    entries = []
    for name in sorted(tte.__all__, key=lambda name: (name[0].isupper(), name)):
        item = getattr(tte, name)
        path = item.__name__ if inspect.ismodule(item) else f"{item.__module__}.{name}"
        if path.split(".")[1] in packages:
            is_result = inspect.isclass(item) and issubclass(item, tte.Result)
            bases = [base for base in item.__mro__[1:] if base not in tte.Result.__mro__] if is_result else []
            methods = (key for base in bases for key, value in vars(base).items() if inspect.isfunction(value))
            inherited = sorted({key for key in methods if not key.startswith("_")})
            entries.append(f"::: {path}\n    options:\n      inherited_members: {inherited}\n")
    return f"# {title}\n\nEach name is used as `tte_jax.NAME`.\n\n" + "\n".join(entries)
