import numpy as np

import tte_jax as tte
from tte_jax.report import page as report
from tte_jax.report.headings import plain_figures
from tte_jax.report.phrases import Clock, as_ratio, unit_in
from tte_jax.report.views import Ranking, Subject, View

NAMES = list("abcde")


def test_a_report_says_what_it_leaves_out(monkeypatch):
    groups = tte.kaplan_meier(np.tile([1, 2, 3], 5), by=np.repeat(NAMES, 3))
    monkeypatch.setattr(report, "MOST_DRAWN", 1)
    monkeypatch.setattr(report, "MOST_LISTED", 3)
    rows = [report.Group({"group": name, "status": "ok"}) for name in NAMES]
    page = report.report_page("t", rows, [View("S", groups, "survival")], settings={})
    assert (page.count("<img"), page.count('<details class="group"')) == (2, 3)
    assert "Only the first 1 have figures. Only the first 3 are listed" in page


def test_figures_get_plain_headings_and_their_bounds():
    record = {
        "group": "a",
        "status": "ok",
        "n": 12000.0,
        "loglik": -3.0,
        "beta": [0.5],
        "beta_lower": [0.25],
        "beta_upper": [1.0],
    }
    record |= {"quantile": {"0.1": np.nan}, "quantile_lower": {"0.1": 81.234}, "quantile_upper": {"0.1": np.inf}}
    record |= {"survival": {"5": 0.999876}, "forecast": {"mean": 3.0, "lower": 0.0, "upper": 7.0}}
    assert plain_figures(record, technical=False) == {
        "Units": "12,000",
        "Beta": "0.5 (0.25 to 1)",
        "B10 life": "at least 81.2",
        "Survival at 5": "99.988%",
        "Forecast: mean": "3 (0 to 7)",
    }


def test_many_groups_are_ranked_and_many_figures_take_several_tables():
    estimate = np.append(np.arange(1.0, 60), np.nan)
    subject = Subject(ranking=lambda: Ranking("$x_$", estimate, estimate / 2, estimate * np.inf, True, ("<i>", 3)))
    rows = [
        report.Group({"group": f"$<b>{i}_$", "status": "ok"} | {f"x{k}": 1.0 for k in range(15)}) for i in range(60)
    ]
    page = report.report_page("<u>.csv", rows, [], subject=subject, grouped_by="<s>", settings={})
    assert "$x_$, ranked, with 95% intervals. 1 of the 60 groups have no such figure" in page
    assert page.count("<table>") == 2
    assert not any(tag in page for tag in ("<b>", "<i>", "<u>", "<s>"))


def test_groups_are_ranked_by_the_end_of_their_interval_that_is_kindest():
    lower, upper = np.array([0.1, 3, 0, np.nan, 1.5]), np.array([900, 5, 40, np.nan, 2])
    ranking = Ranking("rate", np.array([50, 4, 0, np.nan, 1.7]), lower, upper, mark=("all", 2), worse="high")
    assert (ranking.order().tolist(), ranking.surely_worse()) == ([1, 4, 0, 2, 3], [1])
    as_lives = ranking._replace(worse="low", mark=("all", 6))
    assert (as_lives.order().tolist(), as_lives.surely_worse()) == ([4, 1, 2, 0, 3], [4, 1])


def test_a_bound_that_is_of_no_use_is_left_out():
    days = Clock(unit_in("AgeInDays"), 2000)
    assert days.span(1234.5, 900.0, 3.49e175) == "1,230 days (at least 900)"
    assert (days.span(1e13, 1e-30, 1e20), days.span(1.0)) == ("far beyond the data", "1 day")
    assert (as_ratio(2.0, 1.1, 1e9), unit_in("holiday")) == ("2 (at least 1.1)", "")


def test_each_warning_stands_once_and_its_flags_are_folded_away():
    text = "no_events: Nothing failed (--show lots). Try --pool. Or wait."
    rows = [report.Group({"group": name, "status": "no_events"}, [text]) for name in NAMES]
    page = report.report_page("t", rows, [], settings={})
    assert page.count("Nothing failed") == 1
    assert ">Nothing failed. <em>For a, b, c, d and 1 more.</em>" in page
    assert "How to mend it</summary>Try --pool. Or wait.</details>" in page
    assert page.count('<a href="#warning-1">') == len(NAMES)
