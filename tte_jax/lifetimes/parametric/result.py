"""A lifetime distribution that was fitted to one data set alone, with its choice of bounds."""

from statistics import NormalDist
from typing import Any, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...engine.alerts import warn_where
from ...engine.methods import lookup, per_fit, pointwise
from ...engine.programs import Plan
from ...numerics.arrays import fill_nan, nan_unless, safe_log
from ...numerics.checks import NON_NEGATIVE, PROBABILITY, one_of
from ...numerics.intervals import Bounds, Side, critical_value, normal_bounds, on_side, opposite
from ...numerics.tracing import array_namespace, in_usual_modes, is_off_host
from ...numerics.types import Numeric, Setting
from ...numerics.wording import worded
from ...results.chart import Series
from ...results.significance import ChiSquareTest
from ...results.status import Status
from ...results.text import percent
from ...survival.curves import survival_bounds
from ...survival.decisions.forecast import Forecasting
from ...survival.families import Record, StandardLaw, family_of, standard_law
from ...survival.laws import Law, law_of
from ...survival.robust import Robust
from .distribution import Distribution
from .goodness_of_fit import fit_test
from .messages import messages_of
from .no_failures import least_mu
from .profile import Profile
from .tested import Tested

Method = Literal["wald", "likelihood"]

_FEW_FAILURES = 50
"""With fewer, Wald's 95% bounds on a low quantile can miss over twice as often on one side as they should."""


def _ways_to_a_shape() -> str:
    return worded("give shape= or use pooled_parametric.", "give --shape, or use --pool.")


def _lone_failure() -> str:
    return (
        "The shape rests on one failure time, so neither the estimates nor any of their bounds can be trusted. "
        f"For a shape from elsewhere, {_ways_to_a_shape()}"
    )


def _doubtful_share() -> str:
    return (
        "The data do not rule out that all units can fail, with a longer life. So the share may be an illusion, and "
        "the bounds beyond the data are far too narrow. Watch until the failures die away, or compare with the fit "
        f"without {worded('cure=True', '--cure')}."
    )


