"""A row's status reaches the fit of ``tte survival``, and the advice of each message leads to the right answer."""

import io
import re

import numpy as np
import pytest
from scipy import optimize, stats

import tte_jax
from tests.support import close

WEIBULL = "survival in.csv --weight n --method weibull --format json"
TWO_ENDS = f"{WEIBULL} --time from --upper to"
INSPECTED = "from,to,kind,n\n{left},{0},6\n2,4,{1},3\n4,6,{1},4\n6,6,{2},30"
WORDS = ("left", "interval", "right")


def best_shape(lower, upper, n, entry=0):
    """Of a Weibull, by a search of SciPy's."""
    lower, upper = np.array(lower, float), np.array(upper, float)

    def loss(logs):
        law = stats.weibull_min(np.exp(logs[0]), scale=np.exp(logs[1]))
        chances = np.where(lower == upper, law.pdf(lower.clip(1e-9)), law.sf(lower) - law.sf(upper))
        return -np.dot(n, np.log(chances / law.sf(entry)))

    return np.exp(optimize.minimize(loss, [0, 2], method="Nelder-Mead", tol=1e-10).x[0])


def shape(run):
    return run.json[0]["shape"]


@pytest.mark.parametrize(
    ("words", "left", "flags"),
    [
        (WORDS, "2,2", ""),
        (WORDS, "2,2", "--censored-value right"),
        (WORDS, "0,2", "--event-value left --event-value interval"),
        (WORDS, ",2", "--censored-value left --censored-value interval --censored-value right"),
        (WORDS, "2,", "--censored-value left"),
        (("Left-censored", "INTERVAL CENSORED", "right_censored"), "2,2", ""),
        (("L", "I", "R"), "2,2", ""),
        (("left", "failed", "removed"), "2,2", "--event-value failed"),
    ],
)
def test_a_left_censored_row_is_no_exact_failure(tte, words, left, flags):
    run = tte(f"{TWO_ENDS} --event kind {flags}", table=INSPECTED.format(*words, left=left))
    assert shape(run) == pytest.approx(0.829, abs=5e-4)


@pytest.mark.parametrize(
    ("words", "flags"),
    [
        (("left", "exact", "right"), ""),
        (("left", "failed", "right"), "--censored-value right"),
        (("left", "failed", "censored"), "--event-value failed"),
        (("left", "failed", "censored"), "--event-value failed --event-value left"),
        (("left censored", "dead", "alive"), "--censored-value alive"),
    ],
)
def test_left_censoring_beside_one_time(tte, words, flags):
    table = "t,kind,n\n2,{0},6\n3,{1},3\n5,{1},4\n6,{2},30".format(*words)
    run = tte(f"{WEIBULL} --time t --event kind {flags}", table=table)
    close(shape(run), best_shape([0, 3, 5, 6], [2, 3, 5, np.inf], [6, 3, 4, 30]), rtol=1e-5)


def test_a_method_of_exact_times_names_those_that_serve(tte):
    line = "survival in.csv --time t --event kind --weight n --at 2.5 --format json"
    run = tte(line, table="t,kind,n\n2,left,6\n3,failed,3\n5,failed,4\n6,right,30")
    assert run.code == 2
    assert "row 2, column 'kind': 'left' is a failure whose time is not known" in run.err
    close(tte(f"{line} {re.search('--method turnbull', run.err)[0]}").json[0]["survival"]["2.5"], 37 / 43)


def test_a_unit_found_failed_still_worked_at_its_entry(tte):
    table = "t,kind,n,in\n2,left,6,1\n3,failed,3,0\n5,failed,4,0\n6,right,30,1"
    expected = best_shape([1, 3, 5, 6], [2, 3, 5, np.inf], [6, 3, 4, 30], entry=np.array([1, 0, 0, 1]))
    close(shape(tte(f"{WEIBULL} --time t --event kind --entry in", table=table)), expected, rtol=1e-5)


@pytest.mark.parametrize(
    ("words", "flags", "events"),
    [
        ("left stayed left", "--censored-value stayed", 2),
        ("left censored left", "--event-value left", 2),
        ("dead alive left", "--event-value dead", 1),
        ("failed censored left", "--censored-value left --event-value failed --censored-value censored", 1),
    ],
)
def test_people_who_left_are_not_left_censored(tte, words, flags, events):
    table = "t,e\n1,{}\n2,{}\n3,{}".format(*words.split())
    run = tte(f"survival in.csv --time t --event e {flags} --format json", table=table)
    assert run.json[0]["events"] == events
    assert "warning: in.csv: in column 'e', 'left' is not taken as left-censored" in run.err


