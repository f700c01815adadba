import io
import os
from pathlib import Path

import openpyxl
import pytest

from tte_jax.tables import read_table


@pytest.fixture(scope="session")
def read():
    """Read a table from text or bytes."""

    def read(content, **options):
        return read_table(io.BytesIO(content.encode() if isinstance(content, str) else content), **options)

    return read


@pytest.fixture(scope="session")
def workbook():
    """The bytes of a workbook with the given rows on each named sheet."""

    def workbook(edit=lambda book: None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        edit(book)
        file = io.BytesIO()
        book.save(file)
        return file.getvalue()

    return workbook


@pytest.fixture
def public_data():
    if not os.environ.get("TTE_DATA_DIR"):
        pytest.skip("TTE_DATA_DIR does not name a folder with the WHO and JHU files")
    return Path(os.environ["TTE_DATA_DIR"])
