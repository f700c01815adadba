"""The usual figures of a simulation study (Morris, White and Crowther 2019; Rücker and Schwarzer 2014)."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from ..numerics.checks import one_of
from ..results.chart import Chart, Series
from ..results.draw import COLOURS, DASHES, MARKERS, draw_chart, plain_text
from .replicate import FIGURES
from .tally import Tally

_MOST_PANELS, _MOST_LOLLIPOPS, _MOST_INTERVALS = 16, 120, 2000
_GREY = COLOURS[-1]
_LABELS = {
    "rmse": "RMSE",
    "empirical_se": "empirical standard error",
    "model_se": "model standard error",
    "model_se_error": "relative error of the model standard error",
    "bias_eliminated_coverage": "bias-eliminated coverage",
    "failed": "share of fits that failed",
}


class Case(NamedTuple):
    """One row of the table."""

    names: dict[str, Any]
    """The scenario's settings, the estimator and the estimand."""
    measures: dict[str, float]
    kept: dict[str, np.ndarray] | None
    nominal: dict[str, float]
    """What a sound method gives, for the measures that have such a value."""

    def label(self, names: Sequence[str]) -> str:
        return ", ".join(
            ("" if name in ("estimator", "estimand") else f"{name} ") + _shown(self.names[name]) for name in names
        )


def cases_of(
    scenarios: Any, tallies: Sequence[Tally], kept: Any, origin: Any, where: Mapping[str, Any] | None
) -> list[Case]:
    nominal, cases = {"bias": 0.0, "model_se_error": 0.0}, []
    if origin is not None:
        coverages = "coverage", "fit_coverage", "bias_eliminated_coverage"
        nominal |= dict.fromkeys(coverages, float(origin.level)) | {"power": float(origin.alpha)}
    for number, (scenario, tally) in enumerate(zip(scenarios, tallies, strict=True)):
        measures = {name: np.broadcast_to(x, len(tally.rows)) for name, x in tally.measures().items()}
        for row, (estimator, estimand) in enumerate(tally.rows):
            replicates = dict(zip(FIGURES, kept[number][:, row].T, strict=False)) if kept else None
            names = scenario | {"estimator": estimator, "estimand": estimand}
            cases.append(Case(names, {name: x[row] for name, x in measures.items()}, replicates, nominal))
    for name, wanted in (where or {}).items():
        one_of("where", name, [*scenarios[0], "estimator", "estimand"])
        # A list may be a setting's own value, or else it gives several.
        matching = [case for case in cases if np.array_equal(case.names[name], wanted)]
        several = wanted if isinstance(wanted, list | tuple) else []
        cases = matching or [case for each in several for case in cases if np.array_equal(case.names[name], each)]
    if not cases:
        raise ValueError(f"No row of the study has {where}.")
    return cases


def curves(cases: list[Case], ax: Axes | None, measure: str, x: str | None) -> Axes:
    names = list(cases[0].names)
    across, series = one_of("x", x or names[0], names), []
    _require_truth(cases, measure)
    is_numeric = all(isinstance(case.names[across], numbers.Real) for case in cases)
    for colour, (label, own) in enumerate(_grouped(cases, _varying(cases, across)).items()):
        own = sorted(own, key=lambda case: case.names[across]) if is_numeric else own
        places = [case.names[across] if is_numeric else _shown(case.names[across]) for case in own]
        y, band = _with_band(own, measure)
        series.append(Series(places, y, label, band=band, colour=colour))
        series.append(Series(places, y, label * (len(own) == 1), "points", colour=colour))
    nominal = cases[0].nominal.get(measure)
    anchor = 0.0 if measure == "power" else nominal or 0.0
    ax = draw_chart(Chart(across, _label(measure), series, anchor=anchor), ax)
    if nominal is not None:
        ax.axhline(nominal, color=_GREY, linewidth=0.8)
    if len(series) > 8 and (legend := ax.get_legend()):
        legend.set_loc("upper left")
        legend.set_bbox_to_anchor((1, 1))
    return ax


def lollipop(cases: list[Case], ax: Axes | None, measure: str, _: Any) -> Axes:
    _require_truth(cases, measure)
    _require_few(len(cases), _MOST_LOLLIPOPS, "lollipops")
    rows, estimators = _grouped(cases, _varying(cases, "estimator")), list(_grouped(cases, ["estimator"]))
    ax = ax or _panels(1, (7, max(2.5, 1 + 0.2 * (len(cases) + len(rows)))))[0]
    start = cases[0].nominal.get(measure, 0.0)
    for row, own in enumerate(rows.values()):
        values, band = _with_band(own, measure)
        for case, x, lower, upper in zip(own, values, *band, strict=True):
            member = estimators.index(case.names["estimator"])
            y, look = row + 0.7 * ((member + 0.5) / len(estimators) - 0.5), _look(member)
            ax.plot([start, x], [y, y], color=look["color"], linewidth=1)
            ax.plot([lower, upper], [y, y], "|", color=look["color"], markersize=7)
            ax.plot(x, y, **look)
            if np.isinf(x):
                ax.text(start, y, " infinite", color=look["color"], fontsize="x-small", va="center")
    for row in range(1, len(rows), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=_GREY, alpha=0.08, linewidth=0)
    ax.axvline(start, color=_GREY, linewidth=0.8)
    ax.set_yticks(range(len(rows)), map(plain_text, rows))
    ax.set(xlabel=_label(measure), ylim=(len(rows) - 0.5, -0.5))
    ax.grid(axis="x", alpha=0.25, linewidth=0.5)
    return _with_legend(ax, {name: Line2D([], [], **_look(member)) for member, name in enumerate(estimators)})


