"""Simulated randomised trials, as they stand on the day of an analysis."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ...engine.alerts import warn, warn_if_differentiated
from ...engine.batch import Batch
from ...engine.platform import greatest, sorted_order, uniform
from ...engine.programs import Plan
from ...engine.reading.columns import as_numeric
from ...numerics.arrays import entries_at, safe_divide, shift_right
from ...numerics.checks import NON_NEGATIVE, POSITIVE, WHOLE, Rule, one_of
from ...numerics.elementary import log
from ...numerics.fusion import stored
from ...numerics.random import above_zero, as_key
from ...numerics.tracing import in_usual_modes, is_traced
from ...numerics.types import DType, Key, Numbers, Numeric
from ..sizes import is_unit, read_size


@in_usual_modes
def simulate_trial(
    key: Key,
    n: int,
    *,
    hazards: Numbers,
    breaks: Numbers | None = None,
    accrual: Numbers = 0.0,
    accrual_rates: Numbers = 1.0,
    dropout_rate: Numbers = 0.0,
    allocation: Numbers | None = None,
    events: Numbers | None = None,
    end: Numbers | None = None,
    dates: bool = False,
    batch: int | tuple[int, ...] = (),
    dtype: DType | None = None,
) -> dict[str, Any]:
    """Draw a trial of ``n`` patients as ``time``, ``event`` and ``group``, ready for ``logrank(**data)``.

    ``time`` counts from a patient's enrolment, and a date from the opening of the trial. A patient who has not enrolled
    by the analysis has time 0 and no event, and so changes no test or curve. The rows are in order of their arms.

    Args:
        hazards: (arms, pieces) Each arm's hazard in each piece of time since enrolment. With no ``breaks``, one number
            for each arm will do. The arms are numbered from 0, so put the control first. A median m is log(2) / m.
        breaks: The times since enrolment at which the hazards change.
        accrual: The date by which all have enrolled, or the rising dates at which the periods of accrual end.
        accrual_rates: The relative rate of enrolment in each period. Dates of enrolment are drawn independently.
        dropout_rate: The constant hazard of being lost, for all arms or for each.
        allocation: The arms' relative sizes, such as ``[1, 2]``. They are met as nearly as whole numbers allow.
            By default they are equal.
        events: The analysis is on the date of this event, counted over all arms. If drop-out or cure leaves fewer, and
            there is no ``end``, it is on the date of the last.
        end: The date of the analysis. With ``events`` too, it is whichever comes first. A list for either gives
            several looks at the same patients, as an axis before the rows.
        dates: Also give ``enrolled``, each patient's date of enrolment, and ``analysed``, the date of each look.
        batch: Leading axes of independent trials. The other numbers may have those axes before their own.

    Examples:
        >>> looks = simulate_trial(0, 400, hazards=[0.06, 0.04], accrual=12, events=[140, 280])
        >>> looks["time"].shape, looks["event"].sum(axis=-1).tolist()
        ((2, 400), [140, 280])
    """
    draws = Batch.of_shape(batch, dtype)
    draws.keys(key)
    rows = read_size(draws, n)
    rates = _add_hazards(draws, hazards, breaks)
    arms = rates.shape[-2]
    lost = _add_for_each(draws, "dropout_rate", dropout_rate, NON_NEGATIVE, arms, "arm")
    sizes = draws.setting("allocation", np.ones(arms) if allocation is None else allocation, POSITIVE, axes=1)
    if sizes.shape[-1] != arms:
        raise ValueError(f"allocation must have a number for each arm, such as {[1] * arms}, got {allocation!r}.")
    _add_accrual(draws, accrual, accrual_rates)
    has_looks = _add_looks(draws, events, end, n)
    if events is None and end is None:
        text = "must end above 0 in an arm with no drop-out, unless events or end stops the trial"
        is_last = np.arange(rates.shape[-1]) == rates.shape[-1] - 1
        draws.require_setting("hazards", rates, ~is_last | (rates > 0) | (lost[..., None] > 0), text, axes=2)
    settings = hazards, breaks, accrual, accrual_rates, dropout_rate, allocation, events, end
    warn_if_differentiated("simulate_trial", "who fails, and in what order", *settings)
    looks = max((x.shape[-1] for x in map(draws.values_of, ("events", "end")) if x is not None), default=1)
    options = {"rows": rows, "has_looks": has_looks, "dates": one_of("dates", dates, (False, True))}
    may_drop_out = not isinstance(lost, np.ndarray) or bool(lost.any())
    data = draws.fit(_draw, Plan(cost=lambda _: rows * looks), may_drop_out=may_drop_out, **options)
    if end is None and isinstance(wanted := draws.values_of("events"), np.ndarray):
        _warn_if_short(data["event"], wanted if has_looks else wanted[..., 0])
    return data


def _warn_if_short(event: Numeric, wanted: np.ndarray) -> None:
    if isinstance(event, np.ndarray) and (is_short := event.sum(axis=-1) < wanted).any():
        warn(
            f"In {is_short.sum():,} of {is_short.size:,} analyses, drop-out or cure left fewer events than were asked "
            "for. Those are on the date of the last event. To stop at a date in that case, pass end too.",
            UserWarning,
        )


def _add_hazards(draws: Batch, hazards: Any, breaks: Any) -> Numeric:
    rates, pieces = as_numeric("hazards", hazards), 1
    if breaks is not None:
        pieces += _add_rising(draws, "breaks", breaks, NON_NEGATIVE).shape[-1]
    shape = rates.shape
    rates = rates[:, None] if rates.ndim == pieces == 1 else rates
    if rates.ndim < 2 or rates.shape[-1] != pieces or not rates.size:
        raise ValueError(
            f"hazards must have shape (arms, {pieces}), a row for each arm and one more column than there are breaks, "
            f"got {shape}."
        )
    return draws.setting("hazards", rates, NON_NEGATIVE, axes=2)


def _add_accrual(draws: Batch, accrual: Any, accrual_rates: Any) -> None:
    periods = _add_rising(draws, "accrual", accrual, NON_NEGATIVE).shape[-1]
    rates = _add_for_each(draws, "accrual_rates", accrual_rates, NON_NEGATIVE, periods, "date in accrual")
    draws.require_setting("accrual_rates", rates[..., -1], rates[..., -1] > 0, "must be positive in the last period")


def _add_looks(draws: Batch, events: Any, end: Any, n: Any) -> bool:
    """Returns whether the looks have an axis."""
    text = "must be a whole number from 1 to n" + ("" if is_traced(n) else f", which is {n}")
    rules = {"events": Rule(lambda x: WHOLE.holds(x) & (x >= 1) & (x <= n), text), "end": POSITIVE}
    given = {name: as_numeric(name, x) for name, x in {"events": events, "end": end}.items() if x is not None}
    counts = [_add_rising(draws, name, x, rules[name]).shape[-1] for name, x in given.items()]
    if len(set(counts) - {1}) > 1:
        raise ValueError(f"events has {counts[0]} looks, but end has {counts[1]}.")
    return any(x.ndim for x in given.values())


def _add_rising(draws: Batch, name: str, value: Any, rule: Rule) -> Numeric:
    values = draws.setting(name, value, rule, axes=1)
    if values.size:
        draws.require_setting(name, values, values > shift_right(values * 1.0, -np.inf), "must rise strictly", axes=1)
    elif name != "breaks":
        raise ValueError(f"{name} is empty.")
    return values


def _add_for_each(draws: Batch, name: str, value: Any, rule: Rule, count: int, what: str) -> Numeric:
    values = draws.setting(name, value, rule, axes=1)
    if values.shape[-1] not in (1, count):
        raise ValueError(f"{name} must be one number, or one for each {what} ({count}), got {values.shape[-1]}.")
    return values


def _draw(
    seed: Array,
    hazards: Array,
    dropout_rate: Array,
    allocation: Array,
    accrual: Array,
    accrual_rates: Array,
    *,
    rows: int,
    has_looks: bool,
    dates: bool,
    may_drop_out: bool,
    breaks: Any = None,
    events: Any = None,
    end: Any = None,
    units: Any = None,
) -> dict[str, Any]:
    dtype, arms = hazards.dtype, len(hazards)
    of_enrolment, of_life, of_loss = (uniform(key, rows, dtype) for key in jax.random.split(as_key(seed), 3))
    sizes = jnp.cumsum(allocation)
    # The dates of enrolment are independent of the rows, so this is a random allocation with fixed sizes.
    ends_of_arms = jnp.floor((rows if units is None else units) * sizes[:-1] / sizes[-1] + 0.501)
    group = sum((jnp.arange(rows, dtype=dtype) >= last for last in ends_of_arms), jnp.zeros(rows, jnp.int32))

    def of_arm(values: Array) -> Array:
        """Selections fuse with what reads them, and a gather would not."""
        return sum((jnp.where(group == arm, value, 0) for arm, value in enumerate(values)), jnp.zeros(rows, dtype))

    def wait(draws: Array) -> Array:
        return -log(above_zero(draws))

    accrual_rates = jnp.broadcast_to(accrual_rates, accrual.shape)
    total = jnp.diff(accrual, prepend=0) @ accrual_rates
    enrolled = _time_to_gather(of_enrolment * total, list(accrual_rates), accrual[:-1])
    life = _time_to_gather(
        wait(of_life), [of_arm(piece) for piece in hazards.T], hazards[0, :0] if breaks is None else breaks
    )
    loss = (
        safe_divide(wait(of_loss), of_arm(jnp.broadcast_to(dropout_rate, (arms,))), jnp.inf)
        if may_drop_out
        else jnp.inf
    )
    enrolled, life = stored((enrolled, life))
    is_patient = is_unit(rows, units)
    failed_on = stored(jnp.where(is_patient & (life <= loss), enrolled + life, jnp.inf))

    analysed = _dates_of_looks(failed_on, events, end, accrual[-1])
    event = (failed_on[None] <= analysed[:, None]) & (failed_on < jnp.inf)[None]
    followed = jnp.clip(analysed[:, None] - enrolled[None], 0, jnp.where(is_patient, jnp.minimum(life, loss), 0)[None])
    data = {"time": jnp.where(event, life[None], followed), "event": event, "group": group[None]}
    data |= {"enrolled": jnp.where(is_patient, enrolled, jnp.inf)[None]} if dates else {}
    data = {name: jnp.broadcast_to(column, event.shape) for name, column in data.items()}
    if dates:
        data["analysed"] = jnp.where(analysed < jnp.inf, analysed, (enrolled[None] + data["time"]).max(axis=-1))
    return data if has_looks else {name: values[0] for name, values in data.items()}


def _time_to_gather(amount: Array, rates: list[Array], breaks: Array) -> Array:
    """When a rate that is constant between the ``breaks`` has summed to the ``amount``. It may be never."""
    time, starts = jnp.zeros_like(amount), jnp.pad(breaks, (1, 0))
    for piece, rate in enumerate(rates):
        time = jnp.where(amount > 0, starts[piece] + safe_divide(amount, rate, jnp.inf), time)
        if piece < len(breaks):
            amount = amount - rate * (starts[piece + 1] - starts[piece])
    return time


def _dates_of_looks(failed_on: Array, events: Any, end: Any, all_enrolled: Array) -> Float[Array, " looks"]:
    if events is None:
        return jnp.full(1, jnp.inf, failed_on.dtype) if end is None else end
    place = jnp.clip(events.astype(jnp.int32) - 1, 0, len(failed_on) - 1)
    reached = entries_at(failed_on, entries_at(sorted_order(jnp, None, failed_on), place))
    if end is not None:
        return jnp.minimum(reached, end)
    fails = failed_on < jnp.inf
    return jnp.where(reached < jnp.inf, reached, jnp.where(fails.any(), greatest(failed_on, fails), all_enrolled))
