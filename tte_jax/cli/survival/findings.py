"""The opening of ``tte survival``'s report: how long units last, whether they wear out, and which groups are worst."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

import tte_jax as tte

from ...files.messages import counted
from ...inputs.lifetimes import Lifetimes
from ...report.phrases import as_percent, joined, with_bounds
from ..answer import Answer, coded, of_group
from ..comparison import MOST_NAMED, surely_worse
from ..flags import given
from .decisions import unreliable
from .effects import describe_causes, describe_regression, describe_test
from .flags import MethodFlags
from .methods import DECISIONS
from .subject import FAILURE_RATIO, best_bounds, last_times, longest_watch, percent_failed
from .verdicts import EARLY, UNKNOWN, WEAR_OUT, Verdicts, verdicts_of

_FAR_WORSE = 1.25
"""A large group can be surely worse, and yet so little that its many failures are no reason to start with it."""
_SHARES = {0.1: "One in ten", 0.01: "One in a hundred", 0.001: "One in a thousand"}
_ADVICE = {
    WEAR_OUT: "Failures grow more frequent with age. If these are parts, replacing them at a set age may pay, as far "
    "as a failure costs more than a planned replacement.",
    EARLY: "Failures come early in life. If these are parts, look for defects in making or fitting them, and do not "
    "replace them by age, which would bring more failures.",
    UNKNOWN: (
        "The data do not show that age matters. If these are parts, there is no case yet for replacing them by age."
    ),
}


def add_findings(
    answer: Answer, method: str, data: Lifetimes, options: MethodFlags, curves: Callable[[], Any], level: float
) -> None:
    """They go before those of any decision that was asked for, and their advice after its advice."""
    by, clock = coded(data.by, len(data.time))[0], answer.subject.clock
    weight = data.units
    units, failures = np.bincount(by, weight), np.bincount(by, weight * data.event)
    share = as_percent(failures.sum() / units.sum()) if units.sum() else "none"
    noun = "rows" if data.entry is not None and (options.covariate or options.state) else "units"
    totals = f"{failures.sum():,.0f} of {units.sum():,.0f} {noun} failed ({share})."
    findings, advice = [f"{totals} The longest watch reached {clock.span(longest_watch(data))}."], []
    if options.covariate and not options.stress:
        more, advice = describe_regression(answer, level)
        findings += more
    elif method in ("logrank", "thaler"):
        more, advice = describe_test(answer, method, options, level)
        findings += more
    elif not options.stress:
        verdicts = verdicts_of(answer.fit, data, options, level)
        answer.add("verdict", verdicts.names, in_report_alone=True)
        if len(answer.labels) > 1:
            more, advice = _of_groups(answer, units, failures, level)
            findings += more
        if answer.is_few:
            life = _lives(answer, data, curves, level)
            findings += answer.described(lambda k: f"{life(k)} {verdicts.in_words(k) * (not options.cure)}".strip())
        else:
            findings.append(_tally(verdicts))
        if options.target_mtbf is not None and (WEAR_OUT in verdicts.names or EARLY in verdicts.names):
            answer.advice.append(
                "But the rate of failure changes with age, so that MTBF holds only for the ages tested."
            )
        if options.cause is not None:
            more, own = describe_causes(answer, data, level)
            findings, advice = findings + more, advice + own
        elif not answer.advice:
            advice += _by_verdict(answer, verdicts, failures)
    if given(options, "horizon", "target_mtbf", *DECISIONS):
        _withhold(answer, failures)
    answer.findings, answer.advice = findings + answer.findings, answer.advice + advice


def _withhold(answer: Answer, failures: np.ndarray) -> None:
    """Doubt about the model comes first, and where it touches every group, in place of the orders."""
    is_doubted = unreliable(answer)
    if not is_doubted.any():
        return
    why = (
        "the model rests on one failure, or does not fit"
        if np.any(failures[is_doubted] < 5)
        else "the data reject the model"
    )
    if np.all(is_doubted | ~answer.fit.ok):
        answer.advice = [f"Do not act on this page's figures, as {why}. The warnings say what to try."]
    else:
        whose = joined([answer.labels[k] for k in np.argsort(-failures, kind="stable") if is_doubted[k]], most=3)
        answer.advice.insert(0, f"Take the totals as rough: for {whose}, {why}.")


def _lives(answer: Answer, data: Lifetimes, curves: Callable[[], Any], level: float) -> Callable[[int], str]:
    """What is said of a group's life: by its distribution, or else as it was seen."""
    fit, clock = answer.fit, answer.subject.clock
    own: Any = fit
    if not isinstance(fit, tte.Parametric | tte.PooledParametric | tte.Selection | tte.CompetingModes):
        ends = last_times(curves()) if data.upper is not None else _well_watched(data)
        seen = percent_failed(curves(), dict(enumerate(ends)), level)
        shares = [with_bounds(*of_group(np.divide(seen, 100).tolist(), k), as_percent) for k in range(len(ends))]
        return lambda k: (
            f"By {clock.span(float(ends[k]))}, the share that has failed is {shares[k]}." * (shares[k] != "-")
        )
    if getattr(fit, "share", None) is not None:
        shares = own.share, *own.share_interval(level=level)
        return lambda k: f"Only {with_bounds(*of_group(shares, k), as_percent)} can fail at all." * bool(own.ok[k])
    # A life is quoted for a share that the data have come near to.
    reached = np.max(1 - own.survival(clock.reach), where=own.ok, initial=0) if own.ok.any() else 1
    p, words = next((each for each in _SHARES.items() if reached >= each[0] / 5), min(_SHARES.items()))
    lives = own.quantile(p), *own.quantile_interval(p, level=level, **best_bounds(fit))

    def life(k: int) -> str:
        if not own.ok[k]:
            return f"{words} would take {clock.span(*of_group(lives, k))} to fail." * bool(lives[1][k] > 0)
        best = f"The family that fits best is {own.at(k)._title}. " if isinstance(fit, tte.Selection) else ""
        if lives[0][k] == np.inf:
            return f"{best}Under {words.lower()} will ever fail."
        return f"{best}{words} is expected to fail by {clock.span(*of_group(lives, k))}."

    return life


