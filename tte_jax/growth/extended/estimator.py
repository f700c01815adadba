"""Projecting the MTBF past the fixes that are made after a test."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ...engine.platform import greatest, sort_rows
from ...engine.programs import Plan
from ...numerics.arrays import nan_unless, safe_divide, safe_log, shift_right
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numbers, Setting
from ...results.result import first_status
from ...results.status import Status
from ..clock import is_dates
from ..times import read_events
from .modes import FIXED_IN_TEST, read_modes
from .result import CrowExtended


@in_usual_modes
def crow_extended(
    time: Column,
    mode: Codes,
    effectiveness: Numbers | Mapping[Any, Any],
    *,
    end: Setting | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> CrowExtended:
    """The MTBF that a test has demonstrated, and that to expect once its delayed fixes are made (Crow 2004).

    Args:
        time: Of each failure, as the total time on test.
        mode: ``"A"`` for a mode that is never fixed, ``"BC1"`` and so on for those that were fixed during the test,
            and ``"BD1"`` and so on for those to be fixed after it. Or numbers: 0, negative, and 1, 2, ...
        effectiveness: The share of a BD mode's failures that its fix removes. One number for all, a list in the
            order BD1, BD2, ..., a column of the same frame, or a dict by mode. A mode of any other name is BD if the
            dict or the column gives it one, and otherwise A.
        end: When the test stopped. By default at the last failure.
        weight, by, dtype: As in `crow_amsaa`.

    Examples:
        >>> fit = crow_extended([10, 30, 45, 70, 90], ["BD1", "A", "BD2", "BD1", "BD3"], 0.7, end=100)
        >>> round(float(fit.demonstrated_mtbf), 1), round(float(fit.projected_mtbf), 1)
        (20.0, 28.5)
    """
    if is_dates(time):
        raise ValueError("time must be the time on test at each failure, and not its date.")
    batch = read_events(time, weight, end, None, None, by, dtype, False)
    read_modes(batch, mode, effectiveness)
    return batch.fit(_fit, Plan(prepare=_by_mode_and_time, work="light"))


def _by_mode_and_time(xp: Any, data: dict[str, Any]) -> dict[str, Any]:
    rows = {name: data[name] for name in ("time", "mode", "effectiveness", "weight") if name in data}
    if "weight" in rows:
        rows["time"] = xp.where(rows["weight"] > 0, rows["time"], np.inf)
    rows = sort_rows(xp, rows | {"strata": xp.maximum(rows["mode"], 0)})
    return data | {name: values for name, values in rows.items() if name != "strata"}


def _fit(time: Array, mode: Array, effectiveness: Array, weight: Any = None, end: Any = None) -> CrowExtended:
    is_row = time < jnp.inf
    counts = jnp.where(is_row, jnp.ones_like(time) if weight is None else weight, 0)
    total = greatest(time, is_row, 0) if end is None else end
    log_ages = safe_log(total) - safe_log(jnp.where(is_row, time, 1))
    is_delayed = is_row & (mode > 0)
    is_first = is_delayed & (mode != shift_right(mode, 0))
    n, delayed, modes = counts.sum(), jnp.sum(counts * is_delayed), jnp.sum(is_first, dtype=time.dtype)
    has_growth = jnp.any(is_row & (mode <= FIXED_IN_TEST))
    # Every intensity here is times the length of the test, and so a count.
    demonstrated = jnp.where(has_growth, safe_divide(n**2, counts @ log_ages), n)
    left = jnp.where(is_delayed, 1 - effectiveness, 0)
    potential = jnp.maximum(demonstrated - delayed, 0) + counts @ left
    # As a maximum, so that failures which tie for a mode's first share its derivative.
    slots = jnp.where(is_delayed, jnp.cumsum(is_first, dtype=jnp.int32) - 1, len(time))
    first_seen = jax.ops.segment_max(log_ages, slots, len(time))
    beta = safe_divide(modes - 1, jnp.sum(jnp.where(first_seen > -jnp.inf, first_seen, 0)))
    average = safe_divide(jnp.sum(effectiveness * is_first), modes)
    unseen = modes * beta
    # With growth, the intensity at the end has twice the relative variance of the count, with which it moves.
    of_count, growth = (counts @ (left - is_delayed)) * safe_divide(demonstrated, n), safe_divide(demonstrated**2, n)
    of_potential = (1 + has_growth) * growth + 2 * of_count + counts @ (left - is_delayed) ** 2
    # The rate of new modes is estimated from their number and beta. It is compared with the true rate of the modes
    # that happen to be unseen, which varies by about the pairs that Good and Turing's rule counts.
    of_unseen = unseen * (2 * beta + jnp.maximum(1 - beta, 0) / 2)
    of_projected = of_potential + average**2 * of_unseen + 2 * average * (1 - average) * unseen
    projected = potential + average * unseen
    status = first_status(
        (n == 0, Status.NO_EVENTS),
        (modes < 2, Status.TOO_FEW_EVENTS),
        ((beta == 0) | (demonstrated == 0), Status.NO_FINITE_MAXIMUM),
    )
    figures: dict[str, Any] = {
        "beta": beta,
        "mean_effectiveness": average,
        "projected_mtbf": safe_divide(total, projected),
        "potential_mtbf": safe_divide(total, potential, jnp.inf),
        "_projected_failures": safe_divide(projected**2, of_projected),
        "_potential_failures": safe_divide(potential**2, of_potential),
    }
    return CrowExtended(
        status=status,
        n_events=n,
        n_delayed=delayed,
        n_modes=modes,
        end=total,
        demonstrated_mtbf=nan_unless(demonstrated > 0, safe_divide(total, demonstrated)),
        _has_growth=has_growth,
        _is_outgrown=demonstrated < delayed,
        **nan_unless(status == 0, figures),
        ends_at_failure=end is None,
    )
