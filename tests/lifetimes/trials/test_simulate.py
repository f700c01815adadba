import jax
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import tte_jax as tte
from tests.support import close

HAZARDS, BREAKS = np.array([[0.1, 0.0, 0.2], [0.3, 0.05, 0.1], [0.02, 0.4, 0.4]]), np.array([2.0, 5.0])
PLAN = {"hazards": HAZARDS, "breaks": BREAKS, "accrual": [2, 3, 7], "accrual_rates": [1, 0, 3], "dates": True}


def cumulative_hazard(arm, t):
    return np.clip(np.asarray(t)[:, None] - [0, *BREAKS], 0, [2, 3, np.inf]) @ HAZARDS[arm]


def test_lives_enrolment_and_drop_out_follow_their_laws():
    whole = tte.simulate_trial(0, 30_000, **PLAN, allocation=[1, 2, 3])
    lossy = tte.simulate_trial(0, 30_000, **PLAN, allocation=[1, 2, 3], dropout_rate=[0, 0.1, 0.3])
    assert np.bincount(whole["group"]).tolist() == [5000, 10_000, 15_000]
    assert whole["event"].all()
    close(whole["analysed"], max(whole["enrolled"] + whole["time"]))
    for arm, rate in enumerate([0, 0.1, 0.3]):
        own = whole["group"] == arm
        assert stats.kstest(cumulative_hazard(arm, whole["time"][own]), "expon").pvalue > 0.01
        assert (
            stats.kstest(np.interp(whole["enrolled"][own], [0, 2, 3, 7], [0, 1 / 7, 1 / 7, 1]), "uniform").pvalue > 0.01
        )
        close(np.sum(~lossy["event"][own]) / lossy["time"][own].sum(), rate, rtol=0.04)
    assert not np.any((whole["enrolled"] > 2) & (whole["enrolled"] < 3))
    close(lossy["time"][lossy["event"]], whole["time"][lossy["event"]])


@given(st.integers(0, 10**6), st.integers(1, 59), st.floats(0.5, 20), st.sampled_from(["events", "end", "both"]))
def test_each_look_is_the_whole_trial_cut_at_its_date(key, events, end, rule):
    plan = PLAN | {"dropout_rate": 0.03}
    whole = tte.simulate_trial(key, 60, **plan)
    cuts = {"events": [events, 60], "end": [end, 2 * end]}
    looks = tte.simulate_trial(key, 60, **plan, **(cuts if rule == "both" else {rule: cuts[rule]}))
    left_on = whole["enrolled"] + whole["time"]
    failures = sorted(left_on[whole["event"]])
    for look, (count, date) in enumerate(zip(*cuts.values(), strict=True)):
        reached = failures[count - 1] if count <= len(failures) else failures[-1] if rule == "events" else np.inf
        date = {"events": reached, "end": date, "both": min(reached, date)}[rule]
        close(looks["analysed"][look], date)
        assert (looks["event"][look] == whole["event"] & (left_on <= date)).all()
        close(looks["time"][look], np.maximum(np.minimum(left_on, date) - whole["enrolled"], 0), atol=1e-12)


def test_those_who_have_not_enrolled_change_no_test():
    data = tte.simulate_trial(1, 200, hazards=[0.5, 0.3], accrual=12, end=6)
    enrolled = {name: column[data["time"] > 0] for name, column in data.items()}
    assert 80 < len(enrolled["time"]) < 120
    close(tte.logrank(**data).p_value, tte.logrank(**enrolled).p_value)
    close(
        tte.parametric(data["time"], data["event"]).shape_se,
        tte.parametric(enrolled["time"], enrolled["event"]).shape_se,
    )


def test_too_few_events_are_reported():
    with pytest.warns(UserWarning, match="In 1 of 2 analyses, drop-out or cure left fewer events"):
        tte.simulate_trial(0, 60, hazards=[[0.1, 0], [0.1, 0]], breaks=[3], events=[5, 50])


def test_a_batch_has_its_own_settings_and_a_trace_draws_the_same(x64):
    events = np.array([[10], [20], [30]])
    batch = tte.simulate_trial([4, 5, 6], 40, hazards=[1, 2], accrual=1, events=events, batch=3)
    assert batch["event"].sum(axis=-1).tolist() == events.tolist()
    alone = jax.jit(lambda ratio, events: tte.simulate_trial(5, 40, hazards=[1, ratio], accrual=1, events=events))
    close(alone(2.0, 20)["time"], batch["time"][1, 0])
    assert np.isnan(alone(2.0, 41)["time"]).all()
    with pytest.warns(UserWarning, match="derivative through simulate_trial"):
        jax.grad(lambda ratio: tte.simulate_trial(5, 40, hazards=[1, ratio], accrual=1, events=20)["time"].sum())(2.0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"breaks": [3]}, r"hazards must have shape \(arms, 2\).*got \(2,\)"),
        ({"hazards": [[1, 1], [1, 2]]}, r"hazards must have shape \(arms, 1\)"),
        ({"hazards": [1, -1]}, r"hazards\[1, 0\] is -1"),
        ({"hazards": [1, 0]}, "unless events or end stops the trial"),
        ({"hazards": [[0, 1], [1, 0]], "breaks": [3]}, r"stops the trial, but hazards\[1, 1\] is 0"),
        ({"hazards": HAZARDS, "breaks": [5, 2]}, r"must rise strictly, but breaks\[1\] is 2"),
        ({"accrual": [6, 6]}, r"accrual must rise strictly"),
        ({"accrual": 12, "accrual_rates": [1, 2]}, "one for each date in accrual"),
        ({"accrual": [6, 12], "accrual_rates": [1, 0]}, "positive in the last period"),
        ({"dropout_rate": [1, 2, 1]}, r"one for each arm \(2\), got 3"),
        ({"allocation": 2}, "allocation must have a number for each arm"),
        ({"events": 11}, "from 1 to n, which is 10"),
        ({"events": 2.5}, "whole number"),
        ({"events": []}, "events is empty"),
        ({"events": [2, 4], "end": [1, 2, 3]}, "events has 2 looks, but end has 3"),
        ({"n": 10.0}, "n must be a whole number"),
    ],
)
def test_mistakes_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        tte.simulate_trial(**{"key": 0, "n": 10, "hazards": [1, 2]} | change)
