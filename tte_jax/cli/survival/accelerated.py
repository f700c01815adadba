"""``tte survival --stress``."""

from typing import Any

import numpy as np

import tte_jax as tte

from ...inputs.lifetimes import Lifetimes
from ...report.phrases import as_p_value, as_percent, as_ratio, joined, with_bounds
from ...report.views import View
from ..answer import Answer, coded
from ..distributions import add_lives, fitted_curve
from ..flags import assignments
from .flags import MethodFlags
from .regression import in_order_of_levels, new_row

_MOST_FACTORS = 8


def fit_accelerated(
    family: str, data: Lifetimes, options: MethodFlags, asked: dict[str, list[float]], interval: dict[str, Any]
) -> Answer:
    by, labels = coded(data.by, len(data.time))
    row = new_row(data, options) if options.for_ else None
    fit: Any = tte.accelerated_life(
        data.time,
        data.event,
        in_order_of_levels(data.covariates, assignments("reference", options.reference)),
        relation=assignments("stress", options.stress),
        use=row and row["covariates"],
        family=family,
        upper=data.upper,
        entry=data.entry,
        weight=data.weight,
        by=by,
    )._replace(labels=labels)
    views = [View("Probability plot by stress", fit, "probability"), View("Life against stress", fit, "life_stress")]
    answer = Answer(fit, list(data.notes), views=views)
    answer.add_bounds("coef", bounds := fit.coef_interval(**interval), fit.names)
    answer.tables["coefficients"] = lambda: fit.to_frame()[
        ["group", "status", "covariate", "coef", "se", "p_value"]
    ].assign(lower=bounds[0].ravel(), upper=bounds[1].ravel())
    if row is None:
        return answer
    lives = interval | {"method": options.bounds or "likelihood"}
    for name, p in {"b10_in_use": 0.1, "median_in_use": 0.5}.items():
        answer.add_bounds(name, fit.quantile_interval(p, row["covariates"], **lives))
    add_lives(answer, asked, lives, np.full(len(fit), np.inf), **row)  # to reach far beyond the data is the test's aim
    last = np.nan_to_num([record["median_in_use"] for record in answer.summary], nan=1, posinf=1)
    answer.tables["curves"] = lambda: fitted_curve(fit, last, lives, **row)
    tested = set(zip(*(column.tolist() for column in data.covariates.values()), strict=True))
    if len(tested) <= _MOST_FACTORS:
        tested = sorted(tested - {tuple(row["covariates"].values())})
        stresses = {name: [each[k] for each in tested] for k, name in enumerate(data.covariates)}
        keys = [" ".join(f"{name}={_value(x)}" for name, x in zip(stresses, each, strict=True)) for each in tested]
        if tested:
            answer.add("acceleration_factor", fit.acceleration_factor(stresses), keys)
            answer.add_bounds("acceleration_factor", fit.acceleration_factor_interval(stresses, **interval), keys)
    return answer


def _value(stress: Any) -> str:
    return f"{stress:.15g}" if isinstance(stress, float) else str(stress)


def describe_accelerated(answer: Answer, options: MethodFlags) -> None:
    fit: Any = answer.fit
    clock, use = answer.subject.clock, joined([f"{name} {x}" for name, x in assignments("for", options.for_).items()])

    def figure(record: dict[str, Any], name: str, key: str | None = None) -> list[Any]:
        found = [record[name + end] for end in ("", "_lower", "_upper")]
        return found if key is None else [each[key] for each in found]

    def findings(k: int) -> str:
        record, said = answer.summary[k], []
        if not fit.ok[k]:
            return ""
        if use:
            said.append(f"In use, at {use}, one in ten fails by {clock.span(*figure(record, 'b10_in_use'))}.")
        for t in record.get("survival", ()):
            failed = [1 - x for x in figure(record, "survival", t)]
            said.append(f"By {clock.span(float(t))}, {with_bounds(failed[0], failed[2], failed[1], as_percent)} fail.")
        for name, relation in zip(fit.names, fit._coding.relations, strict=True):
            if relation is not None and relation.name != "linear":
                what = "activation energy in eV" if relation.degrees else f"power of {name[4:-1]}"
                said.append(f"The {what} is {with_bounds(*figure(record, 'coef', name))}.")
        if factors := record.get("acceleration_factor"):
            harshest = max(factors, key=factors.__getitem__)
            factor = as_ratio(*figure(record, "acceleration_factor", harshest))
            said.append(f"At {harshest.replace('=', ' ')}, units age {factor} times as fast as in use.")
        for name, what in {"shape_p_value": "a common shape", "relation_p_value": "the life-stress line"}.items():
            if (p := record.get(name, np.nan)) == p:
                said.append(f"The data {'reject' if p < 0.01 else 'do not reject'} {what} ({as_p_value(p)}).")
        return " ".join(said)

    def advice(k: int) -> str:
        record = answer.summary[k]
        if not fit.ok[k]:
            return ""
        if any(record.get(name, 1) < 0.01 for name in ("shape_p_value", "relation_p_value")):
            return (
                "Do not carry this test over to the stress of use, as the data reject its model. Examine the failed "
                "units for a second way of failing."
            )
        if fit._far_temperatures(fit._use):
            return "Check the temperature of use and its scale. It is too far from those tested to act on."
        if not use:
            return "Name the stress of use, and run the analysis again for the life to expect there."
        least = clock.span(record["b10_in_use_lower"] or record["b10_in_use"])
        hope = "That holds only if units in use fail in the same way as those on test."
        return (
            f"At {use}, plan on nine units in ten lasting "
            f"{'at least ' * bool(record['b10_in_use_lower'])}{least}. {hope}"
        )

    answer.findings[:0] = answer.described(findings)
    answer.advice += answer.described(advice) or ["Compare the groups by the table below."] * bool(fit.ok.any())
