"""What a result says of its own test of fit."""

from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import numpy as np
from jaxtyping import Float

from ...engine.alerts import warn_where
from ...numerics.tracing import stays_in_jax
from ...numerics.types import Numeric
from ...results.cautions import PLAINLY
from ...results.result import Result
from ...results.significance import ChiSquareTest

if TYPE_CHECKING:
    import pandas as pd

_MOST_TESTED_UNASKED = 1000
"""The test costs many times the fit, so a forecast or a replacement age for more data sets goes without it."""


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

    def _warn_if_rejected(self) -> None:
        if stays_in_jax() or np.size(self.status) > _MOST_TESTED_UNASKED:
            return
        if (p_value := self._on_host()._examined()._fit_p_value) is not None:
            warn_where(p_value < PLAINLY, self._rejection("the fit"))

    def _can_be_tested(self) -> bool:
        return True

    def _what_to_try(self) -> str:
        raise NotImplementedError

    def _figures_of_fit(self) -> dict[str, Any]:
        return {} if self._fit_p_value is None else {"fit_p_value": self._fit_p_value}

    def _notes_on_fit(self, subject: str) -> list[str]:
        return [self._rejection(subject)] if self._fit_p_value is not None and self._fit_p_value < PLAINLY else []

    def _rejection(self, subject: str) -> str:
        return (
            f"The data reject {subject} (p < {PLAINLY}), so its figures and bounds may be far off, above all beyond "
            f"the data. Try {self._what_to_try()}."
        )
