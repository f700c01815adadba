"""A fitted deconvolution, and all that follows from it."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..core.chart import Chart
from ..core.checks import NON_NEGATIVE, POSITIVE, PROBABILITY, Numeric, whole_number
from ..core.methods import per_fit
from ..core.numerics import filled, index, ratio
from ..core.precision import by_precision
from ..core.random import seed_words
from ..core.result import Result, curve, first_status, only
from ..core.runner import Plan
from ..core.status import Status
from . import _display, _epidemic, _forecast, _rolling, _uncertainty
from ._chain import MarkovChain, actuarial_rates, chain_of
from ._design import Series
from ._problem import Problem


def heavy(rows: int = 64) -> Plan:
    """For kernels that solve problems with this many weights."""
    return Plan(cost=lambda periods: periods * max(rows // 8, 1), one_by_one=True)


class Deconvolution(Result):
    """Shares and delays by mode. The ``modes`` are on the axis after the batch's, in the order of ``outflow``.

    Attributes:
        pmf: (..., modes, max_lag + 1) The probability of leaving by each mode at each lag.
        share: (..., modes) The probability of leaving by each mode: for deaths, the case fatality rate. NaN for
            a mode that was never observed.
        loglik, sse: The Poisson log-likelihood, factorials included, and the sum of squared errors.
        gap: A proven bound on how far the objective is from its best, given the basis and weekday factors. For
            least squares the objective is sse / (2 x the mean non-zero count).
        dispersion: (..., modes) The variance over mean that intervals use.
        weekday: (..., modes, 7) Factors that average 1, the first for the first period's weekday. Or None.
        hindcast, residuals: (..., modes, periods) The expected outflow, and each count less its expectation.
        unexplained: (..., modes) Outflow with no inflow in the lags before it.
        on_boundary, mass_at_zero, mass_at_max_lag, unseen_lags, flat_inflow: The cautions that `notes` spells out.
        unseen: (..., modes, max_lag + 1) The lags that no observed outflow could have shown.
        basis: (..., modes, delays, max_lag + 1) The splines or the known delay that ``pmf`` mixes. Or None.
    """

    pmf: Numeric
    share: Numeric
    loglik: Numeric
    sse: Numeric
    gap: Numeric
    steps: Numeric
    dispersion: Numeric
    weekday: Numeric
    unexplained: Numeric
    on_boundary: Numeric
    mass_at_zero: Numeric
    mass_at_max_lag: Numeric
    unseen: Numeric
    flat_inflow: Numeric
    basis: Numeric
    length: Numeric
    inflow: Numeric = curve()
    outflow: Numeric = curve()
    accumulated: Numeric = curve()
    hindcast: Numeric = curve()
    residuals: Numeric = curve()
    modes: tuple[str, ...] = eqx.field(static=True, kw_only=True)
    method: str = eqx.field(static=True, kw_only=True)
    closure: str = eqx.field(static=True, kw_only=True)

    _chart_kinds = ("survival", "hindcast", "delay")

    @property
    def unseen_lags(self) -> Numeric:
        """(..., modes) Whether any lag is ``unseen``."""
        return self.unseen.any(axis=-1)

    @per_fit()
    def conditional_survival(self) -> Numeric:
        """(..., modes, lags) Of the units that leave by each mode, the share still present after each lag."""
        return _uncertainty.survival_by_mode(self.pmf, self.share)

    @per_fit()
    def overall_survival(self) -> Numeric:
        """(..., lags) The share of all units still present after each lag."""
        return only(self.ok, _uncertainty.survival_overall(self.pmf))

    @per_fit()
    def actuarial_rates(self) -> Numeric:
        """(..., modes, lags) The chance of leaving by each mode at each lag, for a unit still present."""
        return only(~jnp.isnan(self.pmf), actuarial_rates(filled(self.pmf)))

    @per_fit()
    def mean_delay(self) -> Numeric:
        """(..., modes) In periods. NaN for a mode with share 0."""
        pmf = filled(self.pmf)
        return ratio(pmf @ index(pmf).astype(pmf.dtype), pmf.sum(axis=1), jnp.nan)

    @per_fit(p=PROBABILITY)
    def delay_quantile(self, p: Any) -> Numeric:
        """(..., modes, *p.shape) The first lag by which a share ``p`` of each mode's units has left."""
        present = _uncertainty.survival_by_mode(self.pmf, self.share)
        limit = (1 - p + by_precision(p, double=1e-9, single=1e-6))[None, ..., None]
        reached = present.reshape(len(present), *[1] * p.ndim, -1) <= limit
        return only(reached.any(axis=-1), jnp.argmax(reached, axis=-1).astype(p.dtype))

    @per_fit(heavy())
    def share_interval(self, *, level: float = 0.95) -> tuple[Numeric, Numeric]:
        """Profile-likelihood bounds on each share, allowing for dispersion. They hold where lags are at 0 too."""
        if self.method != "mle":
            raise ValueError("share_interval needs a likelihood. For least squares, use bootstrap(key).")
        return _uncertainty.profile_bounds(self, level)

    def bootstrap(self, key: Any, *, replicates: int = 200, level: float = 0.95) -> _uncertainty.CohortBands:
        """Bands for the shares and curves, from refits to counts drawn from this fit with its dispersion."""
        return self._bootstrap(seed_words(key), whole_number("replicates", replicates, least=2), level)

    def forecast(
        self, periods: int, *, key: Any, inflow: Any = 0.0, level: float = 0.95, replicates: int = 100
    ) -> _forecast.OutflowForecast:
        """The outflow of the next ``periods``, from the installed base and a planned ``inflow``.

        The bounds carry the scatter of the counts and, from a bootstrap, the uncertainty of the fit. They start
        after the last period with an inflow or a reported outflow.
        """
        counts = whole_number("periods", periods), whole_number("replicates", replicates, least=2)
        return self._forecast(seed_words(key), inflow, *counts, level)

    @per_fit(heavy())
    def rolling(
        self, window: int, *, step: int = 1, refit_delay: bool = False, level: float = 0.95
    ) -> _rolling.RollingShare:
        """The shares from each ``window`` of outflow, for every ``step``-th period back from the last.

        The delays are this fit's, unless ``refit_delay`` estimates them anew in each window.
        """
        return _rolling.rolling(self, whole_number("window", window), whole_number("step", step), refit_delay, level)

    @per_fit()
    def chain(self, *, conditional: bool = False) -> MarkovChain:
        """The Markov chain with this fit's actuarial rates.

        ``conditional`` scales the shares to sum to 1: those not seen to leave do so like those who were.
        """
        pmf = filled(self.pmf)
        pmf = ratio(pmf, pmf.sum()) if conditional else pmf
        # A rate of 0 at an age that units reach and no data do would be made up.
        blind = jnp.any(self.unseen & ~jnp.isnan(actuarial_rates(pmf)))
        return chain_of(pmf, self.modes, first_status((~self.ok, self.status), (blind, Status.NOT_IDENTIFIED)))

    @per_fit(population=POSITIVE)
    def reproduction(self, *, window: int = 7, population: Any = None) -> _epidemic.Reproduction:
        """The contact rate and R over time, from new cases over the active count that this fit implies.

        Args:
            window: Periods pooled for each estimate.
            population: Allow for the fall in susceptibles. R0 needs it, and R does not.
        """
        return _epidemic.reproduction(self, whole_number("window", window), population)

    @per_fit(heavy())
    def _bootstrap(self, seed: Any, replicates: int, level: float) -> _uncertainty.CohortBands:
        return _uncertainty.bands(self, seed, replicates, level)

    @per_fit(heavy(), inflow=NON_NEGATIVE)
    def _forecast(
        self, seed: Any, inflow: Any, periods: int, replicates: int, level: float
    ) -> _forecast.OutflowForecast:
        return _forecast.from_fit(self, _uncertainty.refits(self, seed, replicates)[0], inflow, periods, level)

    def _series(self) -> Series:
        return Series(
            filled(self.inflow),
            self.outflow,
            self.accumulated,
            None if self.weekday is None else filled(self.weekday, 1),
        )

    def _problem(self) -> Problem:
        return self._series().problem(self.pmf.shape[-1], self.basis, self.method, self.closure)

    def _by_mode(self, values: Array) -> dict[str, Any]:
        return {mode: np.asarray(values)[..., k] for k, mode in enumerate(self.modes)}

    def _headline(self) -> dict[str, Any]:
        by_mode = {"share": self.share, "mean_delay": self.mean_delay(), "dispersion": self.dispersion}
        return {name: self._by_mode(values) for name, values in by_mode.items()} | {
            "loglik": self.loglik,
            "gap": self.gap,
        }

    def _rows(self) -> dict[str, Any]:
        return _display.lag_rows(self)

    def _notes(self) -> list[str]:
        return _display.notes(self)

    def _chart(self, kind: str, level: float) -> Chart:
        return _display.CHARTS[kind](self, level)
