"""The relations between a stress and the life under it. Each makes log life linear in a function of the stress."""

from typing import Any, NamedTuple

import numpy as np

from ..numerics.checks import FINITE, POSITIVE, Rule
from ..numerics.tracing import namespace

BOLTZMANN = 8.617333262e-5
"""In electronvolts for each kelvin."""
_TO_KELVIN = {"C": (273.15, 1.0), "K": (0.0, 1.0), "F": (459.67, 5 / 9)}
DEGREES = {"C": "Celsius", "K": "kelvin", "F": "Fahrenheit"}


class Relation(NamedTuple):
    name: str
    degrees: str = ""
    """The scale of a temperature."""

    @property
    def rule(self) -> Rule:
        if not self.degrees:
            return POSITIVE if self.name == "power" else FINITE
        zero = -_TO_KELVIN[self.degrees][0]
        return Rule(lambda x: (x > zero) & (x < np.inf), f"must be above absolute zero, in {DEGREES[self.degrees]}")

    def covariate(self, stress: Any) -> Any:
        """1 / kT for a temperature, so that its coefficient is the activation energy in electronvolts."""
        if self.name == "linear":
            return stress
        stress = namespace(stress).where(self.rule.holds(stress), stress, 1.0)  # padding may hold anything
        if self.name == "power":
            return namespace(stress).log(stress)
        shift, step = _TO_KELVIN[self.degrees]
        return 1 / (BOLTZMANN * step * (stress + shift))

    def stress(self, covariate: Any) -> Any:
        """The inverse of `covariate`."""
        if not self.degrees:
            return np.exp(covariate) if self.name == "power" else covariate
        shift, step = _TO_KELVIN[self.degrees]
        return 1 / (BOLTZMANN * step * covariate) - shift

    def named(self, column: str) -> str:
        return column if self.name == "linear" else f"log({column})" if self.name == "power" else f"1/kT({column})"


RELATIONS = {name: Relation(name) for name in ("power", "linear")} | {
    name + suffix: Relation(name, suffix[1:] or "C")
    for name in ("arrhenius", "eyring")
    for suffix in ("", ":C", ":K", ":F")
}