def nested_loop(cases: list[Case], ax: Axes | None, measure: str, _: Any) -> Axes:
    """Each scenario in turn, with the first setting changing slowest. The settings are drawn as steps below."""
    _require_truth(cases, measure)
    factors = sorted(_varying(cases, "estimator"), key=lambda name: name != "estimand")
    levels = {name: list(dict.fromkeys(_shown(case.names[name]) for case in cases)) for name in factors}

    def codes(case: Case) -> tuple[int, ...]:
        return tuple(levels[name].index(_shown(case.names[name])) for name in factors)

    loop, lines = sorted(set(map(codes, cases))), {}
    ax, edges = ax or _panels(1, (8, 4 + 0.4 * len(factors)))[0], np.arange(len(loop) + 1) + 0.5
    for member, (name, own) in enumerate(_grouped(cases, ["estimator"]).items()):
        y, errors = np.full((2, len(edges)), np.nan)
        for case in own:
            place = loop.index(codes(case))
            y[place], errors[place] = case.measures[measure], 2 * case.measures[f"{measure}_mcse"]
        y[-1], errors[-1], colour, dash = y[-2], errors[-2], _look(member)["color"], DASHES[member % len(DASHES)]
        lines[name] = ax.plot(edges, y, drawstyle="steps-post", color=colour, linestyle=dash, linewidth=1.4)[0]
        ax.fill_between(edges, y - errors, y + errors, step="post", color=colour, alpha=0.18, linewidth=0)
    if (nominal := cases[0].nominal.get(measure)) is not None:
        ax.axhline(nominal, color=_GREY, linewidth=0.8)
    low, high = ax.get_ylim()
    ticks, height = [tick for tick in ax.get_yticks() if low <= tick <= high], (high - low) / 7
    for depth, (name, steps) in enumerate(zip(factors, np.transpose(loop), strict=True), 1):
        y = low - depth * height + 0.4 * height * steps / (len(levels[name]) - 1)
        ax.plot(edges, [*y, y[-1]], drawstyle="steps-post", color=_GREY, linewidth=1)
        text = plain_text(f"{name}: {', '.join(levels[name])}")
        ax.text(edges[0], low - (depth - 0.48) * height, text, fontsize="small", va="bottom")
    ax.set(xlabel=f"{len(loop)} scenarios, in order", ylabel=_label(measure), xticks=[], yticks=ticks)
    ax.set_ylim(low - (len(factors) + 0.2) * height, high)
    ax.grid(axis="y", alpha=0.25, linewidth=0.5)
    return _with_legend(ax, lines)


def zip_plot(cases: list[Case], ax: Axes | None, *_: Any) -> Axes:
    """Intervals are ranked by how much they must stretch to reach the truth. Sound ones miss above the level's line."""
    cases = [case for case in cases if _replicates(case) and not np.isnan(case.measures["coverage"])]
    if not cases:
        raise ValueError("A zip plot needs truth, and estimators that give a standard error or an interval.")
    panels = _panels_for(len(cases), ax)
    for panel, case in zip(panels, cases, strict=True):
        truth, columns = (
            case.measures["truth"],
            np.array([_replicates(case)[name] for name in ("value", "lower", "upper")]),
        )
        value, lower, upper = columns[:, ~np.isnan(columns).any(axis=0)][:, :_MOST_INTERVALS]
        misses = (lower > truth) | (upper < truth)
        with np.errstate(all="ignore"):
            order = np.lexsort((np.abs((truth - value) / (np.where(truth > value, upper, lower) - value)), misses))
        centile = 100 * (np.argsort(order) + 0.5) / max(len(order), 1)
        ends = np.concatenate([lower, upper, [truth]])
        low, high = np.quantile(ends[np.isfinite(ends)], [0.002, 0.998])  # a few wild ones would hide the rest
        low, high = min(low, truth), max(high, truth)
        for chosen, colour, label in ((~misses, COLOURS[5], "covers"), (misses, COLOURS[1], "misses")):
            bounds = np.clip([lower[chosen], upper[chosen]], 2 * low - high, 2 * high - low)
            panel.hlines(centile[chosen], *bounds, color=colour, linewidth=0.7, label=label)
        panel.axvline(truth, color="black", linewidth=0.8)
        if "coverage" in case.nominal:
            panel.axhline(100 * case.nominal["coverage"], color="black", linewidth=0.8, linestyle="--")
        panel.locator_params(axis="x", nbins=4)
        covers = f"{case.measures['coverage']:.1%} of all cover"
        title = "\n".join(filter(None, [plain_text(case.label(_varying(cases))), covers]))
        panel.set_title(title, fontsize="small")
        panel.set(xlabel=plain_text(case.names["estimand"]), ylabel="centile of distance from truth", ylim=(0, 100))
        if high > low:
            panel.set_xlim(low - (high - low) / 20, high + (high - low) / 20)
    panels[0].legend(fontsize="small", edgecolor="none", loc="lower right")
    return panels[0]


