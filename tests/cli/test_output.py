import os
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path

import jax
import pandas as pd
import pytest

from tte_jax.cli.answer import gathered

NAMES = ["=1+1", "<b>x</b>", "[red]x", "$a_$", "_x"]
TABLE = "t,e\n1,1\n2,0\n3,1"
SURVIVAL = "survival in.csv --time t --event e"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.addresses = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_names_stay_text_and_the_report_stands_alone(tte):
    table = pd.DataFrame({"t": 1, "e": 1, "g": NAMES})
    printed = tte(f"{SURVIVAL} --by g --report out.html", table=table).out
    assert {line.split()[0] for line in printed.splitlines()[2:]} == set(NAMES)
    assert {row["group"] for row in tte(f"{SURVIVAL} --by g --format csv").rows} == {"'=1+1", *NAMES[1:]}
    page = Page(Path("out.html").read_text("utf-8"))
    assert {*NAMES, "--by", "in.csv"} <= set(page.texts)
    assert (page.tags.count("b"), page.tags.count("img")) == (0, 1 + len(NAMES))
    assert all(address.startswith(("#", "data:")) for address in page.addresses)


def test_a_caution_is_said_once_for_all_its_groups():
    lines = gathered([f"g{i}" for i in range(200)], [["Flat."]] * 199 + [["no_events: None seen."]])
    assert lines == ["no_events: None seen. In 1 group: 'g199'.", "Flat. In 199 groups: 'g0', 'g1', 'g2' and 196 more."]


def test_an_unusable_cache_is_only_a_note_and_settings_are_put_back(tte):
    before = dict(jax.config.values)
    run = tte(f"{SURVIVAL} --format json --cache-dir in.csv/cache", table=TABLE)
    assert run.json[0]["median"] == 3
    assert "Compiled programs are not kept" in run.err
    assert dict(jax.config.values) == before


def test_help_does_not_import_jax():
    script = """
import sys
from tte_jax.cli import main
for command in ([], ["survival"], ["growth"], ["deconvolve"]):
    assert main([*command, "--help"]) == 0
assert not {"jax", "matplotlib", "pandas"} & set(sys.modules)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (run.returncode, run.stdout.count("Usage: tte")) == (0, 4), run.stderr


@pytest.mark.slow
def test_a_second_run_compiles_nothing_and_a_closed_pipe_is_quiet(monkeypatch):
    monkeypatch.setenv("TTE_CACHE_DIR", "cache")
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    script = """
import jax, runpy, sys
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: print(event, file=sys.stderr))
runpy.run_module("tte_jax", run_name="__main__")
"""
    command = [sys.executable, "-c", script, "survival", "-", "--time", "t", "--event", "e"]
    first = subprocess.run(command, input=TABLE, capture_output=True, text=True, check=True)
    assert first.stderr.count("backend_compile") == len(list(Path("cache/tte-programs").iterdir())) > 0

    reader, writer = os.pipe()
    os.close(reader)
    second = subprocess.run(command, input=TABLE, stdout=writer, stderr=subprocess.PIPE, text=True)
    os.close(writer)
    assert second.returncode == 0
    assert [line for line in second.stderr.splitlines() if not line.startswith("note: ")] == [
        "warning: With under 30 failures the default bounds are too narrow early on. Use --bounds exact."
    ]