class Parametric(Distribution, Forecasting, Tested, Robust):
    """A fitted distribution.

    Attributes:
        scale, shape: With their standard errors ``scale_se`` and ``shape_se``. An exponential's rate is
            1 / scale.
        mu, sigma: The same fit as log T = mu + sigma W, as in R's survreg: log(scale) and 1 / shape.
        covariance: The covariance of mu and log(sigma). With sampling weights or clusters it is the sandwich.
            For the other families, and with ``cure=True``, it is of mu and of each shape and the share, on the scales
            of their bounds.
        share: With ``cure=True``, the share of the units that can fail, with its standard error ``share_se``. The
            curves and quantiles are those of all units, and the scale and shape describe those that can fail.
        knots: A spline's, as times. The first and last are those of the first and last failure.
        length: The rows that the fit keeps a copy of, for ``method="likelihood"``.

    The intervals take these options:

    - ``method``: ``"wald"`` matches R's survreg, and is too narrow with few failures. ``"likelihood"`` is the
      profile likelihood with a higher-order correction, which holds its level down to about five. For
      failures between inspections it has no correction. It cannot allow for sampling weights or clusters.
    - ``side``: ``"lower"`` or ``"upper"`` gives one bound at ``level``, and leaves the other end open.

    Where the shape is fixed and nothing has failed, there is no estimate and the status is ``no_events``. Either method
    then gives the exact lower bound on life and on survival, unless the errors are ``robust``.
    """

    loglik: Float[Numeric, "*batch"]
    aic: Float[Numeric, "*batch"]
    share: Float[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)
    share_se: Float[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)
    knots: Float[Numeric, "*batch knots"] | None = eqx.field(default=None, kw_only=True)
    _gain_by_cure: Float[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)
    """The likelihood ratio's statistic, against the fit in which all units can fail."""
    _fixed_shape: Float[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)
    _fails_at_zero: Bool[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)
    _has_lone_failure: Bool[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)

    @property
    def message(self) -> Any:
        """What each status means, and what to try next."""
        messages = np.array(super().message, object)
        if self._fails_at_zero is not None:
            messages[np.asarray(self._fails_at_zero & (self.status == Status.NO_FINITE_MAXIMUM.value))] = (
                "A unit failed at time 0, for which this distribution has no finite likelihood. If it was dead on "
                "arrival, leave it out and report such units as a share. If its time was rounded down, give the true "
                f"one. Or use {worded('kaplan_meier', '--method km')}, which takes the rows as they are."
            )
        return messages[()]

    def _messages(self) -> dict[Status, str]:
        if self._family.standard is None:
            return super()._messages() | messages_of(self._family)
        if self._is_shape_fixed:
            return super()._messages()
        return super()._messages() | {
            Status.NOT_CONVERGED: (
                "The solver stopped short of a maximum. Look for a wild time or weight, and give a failure between "
                "two very close inspections as an exact one." + " Or use float64." * (self._dtype() != np.float64)
            ),
            Status.NO_FINITE_MAXIMUM: (
                "No finite maximum exists. If the only failure time is the greatest age, or one age fits all failures, "
                "the likelihood keeps rising with the shape. With late entry or inspections the shape can also fall "
                "to 0, and the scale out of range. If the shape is known from elsewhere, give it as "
                f"{worded('shape=', '--shape')}. Otherwise it takes more data."
            ),
        }

    @in_usual_modes
    def survival_interval(
        self, t: Setting, *, level: float = 0.95, method: Method = "wald", side: Side = "both"
    ) -> Bounds:
        """Pointwise bounds on S(t). Wald's are normal on the scale of z."""
        if self._wants_likelihood(method) or self._may_lack_failures():
            return survival_bounds(self.cumulative_hazard_interval(t, level=level, method=method, side=opposite(side)))
        return super().survival_interval(t, level=level, side=side)

    interval = survival_interval

    @in_usual_modes
    def cumulative_hazard_interval(
        self, t: Setting, *, level: float = 0.95, method: Method = "wald", side: Side = "both"
    ) -> Bounds:
        """Pointwise bounds on H(t). They are those of `survival_interval`, on this scale."""
        bounds = self._profile_hazard if self._wants_likelihood(method) else super().cumulative_hazard_interval
        found = bounds(t, level=level, side=side)
        return _either(found, self._hazard_without_failures(t, level, side)) if self._may_lack_failures() else found

    @in_usual_modes
    def quantile_interval(
        self, p: Setting, *, level: float = 0.95, method: Method = "wald", side: Side = "both"
    ) -> Bounds:
        """Bounds on a quantile. Wald's are normal on the log scale."""
        bounds = self._profile_quantile if self._wants_likelihood(method) else super().quantile_interval
        found = bounds(p, level=level, side=side)
        return _either(found, self._quantile_without_failures(p, level, side)) if self._may_lack_failures() else found

    def scale_interval(self, *, level: float = 0.95, method: Method = "wald", side: Side = "both") -> Bounds:
        """Bounds on the scale. Wald's are normal on the log scale."""
        if self._family.standard is None and not self._wants_likelihood(method):
            return super().scale_interval(level=level, side=side)
        failed = -np.expm1(np.float64(self._standard.log_survival(np.float64(0))))
        return self.quantile_interval(float(failed), level=level, method=method, side=side)

    def shape_interval(self, *, level: float = 0.95, method: Method = "wald", side: Side = "both") -> Bounds:
        """Bounds on the shape. Wald's are normal on the log scale. Those of a fixed shape are both that shape."""
        is_free = self._wants_likelihood(method) and not self._is_shape_fixed
        return (self._profile_shape if is_free else super().shape_interval)(level=level, side=side)

    @lookup()
    def share_interval(self, *, level: float = 0.95, side: Side = "both") -> Bounds:
        """Bounds on the share that can fail, normal in its log odds. The upper is 1 unless the likelihood ratio
        rules that out."""
        if self.share is None or self.share_se is None:
            raise ValueError("In this fit all units can fail. To fit the share that can, pass cure=True.")
        lower, upper = normal_bounds(
            self.share, self.share_se / (self.share * (1 - self.share)), level, side, scale="logit"
        )
        return lower, array_namespace(upper).where(self._is_share_doubtful(critical_value(level, side)), 1, upper)

    def _is_share_doubtful(self, critical: float = critical_value(0.95)) -> Any:
        return self._gain_by_cure is not None and self.ok & (self._gain_by_cure < critical**2)

    def goodness_of_fit(self) -> ChiSquareTest:
        """Test the fitted family against the data, whatever their censoring. A small ``p_value`` rejects it.

        It is the likelihood ratio against a hazard with two more bends than the family can make, corrected for few
        failures. It is NaN with under five failures, and where the family has a parameter for each inspection.
        """
        if self.robust:
            raise ValueError("The test of fit counts independent units, so it takes no sampling weights or clusters.")
        if self._time is None:
            raise ValueError("This fit has no rows to test, as it is a regression's or an earlier release's.")
        return self._test_of_fit()

    @per_fit(Plan(work="light"))
    def _test_of_fit(self) -> ChiSquareTest:
        return fit_test(self._law, *self._location, self._sample(), self.ok)

    @property
    def _family(self) -> Record:
        inner = None if self.knots is None else self.knots.shape[-1] - 2
        return family_of(self.family, knots=inner, cure=self.share is not None)

    @property
    def _law(self) -> Law:
        shapes = self._family.plain.in_order(self.shape) + [self.share] * (self.share is not None)
        return law_of(self._family, shapes, self.knots)

    @property
    def _title(self) -> str:
        return self._family.title + " for a share" * (self.share is not None)

    @property
    def _is_shape_fixed(self) -> bool:
        return not self._family.shapes or self._fixed_shape is not None

    @property
    def _standard(self) -> StandardLaw:
        return standard_law(self.family)

    def _wants_likelihood(self, method: Method) -> bool:
        wanted = one_of("method", method, ("wald", "likelihood")) == "likelihood"
        if wanted:
            self._require_counts(method, "wald")
            standard_law(self._family, "method='likelihood'")
        if wanted and self._time is None:
            raise ValueError(
                "This fit is a regression's or an earlier release's, and has no rows for method='likelihood'."
            )
        return wanted

    def _may_lack_failures(self) -> bool:
        """Whether to look for the bounds without failures, which take a program of their own."""
        if not self._is_shape_fixed or self._time is None or self.robust or self._family.standard is None:
            return False
        return is_off_host(self.status) or bool(np.any(self.status == Status.NO_EVENTS.value))

    @pointwise(scans=True, t=NON_NEGATIVE)
    def _profile_hazard(self, t: Setting, level: float, side: Side) -> Bounds:
        z = self._log_ratio(t) * fill_nan(self.shape, 1)
        least, most = self._profile().bounds("survival", z, critical_value(level, side))
        return on_side(self._hazard_at(t, least), self._hazard_at(t, most), side)

    @pointwise(scans=True, p=PROBABILITY)
    def _profile_quantile(self, p: Setting, level: float, side: Side) -> Bounds:
        sigma = fill_nan(self.sigma, 1)
        least, most = self._profile().bounds("quantile", self._standard.quantile(p), critical_value(level, side))
        return on_side(self._time_at(sigma * least), self._time_at(sigma * most), side)

    @per_fit()
    def _profile_shape(self, level: float, side: Side) -> Bounds:
        logs = self._profile().bounds("shape", 0 * fill_nan(self.shape), critical_value(level, side))
        least, most = (self.shape * array_namespace(x).exp(x) for x in logs)
        return on_side(least, most, side)

    @pointwise(scans=True, t=NON_NEGATIVE)
    def _hazard_without_failures(self, t: Any, level: float, side: Side) -> Bounds:
        mu, shape, applies = self._shortest_life(level, side)
        most = jnp.where(t > 0, -self._standard.log_survival((safe_log(t) - mu) * shape), 0)
        return on_side(*nan_unless(applies, (jnp.zeros_like(most), most)), side)

    @pointwise(scans=True, p=PROBABILITY)
    def _quantile_without_failures(self, p: Any, level: float, side: Side) -> Bounds:
        mu, shape, applies = self._shortest_life(level, side)
        least = jnp.exp(mu + self._standard.quantile(p) / shape)
        return on_side(*nan_unless(applies, (least, jnp.full_like(least, jnp.inf))), side)

    def _shortest_life(self, level: float, side: Side) -> tuple[Array, Array, Array]:
        """The least mu that no failure leaves plausible, the shape, and whether this is such a data set."""
        shape = jnp.ones_like(self.n) if self._fixed_shape is None else fill_nan(self._fixed_shape, 1)
        mu = least_mu(self._standard, self._sample(), shape, critical_value(level, side))
        return fill_nan(mu), shape, (self.status == Status.NO_EVENTS.value) & ~jnp.isnan(mu)

    def _hazard_at(self, t: Any, z: Array) -> Array:
        return self._from_zero(t, -self._standard.log_survival(z))

    def _profile(self) -> Profile:
        mu, sigma = fill_nan(self.mu), fill_nan(self.sigma, 1)
        return Profile.about(self._standard, self._sample(), mu, sigma, self.ok, is_shape_fixed=self._is_shape_fixed)

    def _headline(self) -> dict[str, Any]:
        figures = super()._headline()
        if self.knots is not None:
            del figures["scale_se"]
            figures["knots"] = self.knots
        if self.share is not None:
            figures |= {"share": self.share, "share_se": self.share_se}
        return figures | {"loglik": self.loglik} | self._figures_of_fit()

    def _can_be_tested(self) -> bool:
        return self._time is not None and not self.robust

    def _what_to_try(self) -> str:
        if self.knots is not None:
            return worded("more knots, competing_modes or kaplan_meier", "more --knots, --cause or --method km")
        cure = worded("cure=True", "--cure") + " if only a share can fail, "
        return (
            f"{worded('select_distribution', '--method select')}, {cure * (self.share is None)}"
            f"{worded('competing_modes', '--cause')} if there are several modes, or "
            f"""{worded("family='spline'", "--method spline")}"""
        )

    def _has_few_failures(self) -> Numeric:
        """Whether Wald's bounds are too narrow, and the likelihood's the better ones."""
        return self.ok & (self.n_events < _FEW_FAILURES) & (not self.robust)

    def _doubts_in_forecast(self, *, has_ages: bool) -> dict[str, Any]:
        doubts = {} if self._has_lone_failure is None else {_lone_failure(): self._has_lone_failure}
        if not has_ages and self._entry is not None and self.n_clusters is not None and self.length is not None:
            text = "Each row without a failure counts as a unit in service. If a unit has several rows, pass ages=."
            doubts[text] = self.n_clusters < self.length
        return doubts

    def _warn_of_lone_failures(self, opening: str = "") -> None:
        if self._has_lone_failure is not None:
            warn_where(self._has_lone_failure, opening + _lone_failure())

    def _warn_of_doubtful_shares(self) -> None:
        if self.share is not None:
            warn_where(self._is_share_doubtful(), _doubtful_share())

    def _notes(self) -> list[str]:
        return (
            self._notes_on_fit(f"the {self._family.title} fit")
            + self._notes_on_family()
            + self._notes_on_ties()
            + self._notes_on_bounds()
        )

    def _notes_on_family(self) -> list[str]:
        if not self.ok:
            return []
        if self.family == "normal" and (below := NormalDist().cdf(-1 / float(self.shape))) > 0.01:
            return [f"This normal distribution puts {below:.0%} of the lives below 0. They count as failing at once."]
        if self._is_share_doubtful():
            return [_doubtful_share()]
        if self.family == "gompertz" and self.shape < 0 and self.share is None:
            return ["With a negative shape the hazard dies away, so that some units never fail."]
        return []

    def _notes_on_bounds(self) -> list[str]:
        if self.ok and self._has_lone_failure:
            return [_lone_failure(), *self._notes_on_reach()]
        if self.status == Status.NO_EVENTS.value:
            if self.robust:
                return ["The bounds without a failure count independent units: no sampling weights, and no clusters."]
            if self._family.standard is None:
                return []
            if self._is_shape_fixed:
                return ["As nothing failed there is no estimate, but there are lower bounds on life and on survival."]
            return [f"To bound the life without a failure, {_ways_to_a_shape()}"]
        few = f"With under {_FEW_FAILURES} failures the default bounds are too narrow."
        has_better = self._family.standard is not None and self._time is not None
        few += worded(" Use method='likelihood'.", " Use --bounds likelihood.") * has_better
        robust = self._notes_on_failures(_FEW_FAILURES) + Robust._notes(self)
        return [few] * bool(self._has_few_failures()) + robust + self._notes_on_reach()

    def _line(self, t: np.ndarray, level: float) -> Series:
        if self._may_lack_failures():
            least = self.survival_interval(t, level=level, side="lower")[0]
            return Series(
                t, least, f"{self._family.title}, {percent(level)} lower bound", band=(least, np.ones_like(t))
            )
        if not self._has_few_failures() or self._time is None or self._family.standard is None:
            return super()._line(t, level)
        label = f"{self._family.title}, {percent(level)} likelihood band"
        return Series(t, self.survival(t), label, band=self._likelihood_band(t, level))

    def _likelihood_band(self, t: np.ndarray, level: float) -> Bounds:
        """Each point is a search, but on a probability plot the bounds are nearly straight, so a few will do."""
        paper, knots = standard_law(self._paper), np.geomspace(t[0] or t[1], t[-1], 24)
        bounds = np.clip(self.survival_interval(knots, level=level, method="likelihood"), 1e-12, 1 - 1e-12)
        lower, upper = (np.interp(safe_log(t), np.log(knots), z) for z in paper.quantile(1 - bounds))
        return survival_bounds(
            (self._from_zero(t, -paper.log_survival(upper)), self._from_zero(t, -paper.log_survival(lower)))
        )


def _either(bounds: Bounds, otherwise: Bounds) -> Bounds:
    xp = array_namespace(*bounds)
    lower, upper = (xp.where(xp.isnan(other), own, other)[()] for own, other in zip(bounds, otherwise, strict=True))
    return lower, upper