def _well_watched(data: Lifetimes) -> np.ndarray:
    """For each group, the age that a tenth of its units reached. Later on, a curve rests on very few."""
    by, weight = coded(data.by, len(data.time))[0], data.units
    ages = []
    for group in range(by.max() + 1):
        order = np.flatnonzero(by == group)[np.argsort(data.time[by == group])]
        ages.append(data.time[order][np.searchsorted(np.cumsum(weight[order]), 0.9 * weight[order].sum())])
    return np.array(ages)


def _of_groups(answer: Answer, units: np.ndarray, failures: np.ndarray, level: float) -> tuple[list[str], list[str]]:
    assert answer.subject.ranking is not None
    ranking, labels = answer.subject.ranking(), answer.labels
    if ranking.label == FAILURE_RATIO:
        answer.add("failure_ratio", ranking.estimate, in_report_alone=True)
        answer.add_bounds("failure_ratio", (ranking.lower, ranking.upper), in_report_alone=True)
    measure = "how many times as often units fail, at the same ages" * (ranking.label == FAILURE_RATIO)
    findings = [surely_worse(answer, ranking, level, measure)] if ranking.mark else []
    costliest = [k for k in np.argsort(-failures, kind="stable")[:3].tolist() if failures[k] > 0]
    if costliest and not answer.is_few:
        named = joined([f"{labels[k]} ({failures[k]:,.0f})" for k in costliest])
        shares = (as_percent(x[costliest].sum() / x.sum()) for x in (failures, units))
        findings.append(
            "The most failures came from {}: {} of all failures, from {} of the units.".format(named, *shares)
        )
    worse = ranking.surely_worse()
    if not worse:
        return findings, ["No group is shown to be worse than the rest, so do not single one out."] * bool(costliest)
    both = [
        k for k in costliest if k in worse and not answer.is_few and not (measure and ranking.lower[k] < _FAR_WORSE)
    ]
    rest = joined([labels[k] for k in worse[:MOST_NAMED] if k not in both])
    if not both:
        return findings, [f"Look first at {rest}, where the evidence of a short life is strongest."]
    first = (
        f"Deal first with {joined([labels[k] for k in both])}: surely worse than the rest, and costing the most "
        "failures."
    )
    return findings, [first + f" Then look at {rest}." * bool(rest)]


def _tally(verdicts: Verdicts) -> str:
    counts = Counter(verdicts.names)
    return (
        f"Wear-out is shown in {counted(counts[WEAR_OUT], 'group')}, and early failures in {counts[EARLY]:,}. For the "
        f"other {counts[UNKNOWN]:,} it is not known whether age matters."
    )


def _by_verdict(answer: Answer, verdicts: Verdicts, failures: np.ndarray) -> list[str]:
    if not failures.any():
        return ["Nothing has failed, so nothing is known of ages beyond those watched. Keep watching."]
    if len(answer.labels) == 1:
        mixed = " But no single pattern fits all ages, so first look for several ways of failing."
        return [_ADVICE[verdicts.names[0]] + mixed * bool(verdicts.is_rejected[0] and verdicts.names[0] != EARLY)]
    worn, early = (
        joined([answer.labels[k] for k in np.argsort(-failures, kind="stable") if verdicts.names[k] == name], most=3)
        for name in (WEAR_OUT, EARLY)
    )
    advice = [f"Replacing by age may pay for {worn}, where failures grow with age."] * bool(worn)
    advice += [f"Look for defects in {early}, where failures come early."] * bool(early)
    return [" ".join(advice) or _ADVICE[UNKNOWN]]
