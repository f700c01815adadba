"""A finished study, as a table and a figure."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.chart import Chart, Series
from ..core.checks import one_of
from ._tally import Tally

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MEASURES = ("bias", "empirical_se", "model_se", "rmse", "coverage", "failed")
COLUMNS = (
    "estimator",
    "estimand",
    "truth",
    "mean",
    *MEASURES,
    *(f"{name}_mcse" for name in MEASURES),
    "no_interval",
    "replicates",
)


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The results of `study`."""

    scenarios: tuple[dict[str, Any], ...]
    _tallies: tuple[Tally, ...]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each scenario, estimator and estimand. Each measure has its Monte Carlo error in ``*_mcse``.

        Measures are over the fits that succeeded, and ``failed`` is the share that did not. ``no_interval`` is the
        share of those that gave no interval, and so do not count in ``coverage``.
        """
        import pandas as pd

        frames = []
        for scenario, tally in zip(self.scenarios, self._tallies, strict=True):
            estimator, estimand = zip(*tally.rows, strict=True)
            settings = {name: [value] * len(estimator) for name, value in scenario.items()}
            frames.append(
                pd.DataFrame({**settings, "estimator": estimator, "estimand": estimand, **tally.measures()})
            )
        return pd.concat(frames, ignore_index=True)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        measure: str = "rmse",
        x: str | None = None,
        estimand: str | None = None,
    ) -> "Axes":
        """A measure for each estimator, with bands of two Monte Carlo errors.

        Args:
            x: The scenario's setting on the x axis; by default the first. The others make separate curves.
            estimand: By default the first.
        """
        from ..plots.draw import draw_chart

        one_of("measure", measure, MEASURES)
        table, names = self.to_frame(), list(self.scenarios[0])
        estimand = one_of("estimand", estimand or table.estimand.iloc[0], list(table.estimand.unique()))
        table = table[table.estimand == estimand]
        x = one_of("x", x or (names or ["estimator"])[0], [*names, "estimator"])
        others = [
            name
            for name in ("estimator", *names)
            if name != x and (name == "estimator" or table[name].astype(str).nunique() > 1)
        ]
        labels = [
            ", ".join(str(row[name]) if name == "estimator" else f"{name} {row[name]}" for name in others)
            for _, row in table.iterrows()
        ]
        series = []
        for colour, label in enumerate(dict.fromkeys(labels)):
            rows = table[np.array(labels) == label]
            place, y, error = (np.asarray(rows[name]) for name in (x, measure, f"{measure}_mcse"))
            order = np.argsort(place) if place.dtype.kind in "iuf" else np.arange(len(place))
            place, y, error = (
                place[order] if place.dtype.kind in "iuf" else place.astype(str),
                y[order],
                error[order],
            )
            series += [
                Series(place, y, label, band=(y - 2 * error, y + 2 * error), colour=colour),
                Series(place, y, style="points", colour=colour),
            ]
        return draw_chart(Chart(x, f"{measure} of {estimand}", series), ax)

    def __repr__(self) -> str:
        shown = [*self.scenarios[0], "estimator", "estimand", "truth", *MEASURES]
        table = self.to_frame()[shown].to_string(index=False, float_format=lambda x: f"{x:.4g}")
        return f"Study: {self._tallies[0].done:,} replicates of each scenario\n{table}"
