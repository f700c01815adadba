import csv
import io
import json
import shlex
from pathlib import Path
from typing import NamedTuple

import pytest

from tte_jax.cli import main


class Run(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def rows(self):
        assert self.code == 0, self.err
        return list(csv.DictReader(io.StringIO(self.out)))


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def tte(capsys):
    """Run a command line in this process. ``table`` is first saved as in.csv, and paths fill each {}."""

    def run(line, *paths, table=None):
        if table is not None:
            Path("in.csv").write_text(table if isinstance(table, str) else table.to_csv(index=False), "utf-8")
        code = main(shlex.split(line.format(*(shlex.quote(str(path)) for path in paths))))
        return Run(code, *capsys.readouterr())

    return run


@pytest.fixture
def jhu(data_dir):
    names = ("confirmed", "deaths", "recovered")
    return [data_dir / "jhu" / f"time_series_covid19_{name}_global.csv" for name in names]
