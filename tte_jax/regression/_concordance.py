"""How often a score puts two units in the order in which they failed, in n log n steps."""

from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..engine.platform import in_order, running_count, running_sum_within, sorted_order, stable_order
from ..engine.programs import Plan
from ..engine.ties import first_of_each_time
from ..lifetimes._records import add_labels, records, with_admissions
from ..numerics.arrays import indices_of, nan_unless, safe_divide, safe_sqrt, shift_right
from ..numerics.checks import FINITE, NON_NEGATIVE, one_of
from ..numerics.intervals import normal_critical_value
from ..numerics.precision import rounding_tolerance, tie_tolerance
from ..numerics.tracing import array_namespace, in_usual_modes
from ..numerics.types import Codes, Column, DType, Labels, Numeric, Setting
from ..results.chart import Forest
from ..results.result import Result, first_status
from ..results.status import Status
from ._covariates import unused_rows
from ._risk_sets import RiskSets, Units, risk_sets
from ._sandwich import Weighting, read_design, spread_of_scores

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

    Example:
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
    return batch.fit(count_pairs, Plan(prepare=in_pair_order), method=method, weighting=weighting)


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

    def interval(self, *, level: float = 0.95) -> tuple[Numeric, Numeric]:
        """Bounds that are normal on the logit scale."""
        c, xp = self.estimate, array_namespace(self.estimate)
        odds_ratio = xp.exp(normal_critical_value(level) * safe_divide(self.se, c * (1 - c)))
        return c / (c + (1 - c) * odds_ratio), c / (c + (1 - c) / odds_ratio)

    def _estimate_of(self, name: str) -> tuple[Any, Any]:
        return (self.estimate, self.se) if name in ("estimate", "concordance") else super()._estimate_of(name)

    def _headline(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("estimate", "se", "concordant", "discordant", "tied_score")}

    def _chart(self, kind: str, level: float) -> Forest:
        values = np.array([self.estimate, *self.interval(level=level)])[:, None]
        return Forest(f"concordance, with {level * 100:g}% interval", "score", [""], *values, no_effect=0.5)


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
    by_time = sorted_order(xp, strata, rows["time"])
    time, stratum = in_order(rows["time"], by_time), None if strata is None else in_order(strata, by_time)
    is_first = first_of_each_time(time, stratum) | (time == np.inf)
    stage = 2 * xp.cumsum(is_first, axis=-1) + (in_order(rows["event"], by_time) == 0)

    score = in_order(score, by_time)
    by_score = sorted_order(xp, stratum, score)
    regrouped = stable_order(xp, in_order(stage, by_score))
    ranked = in_order(score, by_score)
    is_new = (ranked != shift_right(ranked, np.nan)) | (stratum is not None and stratum != shift_right(stratum, -1))
    level = in_order(xp.cumsum(is_new, axis=-1), regrouped)
    found = {
        "order": in_order(by_time, in_order(by_score, regrouped)),
        "level": level,
        "by_score": stable_order(xp, level),
    }
    settings = {name: values for name, values in data.items() if name != "score"}
    return settings | {name: values.astype("int32") for name, values in found.items()} | {"is_first": is_first}


