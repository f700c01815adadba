import re
from pathlib import Path

import numpy as np
import pytest

import tte_jax

TABLE = "t,e,date,n,m\n1,1,2021-01-01,4,0\n2,0,2021-01-02,5,1\n3,1,2021-01-03,2,1"
SURVIVAL = "survival in.csv --time t"
GROWTH = "growth in.csv --date date --count n"
DECONVOLVE = "deconvolve in.csv --date date --inflow n --outflow m"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("survive", "No such command"),
        ("survival absent.csv --time t", "absent.csv: cannot be read"),
        ("survival in.csv --time tt", "The nearest: 't'"),
        (f"{SURVIVAL} --format xml", "--format"),
        (f"{SURVIVAL} --method kaplan", "--method takes one of"),
        (f"{SURVIVAL} --breaks 1", "--breaks does not apply to --method km. It is for piecewise, hybrid"),
        (f"{SURVIVAL} --t0 0", "--t0 does not apply"),
        (f"{SURVIVAL} --method logrank", "needs --group"),
        (f"{SURVIVAL} --method piecewise --penalty 1", "--penalty needs --change-points auto"),
        (f"{SURVIVAL} --method piecewise --breaks 2,1", "--breaks must rise"),
        (f"{SURVIVAL} --method llgmm --max-lag 0", "--max-lag must"),
        (f"{SURVIVAL} --method thaler --state t", "row 3"),
        (f"{SURVIVAL} --method hybrid --level 0.9", "--level has no effect"),
        (f"{SURVIVAL} --at soon", "--at takes a number"),
        (f"{SURVIVAL} --quantile 50", "--quantile must be strictly between 0 and 1"),
        (f"{SURVIVAL} --level 95", "between 0 and 1"),
        ("survival absent.csv --time t --report no/out.html", "no/out.html: cannot be written"),
        ("survival absent.csv --time t --curves .", "it is a folder"),
        (f"{SURVIVAL} --curves out.xlsx", "written as .csv"),
        (f"{SURVIVAL} --curves in.csv", "would overwrite an input file"),
        (f"{GROWTH} --phases some", "a whole number or auto"),
        (f"{GROWTH} --max-phases 3", "needs --phases auto"),
        (f"{GROWTH} --weight t", "--weight is for event times"),
        (f"{GROWTH} --week-start sunday", "needs --weekly"),
        (f"{GROWTH} --breaks 2", "--breaks must be a date"),
        (f"{GROWTH} --origin 2021-01-02", "events on 2021-01-01, before --origin"),
        ("growth in.csv --date t --count m --breaks 1", "before the clock of group 'all' starts, at 2"),
        (f"{GROWTH} --rules spikes", "--rules takes"),
        ("growth in.csv --time t --cumulative", "--cumulative is for counts"),
        (f"{DECONVOLVE} --max-lag 5000", "from 0 to 2,000"),
        (f"{DECONVOLVE} --outflow m", "'m' names two series"),
        (f"{DECONVOLVE} --service-level 0.9", "needs --forecast"),
        (f"{DECONVOLVE} --delay 0.9,0.9", "at most 1"),
        (f"{DECONVOLVE} --from 2022-01-01", "leave nothing"),
    ],
)
def test_a_mistake_gives_one_message(tte, line, message):
    run = tte(line, table=TABLE)
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1)
    assert message in run.err
    assert [path.name for path in Path().iterdir()] == ["in.csv"]


@pytest.mark.parametrize(
    ("command", "own"),
    [
        ("survival", "lifetimes inspections unnamed_status rows"),
        ("growth", "event_times repair_log events intervals rows count_layouts counts"),
        ("deconvolve", "count_layouts counts limits cases outcomes timeline"),
    ],
)
def test_every_flag_that_the_reader_names_exists(tte, command, own):
    shared = "reader reading layout labels numbers dates decoding delimited workbook"
    package = Path(tte_jax.__file__).parent
    modules = {path.stem: path for folder in ("files", "inputs") for path in (package / folder).rglob("*.py")}
    source = "".join(modules[name].read_text("utf-8") for name in f"{own} {shared}".split())
    offered = re.findall(r"^  (--[\w-]+)", tte(f"{command} --help").out, re.MULTILINE)
    assert set(re.findall(r"--[a-z][a-z-]+", source)) <= set(offered)


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        (f"{SURVIVAL} --time=n --time t", "--time takes one value, so 't' is used, and not 'n'."),
        (f"{GROWTH} --format csv --format json", "--format takes one value, so 'json' is used, and not 'csv'."),
        (f"{DECONVOLVE} --max-lag 1 --max-lag 5000", "--max-lag takes one value, so '5000' is used, and not '1'."),
        ("warranty in.csv --shape 1 --shape 2", "--shape takes one value, so '2' is used, and not '1'."),
        (f"{SURVIVAL} --time t --at 1 --at 2 --keep-rows --keep-rows", None),
    ],
)
def test_no_repeated_flag_is_dropped_in_silence(tte, line, warning):
    assert re.findall("warning: (.*takes one value.*)", tte(line, table=TABLE).err) == [warning] * bool(warning)


@pytest.mark.parametrize(
    "fault", [lambda *_: (np.zeros(5, int), ("a", "b"), "c"), lambda *_: int("x"), lambda *_: {}[0]]
)
def test_our_own_fault_is_not_shown_as_the_user_s(tte, monkeypatch, fault):
    """The first ValueError arises in our own frame, and the second in another's."""
    monkeypatch.setattr("tte_jax.cli.survival.command.coded", fault)
    run = tte(SURVIVAL, table=TABLE)
    assert (run.code, "Traceback" in run.err) == (1, True)
    assert "not in your file or flags" in run.err.splitlines()[-1]
