"""The tables of docs/drift.md. `python -m benchmarks.drift [cohorts] [forecasts] [simulation] [pooling] [speed]`"""

import contextlib
import functools
import io
import json
import os
import statistics
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import tte_jax as tte

from . import drift_scores as scores
from .measure import in_fresh_process, peak_megabytes, print_header, print_row, processor, seconds


def data_folder():
    if not os.environ.get("TTE_DATA_DIR"):
        sys.exit("This needs the public files in the folder that TTE_DATA_DIR names: see docs/architecture.md.")
    return Path(os.environ["TTE_DATA_DIR"])


def shown(value, form):
    return "" if value is None or np.isnan(value) else format(value, form)


def cohorts():
    days, places = scores.known_cohorts(data_folder()), ["Germany", "Ohio", "Malaysia"]
    print_header("Estimate", *places, "All nine", "Mean delay: Ohio", "Malaysia")
    print_row("The line lists", *[""] * 4, *scores.LINE_LIST_DELAYS.values())
    for name, estimate in {
        "`drifting_share`": scores.drifting_cohorts,
        "`deconvolve(smooth=True)`": scores.constant_cohorts,
        "Its `rolling(28)`, moved back to the cohort's date": scores.rolling_cohorts,
        "A fixed 14-day delay, in windows of 28 days": scores.fixed_delay_cohorts,
    }.items():
        found = scores.score_cohorts(days, estimate)
        errors = (f"{error:.3f}" for error in (*found.error[places], found.error.mean()))
        print_row(name, *errors, *(shown(found.mean_delay[place], ".1f") for place in scores.LINE_LIST_DELAYS))


def forecasts():
    cases, deaths = scores.jhu_counts(data_folder())
    print_header("Countries", "Forecast", "Mean error", "Coverage", "Median upper / lower", "Forecasts, intervals")
    for countries, rows, days, interval_days in [
        ("1-30", slice(30), range(250, 751, 100), (350, 650)),
        ("31-60", slice(30, 60), range(300, 801, 100), range(300, 801, 100)),
    ]:
        cuts = scores.cut_series(cases[rows], deaths[rows], days)
        for name, method in {
            "`drifting_share`": scores.drifting_forecast,
            "`deconvolve(smooth=True)`": scores.constant_forecast,
            "Repeat the last week": scores.last_week_forecast,
            "A fixed 14-day delay, with the last 28 days' ratio": scores.fixed_delay_forecast,
        }.items():
            found = scores.score_forecasts(cuts, method, interval_days)
            interval = shown(found.get("coverage"), ".1%"), shown(found.get("ratio"), ".2f")
            sizes = ", ".join(str(found[size]) for size in ("forecasts", "intervals") if size in found)
            print_row(countries, name, f"{found['error']:.3f}", *interval, sizes)


def simulation():
    print_header("Share", "Covered", "Upper / lower", "Bias in the first 28 days", "Error of the mean delay", "Covered")
    constant, falling = scores.SHARES["constant"], scores.SHARES["falling"]
    for name, share, options in [
        *((name.capitalize(), share, {}) for name, share in scores.SHARES.items()),
        ("Falling, with 15% more noise in a week", falling, {"noise": 0.15}),
        ("Constant, seen from a wave's rise", constant, {"first_day": 45}),
        ("Constant, seen from its peak", constant, {"first_day": 60}),
        ("Constant, seen from its fall", constant, {"first_day": 80}),
        ("Falling, in one smooth wave", falling, {"cases": scores.ONE_WAVE}),
    ]:
        found = scores.score_simulation(share, 200, **options)
        print_row(name, *map(format, found.values(), (".1%", ".2f", "+.1%", ".2f", ".1%")))


def pooling():
    found = scores.score_pooling(20)
    print_header("30 regions", "Error of the mean delay", "Its bias", "Covered")
    for name in ("alone", "pooled"):
        figures = found[name], found[f"{name}_bias"], found[f"{name}_coverage"]
        print_row(name.capitalize(), *map(format, figures, (".2f", "+.2f", ".1%")))


def speed():
    cases, deaths = scores.jhu_counts(data_folder())
    print_header("Days", "`drifting_share`", "`deconvolve(smooth=True)`", "Ratio")
    for repeats in (1, 2, 4):
        data = np.tile(cases, repeats), np.tile(deaths, repeats)
        ours = functools.partial(tte.drifting_share, *data, max_lag=scores.MAX_LAG)
        peer = functools.partial(tte.deconvolve, *data, max_lag=scores.MAX_LAG, smooth=True)
        fit, constant = ours(), peer()
        assert fit.ok.sum() >= constant.ok.sum()
        runs = [(seconds(ours), seconds(peer)) for _ in range(5)]
        mine, theirs = map(statistics.median, zip(*runs, strict=True))
        print_row(f"{data[0].shape[1]:,}", f"{mine:.2f} s", f"{theirs:.2f} s", f"{mine / theirs:.1f}")
    whole = in_fresh_process("benchmarks.drift")
    print(f"\nThe command, compiling included: {whole['seconds']:.0f} s, {whole['megabytes']:,.0f} MB. {processor()}")


def whole_command():
    from tte_jax.cli import main

    inflow, outflow = (data_folder() / f"jhu/time_series_covid19_{name}_global.csv" for name in ("confirmed", "deaths"))
    flags = ["--by", "Country/Region", "--cumulative", "--drift", "--no-cache"]
    start = time.perf_counter()
    with contextlib.redirect_stderr(io.StringIO()) as messages:
        code = main(["deconvolve", "--inflow", str(inflow), "--outflow", str(outflow), *flags])
    assert code == 0, messages.getvalue()
    print(json.dumps({"seconds": time.perf_counter() - start, "megabytes": peak_megabytes()}))


TABLES = {table.__name__: table for table in (cohorts, forecasts, simulation, pooling, speed)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", tte.FitWarning)
    if sys.argv[1:] == ["--worker"]:
        whole_command()
    elif unknown := set(sys.argv[1:]) - set(TABLES):
        sys.exit(f"There is no table {', '.join(unknown)}. The tables are {', '.join(TABLES)}.")
    else:
        for name in sys.argv[1:] or TABLES:
            TABLES[name]()
            print()
