"""Lifetime distributions for many fleets, each of which borrows strength from the rest."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...engine.methods import per_fit, pointwise
from ...engine.programs import Plan
from ...engine.reading.columns import checked
from ...lifetimes.parametric.distribution import Distribution, estimates_of
from ...lifetimes.parametric.estimator import fit_parametric, kept_rows
from ...lifetimes.parametric.goodness_of_fit import fit_test
from ...lifetimes.parametric.tested import Tested
from ...numerics.arrays import fill_nan, nan_unless
from ...numerics.checks import POSITIVE, PROBABILITY
from ...numerics.tracing import in_usual_modes
from ...numerics.types import Codes, Column, DType, Labels, Numbers, Numeric, Setting
from ...numerics.wording import worded
from ...results.result import first_status
from ...results.significance import ChiSquareTest
from ...results.status import Status
from ...survival.decisions.forecast import Forecasting
from ...survival.decisions.outlook import InService, Outlook
from ...survival.families import Family, family_of, standard_law
from ...survival.family_arguments import add_shape, read_family
from ...survival.likelihood import Sample, log_sample
from ...survival.records import records, require_positive_failures
from .model import Model
from .moments import PosteriorMoments, fit_pooled
from .outlook import posterior_outlook
from .result import Pooled


@in_usual_modes
def pooled_parametric(
    time: Column,
    event: Codes | None = None,
    *,
    family: str | Family = "weibull",
    upper: Column | None = None,
    shape: Numbers | None = None,
    entry: Column | None = None,
    weight: Column | None = None,
    by: Labels | None = None,
    dtype: DType | None = None,
) -> "PooledParametric":
    """`parametric` for fleets whose log scales and log shapes are drawn from one normal population.

    The population maximises the marginal likelihood, and each fleet gets its posterior, even if nothing in it failed.
    The fleets are the groups of ``by``, or the last of the batch's axes. Each index of any other is a pool of its own.
    The arguments are those of `parametric`, but a known ``shape`` is one number for all.

    Examples:
        >>> fits = pooled_parametric([[2, 5, 9, 9], [4, 7, 8, 9], [9, 9, 9, 9]], [[1, 1, 0, 0], [1, 1, 1, 0], [0] * 4])
        >>> fits.ok.tolist(), bool(fits.quantile(0.5)[2] > fits.quantile(0.5)[1])
        ([True, True, True], True)
    """
    for_samples = worded("parametric", "a family without --pool,")
    batch = records(time, event, entry, weight, by, dtype, upper=upper, for_samples=for_samples)
    family = read_family(family, batch.dtype)
    standard_law(family, "pooled_parametric")
    require_positive_failures(batch)
    if shape is not None:
        add_shape(batch, checked("shape", shape, POSITIVE, ndim=0), family)
    model = Model(_sample, family, is_growth=False, is_shape_fixed=shape is not None or not family_of(family).shapes)
    return fit_pooled(batch, model, _describe, Plan(work="light", curve_length=lambda rows: rows))


def _sample(time: Array, event: Array, entry: Any = None, weight: Any = None, upper: Any = None) -> Sample:
    return log_sample(time, event, entry, None if weight is None else jnp.where(weight > 0, weight, 0), upper)


def _describe(moments: PosteriorMoments, model: Model, **columns: Array) -> "PooledParametric":
    nothing = jnp.zeros_like(moments.reference)
    last_time = jnp.exp(moments.reference + moments.mean[0])
    rows: dict[str, Any] = {"n": nothing, "n_events": nothing, "last_time": last_time}
    if columns:
        rows = kept_rows(*map(columns.get, ("time", "event", "entry", "weight", "upper")))  # pyright: ignore
    status = first_status((bool(columns) & (rows["n"] == 0), Status.NO_DATA), (True, moments.status))
    mu, sigma = moments.mean
    to_log_sigma = jnp.stack([jnp.ones_like(sigma), 0 * sigma if model.is_shape_fixed else 1 / sigma])
    covariance = moments.covariance * jnp.outer(to_log_sigma, to_log_sigma)
    estimates = estimates_of(family_of(model.family), moments.reference + mu, [1 / sigma], covariance)
    estimates |= {"_departure": moments.departure, "_departure_covariance": moments.departure_covariance}
    estimates |= {"_shared_error": moments.shared_error, "_given_population": moments.given_population}
    return PooledParametric(status=status, family=model.family, **rows, **nan_unless(status == 0, estimates))


class PooledParametric(Pooled, Distribution, Forecasting, Tested):
    """Each fleet's distribution, in the light of all. It has the fields of `Parametric`, but for the likelihood.

    ``mu`` and ``sigma`` are posterior means, so the log of each quantile is one too. The intervals allow for the error
    of the population, and hold their level on average over the fleets.

    Attributes:
        population: The `Population`, with the typical fleet and the prediction for a new one.
    """

    _shared_error: Float[Numeric, "*batch 2 5"] | None = eqx.field(default=None, kw_only=True)
    _given_population: Float[Numeric, "*batch 2 2"] | None = eqx.field(default=None, kw_only=True)

    @pointwise(scans=True, p=PROBABILITY)
    def chance_worse(self, p: Setting = 0.1) -> Numeric:
        """The chance that a share ``p`` fails sooner than in the typical fleet: by default, that B10 is shorter."""
        return self._chance_beyond_typical(standard_law(self.family).quantile(p), sign=-1)

    @per_fit(Plan(work="light"))
    def goodness_of_fit(self) -> ChiSquareTest:
        """Test the family against each fleet alone, as `Parametric` does. It is NaN with under five failures."""
        if self._time is None:
            raise ValueError("This fit has no rows to test, as it is a population's or an earlier release's.")
        columns: Any = self._entry, self._weight, self._upper
        entry, weight, upper = (None if x is None else fill_nan(x) for x in columns)
        time, event = fill_nan(self._time, jnp.inf), jnp.asarray(self._event, self.n.dtype)
        alone = fit_parametric(time, event, self.family, entry, weight, upper)
        return fit_test(alone._law, *alone._location, self._sample(), alone.ok)

    def _can_be_tested(self) -> bool:
        return self._time is not None

    def _what_to_try(self) -> str:
        return "another family, or fit that fleet alone"

    def _outlook(self, service: InService, horizons: Array) -> Outlook:
        if self._shared_error is None or self._given_population is None:
            raise ValueError("This fit was stored by a release that had no forecast. Fit again for one.")
        centre = jnp.stack([fill_nan(self.mu), fill_nan(self.sigma, 1)])
        units = centre.at[0].set(1)  # the covariance is of log sigma
        whole = fill_nan(self.covariance) * jnp.outer(units, units)
        posterior = centre, whole, fill_nan(self._given_population), fill_nan(self._shared_error)
        return posterior_outlook(standard_law(self.family), *posterior, service, horizons)

    def _messages(self) -> dict[Status, str]:
        messages = super()._messages()
        if self._family.shapes:
            messages[Status.NO_FINITE_MAXIMUM] += f" If the shape is known, give it as {worded('shape=', '--shape')}."
        return messages

    def _parameters(self) -> dict[str, Any]:
        return {"scale": self.scale, "shape": self.shape}

    def _headline(self) -> dict[str, Any]:
        return super()._headline() | {"chance_worse": self.chance_worse()} | self._figures_of_fit()

    def _notes(self) -> list[str]:
        return self._notes_on_fit(f"the {self._family.title} family for this fleet") + super()._notes()
