"""The counts and the known delay of a call, read and checked."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from ..engine.batch import Batch
from ..engine.limits import ARRAY_SIZE, require_within
from ..engine.periods import check_not_accumulated, check_not_running_totals, check_periods
from ..engine.reading.columns import as_numeric
from ..engine.reading.containers import is_frame, is_pandas, one_column
from ..engine.reading.labels import values_by_label
from ..markov.modes import stack_modes
from ..numerics.arrays import fill_nan
from ..numerics.checks import BINARY, FRACTION, NON_NEGATIVE, require
from ..numerics.tracing import namespace
from ..numerics.types import Numeric
from ..numerics.wording import argument
from .nowcast.triangle import check_triangle, read_triangle

COUNT = NON_NEGATIVE._replace(text=f"{NON_NEGATIVE.text} (clean_counts settles revisions)")


_FILL_GAPS = "Give every period a row, with 0 for no inflow and NaN for an outflow that was not observed."


def read_series(inflow: Any, outflow: Any, accumulated: Any, by: Any, dtype: Any) -> tuple[Batch, tuple[str, ...]]:
    """A batch with the counts as its columns, and the names of the modes."""
    if is_frame(one_column(outflow)):
        raise ValueError(
            "outflow is a frame. Pass {name: column} for its modes, or an array with a row for each region."
        )
    modes = tuple(outflow) if isinstance(outflow, Mapping) else ("outflow",)
    if not modes:
        raise ValueError("outflow must have at least one mode.")
    batch = Batch(by, dtype)
    arrivals = batch.column("inflow", inflow, None)
    check_periods(batch, "inflow", inflow, _FILL_GAPS)
    check_not_running_totals(batch, "inflow", inflow, arrivals)
    counts = {}
    for name, column in _for_each_mode("outflow", outflow, modes).items():
        values = counts[name] = batch.reader.column(name, column)
        if values.shape[-1:] != arrivals.shape[-1:]:
            raise ValueError(f"{name} has shape {values.shape}, but inflow has {arrivals.shape[-1]} periods.")
        check_not_running_totals(batch, name, column, values)
        if accumulated is None:
            check_not_accumulated(batch, name, values)
        if not is_pandas(inflow):
            check_periods(batch, name, column, _FILL_GAPS)
        rule = COUNT.or_nan("not observed")
        batch.require(name, values, rule.holds(values), rule.text)
    batch.column("outflow", stack_modes("outflow", counts.values()), None, fill=np.nan, axes=2)
    batch.require("inflow", arrivals, COUNT.holds(arrivals), COUNT.text)
    if accumulated is not None and accumulated is not False:
        masks = [
            batch.reader.column(*named) for named in _for_each_mode("accumulated", accumulated, modes, False).items()
        ]
        batch.column("accumulated", stack_modes("accumulated", masks, length=arrivals.shape[-1]), BINARY, axes=2)
    return batch, modes


def add_delay(batch: Batch, delay: Any, modes: tuple[str, ...], lags: int | None) -> int:
    """Add the setting ``delay``, and return the number of lags: ``lags``, or else the delay's own."""
    if batch.labels is not None and isinstance(delay, Mapping) and set(delay).isdisjoint(modes):
        delay = dict.fromkeys(modes, delay)
    delays = {name: read_delay(batch, name, value) for name, value in _for_each_mode("delay", delay, modes).items()}
    longest = max(values.shape[-1] if values.ndim else np.inf for values in delays.values())
    if longest > (lags or 10**9):
        raise ValueError(
            f"{argument('delay')} must be an array over the lags 0 to {argument('max_lag')}, "
            f"got shapes {[x.shape for x in delays.values()]}."
        )
    lags = lags or int(longest)
    totals = batch.setting(
        "delay", stack_modes("delay", (_padded(x, lags) for x in delays.values())), NON_NEGATIVE, axes=2
    ).sum(axis=-1)
    # A density read off at whole lags sums to about 1, and is taken as it is.
    batch.require_setting(
        "sum of delay", totals, (totals > 0) & (totals <= 1.01), "must be above 0 and at most 1", axes=1
    )
    return lags


def add_lateness(batch: Batch, modes: tuple[str, ...], reports: Any, completeness: Any) -> bool:
    """Add what `lateness_of` takes, and return whether the user has said anything of how complete the outflow is."""
    if reports is not None and completeness is not None:
        raise ValueError("reports give the completeness. Pass reports or completeness, not both.")
    if reports is not None:
        _add_reports(batch, modes, reports)
    elif completeness is not None and not (isinstance(completeness, int | float) and completeness == 1):
        _add_completeness(batch, modes, completeness)
    return reports is not None or completeness is not None


