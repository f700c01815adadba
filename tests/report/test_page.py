import numpy as np

import tte_jax as tte
from tte_jax.report import page as report
from tte_jax.report.views import View

NAMES = list("abcde")


def test_a_report_says_what_it_leaves_out(monkeypatch):
    groups = tte.kaplan_meier(np.tile([1, 2, 3], 5), by=np.repeat(NAMES, 3))
    monkeypatch.setattr(report, "MOST_DRAWN", 1)
    monkeypatch.setattr(report, "MOST_LISTED", 3)
    rows = [report.Group({"group": name, "status": "ok"}) for name in NAMES]
    page = report.report_page("t", rows, [View("S", groups, "survival")], settings={})
    assert (page.count("<img"), page.count('<details class="group"')) == (1, 3)
    assert "Only the first 1 have figures. Only the first 3 are listed" in page
