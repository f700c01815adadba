"""What a result says of its own test of fit."""

from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Float

from ...numerics.types import Numeric
from ...results.result import Result
from ...results.significance import ChiSquareTest

if TYPE_CHECKING:
    import pandas as pd

PLAINLY = 0.001
"""A fit is said to be rejected below this p-value."""


class Tested(Result):
    """A result that tests its own fit when it is shown to people, and not before, so that fitting stays fast."""

    _fit_p_value: Float[Numeric, "*batch"] | None = eqx.field(default=None, kw_only=True)

    def goodness_of_fit(self) -> ChiSquareTest:
        raise NotImplementedError

    def summary(self) -> "pd.DataFrame":
        """One row for each data set: its status, headline figures and test of fit."""
        tested = self._examined()
        frame = Result.summary(tested)
        if tested._fit_p_value is not None:
            p_values = np.ravel(tested._fit_p_value)
            verdicts = np.where(p_values < PLAINLY, f"rejected: try {self._what_to_try()}", "not rejected")
            frame["fit_test"] = np.where(np.isnan(p_values), "not tested", verdicts)
        return frame

    def _examined(self) -> Self:
        if self._fit_p_value is not None or not self._can_be_tested() or not np.size(self.status):
            return self
        p_value = self.goodness_of_fit().p_value if np.any(self.ok) else np.full(self.batch_shape, np.nan)[()]
        return self._replace(_fit_p_value=p_value)

    def _can_be_tested(self) -> bool:
        return True

    def _what_to_try(self) -> str:
        raise NotImplementedError

    def _figures_of_fit(self) -> dict[str, Any]:
        return {} if self._fit_p_value is None else {"fit_p_value": self._fit_p_value}

    def _notes_on_fit(self, subject: str) -> list[str]:
        if self._fit_p_value is None or not self._fit_p_value < PLAINLY:
            return []
        return [
            f"The data reject {subject} (p < {PLAINLY}), so its figures and bounds may be far off, above all beyond "
            f"the data. Try {self._what_to_try()}."
        ]
