"""Text in aligned columns. No value is ever cut short."""

import itertools
import textwrap
from typing import NamedTuple

from rich.cells import cell_len

_GAP = "  "


class Column(NamedTuple):
    name: str
    cells: list[str]
    is_text: bool


def aligned(columns: list[Column], width: int | None) -> str:
    """Columns beyond `width` go on in further blocks, each led again by the first column."""
    if not columns:
        return ""
    sizes = [max(map(cell_len, [column.name, *column.cells])) for column in columns]
    blocks = [list(range(len(columns)))]
    if width is not None and sum(sizes) + len(_GAP) * (len(sizes) - 1) > width:
        sizes[0] = min(sizes[0], max(width // 3, 1))
        sizes[1:] = [min(size, max(width - sizes[0] - len(_GAP), 1)) for size in sizes[1:]]
        blocks = [[0]]
        for position in range(1, len(columns)):
            used = sum(sizes[taken] + len(_GAP) for taken in blocks[-1])
            if len(blocks[-1]) > 1 and used + sizes[position] > width:
                blocks.append([0])
            blocks[-1].append(position)
    return "\n".join(_block([columns[i] for i in block], [sizes[i] for i in block]) for block in blocks)


def _block(columns: list[Column], sizes: list[int]) -> str:
    texts = [[column.name, "-" * size, *column.cells] for column, size in zip(columns, sizes, strict=True)]
    lines = []
    for row in zip(*texts, strict=True):
        for parts in itertools.zip_longest(*map(_wrapped, row, sizes), fillvalue=""):
            lines.append(_GAP.join(map(_padded, parts, sizes, columns)).rstrip() + "\n")
    return "".join(lines)


def _wrapped(text: str, size: int) -> list[str]:
    if cell_len(text) <= size:
        return [text]
    return textwrap.wrap(text, max(size * len(text) // cell_len(text), 1), break_on_hyphens=False)


def _padded(text: str, size: int, column: Column) -> str:
    padding = " " * (size - cell_len(text))
    return text + padding if column.is_text else padding + text
