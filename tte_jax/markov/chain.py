"""The transient Markov chain whose state is a unit's age."""

from typing import Any, Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..engine.batch import Batch
from ..engine.methods import per_fit, pointwise
from ..engine.programs import Plan
from ..engine.reading.arguments import Each
from ..numerics.arrays import fill_nan, indices_of, nan_unless, safe_divide, safe_log, shift_right
from ..numerics.checks import AT_LEAST_ONE, FRACTION, NON_NEGATIVE, POSITIVE, PROBABILITY, WHOLE, one_of, whole_number
from ..numerics.precision import by_precision, rounding_tolerance
from ..numerics.tracing import array_namespace, in_usual_modes
from ..numerics.types import ByMode, DType, Numeric, Setting
from ..results.chart import Chart, Series
from ..results.result import Result, first_status
from ..results.status import Status
from ..results.table import Table, by_mode_rows
from .ages import new_unit, older, staying
from .epidemic import Epidemic, run_epidemic
from .forecast import OutflowForecast, outflow_moments, predict_outflow
from .horizon import (
    PADDED,
    by_age,
    first_periods,
    padded_periods,
    planned,
    read_with_shape,
    require_affordable_forecast,
)
from .modes import named_modes


@in_usual_modes
def markov_chain(rates: ByMode, *, tail: Literal["last", "zero"] = "last", dtype: DType | None = None) -> "MarkovChain":
    """A chain from actuarial rates. A fit gives its own by ``fit.chain()``.

    Args:
        rates: (..., ages) The chance of leaving at each age 0, 1, ... for a unit still present, or a dict of
            them by mode. One number is a constant rate.
        tail: After the last age, its rates go on, or nobody leaves.

    Examples:
        >>> float(markov_chain(0.25).r0(0.5))
        2.0
    """
    one_of("tail", tail, ("last", "zero"))
    modes, stacked = named_modes("rates", rates)
    batch = Batch.of_shape(stacked.shape[:-2], dtype)
    total = batch.setting("rates", stacked, FRACTION, axes=2).sum(axis=-2)
    batch.require_setting("rates summed over modes", total, total <= 1 + 1e-6, "must be at most 1", axes=1)
    return batch.finish(batch.run(_with_tail, Plan(), tail=tail), modes=modes)


def _with_tail(rates: Array, tail: str) -> "MarkovChain":
    return MarkovChain(jnp.int32(Status.OK), jnp.append(rates, rates[:, -1:] * (tail == "last"), axis=1), modes=())


def actuarial_rates(pmf: Array) -> Array:
    """pmf over the share still present, and NaN at ages that nobody reaches."""
    xp, leaving = array_namespace(pmf), pmf.sum(axis=-2, keepdims=True)
    present = 1 - shift_right(xp.cumsum(leaving, axis=-1), 0)
    present = xp.where(present > by_precision(pmf, double=1e-9, single=1e-5), xp.maximum(present, leaving), 0)
    return safe_divide(pmf, present, xp.nan)


def chain_of(pmf: Array, modes: tuple[str, ...], status: Array) -> "MarkovChain":
    rates = actuarial_rates(jnp.pad(pmf, ((0, 0), (0, 1))))
    # A repaired unit can get to an age that no new one reaches. It keeps the rates of the last age that one does.
    last = jnp.where(jnp.isnan(rates[0]), 0, indices_of(rates)).max()
    rates = fill_nan(rates)[:, jnp.minimum(indices_of(rates), last)]
    status = first_status((status != 0, status), (pmf.sum() > 1.01, Status.NOT_IDENTIFIED))
    return MarkovChain(status, nan_unless(status == 0, rates), modes=modes)


class _Position(NamedTuple):
    """The chances that a position holds a working unit, by age, and a failed one, by mode and age."""

    up: Array
    down: Array


