"""What goes to standard error: notes, errors and progress."""

import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ..results.text import printable

_ASSIGNMENT = re.compile(r"\b(unexplained|method|phases|discrete|window)=(?:'([\w-]+)'|(\w+))")
_ARGUMENT = re.compile(
    r"^(?:breaks|phases|dispersion|smooth|penalty|epsilon|horizon|rho|gamma|ridge|origin|delay|flow|s0|model|family|ties|shape|shipments)\b"
    r"|\b(?:t0|max_lag|m(?:ax|in)_(?:phases?|events|change_points|steps)|change_points|service_level|warranty_period)\b"
)
_RENAMED = {"p": "--quantile", "t": "--at", "tau": "--rmst", "target": "--target-mtbf"}
_PHRASES = {
    "--method malla-mukerjee": "--malla-mukerjee",
    "Fit with --discrete False": "Leave out --discrete",
    "drifting_share, or --drift on the command line": "--drift",
    "Give delay, or pool=True": "Give --delay, or --pool",
    "If so, give delay": "If so, give --delay",
    "Use smooth=True, or give the delay": "Use --smooth, or give --delay",
    "--method likelihood": "--bounds likelihood",
    "--method exact": "--bounds exact",
    "use cox with ridge=": "use --method cox with --ridge",
    "pass it as cluster= or strata=": "give it as --cluster or --strata",
    "give shape= or use pooled_parametric": "give --shape, or use --pool",
    "give it as shape=": "give it as --shape",
    "share_interval has": "--intervals has",
    "weight has fractions": "--weight has fractions",
    "cluster has only": "--cluster has only",
    "leave cluster out": "leave --cluster out",
    "weighting='sampling'": "--sampling-weights",
    "kaplan_meier or parametric with": "--method km or a family, with",
    "kaplan_meier or nelson_aalen with": "--method km or nelson-aalen, with",
    "use logrank or cox with": "use --method logrank or cox, with",
    "use parametric with": "use a family without --pool, with",
    "kaplan_meier": "--method km",
    "piecewise_exponential": "--method piecewise",
    "Use float64, the default optimizer, or more steps": "Try a simpler model, or in deconvolve --max-steps",
}


def in_flags(text: str) -> str:
    """A message of the library, with its arguments spelled as the flags that set them."""
    if (name := text.partition(" must ")[0]) in _RENAMED:
        text = re.sub(rf"\b{name}\b", _RENAMED[name], text)
    text = _ARGUMENT.sub(lambda match: "--" + match[0].replace("_", "-"), text)
    text = _ASSIGNMENT.sub(lambda match: f"--{match[1]} {match[2] or match[3]}", text)
    for phrase, flags in _PHRASES.items():
        text = text.replace(phrase, flags)
    return text


def for_command(command: str, text: str) -> str:
    """A status has one message for all estimators, so it may advise a flag that only deconvolve has for this."""
    if command == "deconvolve":
        return text
    return text.replace(", move the breaks, or lower --max-lag", ", or move any breaks")


def tell(kind: str, text: str) -> None:
    with suppress(OSError):
        print(f"{kind}: {printable(text)}", file=sys.stderr)


@contextmanager
def progress(text: str) -> Iterator[Callable[[str], None]]:
    """A line that a terminal shows while work goes on, and a function to change it. A log gets none."""
    if not sys.stderr.isatty():
        yield lambda text: None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status(Text(text)) as status:
        yield lambda text: status.update(Text(text))
