"""The transient Markov chain whose state is a unit's age."""

from collections.abc import Mapping
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.batch import Batch
from ..core.chart import Chart, Series
from ..core.checks import FRACTION, NON_NEGATIVE, POSITIVE, WHOLE, Numeric, as_numeric, namespace, one_of, whole_number
from ..core.methods import per_fit
from ..core.numerics import filled, index, lagged, ratio
from ..core.poisson import AT_LEAST_ONE
from ..core.precision import by_precision
from ..core.result import Result, first_status, only
from ..core.status import Status
from . import _epidemic, _forecast
from ._display import by_mode_rows


def markov_chain(rates: Any, *, tail: Literal["last", "zero"] = "last", dtype: Any = None) -> "MarkovChain":
    """A chain from actuarial rates. A fit gives its own by ``fit.chain()``.

    Args:
        rates: (..., ages) The chance of leaving at each age 0, 1, ... for a unit still present, or a dict of
            them by mode. One number is a constant rate.
        tail: After the last age, its rates go on, or nobody leaves.

    Example:
        >>> float(markov_chain(0.25).r0(0.5))
        2.0
    """
    one_of("tail", tail, ("last", "zero"))
    modes, stacked = stack_modes("rates", rates)
    batch = Batch.of_shape(stacked.shape[:-2], dtype)
    total = batch.setting("rates", stacked, FRACTION, axes=2).sum(axis=-2)
    batch.require_setting("rates summed over modes", total, total <= 1 + 1e-6, "must be at most 1", axes=1)
    return batch.fit(_with_tail, tail=tail, modes=modes)


def stack_modes(name: str, values: Any) -> tuple[tuple[str, ...], Numeric]:
    """The modes' names, and their arrays as (..., modes, lags)."""
    named = values if isinstance(values, Mapping) else {"outflow": values}
    arrays = [as_numeric(name, value) for value in named.values()]
    xp = namespace(*arrays)
    try:
        return tuple(named), xp.stack(xp.broadcast_arrays(*map(xp.atleast_1d, arrays)), axis=-2)
    except (ValueError, TypeError):
        raise ValueError(f"{name} must have one shape for all modes, got {[x.shape for x in arrays]}.") from None


def _with_tail(rates: Array, tail: str, modes: tuple[str, ...]) -> "MarkovChain":
    return MarkovChain(jnp.int32(Status.OK), jnp.append(rates, rates[:, -1:] * (tail == "last"), axis=1), modes=modes)


def actuarial_rates(pmf: Array) -> Array:
    """pmf over the share still present, and NaN at ages that nobody reaches."""
    present = 1 - lagged(jnp.cumsum(pmf.sum(axis=0)), 0)
    present = jnp.where(present > by_precision(pmf, double=1e-9, single=1e-5), jnp.maximum(present, pmf.sum(axis=0)), 0)
    return ratio(pmf, present[None], jnp.nan)


def chain_of(pmf: Array, modes: tuple[str, ...], status: Array) -> "MarkovChain":
    rates = actuarial_rates(jnp.pad(pmf, ((0, 0), (0, 1))))
    # A repaired unit can get to an age that no new one reaches. It keeps the rates of the last age that one does.
    last = jnp.where(jnp.isnan(rates[0]), 0, index(rates)).max()
    rates = filled(rates)[:, jnp.minimum(index(rates), last)]
    status = first_status((status != 0, status), (pmf.sum() > 1.01, Status.NOT_IDENTIFIED))
    return MarkovChain(status, only(status == 0, rates), modes=modes)


def older(by_age: Array) -> Array:
    """One period on. The last age stands for all later ones."""
    return lagged(by_age, 0).at[..., -1].add(by_age[..., -1])


