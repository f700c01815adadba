"""Whether a checkpoint is this study's. Functions cannot be compared, but what they give can."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import stdtrit

from ..engine.alerts import warn
from ..engine.devices.hosts import on_first_host
from ..numerics.precision import by_precision
from . import checkpoint
from .checkpoint import Progress
from .details import DETAILS
from .scenario import Scenario
from .tally import BLOCK, SUMS, Tally, probe_of

_WITH_SE, _WITH_INTERVAL = "the share with a standard error", "the share with an interval"
_SHARES = ("coverage", "power", "failed", _WITH_SE, _WITH_INTERVAL)
_MOST_NAMED = 5
_FALSE_ALARM = 1e-9
"""For each measure, of which a study may have many thousands. That is about six Monte Carlo errors."""


def resumed(path: Path, settings: dict[str, Any], runs: list[Scenario], *, allow_other_draws: bool) -> list[Progress]:
    """The progress in the scenarios that were begun."""
    begun, drawn_by = checkpoint.load(path, settings)
    tallies, redrawn = [progress.tally for progress in begun], []
    for run, tally in zip(runs, tallies, strict=False):
        probe, where = (
            probe_of(run.first(len(tally.probe)))[..., : tally.probe.shape[-1]],
            f"in the scenario {run.scenario}",
        )
        rows, true_values = run.rows
        if rows != tally.rows or not np.allclose(true_values, tally.truth, rtol=1e-12, atol=0, equal_nan=True):
            raise checkpoint.from_other_settings(path, f"the estimands or their true values differ {where}")
        tolerance = by_precision(run, double=1e-7, single=1e-3)
        size = np.abs(np.nan_to_num(tally.probe, posinf=0, neginf=0)).max(axis=0)
        if np.allclose(probe, tally.probe, rtol=0, atol=tolerance * size, equal_nan=True):
            continue
        if drawn_by == checkpoint.drawing_with():
            raise checkpoint.from_other_settings(path, f"the generator or an estimator gives other values {where}")
        if not allow_other_draws:
            raise _drawn_otherwise(path, drawn_by, where)
        estimates = run.first(min(tally.done, BLOCK))
        if difference := _beyond_chance(tally, estimates, tolerance):
            raise checkpoint.from_other_settings(path, f"{where}, {difference}, which other draws do not explain")
        tally.probe = probe_of(estimates)  # for the next save, which names this JAX
        redrawn.append(f"{run.scenario} ({tally.done:,} replicates)")
    if not tallies:
        on_first_host(lambda: checkpoint.save(path, settings, []))  # so that a path that cannot be written fails now
    if redrawn:
        named = ", ".join(redrawn[:_MOST_NAMED]) + ", ..." * (len(redrawn) > _MOST_NAMED)
        warn(
            f"In {len(redrawn)} of its {len(tallies)} scenarios, the checkpoint {path} holds other values than this "
            f"call gives: {named}. They are kept, as allow_other_draws asks. If you have also changed the generator "
            "or an estimator, the table mixes two studies: only a large change would have been refused, and with few "
            "replicates hardly any.",
            UserWarning,
        )
    if older := sum(tally.details is None for tally in tallies):
        warn(f"The checkpoint {path} is resumed. {lacking_details(older)}", UserWarning)
    return begun


def lacking_details(scenarios: int) -> str:
    return (
        f"An earlier release began the first {scenarios} of the scenarios, so those cannot give {', '.join(DETAILS)}, "
        "compare(), or the statuses in failures(). To have them, run the study afresh."
    )


def _drawn_otherwise(path: Path, drawn_by: str | None, where: str) -> ValueError:
    origin = f"was written with {drawn_by}" if drawn_by else "does not say which release of JAX wrote it"
    return ValueError(
        f"The checkpoint {path} {origin}, and with {checkpoint.drawing_with()} the study gives other values {where}. "
        "Another release of JAX, or another kind of device, can draw other counts from the same key and the same law. "
        "If your generator and estimators are unchanged, pass allow_other_draws=True to go on. Otherwise this is a "
        "different study: use another path, or delete the file."
    )


def _beyond_chance(tally: Tally, estimates: np.ndarray, tolerance: float) -> str | None:
    """A measure in which the ``estimates`` differ from the ``tally`` by more than two samples of one law would."""
    again = Tally.start(tally.rows, tally.truth, estimates, tally.details.alpha if tally.details else 0.05)
    again.add(estimates)
    before, now = _measures(tally), _measures(again)
    most_errors = -stdtrit(max(again.done - 1, 1), _FALSE_ALARM)
    for name in ("bias", "empirical_se", "model_se", *_SHARES):
        # A short run may hold none of the rare values that the long one saw, so its own error is not enough.
        error = np.hypot(before[f"{name}_mcse"] * np.sqrt(tally.done / again.done), now[f"{name}_mcse"])
        # An error can be 0 by chance or by rounding, as when no fit fails or an estimate is a constant.
        spread = np.fmax(before["empirical_se"], now["empirical_se"])
        size = 1 if name in _SHARES else spread + tolerance * np.abs(before["mean"])
        for row in np.flatnonzero(np.abs(now[name] - before[name]) > most_errors * (error + size / again.done)):
            estimator, estimand = tally.rows[row]
            old, change = before[name][row], (now[name] - before[name])[row]
            return f"{name} for {estimator}'s {estimand} was {old:.4g} and has moved by {change:+.4g}"
    return None


def _measures(tally: Tally) -> dict[str, Any]:
    """With the shares that have an error or an interval at all, as a measure with nothing behind it is only NaN."""
    measures = tally.measures()
    for name, column in ((_WITH_SE, "with_se"), (_WITH_INTERVAL, "with_interval")):
        share = tally.sums[:, SUMS.index(column)] / tally.done
        measures |= {name: share, f"{name}_mcse": np.sqrt(share * (1 - share) / tally.done)}
    return measures
