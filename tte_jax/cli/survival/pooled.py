"""``tte survival --pool``."""

from typing import Any

import tte_jax as tte

from ...inputs.lifetimes import Lifetimes
from ...report.phrases import Clock
from ..answer import Answer, coded, keys_of
from ..distributions import add_lives, fitted_curve, views_of
from ..population import add_population, require_groups


def fit_pooled(
    data: Lifetimes, arguments: dict[str, Any], asked: dict[str, list[float]], interval: dict[str, Any], clock: Clock
) -> Answer:
    by, labels = coded(data.by, len(data.time))
    require_groups(labels)
    columns = {"upper": data.upper, "entry": data.entry, "weight": data.weight, "by": by}
    fit = tte.pooled_parametric(data.time, data.event, **columns, **arguments)._replace(labels=labels)
    answer, asked = Answer(fit, list(data.notes), views=views_of(fit)), {"quantile": [0.1]} | asked
    add_lives(answer, asked, interval)
    typical, new = add_population(answer, lambda table: add_lives(table, asked, interval))
    answer.tables["curves"] = lambda: fitted_curve(fit, fit.last_time, interval)
    if fit.population.ok:
        (key,), life = keys_of(asked["quantile"][:1]), f"B{100 * asked['quantile'][0]:.6g} life"
        span = clock.span(None, new["quantile_lower"][key], new["quantile_upper"][key])
        text = (
            f"The typical group has a {life} of {clock.span(typical['quantile'][key])}. For a new group, expect {span}."
        )
        answer.findings.append(text)
    return answer
