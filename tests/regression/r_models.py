"""The models that R's survival package fitted, and its tables of them."""

import functools
from typing import NamedTuple

import tte_jax as tte
from tests.support import close, reference

agrees = functools.partial(close, rtol=1e-7, atol=1e-11)
TERMS = ["age", "sex", "ph_ecog", "wt_loss"]
HEART = ["age", "year", "surgery", "transplant"]
SAMPLED = {"weighting": "sampling"}
BRESLOW = {"ties": "breslow"}


def r(name):
    return reference(f"r-regression/{name}.csv")


class Call(NamedTuple):
    terms: list[str]
    columns: dict[str, str] = {}  # noqa: RUF012
    options: dict = {}  # noqa: RUF012

    def arguments(self, frame):
        columns = {"time": "time", "event": "event"} | self.columns
        return {name: frame[column] for name, column in columns.items()} | self.options

    def of_new_rows(self, new):
        return {name: new[self.columns[name]] for name in ("strata", "offset") if self.columns.get(name) in new}


COX = {
    ("lung", "efron"): Call(TERMS),
    ("lung", "breslow"): Call(TERMS, {}, BRESLOW),
    ("lung", "month_efron"): Call(TERMS, {"time": "month"}),
    ("lung", "month_breslow"): Call(TERMS, {"time": "month"}, BRESLOW),
    ("lung", "strata"): Call(["age", "ph_ecog", "wt_loss"], {"strata": "sex"}),
    ("lung", "weight_efron"): Call(TERMS, {"time": "month", "weight": "weight"}, SAMPLED),
    ("lung", "weight_breslow"): Call(TERMS, {"time": "month", "weight": "weight"}, SAMPLED | BRESLOW),
    ("lung", "count_efron"): Call(TERMS, {"time": "month", "weight": "count"}, SAMPLED | {"robust": False}),
    ("lung", "count_expanded_efron"): Call(TERMS, {"time": "month", "weight": "count"}),
    ("lung", "robust"): Call(TERMS, {}, {"robust": True}),
    ("lung", "cluster"): Call(TERMS, {"cluster": "inst"}),
    ("lung", "offset"): Call(TERMS, {"offset": "off"}),
    ("heart", "efron"): Call(HEART, {"entry": "entry"}),
    ("heart", "breslow"): Call(HEART, {"entry": "entry"}, BRESLOW),
    ("heart", "cluster"): Call(HEART, {"entry": "entry", "cluster": "id"}),
    ("heart", "strata"): Call(["age", "year", "transplant"], {"entry": "entry", "strata": "surgery"}),
    ("rats", "cluster"): Call(["rx", "male"], {"cluster": "litter"}),
    ("rats", "cluster_breslow"): Call(["rx", "male"], {"cluster": "litter"}, BRESLOW),
    ("rats", "matched"): Call(["rx"], {"strata": "litter"}),
    ("kidney", "cluster"): Call(["age", "sex"], {"cluster": "id"}),
    ("cgd", "andersen_gill"): Call(["treat", "age"], {"entry": "entry", "cluster": "id"}),
}


def rows_of(name, kind, model):
    return r(f"{name}_{kind}").query("model == @model")


@functools.cache
def fitted(name, model):
    call, frame = COX[name, model], r(f"{name}_data")
    fit = tte.cox(covariates=frame[call.terms], **call.arguments(frame))
    assert fit.ok
    return fit


def entries(matrix, names, table):
    return matrix[table.row.map(names.index), table.col.map(names.index)]


COUNTS = ["concordant", "discordant", "tied_x", "tied_y", "tied_xy"]


def counts_of(pairs):
    return [pairs.concordant, pairs.discordant, pairs.tied_score, pairs.tied_time, pairs.tied_both]
