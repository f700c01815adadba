"""Stopping a scenario once its Monte Carlo errors are small enough."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..engine.alerts import warn
from ..engine.reading.columns import checked
from ..numerics.checks import POSITIVE, one_of
from .tally import HEAVY_TAILS, MEASURES, SHARES, Tally


def read_targets(until_mcse: Any) -> dict[str, float]:
    if until_mcse is None:
        return {}
    if not isinstance(until_mcse, Mapping) or not until_mcse:
        raise ValueError(f"until_mcse must be a dict by measure, such as {{'power': 0.005}}, got {until_mcse!r}.")
    return {
        one_of("A key of until_mcse", name, MEASURES): float(checked(f"until_mcse[{name!r}]", most, POSITIVE, ndim=0))
        for name, most in until_mcse.items()
    }


def unmet(targets: dict[str, float], tally: Tally) -> dict[str, float]:
    """The largest error of each measure that is not yet within its target. It is NaN if no row has the measure."""
    measures, found = tally.measures(), {}
    for name, most in targets.items():
        errors = measures[f"{name}_mcse"]
        if name in SHARES:  # a share of 0 has an error of 0, though up to 3 in n could have gone unseen
            errors = np.maximum(errors, 2 / (tally.done if name == "failed" else np.maximum(tally.sums[:, 0], 1)))
        if not (worst := np.fmax.reduce(errors)) <= most:
            found[name] = worst
    return found


def require_measurable(targets: dict[str, float], tally: Tally) -> None:
    """Rather than run on for a measure that will never come."""
    missing = [name for name, error in unmet(targets, tally).items() if np.isnan(error)]
    if missing and tally.details is not None and (tally.sums[:, 0] > 1).all():
        raise ValueError(
            f"until_mcse names {missing[0]!r}, which no estimator gives. Power needs a p-value, a bias needs truth, "
            "and coverage needs both truth and an error or an interval."
        )


def warn_if_imprecise(targets: dict[str, float], grid: list[dict[str, Any]], tallies: Sequence[Tally]) -> None:
    short = [
        (scenario, left)
        for scenario, tally in zip(grid, tallies, strict=True)
        if (left := targets and unmet(targets, tally))
    ]
    if short:
        scenario, (name, error) = short[0][0], next(iter(short[0][1].items()))
        warn(
            f"In {len(short)} of {len(grid)} scenarios, the replicates ran out before until_mcse was met. In "
            f"{scenario or 'the first'}, the Monte Carlo error of {name} is {error:.3g}, against {targets[name]:g}.",
            UserWarning,
        )
    if set(targets) - set(SHARES) and any(tally.has_heavy_tails() for tally in tallies):
        warn(f"until_mcse may have stopped too soon. {HEAVY_TAILS}", UserWarning)