def scatter(cases: list[Case], ax: Axes | None, measure: str, _: Any) -> Axes:
    figure, word = {"model_se": ("se", "standard error"), "power": ("p_value", "p-value")}.get(
        measure, ("value", "estimate")
    )
    cases = [case for case in cases if np.isfinite(_replicates(case).get(figure, np.nan)).any()]
    groups = _grouped(cases, _varying(cases, "estimator")) if cases else {}
    pairs = [(label, own[0], other) for label, own in groups.items() for other in own[1:]]
    if not pairs:
        raise ValueError(f"A scatter plot needs two estimators that each give the {word} of one estimand.")
    panels = _panels_for(len(pairs), ax)
    for panel, (label, first, second) in zip(panels, pairs, strict=True):
        x, y = (
            np.where(_replicates(case).get("status", 0) == 0, _replicates(case)[figure], np.nan)
            for case in (first, second)
        )
        panel.plot(x, y, ".", color=COLOURS[0], markersize=3, markeredgewidth=0, alpha=0.5, rasterized=True)
        if figure == "p_value":
            panel.set(xscale="log", yscale="log")
            if alpha := first.nominal.get("power"):
                panel.axhline(alpha, color=_GREY, linewidth=0.8, linestyle=":")
                panel.axvline(alpha, color=_GREY, linewidth=0.8, linestyle=":")
        limits = [*panel.get_xlim(), *panel.get_ylim()]
        limits = min(limits), max(limits)
        panel.plot(limits, limits, color=_GREY, linewidth=0.8)
        panel.set(xlim=limits, ylim=limits, xlabel=plain_text(f"{word}: {first.names['estimator']}"))
        panel.set_ylabel(plain_text(f"{word}: {second.names['estimator']}"))
        panel.set_title(plain_text(label), fontsize="small")
    return panels[0]


KINDS: dict[str, Callable[..., Axes]] = {
    "curves": curves,
    "lollipop": lollipop,
    "nested_loop": nested_loop,
    "zip": zip_plot,
    "scatter": scatter,
}


def _require_truth(cases: list[Case], measure: str) -> None:
    """A study of tests has no RMSE, which is the default."""
    if measure in ("rmse", "bias", "coverage") and all(np.isnan(case.measures["truth"]) for case in cases):
        raise ValueError(
            f"The study has no truth, and so no {measure}. Choose another measure, such as measure='power'."
        )


def _replicates(case: Case) -> dict[str, np.ndarray]:
    if case.kept is None:
        raise ValueError("This plot shows single replicates. Run the study with keep=, such as keep=1000.")
    return case.kept


def _shown(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float) else str(getattr(value, "__name__", value))


def _label(measure: str) -> str:
    return _LABELS.get(measure, measure.replace("_", " "))


def _varying(cases: list[Case], but: str = "") -> list[str]:
    return [name for name in cases[0].names if name != but and len({_shown(case.names[name]) for case in cases}) > 1]


def _grouped(cases: list[Case], names: Sequence[str]) -> dict[str, list[Case]]:
    groups: dict[str, list[Case]] = {}
    for case in cases:
        groups.setdefault(case.label(names), []).append(case)
    return groups


def _with_band(cases: list[Case], measure: str) -> tuple[np.ndarray, tuple[np.ndarray, np.ndarray]]:
    y, error = np.array([[case.measures[name] for case in cases] for name in (measure, f"{measure}_mcse")])
    return y, (y - 2 * error, y + 2 * error)


def _look(member: int) -> dict[str, Any]:
    return {"color": COLOURS[member % len(COLOURS)], "marker": MARKERS[member % len(MARKERS)], "markersize": 5}


def _require_few(count: int, most: int, what: str) -> None:
    if count > most:
        raise ValueError(f"This plot would have {count} {what}, and holds at most {most}. Choose some with where=.")


def _panels_for(count: int, ax: Axes | None) -> list[Axes]:
    _require_few(count, _MOST_PANELS if ax is None else 1, "panels")
    return [ax] if ax is not None else _panels(count, (4.5, 4.5) if count == 1 else (3.2, 3.2))


def _panels(count: int, size: tuple[float, float]) -> list[Axes]:
    from matplotlib import pyplot

    columns = count if count < 4 else 2 if count == 4 else 3 if count in (5, 6, 9) else 4
    rows = -(-count // columns)
    figure = pyplot.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
    return panels


def _with_legend(ax: Axes, lines: dict[str, Any]) -> Axes:
    labels = [plain_text(name) for name in lines]
    ax.legend(list(lines.values()), labels, fontsize="small", edgecolor="none", loc="upper left", bbox_to_anchor=(1, 1))
    return ax
