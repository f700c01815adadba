"""Why a valid data set could not be fitted. Failure is data: it never stops the rest of a batch."""

from enum import IntEnum

from ..numerics.wording import argument, worded


class FitWarning(UserWarning):
    """Some data sets in a call have a status other than ``ok``."""


class Status(IntEnum):
    """The outcome of one fit. ``fit.status`` holds these codes, which never change their meaning."""

    OK = 0
    INVALID_INPUT = 1
    NO_DATA = 2
    NO_EVENTS = 3
    NO_FINITE_MAXIMUM = 4
    NOT_CONVERGED = 5
    NOT_IDENTIFIED = 6
    TOO_FEW_EVENTS = 7
    RISK_SET_GAP = 8
    NO_EXPOSURE = 9
    OVERSHOOT = 10
    NO_INFLOW = 11
    OUTFLOW_WITHOUT_INFLOW = 12
    DIVERGED = 13
    BAD_START = 14
    NO_PAIRS = 15
    NOT_FINITE = 16
    NOT_SMOOTH = 17
    NO_SPREAD = 18
    FAILED_REPLICATES = 19
    SHORT_FOLLOW_UP = 20
    ON_BOUNDARY = 21

    @property
    def message(self) -> str:
        """What happened, and what to try next."""
        return messages()[self]


def messages() -> dict[Status, str]:
    return {
        Status.OK: "The fit succeeded.",
        Status.INVALID_INPUT: (
            "The input is malformed. Traced values cannot raise: call once outside jit, vmap or grad to see "
            "the argument and place."
        ),
        Status.NO_DATA: "Nothing was observed. Check the weights, and any filter on rows or dates.",
        Status.NO_EVENTS: "No event was observed. Observe for longer, or pool this data set with others.",
        Status.NO_FINITE_MAXIMUM: (
            "No finite maximum exists: the likelihood keeps rising as a parameter goes to zero or infinity, as "
            "when all events fall at one end of the observation. Use a simpler model, or more data."
        ),
        Status.NOT_CONVERGED: (
            "The solver stopped short of its tolerance. "
            + worded(
                "Use float64, the default optimizer, or more steps.",
                "Try a simpler model, or in deconvolve --max-steps.",
            )
        ),
        Status.NOT_IDENTIFIED: (
            "The data do not determine the answer: a group, phase or lag has nothing to be estimated from. "
            "Merge it with another, or move any breaks."
        ),
        Status.TOO_FEW_EVENTS: (
            "There are too few events or periods for so many pieces. Ask for fewer, or lower their minimum size."
        ),
        Status.RISK_SET_GAP: (
            "Nobody was at risk for a while and then more units entered, so survival past the gap is unknown. "
            "Estimates up to the gap stand. For the rest, fit only the units that entered after it."
        ),
        Status.NO_EXPOSURE: (
            f"A failure has no exposure before it, so its rate is infinite. Move {argument('t0')} or the breaks before "
            f"the first failure, check that g(t, S) is positive, or use {worded('kaplan_meier', '--method km')}."
        ),
        Status.OVERSHOOT: (
            "An Euler step went below zero, and survival was stopped at zero. Earlier estimates stand. "
            f"Use {worded('piecewise_exponential', '--method piecewise')} for the tail."
        ),
        Status.NO_INFLOW: "Nothing came in, so no share can be estimated. Check the inflow and the dates.",
        Status.OUTFLOW_WITHOUT_INFLOW: (
            "A period has outflow but no inflow within the lags before it, so the likelihood is zero. Raise "
            f"{argument('max_lag')}, or start the series earlier. If those counts are strays, leave them out with "
            + worded("unexplained='drop'.", "--unexplained drop.")
        ),
        Status.DIVERGED: "A path became infinite or NaN. Use smaller steps, or check the drift and diffusion.",
        Status.BAD_START: (
            "The log-likelihood or one of its derivatives is not finite at the start. Start elsewhere, or look for a "
            "row that the model cannot hold, such as a time of 0 under a logarithm."
        ),
        Status.NO_PAIRS: ("No unit is known to have outlived another in its stratum, so there is nothing to compare."),
        Status.NOT_FINITE: (
            "Your function, or its derivative, gave NaN or infinity, as it does when a fit inside it fails. Call it "
            "alone on this data set to see why. Any figures that are finite stand."
        ),
        Status.NOT_SMOOTH: (
            "A figure does not move smoothly with the weights, so its error is NaN. For one that moves in steps, as a "
            "Kaplan-Meier quantile does, use bootstrap. One that is constant, as S is before the first failure, has no "
            "error. The other figures stand."
        ),
        Status.NO_SPREAD: (
            "A figure does not vary from one resample to another, so its error is NaN. Check that it uses the weights, "
            "and that there are several rows or clusters. The other figures stand."
        ),
        Status.FAILED_REPLICATES: (
            "Over 1% of the replicates gave no finite figure. The results are of the others, and may be biased, as it "
            "is often the extreme ones that fail. Use more data, or a figure that always exists."
        ),
        Status.SHORT_FOLLOW_UP: (
            "A group's last unit was censored before tau, so its survival up to tau is unknown. Choose an earlier tau."
        ),
        Status.ON_BOUNDARY: "The best fit lies at or past the edge of what the model allows. Use a simpler model.",
    }
