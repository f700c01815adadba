"""A finished study, as tables and figures."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from ..engine.alerts import warn
from ..numerics.checks import one_of, whole_number
from ..numerics.tracing import in_usual_modes
from ..results.status import Status
from .details import DIFFERENCES, Details, pairs_of
from .replicate import FIGURES, NOT_OK, status_name
from .resume import lacking_details
from .scenario import drawn_again
from .tally import HEAVY_TAILS, MEASURES, Tally

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

RESERVED = (
    *("estimator", "estimand", "truth", "mean", "no_interval", "replicates"),
    *(name + end for name in MEASURES[: MEASURES.index("failed") + 1] for end in ("", "_mcse")),
)
"""The columns that a scenario may not be named for. Any other gives way to a setting, and takes a final underscore."""
_SHOWN = (
    "truth",
    "bias",
    "empirical_se",
    "model_se",
    "rmse",
    "coverage",
    "fit_coverage",
    "no_interval",
    "power",
    "failed",
)
_TWO_COVERAGES = "coverage is of value +- z se, and fit_coverage of the fit's own bounds, such as shape_interval()."
_NO_INTERVAL = "no_interval is the share of the fits that gave no interval. They are left out of coverage."
_UNSETTLED = "Where bias_eliminated_coverage is NaN, extreme estimates kept the mean from settling."
_UNKNOWN = "unknown"
_MESSAGES = {
    status_name(NOT_OK): "The Estimate has ok=False. Give it status=fit.status to see why.",
    status_name(
        Status.NOT_FINITE
    ): "The estimate or its p-value is NaN or infinite. Study.data gives the replicate's data.",
    status_name(Status.INVALID_INPUT): (
        "An argument is malformed: call the generator and the estimator on Study.data to see which. In a study, group "
        "must hold the codes 0 and 1, unless logrank is told of more by groups=."
    ),
    _UNKNOWN: "The release that began this scenario did not count the statuses.",
}


class Origin(NamedTuple):
    """What a study was run with."""

    generator: Callable[..., Any] | None
    seeds: list[np.ndarray]
    dtype: np.dtype
    level: float
    alpha: float

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle is without the generator, which may be a lambda, or be missing where it is opened."""
        return Origin, (None, *self[1:])


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The results of `study`. A ``scenario`` is a position in ``scenarios``."""

    scenarios: tuple[dict[str, Any], ...]
    _tallies: tuple[Tally, ...]
    _kept: tuple[np.ndarray, ...] = ()
    """For each scenario, (replicates, rows, figures)."""
    _origin: Origin | None = None

    def to_frame(self) -> "pd.DataFrame":
        """A row for each scenario, estimator and estimand. Each measure has its Monte Carlo error in ``*_mcse``.

        Measures are over the fits that succeeded, and ``failed`` is the share that did not. ``no_interval`` is the
        share of those that gave no interval, and so do not count in ``coverage``.

        ``coverage`` is that of an `Estimate`'s interval, or else of value +- z se. ``interval_width`` is its mean
        width, and ``bias_eliminated_coverage`` how often it holds the estimates' own ``mean``. ``fit_coverage`` is that
        of the bounds which a result gives itself, such as ``shape_interval()``, and is NaN for a figure with none.

        ``power`` is the share of p-values up to ``alpha``. Where there is no effect, it is the type I error.
        ``model_se_error`` is ``model_se`` / ``empirical_se`` - 1.
        """
        return self._frame([_names(tally.rows) | tally.measures() for tally in self._tallies])

    def compare(self, a: str, b: str) -> "pd.DataFrame":
        """The estimator ``a`` less ``b``, for each scenario and each estimand that both give.

        Each difference is over the ``pairs``: the replicates in which both succeeded. They saw the same data, so its
        Monte Carlo error can be far below either one's own. ``precision_gain`` is b's variance over a's, less 1.
        """
        names = list(dict.fromkeys(name for name, _ in self._tallies[0].rows))
        first, second = (names.index(one_of(which, name, names)) for which, name in (("a", a), ("b", b)))
        tables = []
        for tally in self._tallies:
            pairs = [(tally.rows[i], tally.rows[j]) for i, j in pairs_of(tally.rows)]
            chosen = np.flatnonzero([{one[0], other[0]} == {a, b} for one, other in pairs])
            found = (tally.details or Details.start(tally.rows, 0)).differences(chosen, 1 if first < second else -1)
            tables.append({"estimand": [pairs[pair][0][1] for pair in chosen], **found})
        if not any(table["estimand"] for table in tables):
            raise ValueError(
                f"compare needs two estimators with an estimand in common, to give their differences in "
                f"{', '.join(DIFFERENCES)}. {a!r} and {b!r} are not such."
            )
        if self._older:
            warn(lacking_details(self._older), UserWarning)
        return self._frame(tables)

    def failures(self) -> "pd.DataFrame":
        """How many fits failed with each ``status``, for each scenario, estimator and estimand, and what that means."""
        tables, messages = [], {status_name(status): status.message for status in Status} | _MESSAGES
        for tally in self._tallies:
            counts = tally.details.failures if tally.details else {_UNKNOWN: tally.done - tally.sums[:, 0]}
            found = [(row, name) for row in range(len(tally.rows)) for name in sorted(counts) if counts[name][row]]
            count, statuses = np.array([counts[name][row] for row, name in found], int), [name for _, name in found]
            table = {"status": statuses, "count": count, "share": count / tally.done}
            tables.append(
                _names([tally.rows[row] for row, _ in found]) | table | {"message": [*map(messages.get, statuses)]}
            )
        return self._frame(tables)

    def kept_frame(self) -> "pd.DataFrame":
        """A row for each estimate in the replicates that ``keep`` asked for. ``value`` is NaN where the fit failed."""
        import pandas as pd

        if not self._kept:
            raise ValueError("This study kept no replicates. Run it with keep=, the number to keep.")
        frames = []
        for number, (tally, kept) in enumerate(zip(self._tallies, self._kept, strict=True)):
            estimator, estimand = np.tile(np.array(tally.rows, object).T, len(kept))
            names = {"replicate": np.arange(len(kept)).repeat(len(tally.rows)), "estimator": estimator}
            figures: dict[str, Any] = dict(zip(FIGURES, kept.reshape(-1, kept.shape[-1]).T, strict=False))
            if "status" in figures:
                codes, places = np.unique(figures["status"], return_inverse=True)
                figures["status"] = np.array([*map(status_name, codes)], object)[places]
            frames.append(pd.DataFrame({"scenario": number, **names, "estimand": estimand, **figures}))
        frame = pd.concat(frames, ignore_index=True)
        return frame.drop(columns="p_value") if "p_value" in frame and np.isnan(frame.p_value).all() else frame

    @in_usual_modes
    def data(self, replicate: int, scenario: int = 0, *, generator: Callable[..., Any] | None = None) -> Any:
        """What the generator gave in any one replicate, drawn again as NumPy arrays.

        Args:
            generator: For a study that was pickled, which does not hold its own.
        """
        if self._origin is None:
            raise ValueError("This study was stored by an earlier release, without its key. Run it again.")
        if whole_number("scenario", scenario, least=0) >= len(self.scenarios):
            raise ValueError(f"scenario must be below {len(self.scenarios)}, the number of scenarios, got {scenario}.")
        if whole_number("replicate", replicate, least=0) >= (done := self._tallies[scenario].done):
            raise ValueError(f"replicate must be below {done}, the number that were run, got {replicate}.")
        if (generator := generator or self._origin.generator) is None:
            raise ValueError("A study that was pickled or copied does not hold its generator. Pass it as generator=.")
        return drawn_again(
            replicate, self._origin.seeds[scenario], self.scenarios[scenario], generator, self._origin.dtype
        )

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        kind: Literal["curves", "lollipop", "nested_loop", "zip", "scatter"] = "curves",
        measure: str = "rmse",
        x: str | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> "Axes":
        """Draw on ``ax``, or on new axes, and return them. Bands and bars are two Monte Carlo errors either way.

        Args:
            kind: A ``measure`` as ``"curves"`` against one setting, as a ``"lollipop"`` for each row of the table, or
                as a ``"nested_loop"`` through all scenarios. From kept replicates, ``"zip"`` ranks the intervals by how
                far they are from the truth, and ``"scatter"`` sets each estimator against the first. Those two have a
                panel for each case, and return the first panel's axes.
            measure: A measure of `to_frame`, such as ``"power"``. In a scatter plot it may be ``"model_se"`` or
                ``"power"``, to draw the standard errors or the p-values in place of the estimates.
            x: For curves, the setting on the x axis; by default the first. The others make separate curves.
            where: Draw only the rows with these values, such as ``{"n": 20, "estimator": ["a", "b"]}``.
        """
        from .figures import KINDS, cases_of

        one_of("kind", kind, KINDS)
        one_of("measure", measure, MEASURES)
        return KINDS[kind](cases_of(self.scenarios, self._tallies, self._kept, self._origin, where), ax, measure, x)

    def __repr__(self) -> str:
        frame, names = self.to_frame(), {name: self._column(name) for name in (*_SHOWN, "replicates")}
        counts = sorted({tally.done for tally in self._tallies})
        hidden = {name for name, column in names.items() if np.isnan(np.asarray(frame[column], float)).all()}
        hidden |= {"replicates"} if len(counts) == 1 else set()
        hidden |= set() if np.any(frame.no_interval > 0) else {"no_interval"}
        shown = [*self.scenarios[0], "estimator", "estimand", *(names[name] for name in names if name not in hidden)]
        count = f"{counts[0]:,}" + f" to {counts[-1]:,}" * (len(counts) > 1)
        notes = [_TWO_COVERAGES] * ("fit_coverage" not in hidden)
        notes += [_NO_INTERVAL] * ("no_interval" not in hidden)
        if self._origin is not None and "power" not in hidden:
            error, alpha = frame[self._column("power_mcse")].max(), self._origin.alpha
            notes += [f"power is the share of p-values up to {alpha:g}. Its Monte Carlo error is at most {error:.2g}."]
        table = frame[shown].to_string(index=False, float_format="%.4g")
        return "\n".join([f"Study: {count} replicates of each scenario", table, *notes, *self._notes()])

    def _notes(self) -> list[str]:
        notes, statuses = [], {name for tally in self._tallies if tally.details for name in tally.details.failures}
        if statuses:
            notes += [f"Fits that failed ({', '.join(sorted(statuses))}) are left out of each measure: see failures()."]
        notes += [_UNSETTLED] * any(tally.has_lost_its_mean() for tally in self._tallies)
        notes += [HEAVY_TAILS] * any(tally.has_heavy_tails() for tally in self._tallies)
        return notes + [lacking_details(self._older)] * bool(self._older)

    @property
    def _older(self) -> int:
        return sum(tally.details is None for tally in self._tallies)

    def _column(self, name: str) -> str:
        """A column gives way to a setting of the same name."""
        return f"{name}_" if name in self.scenarios[0] else name

    def _frame(self, tables: list[dict[str, Any]]) -> "pd.DataFrame":
        """Each scenario's table, beside its settings."""
        import pandas as pd

        frames = []
        for scenario, table in zip(self.scenarios, tables, strict=True):
            settings = {name: [value] * len(table["estimand"]) for name, value in scenario.items()}
            frames.append(pd.DataFrame(settings | {self._column(name): values for name, values in table.items()}))
        return pd.concat([frame for frame in frames if len(frame)] or frames[:1], ignore_index=True)


def _names(rows: list[tuple[str, str]]) -> dict[str, Any]:
    return {"estimator": [name for name, _ in rows], "estimand": [name for _, name in rows]}
