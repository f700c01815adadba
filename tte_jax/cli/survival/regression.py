"""``tte survival`` with ``--covariate`` or ``--formula``."""

import dataclasses
from typing import Any

import numpy as np

import tte_jax as tte

from ...files.messages import listed
from ...files.table import Table
from ...inputs.lifetimes import Lifetimes
from ...inputs.rows import names_in
from ...report.views import View
from ...results.text import in_natural_order
from ..answer import Answer, coded
from ..distributions import add_lives, fitted_curve
from ..flags import UsageError, assignments, given, number
from .flags import LifetimeFlags, MethodFlags

_TRUTH = {"true": "1", "false": "0"}


def columns_of_formula(table: Table, data: LifetimeFlags, options: MethodFlags) -> list[str]:
    """A "." leaves out the columns that other flags name. Any but the outcome may be asked for by name."""
    from ...regression.formula import columns_in

    def named(*flags: Any) -> set[str]:
        return {table.columns[table._position(name)] for flag in flags if flag for name in names_in(flag)}

    def used_of(available: list[str]) -> list[str]:
        try:
            return columns_in(options.formula or "", available)
        except ValueError as error:
            raise UsageError(str(error)) from None

    outcome = named(data.time, data.event, data.end, options.upper)
    others = named(data.start, data.entry, data.weight, data.by, options.strata, options.cluster, options.offset)
    try:
        used = used_of([name for name in table.columns if name not in outcome | others])
    except UsageError:
        used = used_of(list(table.columns))
    for column in sorted(outcome.intersection(used)):
        raise UsageError(f"--formula uses {column!r}, which is the outcome.")
    for column in assignments("reference", options.reference).keys() - set(used):
        raise UsageError(f"--reference names {column!r}, which is not in the --formula.")
    return used


def with_truth_values(data: Lifetimes, options: MethodFlags) -> Lifetimes:
    """A formula can compute with TRUE and FALSE, and as words both would count as true."""

    def read(name: str, column: np.ndarray) -> np.ndarray:
        if column.dtype != object or name in assignments("reference", options.reference):
            return column
        labels, codes = np.unique(column, return_inverse=True)
        truths = [_TRUTH.get(label.casefold()) for label in labels]
        return column if None in truths else np.array(truths, float)[codes]

    return dataclasses.replace(data, covariates={name: read(name, column) for name, column in data.covariates.items()})


def fit_regression(
    method: str, data: Lifetimes, options: MethodFlags, asked: dict[str, list[float]], interval: dict[str, Any]
) -> Answer:
    """``asked`` holds the points of --at and --quantile, and ``interval`` the options of all bounds."""
    by, labels = coded(data.by, len(data.time))
    arguments: dict[str, Any] = {} if method == "cox" else {"family": method, "upper": data.upper}
    arguments |= given(options, "ties", "ridge", "robust", "formula")
    arguments |= {name: getattr(data, name) for name in ("entry", "weight", "strata", "cluster", "offset")}
    arguments |= {"weighting": "sampling" if options.sampling_weights else "counts", "by": by}
    covariates = in_order_of_levels(data.covariates, assignments("reference", options.reference))
    estimator: Any = tte.cox if method == "cox" else tte.aft
    fit = estimator(data.time, data.event, covariates, **arguments)
    fit = fit._replace(labels=labels)

    ratio = fit._ratio.replace(" ", "_")
    bounds = getattr(fit, f"{ratio}_interval")(**interval)
    coding = [f"{name} is compared with its level {level!r} (--reference)." for name, level in fit.reference.items()]
    answer = Answer(fit, [*data.notes, *coding], views=[View(f"{fit._ratio.capitalize()}s", fit, "forest")])
    answer.add(ratio, getattr(fit, ratio), fit.names)
    answer.add_bounds(ratio, bounds, fit.names)
    answer.add("p_value", fit.p_value, fit.names)
    answer.add("model_p_value", fit._tests()["wald" if fit.robust else "likelihood_ratio"].p_value)
    answer.tables["coefficients"] = lambda: fit.to_frame().assign(lower=bounds[0].ravel(), upper=bounds[1].ravel())
    answer.tables["terms"] = lambda: _terms(fit)
    if options.formula is not None:
        tests = fit.term_tests()
        answer.add("term_p_value", np.column_stack([test.p_value for test in tests.values()]), list(tests))
    if method == "cox":
        _add_checks(answer)
    else:
        answer.add("aic", fit.aic)
    if options.for_:
        last_time = np.zeros(len(fit))
        np.maximum.at(last_time, by, data.time)
        row = new_row(data, options)
        add_lives(answer, asked, interval, last_time, **row)
        answer.tables["curves"] = lambda: fitted_curve(fit, last_time, interval, **row)
    return answer


def without_coefficients(answer: Answer) -> None:
    """A formula has so many that on a screen they would bury what was asked for."""
    fit: Any = answer.fit
    for record in answer.summary:
        for key in [key for key, value in record.items() if isinstance(value, dict) and tuple(value) == fit.names]:
            del record[key]
        record.pop("term_p_value", None)


def _terms(fit: Any) -> Any:
    from ...results.frames import grid_frame

    tests = fit.term_tests()
    figures = dict(zip(tte.ChiSquareTest._fields, np.stack(list(tests.values()), axis=-1), strict=True))
    return grid_frame(fit._members(), term=list(tests), **figures)


def in_order_of_levels(columns: dict[str, np.ndarray], reference: dict[str, str]) -> dict[str, Any]:
    """Labels become categories: the reference, and then the others as people sort them."""
    import pandas as pd

    def ordered(name: str, labels: np.ndarray) -> Any:
        levels = in_natural_order(set(labels))
        first = reference.get(name, levels[0])
        if first not in levels:
            raise UsageError(f"--reference {name}={first} names no label of that column. It has {listed(levels)}.")
        return pd.Categorical(labels, [first, *(level for level in levels if level != first)])

    return {name: ordered(name, column) if column.dtype == object else column for name, column in columns.items()}


def _add_checks(answer: Answer) -> None:
    fit: Any = answer.fit
    test = fit.proportional_hazards_test()
    answer.add("concordance", fit.concordance().estimate)
    answer.add("proportional_hazards_p_value", test.p_value)
    answer.views.append(View("Drift of the hazard ratios with time", test, "forest"))
    for position in np.flatnonzero(test.p_value < 0.01).tolist():
        name = fit.names[np.argmin(test.p_values[position])]
        answer.caution(
            position,
            f"The hazards do not look proportional, most of all for {name}, so its ratio is an average over time. "
            f"Try its column as --strata in place of {'a term' if fit._coding.formula else '--covariate'}, or "
            "another --method.",
        )


def new_row(data: Lifetimes, options: MethodFlags) -> dict[str, Any]:
    """The arguments that describe the unit of --for."""
    values = assignments("for", options.for_)
    needed = [*data.covariates, *(options.strata or ()), *given(options, "offset").values()]
    if unknown := [name for name in values if name not in needed]:
        raise UsageError(f"--for names {unknown[0]!r}, which is not one of {listed(needed)}.")
    if missing := [name for name in needed if name not in values]:
        raise UsageError(f"--for needs a value of each column in the model. Add --for {missing[0]}=VALUE.")
    covariates = {
        name: values[name]
        if column.dtype == object
        else number("for", _TRUTH.get(values[name].casefold(), values[name]))
        for name, column in data.covariates.items()
    }
    offset = None if options.offset is None else number("for", values[options.offset])
    stratum = options.strata and " / ".join(values[name] for name in options.strata)  # as the reader joins them
    return {"covariates": covariates, "strata": stratum, "offset": offset}