class MarkovChain(Result):
    """In each period a unit of age a leaves by mode k with probability ``rates[..., k, a]``, or else ages.

    A unit has age 0 in the period that it arrives in. The last age stands for all later ones.
    """

    rates: Float[Numeric, "*batch modes ages"]
    modes: tuple[str, ...] = eqx.field(static=True, kw_only=True)

    _chart_kinds = ("rates",)

    @per_fit()
    def matrix(self) -> Numeric:
        """The transition matrix, from rows to columns: the ages first, then one absorbing state for each mode."""
        modes, ages = self.rates.shape
        top = jnp.append(older(jnp.diag(staying(self.rates))), self.rates.T, axis=1)
        return jnp.append(top, jnp.eye(modes, ages + modes, ages, self.rates.dtype), axis=0)

    @per_fit()
    def mean_lifetime(self) -> Numeric:
        """The mean number of periods present, counting the one of leaving: the MTBF, or the infectious time."""
        present = shift_right(jnp.cumprod(staying(self.rates)), 1)
        remaining = present[-1] > by_precision(present, double=1e-9, single=1e-5)
        return present[:-1].sum() + safe_divide(present[-1], self.rates[:, -1].sum(), jnp.where(remaining, jnp.inf, 0))

    def mean_life(self) -> Numeric:
        """`mean_lifetime`, which is the area under `survival`."""
        return self.mean_lifetime()

    @pointwise(scans=True, t=NON_NEGATIVE)
    def survival(self, t: Setting) -> Numeric:
        """The chance that a new unit is present for more than ``t`` periods. It falls at the end of each."""
        return nan_unless(self.ok, self.mission_reliability(jnp.floor(jnp.asarray(t))))

    @pointwise(scans=True, t=NON_NEGATIVE)
    def cumulative_hazard(self, t: Setting) -> Numeric:
        """-log of `survival`."""
        stay, periods = staying(self.rates), jnp.floor(jnp.asarray(t))[..., None]
        ages, last = indices_of(stay).astype(stay.dtype).reshape(*[1] * (periods.ndim - 1), -1), len(stay) - 1
        # Summed in logs, as survival itself would underflow.
        spent = jnp.clip(periods - ages, 0, jnp.where(ages < last, 1, jnp.full_like(ages, jnp.inf)))
        return nan_unless(
            self.ok, 0 - jnp.sum(spent * jnp.log(jnp.where(spent > 0, stay.reshape(ages.shape), 1)), axis=-1)
        )

    @pointwise(scans=True, p=PROBABILITY)
    def quantile(self, p: Setting) -> Numeric:
        """The first period by whose end a share ``p`` of new units has left. It is infinite if so many never do."""
        stay, share = staying(self.rates), jnp.asarray(p)
        left = jnp.cumprod(jnp.append(1, stay[:-1]))
        target = (1 - share) * (1 + rounding_tolerance(share))
        early = jnp.searchsorted(-left, -target, method="compare_all").astype(share.dtype)
        # From the last age on the curve is geometric.
        more = jnp.ceil(safe_divide(safe_log(safe_divide(target, left[-1])), jnp.log(stay[-1]), jnp.inf))
        return nan_unless(self.ok, jnp.where(left[-1] > target, len(stay) - 1 + jnp.maximum(more, 1), early))

    @per_fit(duration=WHOLE, age=WHOLE)
    def mission_reliability(self, duration: Setting, *, age: Setting = 0) -> Numeric:
        """The chance that a unit which has reached ``age`` gets through ``duration`` more periods."""
        stay = staying(self.rates)

        def one(duration: Array, age: Array) -> Array:
            ages, last = indices_of(stay)[:-1], len(stay) - 1
            early = jnp.prod(jnp.where((ages >= age) & (ages < age + duration), stay[:-1], 1))
            return early * stay[-1] ** jnp.clip(age + duration - last, 0, duration)

        return jnp.vectorize(one)(duration, age)

    @in_usual_modes
    def availability(
        self, periods: int, *, repair_time: Setting, policy: Literal["replace", "repair"] = "replace"
    ) -> Numeric:
        """(..., periods) The chance that a position, filled with a new unit, is working in each period.

        Args:
            repair_time: The mean number of periods down after a failure, or one for each mode. It is geometric.
            policy: A replacement starts at age 0, and a repaired unit goes on from its age.
        """
        periods, policy = whole_number("periods", periods), one_of("policy", policy, ("replace", "repair"))
        if read_with_shape(self, "repair_time", repair_time, AT_LEAST_ONE)[1] not in ((), (1,), (len(self.modes),)):
            raise ValueError(f"repair_time must be one number, or one for each of {list(self.modes)}.")
        return first_periods(self._availability(padded_periods(self, periods), repair_time, policy), periods, self)

    @per_fit(repair_time=Each(AT_LEAST_ONE, 1))
    def _availability(self, periods: int, repair_time: Any, policy: str) -> Numeric:
        mended, new = 1 / jnp.broadcast_to(repair_time, len(self.modes))[:, None], new_unit(self.rates)

        def advance(position: _Position, _: None) -> tuple[_Position, Array]:
            up, down = position
            back = jnp.sum(down * mended, axis=0)
            after = older(up * staying(self.rates)) + (new * back.sum() if policy == "replace" else older(back))
            return _Position(after, down * (1 - mended) + self.rates * up[None]), up.sum()

        start = _Position(up=new, down=jnp.zeros_like(self.rates))
        _, working = jax.lax.scan(advance, start, length=periods)
        return nan_unless(self.ok, working)

    @in_usual_modes
    def forecast(
        self, periods: int, *, active: Setting = 0.0, inflow: Setting = 0.0, level: float = 0.95
    ) -> OutflowForecast:
        """The outflow of the next ``periods``, taking the rates as known.

        Args:
            active: The installed base: how many units will have age 0, 1, ... in the first period.
            inflow: New units in each period.
        """
        periods, active = whole_number("periods", periods), by_age(self, "active", active)
        require_affordable_forecast(periods, active.shape[-1], len(self.modes))
        return first_periods(self._forecast(active, planned(self, "inflow", inflow, periods), level), periods, self)

    @per_fit(active=PADDED, inflow=PADDED)
    def _forecast(self, active: Any, inflow: Any, level: float) -> OutflowForecast:
        periods, last = len(inflow), self.rates.shape[1] - 1
        age = np.arange(periods)[None] + np.append(np.arange(len(active)), -np.arange(periods))[:, None]
        rates = jnp.where(age >= 0, fill_nan(self.rates)[:, np.clip(age, 0, last)], 0)
        chances = rates * shift_right(jnp.cumprod(1 - rates.sum(axis=0), axis=-1), 1)[None]
        moments = outflow_moments(jnp.append(active, inflow), chances)
        return predict_outflow(self.status, self.ok, *moments, level, self.modes)

    @per_fit(contact_rate=NON_NEGATIVE)
    def r0(self, contact_rate: Setting) -> Numeric:
        """The contact rate times the mean infectious time."""
        return jnp.asarray(contact_rate) * self.mean_lifetime()

    @in_usual_modes
    def sir(self, periods: int, *, contact_rate: Setting, population: Setting, infected: Setting = 1.0) -> Epidemic:
        """An SIR epidemic in which removal depends on the time since infection.

        Args:
            contact_rate: Infections in a period by one active case among susceptibles alone, or one for each period.
            infected: The new cases at the start, who are part of ``population``.
        """
        periods = whole_number("periods", periods)
        contacts = planned(self, "contact_rate", contact_rate, periods)
        return first_periods(self._sir(contacts, population, infected), periods, self)

    @per_fit(contacts=PADDED, population=Each(POSITIVE), infected=Each(NON_NEGATIVE))
    def _sir(self, contacts: Any, population: Any, infected: Any) -> Epidemic:
        if population.ndim or infected.ndim:
            raise ValueError("population and infected must be numbers.")
        curves = run_epidemic(self.rates, self.mean_lifetime(), contacts, population, infected)
        status = first_status((~self.ok, self.status), (infected > population, Status.INVALID_INPUT))
        return Epidemic(status=status, modes=self.modes, **nan_unless(status == 0, curves))

    def _headline(self) -> dict[str, Any]:
        return {"mean_lifetime": self.mean_lifetime()}

    def _rows(self, level: float) -> Table:
        return by_mode_rows(self.modes, "age", np.arange(self.rates.shape[-1]), rate=self.rates)

    def _chart(self, kind: str, level: float) -> Chart:
        ages = np.arange(self.rates.shape[-1])
        series = [Series(ages, self.rates[k], str(mode), "steps", colour=k) for k, mode in enumerate(self.modes)]
        return Chart("age, in periods", "actuarial rate", series)
