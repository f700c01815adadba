"""What a family says about itself."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple

from .arrays import namespace, numerics, special

_SCALES = {"positive": "log", "real": "plain", "probability": "logit"}


class Shape(NamedTuple):
    """A parameter of a `Family` other than its scale.

    Attributes:
        start: Where the search for it begins.
        domain: A ``"positive"`` shape is fitted and bounded on the log scale, a ``"probability"`` by its log odds, and
            a ``"real"`` one as it is.
    """

    name: str = "shape"
    start: float = 1.0
    domain: Literal["positive", "real", "probability"] = "positive"

    @property
    def _scale(self) -> Any:
        """That of its coordinate, as `normal_bounds` names it."""
        return _SCALES[self.domain]

    def _coordinate(self, x: Any) -> Any:
        return x if self.domain == "real" else namespace(x).log(x if self.domain == "positive" else x / (1 - x))

    def _value(self, u: Any) -> Any:
        return u if self.domain == "real" else namespace(u).exp(u) if self.domain == "positive" else special(u).expit(u)

    def _slope(self, x: Any) -> Any:
        """Of the value ``x`` in its coordinate."""
        return 1 if self.domain == "real" else x if self.domain == "positive" else x * (1 - x)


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
        return self.at_hazard(-namespace(p).log1p(-p))


class Guess(NamedTuple):
    """A rough Weibull fit, from which a family finds its own start."""

    shape: Any
    log_scale: Callable[[Any], Any]
    """The best at any given shape."""
    of_failures: Callable[[], "Guess"]
    """The same for the units that failed, as if there were no others."""
    share_failed: Any


@dataclasses.dataclass(frozen=True)
class Family:
    """A lifetime distribution of your own, to pass as ``family=``. It has a scale and any number of ``shapes``.

    The functions are written with ``jax.numpy``, for scale 1, and treat each element alone. They take a time and then
    each shape. They should keep their digits in both tails, so avoid forming 1 - F.

    Attributes:
        log_survival: log S, which falls from 0. JAX must be able to differentiate it.
        shapes: A `Shape` for each, or just the name of a positive one that starts at 1.
        log_hazard, log_density: Give either, if you can. Otherwise log S is differentiated, which underflows sooner.
        time_at: The time at a given cumulative hazard, and each shape. By default it is found by bisection.
        title: Its name in a sentence, if that is not ``name``.

    Examples:
        >>> import jax.numpy as jnp, tte_jax as tte
        >>> rayleigh = Family("Rayleigh", lambda t: -t**2 / 2, shapes=[])
        >>> round(float(tte.parametric([1, 7], family=rayleigh).scale ** 2), 6)
        12.5
    """

    name: str
    log_survival: Callable[..., Any]
    shapes: Sequence[Any] = (Shape(),)
    _: dataclasses.KW_ONLY
    log_hazard: Callable[..., Any] | None = None
    log_density: Callable[..., Any] | None = None
    time_at: Callable[..., Any] | None = None
    title: str = ""

    def __post_init__(self) -> None:
        if isinstance(self.shapes, str) or not all(isinstance(shape, str | Shape) for shape in self.shapes):
            raise ValueError(f"shapes must be a list of names or of tte.Shape, got {self.shapes!r}.")
        object.__setattr__(self, "shapes", tuple(Shape(x) if isinstance(x, str) else x for x in self.shapes))
        object.__setattr__(self, "title", self.title or self.name)
        names = [shape.name for shape in self.shapes]
        if len({*names, "scale"}) <= len(names):
            raise ValueError(f"The shapes of {self.name} need names that differ, and are not 'scale', got {names}.")
        for name, start, domain in self.shapes:
            if domain not in _SCALES:
                raise ValueError(
                    f"The domain of {name} must be one of {', '.join(map(repr, _SCALES))}, got {domain!r}."
                )
            if domain != "real" and not 0 < start < (1 if domain == "probability" else float("inf")):
                raise ValueError(f"The start of {name} must lie inside its domain, {domain!r}, got {start!r}.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Record(Family):
    """A `Family` as the estimators read it, with what only ours can add."""

    standard: StandardLaw | None = None
    """For a family from `log_location_scale`."""
    is_known_by_sigma: bool = False
    """Whether its users speak of mu and sigma, and not of the scale and the shape."""
    start: Callable[[Guess], list[Any]] | None = None
    """The log scale and the shapes at which to begin."""
    units: Callable[..., list[Any]] | None = None
    """From the log scale and any knots, what the solver's numbers are multiplied by to give the shapes' coordinates."""
    knots: int | None = None
    """How many inner knots a spline has. Its functions take the logs of all knots last, and the last is its scale."""
    susceptible: "Record | None" = None
    """Where only a share can fail, the family of those that can. The share is then the last of ``shapes``."""
    may_level_off: bool = False
    """Whether S can stay above 0 for ever."""
    fingerprint: str = dataclasses.field(default="", repr=False)
    """What a user's functions computed when the family was last read, so that no stale program is used."""

    @property
    def plain(self) -> "Record":
        """The family that ``scale`` and ``shape`` describe."""
        return self.susceptible or self

    @property
    def has_constant_hazard(self) -> bool:
        return self.standard is not None and self.standard.has_proportional_hazards and not self.shapes

    @property
    def heading(self) -> str:
        """Its name at the start of a sentence."""
        return self.title[0].upper() + self.title[1:]

    def log_hazard_at(self, t: Any, *rest: Any) -> Any:
        """From whichever function the family has. ``rest`` is the shapes, and any knots."""
        if self.log_hazard is not None:
            return self.log_hazard(t, *rest)
        xp = namespace(t)
        if self.log_density is None:
            return xp.log(-numerics("arrays").slope_of(lambda t: self.log_survival(t, *rest), t))
        log_survival = self.log_survival(t, *rest)
        has_digits = -log_survival < numerics("precision").by_precision(t, double=1e10, single=1e3)
        return xp.where(has_digits, self.log_density(t, *rest) - log_survival, xp.nan)

    def log_density_at(self, t: Any, *rest: Any) -> Any:
        if self.log_density is not None:
            return self.log_density(t, *rest)
        return self.log_hazard_at(t, *rest) + self.log_survival(t, *rest)

    def starting_point(self, guess: Guess) -> list[Any]:
        """The log scale and the shapes."""
        return self.start(guess) if self.start else [guess.log_scale(1), *(shape.start for shape in self.shapes)]

    def by_name(self, values: list[Any]) -> Any:
        """A value for each shape, as users give and get it: the value itself if there is one, and otherwise a dict."""
        return values[0] if len(values) == 1 else {shape.name: x for shape, x in zip(self.shapes, values, strict=True)}

    def in_order(self, values: Any) -> list[Any]:
        """The inverse of `by_name`."""
        return [values] if len(self.shapes) == 1 else [values[shape.name] for shape in self.shapes]