@pytest.mark.parametrize(
    ("flags", "left", "message"),
    [
        ("--time to", "2,2", "row 3, column 'kind': 'interval' is a failure between two ages"),
        ("--start from --end to", "2,2", "Name their columns with --time and --upper"),
        ("--time from --upper to", "1,2", "row 2, column 'kind': 'left' is a failure before one age"),
    ],
)
def test_statuses_that_the_times_do_not_fit(tte, flags, left, message):
    run = tte(f"{WEIBULL} --event kind {flags}", table=INSPECTED.format(*WORDS, left=left))
    assert (run.code, message in run.err) == (2, True)


@pytest.mark.parametrize(
    ("name", "words", "left"),
    [
        ("status", ("failed", "failed", "censored"), "0,2"),
        ("x", WORDS, "2,2"),
        ("x", "FFS", "0,2"),
        ("Event", "110", "0,2"),
    ],
)
def test_a_status_column_that_was_not_named(tte, name, words, left):
    run = tte(TWO_ENDS, table=INSPECTED.format(*words, left=left).replace("kind", name))
    advice = re.search(rf"warning: .*the result is wrong: use (--event '{name}')", run.err)
    assert shape(tte(f"{TWO_ENDS} {advice[1]}")) == pytest.approx(0.829, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "values", "is_doubted"),
    [
        ("status", "1 2 2", True),
        ("CNSR", "0 1 0", True),
        ("mode", "wear Suspended surge", True),
        ("status", "0 0 0", True),
        ("status", "failed failed failed", False),
        ("CNSR", "0 0 0", False),
        ("status", "failed sold failed", True),
        ("failure mode", "wear surge wear", False),
        ("wheel", "left right left", False),
        ("smoker", "yes no no", False),
        ("line", "A C S", False),
    ],
)
def test_which_unnamed_columns_are_doubted(tte, name, values, is_doubted):
    run = tte("survival in.csv --time t", table="t,{}\n1,{}\n2,{}\n3,{}".format(name, *values.split()))
    assert (f"use --event '{name}'" in run.err) == is_doubted


def test_a_status_that_agrees_with_the_ends_is_not_doubted(tte):
    run = tte(TWO_ENDS, table=INSPECTED.format(*WORDS, left="0,2").replace("6,6,", "6,,"))
    assert (shape(run), "--event" in run.err) == (pytest.approx(0.829, abs=5e-4), False)


def test_codes_and_logs_that_would_be_misread_are_doubted(tte):
    run = tte(f"{TWO_ENDS} --event kind --censored-value 0", table=INSPECTED.format(*"230", left="2,2"))
    assert "R's code for left censoring" in run.err
    run = tte("survival in.csv --time t --event e --event-value fail", table="t,e\n1,start\n2,fail\n3,end")
    assert "use tte growth for a repair log" in run.err


def test_python_takes_no_inspection_for_an_exact_failure():
    lower, upper, kind = [2, 2, 4, 6], [2, 4, 6, 6], ["Left", "interval", "interval", "right"]
    for ends in ({}, {"upper": upper}):
        with pytest.raises(ValueError, match=r"event\[0\] is 'Left'.*0 and its age if it is left-censored"):
            tte_jax.parametric(lower, kind, **ends)
    with pytest.raises(ValueError, match=r"cause\[1\] is left censored"):
        tte_jax.aalen_johansen([1, 2], ["wear", "left censored"])
    with pytest.raises(ValueError, match="row 2, column 'e': 'left' is a failure whose time is not known"):
        tte_jax.read_table(io.BytesIO(b"t,e\n1,left\n2,right")).events("e", censored_value="right")
    close(tte_jax.kaplan_meier([1, 2, 3], ["exact", "Right", "right-censored"]).survival(3), 2 / 3)