def _add_reports(batch: Batch, modes: tuple[str, ...], reports: Any) -> None:
    if len(modes) > 1 and not isinstance(reports, Mapping):
        raise ValueError(f"reports must be a dict by mode, with those of {list(modes)} that are reported late.")
    on_time = np.full((batch.rows, 1), np.nan)
    named = _for_each_mode("reports", reports, modes, on_time)
    triangles = {name: read_triangle(batch, name, value) for name, value in named.items()}
    xp, shapes = (
        namespace(*triangles.values()),
        {x.shape for name, x in triangles.items() if named[name] is not on_time},
    )
    if len(shapes) > 1:
        raise ValueError(
            "reports must have one shape for all modes. Add columns of 0, with NaN where they are not due."
        )
    batch.column("reports", xp.stack(xp.broadcast_arrays(*triangles.values()), axis=-3), None, fill=np.nan, axes=3)
    outflow: Any = batch.values_of("outflow")
    for k, (name, by_delay) in enumerate(triangles.items()):
        check_triangle(batch, name, by_delay, outflow[..., k, :])


def _add_completeness(batch: Batch, modes: tuple[str, ...], completeness: Any) -> None:
    named = _for_each_mode("completeness", completeness, modes, 1.0)
    # NaN is what a nowcast has for a period that is not there.
    values = [fill_nan(1.0 * as_numeric(name, one_column(value)), 1) for name, value in named.items()]
    for name, own in zip(named, values, strict=True):
        require(name, own, FRACTION.holds(own), FRACTION.text)
    longest = max(own.shape[-1] if own.ndim else 0 for own in values)
    if longest > batch.rows:
        raise ValueError(f"completeness has {longest} periods, but outflow has {batch.rows}.")
    if any(isinstance(own, np.ndarray | np.generic) and not own.ndim and own < 1 for own in values):
        batch.reader.caution(
            "completeness is one number, so it applies to every period. For the last alone, put it in a list."
        )
    if longest in (0, batch.rows):
        whole = batch.column(
            "completeness", stack_modes("completeness", values, length=batch.rows), FRACTION, fill=1, axes=2
        )
        text = "must be above 0 where some outflow has been reported"
        batch.require("completeness", whole, (whole > 0) | ~(cast(Any, batch.values_of("outflow")) > 0), text, axes=2)
        return
    xp = namespace(*values)
    values = [
        xp.pad(x, [*[(0, 0)] * (x.ndim - 1), (longest - x.shape[-1], 0)], constant_values=1) if x.ndim else x
        for x in values
    ]
    last = batch.setting("last_completeness", stack_modes("completeness", values), FRACTION, axes=2)
    text = "for the last periods must be in time order, so that it falls towards its end, and stay above 0"
    batch.require_setting("completeness", last, (last > 0) & (last[..., :1] >= last[..., -1:]), text, axes=2)


def require_affordable(periods: int, lags: int, modes: int) -> None:
    """The design has a number for each period, lag and mode, and the Hessian one for each pair of lags."""
    what = f"{periods:,} periods by {lags:,} lags" if periods >= lags else f"{lags:,} lags squared"
    size = max(periods, lags) * lags * modes
    require_within(
        ARRAY_SIZE,
        size,
        what + f" by {modes} modes" * (modes > 1),
        f"Lower {argument('max_lag')}, or sum the counts to longer periods.",
    )


def _for_each_mode(name: str, value: Any, modes: tuple[str, ...], default: Any = None) -> dict[str, Any]:
    """One array for all modes, or a dict of them, keyed by what messages call each."""
    if not isinstance(value, Mapping):
        return {name + " " * k: value for k in range(len(modes))}
    if set(value) - set(modes) or (default is None and set(modes) - set(value)):
        raise ValueError(f"{name} has the modes {list(value)}, but outflow has {list(modes)}.")
    return {f"{name}[{mode!r}]": value.get(mode, default) for mode in modes}


def read_delay(batch: Batch, name: str, delay: Any) -> Numeric:
    if batch.labels is None or not isinstance(delay, Mapping):
        return batch.reader.setting(name, one_column(delay))
    own = [batch.reader.setting(name, item).reshape(-1) for item in values_by_label(name, delay, batch.labels)]
    return namespace(*own).stack([_padded(x, max(map(len, own))) for x in own])


def _padded(delay: Numeric, lags: int) -> Numeric:
    return namespace(delay).pad(delay, [(0, 0)] * (delay.ndim - 1) + [(0, lags - delay.shape[-1])])