class MarkovChain(Result):
    """In each period a unit of age a leaves by mode k with probability ``rates[..., k, a]``, or else ages.

    A unit has age 0 in the period that it arrives in. The last age stands for all later ones.
    """

    rates: Numeric
    modes: tuple[str, ...] = eqx.field(static=True, kw_only=True)

    _chart_kinds = ("rates",)

    @per_fit()
    def matrix(self) -> Numeric:
        """The transition matrix, from rows to columns: the ages first, then one absorbing state for each mode."""
        modes, ages = self.rates.shape
        top = jnp.append(older(jnp.diag(self._stay())), self.rates.T, axis=1)
        return jnp.append(top, jnp.eye(modes, ages + modes, ages, self.rates.dtype), axis=0)

    @per_fit()
    def mean_lifetime(self) -> Numeric:
        """The mean number of periods present, counting the one of leaving: the MTBF, or the infectious time."""
        present = lagged(jnp.cumprod(self._stay()), 1)
        remaining = present[-1] > by_precision(present, double=1e-9, single=1e-5)
        return present[:-1].sum() + ratio(present[-1], self.rates[:, -1].sum(), jnp.where(remaining, jnp.inf, 0))

    @per_fit(duration=WHOLE, age=WHOLE)
    def mission_reliability(self, duration: Any, *, age: Any = 0) -> Numeric:
        """The chance that a unit which has reached ``age`` gets through ``duration`` more periods."""
        stay = self._stay()

        def one(duration: Array, age: Array) -> Array:
            ages, last = index(stay)[:-1], len(stay) - 1
            early = jnp.prod(jnp.where((ages >= age) & (ages < age + duration), stay[:-1], 1))
            return early * stay[-1] ** jnp.clip(age + duration - last, 0, duration)

        return jnp.vectorize(one)(duration, age)

    @per_fit(repair_time=AT_LEAST_ONE)
    def availability(
        self, periods: int, *, repair_time: Any, policy: Literal["replace", "repair"] = "replace"
    ) -> Numeric:
        """(..., periods) The chance that a position, filled with a new unit, is working in each period.

        Args:
            repair_time: The mean number of periods down after a failure, or one for each mode. It is geometric.
            policy: A replacement starts at age 0, and a repaired unit goes on from its age.
        """
        one_of("policy", policy, ("replace", "repair"))
        if repair_time.shape not in ((), (len(self.modes),)):
            raise ValueError(f"repair_time must be one number, or one for each of {list(self.modes)}.")
        mended, new = 1 / jnp.broadcast_to(repair_time, len(self.modes))[:, None], self._new_unit()

        def advance(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
            up, down = state
            back = jnp.sum(down * mended, axis=0)
            after = older(up * self._stay()) + (new * back.sum() if policy == "replace" else older(back))
            return (after, down * (1 - mended) + self.rates * up[None]), up.sum()

        return only(
            self.ok,
            jax.lax.scan(advance, (new, jnp.zeros_like(self.rates)), length=whole_number("periods", periods))[1],
        )

    @per_fit(active=NON_NEGATIVE, inflow=NON_NEGATIVE)
    def forecast(
        self, periods: int, *, active: Any = 0.0, inflow: Any = 0.0, level: float = 0.95
    ) -> _forecast.OutflowForecast:
        """The outflow of the next ``periods``, taking the rates as known.

        Args:
            active: The installed base: how many units will have age 0, 1, ... in the first period.
            inflow: New units in each period.
        """
        periods, active, last = whole_number("periods", periods), jnp.ravel(active), self.rates.shape[1] - 1
        age = np.arange(periods)[None] + np.append(np.arange(len(active)), -np.arange(periods))[:, None]
        rates = jnp.where(age >= 0, filled(self.rates)[:, np.clip(age, 0, last)], 0)
        chances = rates * lagged(jnp.cumprod(1 - rates.sum(axis=0), axis=-1), 1)[None]
        mean, variance = _forecast.moments(jnp.append(active, _forecast.planned(inflow, periods)), chances)
        return _forecast.predict(self.status, self.ok, mean, variance, level, self.modes)

    @per_fit(contact_rate=NON_NEGATIVE)
    def r0(self, contact_rate: Any) -> Numeric:
        """The contact rate times the mean infectious time."""
        return contact_rate * self.mean_lifetime()

    @per_fit(contact_rate=NON_NEGATIVE, population=POSITIVE, infected=NON_NEGATIVE)
    def sir(self, periods: int, *, contact_rate: Any, population: Any, infected: Any = 1.0) -> _epidemic.Epidemic:
        """An SIR epidemic in which removal depends on the time since infection.

        Args:
            contact_rate: Infections in a period by one active case among susceptibles alone, or one for each period.
            infected: The new cases at the start, who are part of ``population``.
        """
        return _epidemic.sir(self, whole_number("periods", periods), contact_rate, population, infected)

    def _stay(self) -> Array:
        return jnp.maximum(1 - self.rates.sum(axis=0), 0)

    def _new_unit(self) -> Array:
        return (index(self.rates) == 0).astype(self.rates.dtype)

    def _aged(self, active: Array) -> Array:
        return older(active * self._stay())

    def _headline(self) -> dict[str, Any]:
        return {"mean_lifetime": self.mean_lifetime()}

    def _rows(self) -> dict[str, Any]:
        return by_mode_rows(self.modes, "age", np.arange(self.rates.shape[-1]), rate=self.rates)

    def _chart(self, kind: str, level: float) -> Chart:
        ages = np.arange(self.rates.shape[-1])
        series = [Series(ages, self.rates[k], str(mode), "steps", colour=k) for k, mode in enumerate(self.modes)]
        return Chart("age, in periods", "actuarial rate", series)
