"""How often a score puts two units in the order in which they failed, in n log n steps."""

from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.platform import in_order, running_sum_within, sorted_order, stable_order
from ...engine.programs import Plan
from ...numerics.arrays import entries_at, indices_of, nan_unless, safe_divide, safe_sqrt, shift_right, with_entries
from ...numerics.checks import FINITE, NON_NEGATIVE, one_of
from ...numerics.intervals import Bounds, Side, normal_bounds
from ...numerics.precision import rounding_tolerance, tie_tolerance
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ...results.chart import Forest
from ...results.result import Result, first_status
from ...results.status import Status
from ...results.text import percent
from ...survival.records import add_labels, records, unused_rows, with_admissions
from ...survival.risk_sets import RiskSets, Units, risk_sets, runs_of
from ...survival.sandwich import Weighting, read_design, spread_of_scores
from ...survival.ties import first_of_each_time
from .inversions import opposed_sums

Method = Literal["harrell", "uno", "peto", "logrank"]


@in_usual_modes
def concordance(
    time: Column,
    event: Codes | None,
    score: Column,
    *,
    method: Method = "harrell",
    horizon: Setting | None = None,
    entry: Column | None = None,
    weight: Column | None = None,
    strata: Labels | None = None,
    cluster: Labels | None = None,
    weighting: Weighting = "counts",
    with_error: bool = True,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "Concordance":
    """The share of comparable pairs in which the unit with the higher ``score`` failed first. Equal scores count half.

    A censoring at the time of a failure counts as later, and two failures at one time are not comparable. The data
    arguments are those of `cox`. Only pairs within a stratum are compared.

    Args:
        score: A risk, so that higher means sooner. For a predicted lifetime, pass its negative.
        method: How pairs are weighted by their time. Uno's undoes the effect of censoring, which Harrell's depends on.
            In R's terms the four are ``n``, ``n/G2`` (or ``S/G``), ``S`` and ``I``.
        horizon: Failures after this time count as survivors. Uno's needs one, before the censoring gets heavy.
        with_error: False leaves ``se`` NaN and saves a third of the time, as for a score that is watched in training.

    Examples:
        >>> round(float(concordance([1, 2, 3, 4], [1, 1, 0, 1], [9, 5, 7, 1]).estimate), 3)
        0.8
    """
    one_of("method", method, ("harrell", "uno", "peto", "logrank"))
    if entry is not None and method not in ("harrell", "logrank"):
        raise ValueError(f"method={method!r} is not defined with late entry. Use 'harrell'.")
    batch = records(time, event, entry, weight, by, dtype)
    batch.column("score", score, FINITE, skip=unused_rows(batch))
    if strata is not None:
        add_labels(batch, "strata", strata)
    read_design(batch, cluster, weighting)
    if horizon is not None:
        batch.setting("horizon", horizon, NON_NEGATIVE)
    options = {"method": method, "weighting": weighting, "with_error": one_of("with_error", with_error, (True, False))}
    return batch.fit(count_pairs, Plan(prepare=in_pair_order), **options)


class Concordance(Result):
    """The ``estimate``, with its standard error ``se`` by the infinitesimal jackknife.

    Attributes:
        concordant, discordant, tied_score: The comparable pairs, by weight.
        tied_time, tied_both: Pairs that failed together, with different and with equal scores. They do not count.
    """

    estimate: Float[Numeric, "*batch"]
    se: Float[Numeric, "*batch"]
    concordant: Float[Numeric, "*batch"]
    discordant: Float[Numeric, "*batch"]
    tied_score: Float[Numeric, "*batch"]
    tied_time: Float[Numeric, "*batch"]
    tied_both: Float[Numeric, "*batch"]

    _chart_kinds = ("forest",)

    def interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds that are normal on the logit scale."""
        c = self.estimate
        return normal_bounds(c, safe_divide(self.se, c * (1 - c)), level, side, scale="logit")

    def _estimate_of(self, name: str) -> tuple[Any, Any]:
        return (self.estimate, self.se) if name in ("estimate", "concordance") else super()._estimate_of(name)

    def _headline(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("estimate", "se", "concordant", "discordant", "tied_score")}

    def _chart(self, kind: str, level: float) -> Forest:
        values = np.array([self.estimate, *self.interval(level=level)])[:, None]
        return Forest(f"concordance, with {percent(level)} interval", "score", [""], *values, no_effect=0.5)


def in_pair_order(xp: Any, data: dict[str, Any]) -> dict[str, Any]:
    """For `Plan.prepare`: add the ``order`` of the risk sets, and the order of its places ``by_score``.

    Tied failures go by rising score, and equal scores by place. So a place that is later and has a lower rank always
    makes a concordant pair.
    """
    rows, score = with_admissions(xp, data), data["score"]
    score = xp.where(
        rows["time"] < np.inf, xp.concatenate([score, score], axis=-1) if "entry" in data else score, np.inf
    )
    strata = rows.get("strata")
    by_time = sorted_order(xp, strata, rows["time"]).astype("int32")
    time, stratum = in_order(rows["time"], by_time), None if strata is None else in_order(strata, by_time)
    is_first = first_of_each_time(time, stratum) | (time == np.inf)
    stage = 2 * xp.cumsum(is_first, axis=-1, dtype="int32") + in_order(rows["event"] == 0, by_time)

    score = in_order(score, by_time)
    by_score = sorted_order(xp, stratum, score).astype("int32")
    regrouped = stable_order(xp, in_order(stage, by_score)).astype("int32")
    ranked = in_order(score, by_score)
    is_new = (ranked != shift_right(ranked, np.nan)) | (stratum is not None and stratum != shift_right(stratum, -1))
    level = in_order(xp.cumsum(is_new, axis=-1, dtype="int32"), regrouped)
    return {name: values for name, values in data.items() if name != "score"} | {
        "order": in_order(by_time, in_order(by_score, regrouped)),
        "is_first": is_first,
        "by_score": stable_order(xp, level).astype("int32"),
        "is_new_score": is_new,
    }


def count_pairs(
    time: Array,
    event: Array,
    order: Array,
    is_first: Array,
    is_new_score: Array,
    by_score: Array,
    weighting: Weighting,
    method: Method = "harrell",
    with_error: bool = True,
    entry: Array | None = None,
    weight: Array | None = None,
    strata: Array | None = None,
    cluster: Array | None = None,
    horizon: Array | None = None,
) -> Concordance:
    """``is_first`` marks where the times begin in their ``order``, and ``is_new_score`` the scores in theirs."""
    units = Units(time, event, entry, weight, strata)
    sets = risk_sets(units, order, is_first)
    counts = sets.failed if horizon is None else sets.failed & (sets.time <= horizon * (1 + tie_tolerance(horizon)))
    leading = jnp.where(counts, sets.weight * _time_weight(sets, method), 0)

    # Each pair is seen twice: by its failure, which looks at later places, and by its survivor, which looks back.
    rank = with_entries(jnp.zeros_like(by_score), by_score, indices_of(by_score))
    is_counting = weight is None and method == "harrell" and len(rank) <= 2**24  # which float32 does exactly
    weights = [x.astype(jnp.float32 if is_counting else x.dtype) for x in (sets.weight, leading)]
    ranked = [entries_at(x, by_score) for x in weights]
    by_rank = *opposed_sums(rank, *weights), *_beside(ranked[0], ranked[1], is_new_score)
    lower_later, higher_earlier, equal_later, equal_earlier = (entries_at(x, rank).astype(time.dtype) for x in by_rank)
    twins = is_first | (rank != shift_right(rank, -2) + 1) | entries_at(is_new_score, rank) | ~sets.failed
    twins_later, twins_earlier = _beside(sets.failures, leading, twins)
    equal_later, equal_earlier = equal_later - twins_later, equal_earlier - twins_earlier
    at_risk, all_later = sets.at_risk_and_surviving(sets.weight)
    all_earlier = sets.accumulated(None, leading)

    concordant, tied_score, pairs = leading @ lower_later, leading @ equal_later, leading @ all_later
    estimate = safe_divide(concordant + tied_score / 2, pairs)
    influence = leading * (lower_later + equal_later / 2 - estimate * all_later)
    influence += sets.weight * (higher_earlier + equal_earlier / 2 - estimate * all_earlier)
    influence = safe_divide(sets.by_row(influence, len(time)), units.weights * pairs)
    se = safe_sqrt(spread_of_scores(influence[None], units.weights, cluster, weighting)[0, 0])

    tied_both = leading @ twins_later
    tied_time = leading @ (at_risk - all_later - sets.weight) / 2 - tied_both
    tied_both += leading @ (sets.weight - 1) / 2 if weighting == "counts" else 0
    least = rounding_tolerance(time) * (leading @ at_risk)
    status = first_status(
        (units.weights.sum() == 0, Status.NO_DATA), (~counts.any(), Status.NO_EVENTS), (pairs <= least, Status.NO_PAIRS)
    )
    estimate, se = nan_unless(status == 0, (jnp.clip(estimate, 0, 1), se))
    return Concordance(
        status=status,
        estimate=estimate,
        se=se if with_error else jnp.full_like(se, jnp.nan),  # and XLA drops all that only the error needs
        concordant=concordant,
        discordant=pairs - concordant - tied_score,
        tied_score=tied_score,
        tied_time=tied_time,
        tied_both=tied_both,
    )


def _time_weight(sets: RiskSets, method: Method) -> Array | float:
    if method == "harrell":
        return 1.0
    at_risk = jnp.where(sets.failed, sets.at_risk_and_surviving(sets.weight)[0], 1)
    if method == "logrank":
        return 1 / at_risk
    # Those at risk are n S G, where G is the chance of not having been censored.
    uncensored = sets.before(sets.product_limit(~sets.failed), 1)
    return 1 / uncensored if method == "peto" else 1 / uncensored**2


def _beside(later: Array, earlier: Array, is_first: Array) -> tuple[Array, Array]:
    """Within each run that ``is_first`` marks, the sum of ``later`` after each place and of ``earlier`` before it."""
    (first, end), up_to, before = runs_of(is_first), running_sum_within(later, None), running_sum_within(earlier, None)
    before -= earlier
    return entries_at(up_to, end - 1) - up_to, before - entries_at(before, first)
