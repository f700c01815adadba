"""Finds the public files that some examples need."""

import os
import sys
from pathlib import Path

SOURCES = {
    "jhu": "the JHU CSSE COVID-19 Data repository, github.com/CSSEGISandData/COVID-19, under csse_covid_19_time_series",
    "who": "the WHO's COVID-19 dashboard, data.who.int, as its daily file of 2020-09-26",
    "outbreaks": "the R package outbreaks (fluH7N9_china_2013) or cfr (ebola1976), written as CSV",
}


def public_file(name):
    path = Path(os.environ.get("TTE_DATA_DIR", "data"), name)
    if not path.exists():
        source = SOURCES[name.split("/")[0]]
        sys.exit(f"This example needs {name} in the folder that TTE_DATA_DIR names. Get it from {source}.")
    return path
