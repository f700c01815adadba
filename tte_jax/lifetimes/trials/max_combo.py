"""The MaxCombo test: the best of several weighted log-rank tests, with a p-value that allows for the choice."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ...engine.platform import weighted_gram, weighted_sums
from ...engine.reading.columns import checked
from ...numerics.arrays import nan_unless, safe_divide, safe_sqrt
from ...numerics.checks import NON_NEGATIVE
from ...numerics.normal_maximum import tail_of_maximum
from ...numerics.tracing import in_usual_modes, is_traced
from ...numerics.types import Codes, Column, DType, Labels, Numeric
from ...results.chart import Chart, Series
from ...results.status import Status
from ...results.table import Table
from ...survival.records import SORTED, add_labels, records
from ...survival.risk_table import Rows, risk_table
from ..nonparametric.comparison import Alternative, Comparison, add_groups, evidence_for, read_alternative, require_two
from ..nonparametric.logrank import fleming_harrington, survival_before, tie_corrected_events

Exponents = tuple[tuple[float, float], ...]
_MOST_TESTS = 8


@in_usual_modes
def max_combo(
    time: Column,
    event: Codes | None,
    group: Labels,
    *,
    exponents: Sequence[tuple[float, float]] = ((0, 0), (0, 1), (1, 0), (1, 1)),
    alternative: Alternative = "two-sided",
    strata: Labels | None = None,
    entry: Column | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "MaxCombo":
    """Test whether two groups share one hazard, where a difference may come early, late or throughout.

    The other arguments are those of `logrank`. Where hazards cross, both one-sided tests can be significant, so
    neither alone shows that a group lives longer.

    Args:
        exponents: Up to eight pairs of `logrank`'s ``rho`` and ``gamma``. The default ones favour a constant, a late,
            an early and a middle difference.

    Examples:
        >>> test = max_combo([1, 2, 3, 4, 5, 6, 7, 8], [1] * 8, list("aabababb"))
        >>> test.z.round(2).tolist(), round(float(test.p_value), 2)
        ([-1.5, -1.17, -1.46, -1.07], 0.24)
    """
    batch = records(time, event, entry, weight, by, dtype, for_samples="logrank with rho and gamma, and")
    names, pairs = require_two(add_groups(batch, group), "max_combo"), _read_exponents(exponents)
    if strata is not None:
        add_labels(batch, "strata", strata)
    plan = SORTED._replace(cost=lambda rows: max(rows * len(pairs), _points(pairs)))
    return batch.fit(_fit, plan, exponents=pairs, alternative=read_alternative(alternative))._replace(groups=names)


def _read_exponents(exponents: Any) -> Exponents:
    pairs = checked("exponents", exponents, NON_NEGATIVE)
    if is_traced(pairs) or pairs.ndim != 2 or pairs.shape[1] != 2 or not 0 < len(pairs) <= _MOST_TESTS:
        raise ValueError(
            f"exponents must be 1 to {_MOST_TESTS} pairs (rho, gamma) of plain numbers, such as [(0, 0), (0, 1)], "
            f"got {exponents!r}."
        )
    return tuple((rho, gamma) for rho, gamma in pairs.tolist())


def _points(exponents: Exponents) -> int:
    """Enough for an error under 1e-3. A few gentle weights give tests that are nearly alike."""
    return 2**10 if len(exponents) <= 4 and np.max(exponents) <= 1 else 2**14


def _fit(rows: Rows, exponents: Exponents, alternative: Alternative) -> "MaxCombo":
    pooled, second = risk_table(rows), risk_table(rows, rows["group"] == 1)
    share, before = safe_divide(second.at_risk, pooled.at_risk), survival_before(pooled)
    weights = jnp.stack([fleming_harrington(before, *pair) for pair in exponents])
    # With fractional weights, a group that is alone at risk can have a share that misses 1 by rounding.
    others = jnp.where(1 - share > 64 * jnp.finfo(share.dtype).eps, 1 - share, 0)
    covariance = weighted_gram(weights, share * others * tie_corrected_events(pooled))
    errors = safe_sqrt(jnp.diagonal(covariance))
    z = safe_divide(weighted_sums(weights, second.events - share * pooled.events), errors)
    is_cut_off = any(rho for rho, _ in exponents) and jnp.any((before == 0) & (pooled.events > 0))
    status = pooled.status(
        (pooled.events.sum() == 0, Status.NO_EVENTS),
        (is_cut_off, Status.RISK_SET_GAP),
        (~jnp.all(errors > 0), Status.NOT_IDENTIFIED),
        gaps=False,
    )
    correlation = jnp.where(status == 0, safe_divide(covariance, jnp.outer(errors, errors)), 1)
    statistic = evidence_for(alternative, -z).max()
    p_value = tail_of_maximum(correlation, statistic, absolute=alternative == "two-sided", points=_points(exponents))
    figures: dict[str, Any] = {"statistic": statistic, "p_value": p_value, "z": z, "correlation": correlation}
    return MaxCombo(status=status, **nan_unless(status == 0, figures), exponents=exponents, alternative=alternative)


class MaxCombo(Comparison):
    """The ``statistic`` is the z that leans furthest towards the ``alternative``, counted positive in that direction.

    Attributes:
        z: For each of the ``exponents``, the z of `logrank`. It is negative where the second group lives longer.
        correlation: Of those, if the groups do not differ.
    """

    statistic: Float[Numeric, "*batch"]
    z: Float[Numeric, "*batch tests"]
    correlation: Float[Numeric, "*batch tests tests"]
    exponents: Exponents = eqx.field(static=True, default=())

    _chart_kinds = ("tests",)

    def _main_figure(self) -> str:
        return "statistic"

    def _messages(self) -> dict[Status, str]:
        too_few = "Too few failures fell while both groups were at risk for each weight to have a variance."
        return super()._messages() | {Status.NOT_IDENTIFIED: too_few}

    def _headline(self) -> dict[str, Any]:
        return {"statistic": self.statistic, "p_value": self.p_value}

    def _rows(self, level: float) -> Table:
        rho, gamma = np.transpose(self.exponents)
        return Table({"rho": rho, "gamma": gamma, "z": self.z, "combined_p_value": np.asarray(self.p_value)[:, None]})

    def _chart(self, kind: str, level: float) -> Chart:
        names = [f"({rho:g}, {gamma:g})" for rho, gamma in self.exponents]
        series = [Series(names, self.z, style="points"), Series(names, np.zeros(len(names)), style="faint")]
        across = f"weights (rho, gamma), whose combined p-value is {self.p_value:.2g}"
        return Chart(across, f"z, below 0 where group {self.groups[1]} lives longer", series)
