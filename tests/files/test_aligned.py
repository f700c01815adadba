"""Tables that were printed, with their columns lined up by spaces."""

import pandas as pd
import pytest

from tte_jax.files.alignment import Column, aligned

SITES = {
    "some with spaces": ["New York", "Rome", "Rio de Janeiro"],
    "each with a space in one place": ["Plant A", "Plant B", "Plant C"],
    "commas": ["Korea, South", "Congo, Rep.", "Peru"],
}


def padded(frame, justify):
    columns = [[name, *frame[name]] for name in frame]
    columns = [[justify(cell, max(map(len, column))) for cell in column] for column in columns]
    return "\n".join("  ".join(row) for row in zip(*columns, strict=True))


PRINTERS = {
    "flush left": lambda frame: padded(frame, str.ljust),
    "flush right": lambda frame: padded(frame, str.rjust),
    "from a web page": lambda frame: padded(frame, str.ljust).replace(" ", "\xa0"),
    "pandas": lambda frame: frame.to_string(),
    "pandas with no index": lambda frame: frame.to_string(index=False),
    "our own": lambda frame: aligned([Column(name, list(frame[name]), name == "site") for name in frame], None),
    "a title and a source": lambda frame: f"Pumps of all our sites\n{padded(frame, str.ljust)}\nSource: the depot log",
    "comments": lambda frame: f"# made on Monday\r\n\r\n{padded(frame, str.rjust)}".replace("\n ", "\r\n "),
}


@pytest.mark.parametrize("printer", PRINTERS)
@pytest.mark.parametrize("sites", SITES)
@pytest.mark.parametrize("hours", ["hours", "run hours"])
@pytest.mark.parametrize("second", ["80", ""])
def test_a_printed_table_keeps_its_cells(read, printer, sites, hours, second):
    frame = pd.DataFrame({"site": SITES[sites], hours: ["1250", second, "7.5"], "failed": ["yes", "no", "yes"]})
    found = read(PRINTERS[printer](frame)).to_frame()
    assert found.iloc[:, -3:].to_dict("list") == frame.to_dict("list")


def test_characters_of_double_width(read):
    table = read("site      hours\n北京 一厂  120\nNew York  80\nRome      7")
    assert table.labels("site").tolist() == ["北京 一厂", "New York", "Rome"]


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("id  t e\n11  10 1\n12  5 0", ("id", "t", "e")),
        ("t e    x\n1 0   12\n2 1  130", ("t", "e", "x")),
        ("id,    t\na b,   1\nc,     2", ("id", "t")),
        ("Event date\nJan  1 2024\nJan 12 2024", ("Event date",)),
        ('site        t\n"New York"  1\nRome        2', ("site", "t")),
    ],
)
def test_other_layouts_are_not_taken_for_aligned(read, text, columns):
    table = read(text)
    assert table.columns == columns
    assert not any('"' in cell for cell in table.to_frame().iloc[0])
