"""Small published data sets, each with its source.

Each loader returns keyword arguments for its family's estimators::

    tte.kaplan_meier(**tte.datasets.whas100())
"""

import csv
from importlib import resources
from typing import Any

import numpy as np

__all__ = [
    "ball_bearings",
    "dr_congo",
    "growth_grouped",
    "growth_times",
    "kaplan_meier_1958",
    "kim_proschan",
    "leukemia_control",
    "leukemia_treated",
    "locomotive",
    "whas100",
]


def _lifetimes(name: str) -> dict[str, Any]:
    lines = resources.files(__name__).joinpath("lifetimes.csv").read_text().splitlines()
    time, event, count = np.array([row[1:] for row in csv.reader(lines) if row[0] == name], float).T
    return {"time": np.repeat(time, count.astype(int)), "event": np.repeat(event, count.astype(int)).astype(int)}


def locomotive() -> dict[str, Any]:
    """96 locomotive controls, in thousands of miles. Schmee and Nelson (1977), as in Appiah (2018), Table 4."""
    return _lifetimes("locomotive")


def whas100() -> dict[str, Any]:
    """100 patients of the Worcester Heart Attack Study, in days.

    Hosmer, Lemeshow and May, as in Appiah (2018), Table 6.
    """
    return _lifetimes("whas100")


def kaplan_meier_1958() -> dict[str, Any]:
    """Kaplan and Meier's (1958) eight units, in months, as in Appiah (2018), Table 1."""
    return _lifetimes("kaplan_meier_1958")


def kim_proschan() -> dict[str, Any]:
    """Kim and Proschan's (1991) seven units, as in Appiah (2018), Table 3."""
    return _lifetimes("kim_proschan")


def leukemia_control() -> dict[str, Any]:
    """Weeks of remission for 21 controls: Gehan's data, as in Appiah (2018), Table 15."""
    return _lifetimes("leukemia_control")


def leukemia_treated() -> dict[str, Any]:
    """Weeks of remission for 21 treated patients: Gehan's data.

    Week 11 is a censoring and week 13 a relapse. Appiah's (2018) Table 21 swaps the two.
    """
    return _lifetimes("leukemia_treated")


def ball_bearings() -> dict[str, Any]:
    """23 ball bearings, in millions of revolutions. Lawless, as in Appiah (2018), Table 18."""
    return _lifetimes("ball_bearings")


def growth_times() -> dict[str, Any]:
    """27 failures in a 300-hour growth test, for `crow_amsaa`. MIL-HDBK-189, appendix C."""
    time = [2.6, 16.5, 16.5, 17.0, 21.4, 29.1, 33.3, 56.5, 63.1, 70.6, 73.0, 77.7, 93.9, 95.5]
    time += [98.1, 101.1, 132.0, 142.2, 147.7, 149.0, 167.2, 190.7, 193.0, 198.7, 251.9, 282.5, 286.1]
    return {"time": np.array(time), "end": 300.0}


def growth_grouped() -> dict[str, Any]:
    """Failures in five 20-hour intervals, for `crow_amsaa_grouped`. MIL-HDBK-189."""
    return {"counts": np.array([13, 16, 5, 8, 7]), "ends": np.arange(20.0, 101.0, 20.0)}


def dr_congo() -> dict[str, Any]:
    """New COVID-19 cases, deaths and recoveries in the DR Congo in seven weeks from 2020-03-11, for `deconvolve`.

    From the totals in Table 1 of Larry George's article on competing risks from counts.
    """
    totals = [[5, 11, 45, 109, 183, 254, 359], [0, 0, 2, 8, 20, 21, 25], [0, 0, 0, 0, 10, 11, 24]]
    cases, deaths, recoveries = np.diff(totals, prepend=0)
    return {"inflow": cases, "outflow": {"death": deaths, "recovery": recoveries}}
