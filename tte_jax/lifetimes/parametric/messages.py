"""What a status means for a family whose log time has no location and scale."""

from ...numerics.wording import argument, worded
from ...results.status import Status
from ...survival.families import Record


def messages_of(family: Record) -> dict[Status, str]:
    stalled = (
        "The solver stopped short of a maximum. The data may not determine all of this family's shapes, or its "
        "formula may lose its digits at the longest times. Try a simpler family."
    )
    found = {
        Status.NOT_CONVERGED: stalled,
        Status.NOT_IDENTIFIED: "The data do not determine this family's parameters. Try a simpler family.",
    }
    if family.knots is not None:
        fewer = f"Use fewer {argument('knots')}."
        found[Status.NOT_IDENTIFIED] = (
            "The knots must differ and lie between the first and last failure, with failures between them. Ties or few "
            f"inspections can prevent that. {fewer}"
        )
        found[Status.NO_FINITE_MAXIMUM] = (
            f"No finite maximum exists, as the failures are too few for so many bends. {fewer}"
        )
        found[Status.ON_BOUNDARY] = f"The best spline has a negative hazard in a stretch without failures. {fewer}"
    elif family.susceptible is not None:
        found[Status.ON_BOUNDARY] = (
            "The likelihood is highest where all units can fail, so the data show no share that is safe. Leave out "
            f"{worded('cure=True', '--cure')}."
        )
    elif family.name == "generalized_gamma":
        found[Status.NO_FINITE_MAXIMUM] = (
            "No finite maximum was found: the likelihood keeps rising as q runs away, to a law with a sharp edge. "
            "That is common with few failures or heavy censoring. Use a family with one shape."
        )
    return found
