"""Run the tutorials, and write what their code prints and draws back into them: python docs/tutorials/regenerate.py

A text block right after a Python block holds its output, and a picture right after either is its figure.
"""

import contextlib
import io
import re
from pathlib import Path

import matplotlib
from matplotlib import pyplot

FOLDER = Path(__file__).parent
STEP = re.compile(
    r"^(?P<block>```python\n(?P<code>(?:(?!```).*\n)*)```\n)(?:\n```text\n(?:(?!```).*\n)*```\n)?"
    r"(?P<picture>\n!\[[^]]*\]\((?P<file>[\w-]+\.png)\)\n)?",
    re.MULTILINE,
)


def regenerated(page: Path, pictures: Path) -> str:
    """The page's text with fresh output. Its figures are saved in the folder ``pictures``."""
    names = {}

    def run(step: re.Match) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(step["code"], str(page), "exec"), names)
        if step["file"]:
            pyplot.savefig(pictures / step["file"], dpi=110)
        pyplot.close("all")
        output = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return step["block"] + (f"\n```text\n{output}```\n" if output else "") + (step["picture"] or "")

    return STEP.sub(run, page.read_text())


if __name__ == "__main__":
    matplotlib.use("Agg")
    for page in sorted(FOLDER.glob("*.md")):
        page.write_text(regenerated(page, FOLDER))