ONE_AGE = "from,to,{name},n\n100,,{0},2\n100,200,{1},3\n200,400,{1},5\n250,,{2},1\n400,,{3},20"
FOUND_FAILED = "t,{name},n\n100,{0},2\n200,{0},3\n250,{1},1\n300,{1},4\n400,{2},20"


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("x", "left interval exact right"),
        ("type", "L I E R"),
        ("x", "L I F R"),
        ("status", "2 3 1 0"),
        ("type", "2 3 1 0"),
    ],
)
def test_failures_with_no_upper_end_do_not_pass_for_survivors(tte, name, words):
    run = tte(TWO_ENDS, table=ONE_AGE.format(*words.split(), name=name))
    advice = re.search(r"warning: .*counts as a survivor .* row 2,.*use (--event '\w+')", run.err)
    run = tte(f"{TWO_ENDS} {advice[1]}")
    close(shape(run), best_shape([0, 100, 200, 250, 400], [100, 200, 400, 250, np.inf], [2, 3, 5, 1, 20]), rtol=1e-5)
    assert "warning: in.csv" not in run.err


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("status", "0 1 0 0"),
        ("status", "1 2 1 1"),
        ("status", "left dead alive alive"),
        ("wheel", "L R R L"),
        ("wheel", "left right left right"),
        ("line", "2 3 1 0"),
        ("smoker", "yes no no yes"),
    ],
)
def test_survivors_that_nothing_contradicts(tte, name, words):
    assert "as a survivor" not in tte(TWO_ENDS, table=ONE_AGE.format(*words.split(), name=name)).err


def test_what_the_ends_leave_open_is_still_refused(tte):
    line = f"{TWO_ENDS} --event e"
    assert "gives no upper end" in tte(line, table=ONE_AGE.format("left", "failed", "failed", "right", name="e")).err
    modes = "from,to,e,n\n1,2,1,2\n2,2,2,3\n2,4,3,5\n4,,0,20"
    assert "may mean an event or censoring" in tte(line, table=modes).err


@pytest.mark.parametrize(
    ("name", "words"), [("type", "L F S"), ("Censoring", "L F S"), ("type", "LC F RC"), ("x", "L F C")]
)
def test_short_codes_for_units_found_failed(tte, name, words):
    run = tte(f"{WEIBULL} --time t", table=FOUND_FAILED.format(*words.split(), name=name))
    run = tte(f"{WEIBULL} --time t {re.search('use (--event .*).', run.err)[1]}")
    close(shape(run), best_shape([0, 0, 250, 300, 400], [100, 200, 250, 300, np.inf], [2, 3, 1, 4, 20]), rtol=1e-5)
    assert "warning: in.csv" not in run.err


@pytest.mark.parametrize(
    ("flag", "reading", "events"),
    [("--event-value F", "a survivor", 5), ("--censored-value S", "an exact failure", 10)],
)
def test_a_flag_that_overrules_an_l_is_doubted(tte, flag, reading, events):
    run = tte(f"{WEIBULL} --time t --event e {flag}", table=FOUND_FAILED.format(*"LFS", name="e"))
    assert run.json[0]["events"] == events
    assert re.search(f"warning: .*'L' is taken as {reading}.*leave out --event-value", run.err)


def test_advice_on_a_column_named_for_censoring_quotes_a_value_that_it_has(tte):
    line = "survival in.csv --time t --event Censored --format json"
    advice = re.search("was an event, use (--event-value no)", tte(line, table="t,Censored\n1,no\n2,no").err)
    assert tte(f"{line} {advice[1]}").json[0]["events"] == 2


@pytest.mark.parametrize(
    ("name", "values", "flag"),
    [
        ("Type", "F C F", "--event"),
        ("temp unit", "F C F", None),
        ("arm", "E C E", None),
        ("axle", "F R F", None),
        ("count", "288 1 148", "--weight"),
        ("Freq", "1 1 2", "--weight"),
        ("No. of units", "4 1 2", "--weight"),
        ("n", "2 3 20", "--weight"),
        ("count", "1 1 1", None),
        ("Number", "7 8 9", None),
        ("n", "3 1 2", None),
        ("weight", "70 81 64", None),
        ("cd4 count", "300 410 220", None),
        ("frequency", "49.5 50 60", None),
    ],
)
def test_which_columns_seem_to_have_been_forgotten(tte, name, values, flag):
    run = tte("survival in.csv --time t", table="t,{}\n1,{}\n2,{}\n3,{}".format(name, *values.split()))
    assert re.findall(rf"warning: .*use (--\w+) '{name}'", run.err) == [flag] * bool(flag)


def test_a_count_that_has_another_use_is_not_doubted(tte):
    for flag in ("--weight", "--by"):
        assert "use --weight" not in tte(f"survival in.csv --time t {flag} count", table="t,count\n1,5\n2,5\n3,2").err
