"""What users may have pickled, and what each object must still say when it is opened."""

import dataclasses
import io
from operator import methodcaller as method

import jax
import numpy as np

import tte_jax as tte
from tests.released.examples import example_study

_NEW_ROW = {"dose": 1.0, "side": "right"}
# Each of these reads something that a result keeps privately, such as its rows or how its covariates were coded.
QUESTIONS = {
    "kaplan_meier": [method("interval", 9.0, method="exact")],
    "aalen_johansen": [method("interval", 9.0)],
    "parametric": [method("quantile_interval", 0.1, method="likelihood")],
    "inspections": [method("scale_interval", method="likelihood")],
    "change points": [method("interval", 9.0), method("break_interval")],
    "turnbull": [method("survival_range", 9.0)],
    "hybrid": [lambda fit: fit.forecast().upper],
    "llgmm": [lambda fit: fit.forecast().upper],
    "cox": [method("interval", 9.0, _NEW_ROW), method("residuals", "dfbeta"), method("tests")],
    "cox with strata and clusters": [method("interval", 9.0, 1.0, strata=1), method("coef_interval")],
    "aft": [method("quantile_interval", 0.1, _NEW_ROW), method("tests")],
    "maximum_likelihood": [method("interval", lambda params: params["log_scale"] * params["log_shape"])],
    "pooled_parametric": [method("quantile_interval", 0.1), method("chance_worse")],
    "pooled_crow_amsaa": [method("interval", 9.0), method("chance_worse")],
    "population": [lambda population: population.new_fleet.interval(9.0)],
    "mean_cumulative": [method("interval", 9.0)],
    "warranty": [lambda fit: fit.forecast(3).total_upper],
    "crow_amsaa": [method("crow_interval"), method("cramer_von_mises")],
    "crow_amsaa_grouped": [method("beta_interval"), method("break_interval")],
    "deconvolve": [method("share_interval"), method("mean_delay")],
    "drifting_share": [method("interval"), method("pmf_interval")],
    "chain": [method("mean_lifetime")],
}


def other_objects(results):
    # One long group beside many short ones is stored ragged, in a class of its own.
    sizes = [1500, *[1] * 1500]
    ragged = tte.kaplan_meier(
        np.concatenate([np.arange(size) + 1.0 for size in sizes]), by=np.repeat(range(1501), sizes)
    )
    return {
        "ragged": ragged.time,
        "study": example_study(),
        "clean_counts": tte.clean_counts([2, 5, 9, 7, 8], cumulative=True),
        "table": tte.read_table(io.StringIO("hours,failed\n5,yes\n8,no")),
        "significance": tte.Significance(1.0, 2.0, 0.6),
        "chi-square test": results["cox"].tests()["wald"],
        "proportional hazards test": results["cox"].proportional_hazards_test(),
        "derived": results["maximum_likelihood"].delta(lambda params: params["log_scale"]),
        "revision": tte.clean_counts([2, 5, 9, 7, 8], cumulative=True).revisions[0],
        "estimate": tte.Estimate(1.0, 0.1),
        "status": tte.Status.NO_EVENTS,
        "error": tte.TableError("no such column"),
        "warning": tte.FitWarning("not ok"),
    }


def contents(item):
    """The object's columns, as plain lists."""
    if hasattr(item, "to_frame"):
        return {
            name: column.astype(str).tolist() if column.dtype.kind != "f" else column.tolist()
            for name, column in item.to_frame().items()
        }
    if isinstance(item, tte.CleanCounts):
        return {"counts": item.counts.tolist(), "notes": item.notes}
    if isinstance(item, tte.ChiSquareTest | tte.ProportionalHazardsTest | tte.Derived):
        return {"value": numbers_in([x for x in jax.tree.leaves(item) if not isinstance(x, str)])}
    return {"value": item[0][:3].tolist() if hasattr(item, "shape") else [repr(item)]}


def numbers_in(tree):
    return [float(x) for leaf in jax.tree.leaves(tree) for x in np.ravel(leaf)]


def fields(result):
    """Every public array, of which a frame shows only some."""
    values = {field.name: getattr(result, field.name) for field in dataclasses.fields(result) if field.name[0] != "_"}
    return {name: numbers_in(x) for name, x in values.items() if isinstance(x, np.ndarray | np.generic)}


def answers(name, result):
    return [numbers_in(question(result)) for question in QUESTIONS[name]]
