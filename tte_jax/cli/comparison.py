"""What a report's opening says of how its groups compare."""

import numpy as np

from ..files.messages import counted
from ..report.phrases import as_ratio, joined
from ..report.views import Ranking
from .answer import Answer, of_group

MOST_NAMED = 4


def surely_worse(answer: Answer, ranking: Ranking, level: float, measure: str = "") -> str:
    """Against the ranking's mark. ``measure`` names the figure, where its label would not do in a sentence."""
    assert ranking.mark is not None
    worse, label = ranking.surely_worse(), ranking.label[:1].lower() + ranking.label[1:]
    label = measure or (ranking.label if ranking.label[1:2].isdigit() else label)
    if not worse:
        return f"No group is surely worse than {ranking.mark[0]}, judged by {label}."
    figures = (ranking.estimate, ranking.lower, ranking.upper)
    named = [f"{answer.labels[k]} at {as_ratio(*of_group(figures, k))}" for k in worse[:MOST_NAMED]]
    count = counted(len(worse), "group") + (" is" if len(worse) == 1 else " are")
    text = (
        f"{count} surely worse than {ranking.mark[0]}, judged by {label}. The evidence is strongest against "
        f"{joined(named)}."
    )
    by_chance = round(np.count_nonzero(~np.isnan(ranking.estimate)) * (1 - level) / 2)
    return text + f" If all were alike, chance would mark up to about {by_chance:,}." * (by_chance > 0)


def advice_on_ranking(answer: Answer, what: str) -> list[str]:
    """For a ranking that has nothing to compare with, but whose first groups have ``what``."""
    assert answer.subject.ranking is not None
    ranking = answer.subject.ranking()
    first = [answer.labels[k] for k in ranking.order()[:MOST_NAMED] if np.isfinite(ranking.estimate[k])]
    return [f"Look first at {joined(first)}, where the evidence of {what} is strongest."] * bool(first)
