"""A call that would take gigabytes or hours is refused at once, and a long one shows its progress."""

import io
import sys
import time

import numpy as np
import pytest

import tte_jax as tte
from tte_jax.engine import jobs, limits, progress

LONG = np.ones(40_000)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tte.deconvolve(LONG, LONG, max_lag=2000), "40,000 periods by 2,001 lags"),
        (lambda: tte.deconvolve([1, 1], [1, 1], max_lag=10**5), "100,001 lags squared"),
        (lambda: tte.deconvolve_loglik(LONG, LONG, pmf=np.zeros((1, 2000))), "periods by 2,000 lags"),
        (lambda: tte.crow_amsaa_grouped(LONG[:200], phases="auto", max_phases=1000), "Lower max_phases"),
        (lambda: tte.crow_amsaa_grouped(LONG, phases="auto"), "among 40,000 periods"),
        (lambda: tte.crow_amsaa_grouped(LONG, breaks=np.arange(1, 999)), "fewer breaks"),
        (lambda: tte.crow_amsaa(np.ones(10**6), phases=2), "among 1,000,000 events"),
        (lambda: tte.crow_amsaa(LONG, windows=[[0, 2]] * 40_000), "40,000 systems"),
        (lambda: tte.piecewise_exponential(np.ones(10**6), change_points=1), "among 1,000,000 rows"),
        (lambda: tte.piecewise_exponential(LONG, change_points=1000), "Lower change_points"),
        (lambda: tte.llgmm(np.ones(10**6)), "lower max_lag"),
        (lambda: tte.llgmm(LONG, all_lags=True), "Leave all_lags out"),
        (lambda: tte.compare_lifetimes(np.ones(10**6)), "lower max_lag"),
        (lambda: tte.logrank(LONG, None, np.arange(40_000)), "40,000 groups"),
        (lambda: tte.aalen_johansen(LONG, LONG, causes=1000), "1,000 causes"),
    ],
)
def test_too_much_is_refused_before_anything_is_compiled(call, message, monkeypatch):
    monkeypatch.setattr(jobs, "compile_program", pytest.fail)
    with pytest.raises(ValueError, match=f"{message}.*TTE_NO_LIMITS"):
        call()


def test_the_limits_can_be_lifted(monkeypatch):
    monkeypatch.setenv("TTE_NO_LIMITS", "1")
    limits.require_within(1, 2, "This", "")
    monkeypatch.setenv("TTE_NO_LIMITS", "0")
    with pytest.raises(ValueError, match="over the limit of 1"):
        limits.require_within(1, 2, "This", "")


def test_each_chunk_is_reported():
    heard = []
    with progress.reporting_to(lambda *counts: heard.append(counts)):
        tte.kaplan_meier(np.ones((3, 4)))
    assert heard == [(1, 3), (2, 3), (3, 3)]


@pytest.mark.parametrize(
    ("is_terminal", "quiet_seconds", "shown"), [(True, 0, True), (True, 60, False), (False, 0, False)]
)
def test_only_a_terminal_shows_a_bar_and_only_after_a_while(monkeypatch, is_terminal, quiet_seconds, shown):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "_QUIET_SECONDS", quiet_seconds)
    with progress.progress(7) as advance:
        advance(2)
        for _ in range(3000 if shown else 20):
            if "2/7" in stream.getvalue():
                break
            time.sleep(0.01)
    assert ("2/7" in stream.getvalue()) == shown
