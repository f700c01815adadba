"""A family of lifetime distributions, as a record. The command line lists these, so importing them loads no JAX."""

import dataclasses
import importlib
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Shape(NamedTuple):
    """A parameter other than the scale. One that ``is_positive`` is fitted and bounded on the log scale."""

    name: str = "shape"
    start: float = 1.0
    is_positive: bool = True


class StandardLaw(NamedTuple):
    """The law of W in log T = mu + sigma W. Its density must be log-concave, with a spread near 1."""

    log_survival: Callable[[Any], Any]
    log_hazard: Callable[[Any], Any]
    """Implied by ``log_survival``, but taking the log of its derivative would underflow in the tails."""
    at_hazard: Callable[[Any], Any]
    """The inverse of minus ``log_survival``."""
    log_mean: Callable[[Any], Any] | None = None
    """log E exp(sigma W), as a function of sigma. Without it the mean life is integrated."""
    has_exponential_tail: bool = False
    """Whether the hazard tends to exp(z) as z falls. At shape 1, T then has a finite and positive density at 0."""
    has_proportional_hazards: bool = False
    """Whether the hazard is exp(z) throughout."""
    runs_in_numpy: bool = False
    """Whether the functions keep NumPy's arrays in NumPy, so that reading a fit needs no program."""

    def quantile(self, p: Any) -> Any:
        return self.at_hazard(-_namespace(p).log1p(-p))


@dataclasses.dataclass(frozen=True)
class Family:
    """Lifetimes with a scale and any number of ``shapes``. The functions are JAX's, and are written for scale 1.

    Attributes:
        log_survival: log S, as a function of the time and each shape. S(0) is 1.
        log_hazard: Of the same arguments. By default it is found by differentiating, which underflows sooner.
        time_at: The time at a given cumulative hazard, and each shape. By default it is found by bisection.
        standard: For a family from `log_location_scale`, which is fitted faster and has likelihood bounds and pooling.
        title: Its name in a sentence, if that is not ``name``.
        is_known_by_sigma: Whether its users speak of mu and sigma, and not of the scale and the shape.
    """

    name: str
    log_survival: Callable[..., Any]
    shapes: tuple[Shape, ...] = (Shape(),)
    _: dataclasses.KW_ONLY
    log_hazard: Callable[..., Any] | None = None
    time_at: Callable[..., Any] | None = None
    standard: StandardLaw | None = None
    title: str = ""
    is_known_by_sigma: bool = False
    fingerprint: str = dataclasses.field(default="", repr=False)
    """What the functions computed when the family was last read, so that no stale program is used."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "shapes", tuple(self.shapes))
        object.__setattr__(self, "title", self.title or self.name)
        names = [shape.name for shape in self.shapes]
        if len({*names, "scale"}) <= len(names):
            raise ValueError(f"The shapes of {self.name} need names that differ, and are not 'scale', got {names}.")

    @staticmethod
    def log_location_scale(name: str, standard: StandardLaw, *, has_shape: bool = True, **details: Any) -> "Family":
        """The family of log T = log(scale) + W / shape. Without a shape of its own, that is 1."""

        def log_survival(t: Any, shape: Any = 1) -> Any:
            return standard.log_survival(shape * _namespace(t).log(t))

        return Family(name, log_survival, (Shape(),) * has_shape, standard=standard, **details)

    @property
    def has_constant_hazard(self) -> bool:
        return self.standard is not None and self.standard.has_proportional_hazards and not self.shapes

    @property
    def heading(self) -> str:
        """Its name at the start of a sentence."""
        return self.title[0].upper() + self.title[1:]

    def by_name(self, values: list[Any]) -> Any:
        """A value for each shape, as users give and get it: the value itself if there is one, and otherwise a dict."""
        return values[0] if len(values) == 1 else {shape.name: x for shape, x in zip(self.shapes, values, strict=True)}

    def in_order(self, values: Any) -> list[Any]:
        """The inverse of `by_name`."""
        return [values] if len(self.shapes) == 1 else [values[shape.name] for shape in self.shapes]


def _is_numpy(values: Any) -> bool:
    return isinstance(values, np.ndarray | np.generic)


def _namespace(values: Any) -> Any:
    return np if _is_numpy(values) else importlib.import_module("jax.numpy")


def _special(values: Any) -> Any:
    """SciPy is slow to import, and few calls need it."""
    return importlib.import_module("scipy.special" if _is_numpy(values) else "jax.scipy.special")


def _numerics(module: str) -> Any:
    return importlib.import_module(f"..numerics.{module}", __package__)


def _log_normal_tail(z: Any) -> Any:
    return _special(z).log_ndtr(-z) if _is_numpy(z) else _numerics("tails").normal_tail(_namespace(z).asarray(z))[0]


def _normal_at_hazard(h: Any) -> Any:
    xp = _namespace(h)
    return xp.where(h < 1, 1, -1) * _special(h).ndtri(xp.where(h < 1, -xp.expm1(-h), xp.exp(-h)))


def _log_logistic_tail(z: Any) -> Any:
    return -np.logaddexp(z, 0) if _is_numpy(z) else _numerics("tails").logistic_tail(_namespace(z).asarray(z))[0]


def _logistic_log_mean(sigma: Any) -> Any:
    xp = _namespace(sigma)
    return xp.where(sigma < 1, -xp.log(xp.sinc(xp.where(sigma < 1, sigma, 0.5))), np.inf)


_EXTREME_VALUE = StandardLaw(
    log_survival=lambda z: -_namespace(z).exp(z),
    log_hazard=lambda z: z,
    at_hazard=lambda h: np.log(h) if _is_numpy(h) else _numerics("elementary").log(_namespace(h).asarray(h)),
    log_mean=lambda sigma: _special(sigma).gammaln(1 + sigma),
    has_exponential_tail=True,
    has_proportional_hazards=True,
    runs_in_numpy=True,
)
_NORMAL = StandardLaw(
    log_survival=_log_normal_tail,
    log_hazard=lambda z: -(z**2 + math.log(2 * math.pi)) / 2 - _log_normal_tail(z),
    at_hazard=_normal_at_hazard,
    log_mean=lambda sigma: sigma**2 / 2,
    runs_in_numpy=True,
)
_LOGISTIC = StandardLaw(
    log_survival=_log_logistic_tail,
    log_hazard=lambda z: z + _log_logistic_tail(z),
    at_hazard=lambda h: h + _namespace(h).log(-_namespace(h).expm1(-h)),
    log_mean=_logistic_log_mean,
    has_exponential_tail=True,
    runs_in_numpy=True,
)

FAMILIES = {
    family.name: family
    for family in (
        Family.log_location_scale("exponential", _EXTREME_VALUE, has_shape=False),
        Family.log_location_scale("weibull", _EXTREME_VALUE, title="Weibull"),
        Family.log_location_scale("lognormal", _NORMAL, is_known_by_sigma=True),
        Family.log_location_scale("loglogistic", _LOGISTIC, title="log-logistic"),
    )
}
"""A family that is listed here can be asked for by name, in Python and on the command line."""


def family_of(family: str | Family) -> Family:
    return FAMILIES[family] if isinstance(family, str) else family


def standard_law(family: str | Family, needed_for: str = "this") -> StandardLaw:
    family = family_of(family)
    if family.standard is None:
        raise ValueError(
            f"{needed_for} needs a family whose log time has a location and a scale, unlike {family.name}."
        )
    return family.standard