def count_pairs(
    time: Array,
    event: Array,
    order: Array,
    is_first: Array,
    level: Array,
    by_score: Array,
    weighting: Weighting,
    method: Method = "harrell",
    entry: Array | None = None,
    weight: Array | None = None,
    strata: Array | None = None,
    cluster: Array | None = None,
    horizon: Array | None = None,
) -> Concordance:
    """``level`` numbers the distinct scores, for each place."""
    units = Units(time, event, entry, weight, strata)
    sets = risk_sets(units, order, is_first)
    counts = sets.failed if horizon is None else sets.failed & (sets.time <= horizon * (1 + tie_tolerance(horizon)))
    leading = jnp.where(counts, sets.weight * _time_weight(sets, method), 0)

    # Each pair is seen twice: by its failure, which looks at later places, and by its survivor, which looks back.
    rank = jnp.zeros_like(by_score).at[by_score].set(indices_of(by_score))
    lower_later, higher_earlier = (x[rank] for x in _opposed_sums(rank, sets.weight, leading))
    equal_later, equal_earlier = (x[rank] for x in _beside(sets.weight[by_score], leading[by_score], level[by_score]))
    twins = running_count(is_first | (level != shift_right(level, -1)) | ~sets.failed)
    twins_later, twins_earlier = _beside(sets.failures, leading, twins)
    equal_later, equal_earlier = equal_later - twins_later, equal_earlier - twins_earlier
    all_later = sets.at_risk_and_surviving(sets.weight)[1]
    all_earlier = sets.accumulated(None, leading)

    concordant, tied_score, pairs = leading @ lower_later, leading @ equal_later, leading @ all_later
    estimate = safe_divide(concordant + tied_score / 2, pairs)
    influence = leading * (lower_later + equal_later / 2 - estimate * all_later)
    influence += sets.weight * (higher_earlier + equal_earlier / 2 - estimate * all_earlier)
    influence = safe_divide(sets.by_row(influence, len(time)), units.weights * pairs)
    se = safe_sqrt(spread_of_scores(influence[None], units.weights, cluster, weighting)[0, 0])

    tied_both = leading @ twins_later
    tied_time = leading @ (sets.among_tied(sets.weight) - sets.weight) / 2 - tied_both
    tied_both += leading @ (sets.weight - 1) / 2 if weighting == "counts" else 0
    least = rounding_tolerance(time) * leading @ sets.at_risk_and_surviving(sets.weight)[0]
    status = first_status(
        (units.weights.sum() == 0, Status.NO_DATA), (~counts.any(), Status.NO_EVENTS), (pairs <= least, Status.NO_PAIRS)
    )
    estimate, se = nan_unless(status == 0, (jnp.clip(estimate, 0, 1), se))
    return Concordance(
        status=status,
        estimate=estimate,
        se=se,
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


def _beside(later: Array, earlier: Array, segments: Array) -> tuple[Array, Array]:
    """Within each segment, the sum of ``later`` after each place and of ``earlier`` before it."""
    return running_sum_within(later, segments, reverse=True) - later, running_sum_within(earlier, segments) - earlier


class _Pass(NamedTuple):
    rank: Array
    values: Float[Array, "places 4"]
    """``later`` and ``earlier``, and their sums so far."""


def _opposed_sums(rank: Array, later: Array, earlier: Array) -> tuple[Array, Array]:
    """By rank: the sum of ``later`` over later places of lower rank, and of ``earlier`` over earlier ones of higher.

    It is a radix sort from the top bit. Before each pass, the ranks that agree in their higher bits fill one block, in
    the order of their places. Two ranks are compared in the one pass whose bit first tells them apart.
    """
    place, size = indices_of(rank), len(rank)

    def split(state: _Pass, bit: Array) -> tuple[_Pass, None]:
        rank, (later, earlier, lower, higher) = state.rank, state.values.T
        is_high, start = (rank >> bit) & 1 == 1, place >> (bit + 1) << (bit + 1)
        end = jnp.minimum(start + (2 << bit), size) - 1
        low_sum = running_sum_within(jnp.where(is_high, 0, later), None)
        high_sum = running_sum_within(jnp.where(is_high, earlier, 0), None)
        lower += jnp.where(is_high, low_sum[end] - low_sum, 0)
        higher += jnp.where(is_high, 0, high_sum - jnp.where(start > 0, high_sum[start - 1], 0))
        highs = running_count(is_high) - start // 2  # half of each earlier block is high
        source = jnp.zeros_like(place).at[jnp.where(is_high, start + (1 << bit) + highs - 1, place - highs)].set(place)
        return _Pass(rank[source], jnp.stack([later, earlier, lower, higher], axis=1)[source]), None

    first = _Pass(rank, jnp.stack([later, earlier, 0 * later, 0 * later], axis=1))
    last, _ = jax.lax.scan(split, first, jnp.arange((size - 1).bit_length(), dtype=jnp.int32), reverse=True)
    return last.values[:, 2], last.values[:, 3]
