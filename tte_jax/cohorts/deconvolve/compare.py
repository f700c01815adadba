"""The article's comparison of methods and closures."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np

from ...numerics.types import ByMode, Column
from .estimator import deconvolve

if TYPE_CHECKING:
    import pandas as pd


def compare_deconvolutions(inflow: Column, outflow: ByMode, **options: Any) -> "pd.DataFrame":
    """Fit by likelihood and by least squares under each closure, as in Tables 2 and 3 of George's article.

    ``options`` go to `deconvolve`. The frame has a row for each method, closure, data set, mode and lag, with
    the curves, the share, both objectives and the gap.
    """
    import pandas as pd

    frames = {}
    for method, closure in itertools.product(("mle", "lse"), ("open", "closed", "independent")):
        fit = deconvolve(inflow, outflow, method=method, closure=closure, **options)
        figures = {"share": fit.share[..., None]} | {
            name: getattr(fit, name)[..., None, None] for name in ("loglik", "sse", "gap")
        }
        columns = {name: np.broadcast_to(values, fit.pmf.shape).ravel() for name, values in figures.items()}
        frames[method, closure] = fit.to_frame().assign(**columns)
    return pd.concat(frames, names=["method", "closure"]).reset_index(["method", "closure"]).reset_index(drop=True)
