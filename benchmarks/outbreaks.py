"""The tables of docs/outbreaks.md. `python -m benchmarks.outbreaks [TABLE ...]`"""

import statistics
import sys
import warnings

import numpy as np
import pandas as pd

import tte_jax as tte

from . import drift_scores, outbreak_scores as scores
from .drift import data_folder
from .measure import print_header, print_row, processor, seconds


def late():
    print_header("Cuts", "Deaths", "Error", "Bias", "Covered", "Upper / lower", "Overall share covered", "Warned")
    for name, dates in {"From 2021-05-07": (), "Two weeks later": ("2021-05-21", "2022-04-22")}.items():
        cuts = scores.as_reported(data_folder(), *dates)
        ways = {
            "As known": (cuts.known, None),
            "With `reports=`": (cuts.known, cuts.reports),
            "Final": (cuts.final, None),
        }
        for way, (deaths, reports) in ways.items():
            found = scores.score_recent_share(cuts, deaths, reports=reports)
            print_row(name, way, *map(format, found.values(), (".3f", "+.3f", ".0%", ".2f", ".0%", ".0%")))


def constant():
    print_header("`deconvolve` is given", "Bias", "Covered")
    for name, found in scores.score_constant_share(400).items():
        print_row(name, f"{found['bias']:+.1%}", f"{found['coverage']:.0%}")


def nowcasts():
    print_header("Reports", "Error", "Error as known", "Bias", "Covered", "All unreported covered")
    cuts, forms = scores.as_reported(data_folder()), (".0%", ".0%", "+.0%", ".0%", ".0%")
    rows = {
        "Malaysia": (cuts.reports, cuts.in_time, range(7)),
        "Malaysia, 7 to 27 days old": (cuts.reports, cuts.in_time, range(7, 28)),
    }
    for name, (start, options) in scores.REPORTING.items():
        cases = scores.simulated_cases(200, start=start, noise=0.3, offspring=0)[:, :110]
        rows[name] = scores.simulated_reports(cases, **options), cases, range(7)
    for name, arguments in rows.items():
        print_row(name, *map(format, scores.score_nowcasts(*arguments).values(), forms))


def reproduction():
    print_header("Cases", "Covered", "On the last day", "Upper / lower", "Covered with `dispersion=1`")
    for name, options in scores.EPIDEMICS.items():
        cases = scores.simulated_cases(1000, **options)
        found, plain = scores.score_reproduction(cases), scores.score_reproduction(cases, dispersion=1)
        print_row(name, *map(format, (*found.values(), plain["coverage"]), (".1%", ".1%", ".2f", ".1%")))


def projection():
    cases, deaths = drift_scores.jhu_counts(data_folder())
    print_header("Countries", "Cases", "Mean error", "Covered", "Upper / lower")
    for countries, rows, days in [
        ("1-30", slice(30), range(250, 751, 100)),
        ("31-60", slice(30, 60), range(300, 801, 100)),
    ]:
        for name, found in drift_scores.score_projection(
            drift_scores.cut_series(cases[rows], deaths[rows], days)
        ).items():
            print_row(countries, name.capitalize(), *map(format, found.values(), (".3f", ".1%", ".2f")))


def ebola():
    days = pd.read_csv(data_folder() / "outbreaks/ebola_1976.csv")
    print_header("Day", "Cases", "Crude share", "Overall share", "Its bounds")
    for day in (30, 45, 73):
        fit = tte.drifting_share(days.cases[:day], days.deaths[:day], from_start=True)
        lower, upper = np.ravel(fit.overall_interval())
        shares = f"{fit.crude_share()[0]:.1%}", f"{fit.overall_share[0]:.1%}", f"{lower:.1%} to {upper:.1%}"
        print_row(day, days.cases[:day].sum(), *shares)


def speed():
    cases, generation = drift_scores.jhu_counts(data_folder())[0], tte.gamma_delay(5, 2.5, min_lag=1)

    def with_scipy():
        """Cori's estimate and bounds alone, for each country in turn."""
        from scipy import stats

        for own in cases:
            count, pressure = (np.convolve(x, np.ones(7))[: len(own)] for x in (own, np.convolve(own, generation)))
            stats.gamma.ppf([[0.025], [0.975]], 1 + count, scale=1 / (0.2 + pressure))

    jobs = {
        "R, its dispersion and the growth rate": lambda: tte.reproduction_number(cases, generation),
        "With the bounds on R": lambda: tte.reproduction_number(cases, generation).interval(),
        "A SciPy loop: Cori's bounds alone": with_scipy,
    }
    runs = [[seconds(job) for job in jobs.values()] for _ in range(6)][1:]
    print_header(f"{len(cases)} countries x {cases.shape[1]:,} days", "Seconds")
    for name, times in zip(jobs, zip(*runs, strict=True), strict=True):
        print_row(name, f"{statistics.median(times):.2f}")
    print(f"\n{processor()}")


TABLES = {table.__name__: table for table in (late, constant, nowcasts, reproduction, projection, ebola, speed)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    if unknown := set(sys.argv[1:]) - set(TABLES):
        sys.exit(f"There is no table {', '.join(unknown)}. The tables are {', '.join(TABLES)}.")
    for name in sys.argv[1:] or TABLES:
        TABLES[name]()
        print()
