"""What the report of ``tte survival`` says of covariates, of a test between groups, and of causes of failure.

Each gives its findings and its advice.
"""

from typing import Any

import numpy as np

import tte_jax as tte

from ...files.messages import counted
from ...inputs.lifetimes import Lifetimes
from ...report.phrases import as_p_value, as_percent, as_ratio, joined
from ..answer import Answer, of_group
from ..comparison import MOST_NAMED
from .flags import MethodFlags
from .verdicts import EARLY, UNKNOWN, WEAR_OUT, Verdicts

Sentences = tuple[list[str], list[str]]

_BY_VERDICT = {
    WEAR_OUT: " It comes with wear, so replacing that part by age may help too.",
    EARLY: " It strikes early, so replacing by age would not help.",
    UNKNOWN: "",
}
_NOT_A_CAUSE = "Unless it was assigned at random, check for other differences before you take it for the cause."


def describe_regression(answer: Answer, level: float) -> Sentences:
    fit: Any = answer.fit
    ratios, (lower, upper) = fit._ratios(), fit._ratio_bounds(level)
    is_sure, what = (lower > 1) | (upper < 1), "the rate of failure" if isinstance(fit, tte.Cox) else "life"
    if fit._coding.formula is not None:
        return _describe_terms(answer, level, what)
    changes = [
        f"{term.name} {label} in place of {term.levels[0]}" if term.levels else f"each step of 1 in {term.name}"
        for term in fit._coding.terms
        for label in (term.levels[1:] if term.levels else [None])
    ]
    if not answer.is_few:
        counts = [f"{change} in {count:,}" for change, count in zip(changes, is_sure.sum(axis=0), strict=True)]
        found = (
            f"Of {counted(int(fit.ok.sum()), 'group')} with an estimate, {what} surely changes with {joined(counts)}."
        )
        return [found], _act_on([fit.names[j] for j in np.flatnonzero(is_sure.mean(axis=0) > 0.2)], fit.ok.any())

    def shown(k: int) -> list[int]:
        return [j for j in np.argsort(fit.p_value[k]).tolist() if is_sure[k, j]]

    def findings(k: int) -> str:
        figures = [
            f"With {changes[j]}, {what} is {as_ratio(*of_group((ratios, lower, upper), (k, j)))} times as much."
            for j in (shown(k) or np.argsort(fit.p_value[k]).tolist()[:1])[:MOST_NAMED]
        ]
        others = joined([name for j, name in enumerate(fit.names) if not is_sure[k, j]], most=MOST_NAMED)
        return " ".join(figures + [f"No effect is shown for {others}."] * bool(others)) * bool(fit.ok[k])

    matter = [fit.names[j] for j in dict.fromkeys(j for k in range(len(fit)) for j in shown(k))]
    return answer.described(findings), _act_on(matter, fit.ok.any())


def _describe_terms(answer: Answer, level: float, what: str) -> Sentences:
    """One coefficient of a spline or of an interaction means little by itself, so a formula is told by its terms."""
    fit: Any = answer.fit
    p_values = {name: test.p_value for name, test in fit.term_tests().items()}

    def findings(k: int) -> str:
        sure = [f"{name} ({as_p_value(p[k])})" for name, p in p_values.items() if p[k] < 1 - level]
        others = joined([name for name, p in p_values.items() if p[k] >= 1 - level], most=MOST_NAMED)
        found = f"{what.capitalize()} surely changes with {joined(sure, most=MOST_NAMED)}."
        return " ".join([found] * bool(sure) + [f"No effect is shown for {others}."] * bool(others))

    counts = {name: np.count_nonzero(p < 1 - level) for name, p in p_values.items()}
    tally = joined([f"{name} in {count:,}" for name, count in counts.items()])
    overall = f"Of {counted(int(fit.ok.sum()), 'group')} with an estimate, {what} surely changes with {tally}."
    matter = [name for name, count in counts.items() if count > (0 if answer.is_few else 0.2 * len(fit))]
    return answer.described(findings) or [overall], _act_on(matter, fit.ok.any())


def _act_on(names: list[str], has_estimate: Any) -> list[str]:
    if not names:
        return ["No covariate is shown to matter, so do not act on any yet. More data may show one."] * bool(
            has_estimate
        )
    return [f"Attend to {joined(names, most=MOST_NAMED)}, with which life surely changes. {_NOT_A_CAUSE}"]


def describe_test(answer: Answer, method: str, options: MethodFlags, level: float) -> Sentences:
    fit: Any = answer.fit
    bounds: Any = None
    if method == "logrank":
        name, differ = options.group, fit.p_value < 1 - level
    else:
        bounds = np.exp([fit.log_ratio, *fit.log_ratio_interval(level=level)])
        name, differ = options.state, (bounds[1] > 1) | (bounds[2] < 1)

    def finding(k: int) -> str:
        if not fit.ok[k]:
            return ""
        if method == "thaler":
            return f"Failures come {as_ratio(*bounds[:, k].tolist())} times as fast with {name} 0 as with {name} 1."
        worst = int(np.argmax(fit.observed[k] - fit.expected[k]))
        counts = f"{fit.observed[k, worst]:,.0f} failures where {fit.expected[k, worst]:,.1f} were expected"
        verdict = "differs" if differ[k] else "is not shown to differ"
        return (
            f"Life {verdict} by {name} ({as_p_value(fit.p_value[k])}). The worst is {name} {fit.groups[worst]}, with "
            f"{counts}."
        )

    where = joined([label for label, own in zip(answer.labels, differ, strict=True) if own], most=MOST_NAMED)
    tally = f"Life differs by {name} in {differ.sum():,} of the {counted(len(fit), 'group')}."
    advice = f"Do not treat the units differently by {name} on this evidence. That does not prove them alike."
    if differ.any():
        advice = f"Take {name} into account{f' in {where}' * (len(fit) > 1)}, as life differs with it. {_NOT_A_CAUSE}"
    return answer.described(finding) or [tally], [advice] * bool(fit.ok.any())


def describe_causes(answer: Answer, data: Lifetimes, level: float) -> Sentences:
    """Over all groups, but for the lives without a cause."""
    fit, clock = answer.fit, answer.subject.clock
    weight, codes = data.units, np.asarray(data.cause)
    counts = {name: weight[codes == code].sum() for code, name in data.cause_names.items()}
    if not (total := sum(counts.values())):
        return [], []
    ranked = sorted(counts, key=lambda name: -counts[name])
    shares = [f"{name} {as_percent(counts[name] / total)}" for name in ranked]
    findings = [f"The causes of the failures so far are {joined(shares, most=MOST_NAMED)}."]
    if not isinstance(fit, tte.CompetingModes) or len(fit) > 1 or not np.all(fit.ok) or len(ranked) < 2:
        return findings, [f"Work first on {ranked[0]}, which causes the most failures."]
    gains = {name: float(np.nan_to_num(np.ravel(fit.without(name).quantile(0.1))[0])) for name in ranked}
    best = max(gains, key=lambda name: gains[name])
    verdicts = {name: Verdicts.of(own, level).names[0] for name, own in fit.fits.items() if own.family == "weibull"}
    findings += [f"By cause: {'; '.join(f'{name}, {verdict}' for name, verdict in verdicts.items())}."] * bool(verdicts)
    lives = f"from {clock.span(float(np.ravel(fit.quantile(0.1))[0]))} to {clock.span(gains[best])}"
    advice = f"Work first on {best}. Without it, the age by which one in ten fails would rise {lives}."
    return findings, [advice + _BY_VERDICT[verdicts.get(best, UNKNOWN)]]
