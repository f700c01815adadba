"""A finished study, as a table and a figure."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics.checks import one_of
from ..results.chart import Chart, Series
from .tally import FIGURES, Tally

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MEASURES = ("bias", "empirical_se", "model_se", "rmse", "coverage", "fit_coverage", "failed")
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
_TWO_COVERAGES = "coverage is of value +- z se, and fit_coverage of the fit's own bounds, such as shape_interval()."


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The results of `study`."""

    scenarios: tuple[dict[str, Any], ...]
    _tallies: tuple[Tally, ...]
    _kept: tuple[np.ndarray, ...] = ()
    """For each scenario, (replicates, rows, figures)."""

    def to_frame(self) -> "pd.DataFrame":
        """A row for each scenario, estimator and estimand. Each measure has its Monte Carlo error in ``*_mcse``.

        Measures are over the fits that succeeded, and ``failed`` is the share that did not. ``no_interval`` is the
        share of those that gave no interval, and so do not count in ``coverage``.

        ``coverage`` is that of an `Estimate`'s interval, or else of value +- z se. ``fit_coverage`` is that of the
        bounds which a result gives itself, such as ``shape_interval()``, and is NaN for a figure with none.
        """
        import pandas as pd

        frames = []
        for scenario, tally in zip(self.scenarios, self._tallies, strict=True):
            estimator, estimand = zip(*tally.rows, strict=True)
            settings = {name: [value] * len(estimator) for name, value in scenario.items()}
            frames.append(pd.DataFrame({**settings, "estimator": estimator, "estimand": estimand, **tally.measures()}))
        return pd.concat(frames, ignore_index=True)

    def kept_frame(self) -> "pd.DataFrame":
        """A row for each estimate in the replicates that ``keep`` asked for. ``value`` is NaN where the fit failed.

        ``scenario`` is a position in ``scenarios``.
        """
        import pandas as pd

        if not self._kept:
            raise ValueError("This study kept no replicates. Run it with keep=, the number to keep.")
        frames = []
        for number, (tally, kept) in enumerate(zip(self._tallies, self._kept, strict=True)):
            estimator, estimand = np.tile(np.array(tally.rows, object).T, len(kept))
            names = {"replicate": np.arange(len(kept)).repeat(len(tally.rows)), "estimator": estimator}
            figures = dict(zip(FIGURES, kept.reshape(-1, kept.shape[-1]).T, strict=False))
            frames.append(pd.DataFrame({"scenario": number, **names, "estimand": estimand, **figures}))
        return pd.concat(frames, ignore_index=True)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        measure: str = "rmse",
        x: str | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> "Axes":
        """A measure for each estimator, with bands of two Monte Carlo errors.

        Args:
            x: The scenario's setting on the x axis; by default the first. The others make separate curves.
            where: Draw only the rows with these values, such as ``{"n": 20, "estimand": "shape"}``.
        """
        from ..results.draw import draw_chart

        one_of("measure", measure, MEASURES)
        names = [*self.scenarios[0], "estimator", "estimand"]
        across = one_of("x", x or names[0], names)
        wanted = {one_of("where", name, names): value for name, value in (where or {}).items()}
        rows = [row for row in self.to_frame().to_dict("records") if all(row[name] == wanted[name] for name in wanted)]
        if not rows:
            raise ValueError(f"No row of the study has {wanted}.")
        varying = [name for name in names if name != across and len({str(row[name]) for row in rows}) > 1]
        curves: dict[str, list[Any]] = {}
        for row in rows:
            label = ", ".join(f"{name} {row[name]}" if name in self.scenarios[0] else row[name] for name in varying)
            curves.setdefault(label, []).append([row[name] for name in (across, measure, f"{measure}_mcse")])
        series = []
        for colour, (label, points) in enumerate(curves.items()):
            numeric = all(isinstance(point[0], int | float) for point in points)
            places, y, error = zip(*(sorted(points) if numeric else points), strict=True)
            places, width = places if numeric else [str(place) for place in places], 2 * np.array(error)
            series.append(Series(places, y, label, band=(y - width, y + width), colour=colour))
            series.append(Series(places, y, style="points", colour=colour))
        return draw_chart(Chart(across, measure.replace("_", " "), series), ax)

    def __repr__(self) -> str:
        shown = [*self.scenarios[0], "estimator", "estimand", "truth", *MEASURES]
        frame, key = self.to_frame()[shown], f"\n{_TWO_COVERAGES}"
        if frame.fit_coverage.isna().all():
            frame, key = frame.drop(columns="fit_coverage"), ""
        table = frame.to_string(index=False, float_format="%.4g")
        return f"Study: {self._tallies[0].done:,} replicates of each scenario\n{table}{key}"
