"""Families of lifetime distributions, each a record. The command line lists them, so importing them loads no JAX."""

from .cure import with_cure
from .general import GAMMA, GENERALIZED_GAMMA, GOMPERTZ, NORMAL
from .record import Family, Guess, Record, Shape, StandardLaw
from .spline import spline
from .standard import EXPONENTIAL, LOGLOGISTIC, LOGNORMAL, WEIBULL

__all__ = ["FAMILIES", "GOMPERTZ", "Family", "Guess", "Record", "Shape", "StandardLaw", "family_of", "standard_law"]

_LISTED = EXPONENTIAL, WEIBULL, LOGNORMAL, LOGLOGISTIC, GAMMA, GENERALIZED_GAMMA, GOMPERTZ, NORMAL, spline(2)
FAMILIES = {family.name: family for family in _LISTED}
"""A family that is listed here can be asked for by name, in Python and on the command line."""


def family_of(family: str | Family, *, knots: int | None = None, cure: bool = False) -> Record:
    """``family`` is from `read_family`. ``knots`` counts a spline's inner ones."""
    record = spline(knots) if knots is not None else FAMILIES[family] if isinstance(family, str) else family
    assert isinstance(record, Record)
    return with_cure(record) if cure else record


def standard_law(family: str | Family, needed_for: str = "this") -> StandardLaw:
    family = family_of(family)
    if family.standard is None:
        unlike = "a fit in which only a share can fail" if family.susceptible else family.name
        raise ValueError(f"{needed_for} needs a family whose log time has a location and a scale, unlike {unlike}.")
    return family.standard
