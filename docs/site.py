"""Lays out the site's pages in build/pages: the manual, the README as its first page, and the docstrings."""

import inspect
import re
import shutil
from pathlib import Path

import tte_jax as tte

ROOT = Path(__file__).parents[1]
PAGES = ROOT / "build/pages"
SECTIONS = {
    "Lifetimes": ("lifetimes", "dynamics", "survival"),
    "Fleets": ("fleets",),
    "Regression": ("regression",),
    "Growth": ("growth",),
    "Cohorts": ("cohorts", "markov"),
    "Studies, files and results": (),
}
"""The packages of each page of the reference. The last has all others."""


def main() -> None:
    shutil.rmtree(PAGES, ignore_errors=True)
    shutil.copytree(ROOT / "docs", PAGES, ignore=shutil.ignore_patterns("*.py", "__pycache__"))
    _write("index.md", (ROOT / "README.md").read_text().replace("](docs/", "]("))
    for page in PAGES.rglob("*.md"):
        page.write_text(re.sub(r"\]\(((?:\.\./)*)\.\./examples/(\w+)\.py\)", r"](\1examples/\2.md)", page.read_text()))
    for script in (ROOT / "examples").glob("*.py"):
        _write(f"examples/{script.stem}.md", f"# {script.name}\n\n```python\n{script.read_text()}```\n")
    entries = {title: [f"# {title}\n\nEach name is used as `tte_jax.NAME`.\n"] for title in SECTIONS}
    for name in sorted(tte.__all__, key=lambda name: (name[0].isupper(), name)):  # functions first
        item = getattr(tte, name)
        path = item.__name__ if inspect.ismodule(item) else f"{item.__module__}.{name}"
        title = next(title for title, packages in SECTIONS.items() if path.split(".")[1] in packages or not packages)
        entries[title].append(f"::: {path}\n    options:\n      inherited_members: {_inherited(item)}\n")
    for title, own in entries.items():
        _write(f"reference/{title.split()[0].strip(',').lower()}.md", "\n".join(own))


def _inherited(item: object) -> list[str]:
    """The methods that a class has from our others, but for those that all results have."""
    bases = item.__mro__[1:] if inspect.isclass(item) else ()
    ours = (base for base in bases if base.__module__.startswith("tte_jax") and base not in tte.Result.__mro__)
    return sorted({key for base in ours for key, x in vars(base).items() if inspect.isfunction(x) and key[0] != "_"})


def _write(name: str, text: str) -> None:
    (PAGES / name).parent.mkdir(exist_ok=True)
    (PAGES / name).write_text(text)


if __name__ == "__main__":
    main()
