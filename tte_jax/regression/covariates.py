"""From a frame, a dict of columns or an array to numbered covariates, coded the same way in a fit and in prediction."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..engine.batch import Batch
from ..engine.limits import require_small_design
from ..engine.reading.codes import MISSING
from ..engine.reading.columns import as_array, as_numeric
from ..engine.reading.containers import (
    categories_of,
    column_names,
    decoded,
    is_frame,
    is_pandas,
    name_of,
    named_columns,
)
from ..engine.reading.labels import factorize
from ..numerics.checks import FINITE, element_name, plain_scalar, require
from ..numerics.tracing import is_off_host, namespace
from ..numerics.types import Codes, Column, Labels, Numeric
from ..numerics.wording import worded
from ..survival.records import unused_rows
from .stresses import Relation

Covariates: TypeAlias = Column | Mapping[str, Codes | str]
"""A frame, a dict of columns, one column, or an array of shape (..., rows, covariates)."""

Strata: TypeAlias = Labels | str | int | None
"""Of new rows: a label for each, or one for all."""

MOST_LEVELS = 200
_DISTANT = 100
"""float32 loses two of its seven digits on a covariate that lies this many times its range from zero."""
_MAY_BE_LABELS = frozenset({"na", "n/a", "n.a.", "none", "null", "-", "\u2013"})
"""Words for a missing value that can be answers too, as NA is North America."""


class Term(NamedTuple):
    """One of the user's columns."""

    name: str
    levels: tuple[Any, ...] | None = None
    """For labels, the reference and then the others, each of which is a covariate of 0 or 1."""
    relation: Relation | None = None
    """For a stress."""

    @property
    def names(self) -> list[str]:
        if self.relation is not None:
            return [self.relation.named(self.name)]
        return [self.name] if self.levels is None else [f"{self.name}[{level}]" for level in self.levels[1:]]


class Coding(NamedTuple):
    terms: tuple[Term, ...] = ()
    has_names: bool = False
    origin: tuple[float, ...] | None = None
    """Taken off the covariates before they are rounded to float32, where they lie far from zero."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for term in self.terms for name in term.names)

    @property
    def relations(self) -> tuple[Relation | None, ...]:
        """One for each of ``names``."""
        return tuple(term.relation for term in self.terms for _ in term.names)

    def code(self, covariates: Any) -> Numeric:
        """New rows as (..., rows, covariates), or one row as (covariates,). Named columns are found by name."""
        if (covariates is None) != (not self.terms):
            needed = f"The fit has covariates, so pass those of the new rows: {', '.join(self.names)}."
            raise ValueError(needed if self.terms else "covariates was given, but the fit has no covariates.")
        values = self._numbered(covariates) if self.terms else np.zeros(0)
        return values if self.origin is None else values - np.array(self.origin)

    def _numbered(self, covariates: Any) -> Numeric:
        if is_pandas(covariates) and not is_frame(covariates) and self.terms[0].name in covariates:
            covariates = dict(covariates)  # one row of a frame
        columns = named_columns("covariates", covariates)
        if columns is None or not self.has_names:
            return self._from_array(covariates if columns is None else _stacked(_numbers(columns), -1))
        if missing := [term.name for term in self.terms if term.name not in columns]:
            raise ValueError(f"covariates has no column {missing[0]!r}. It has {', '.join(map(repr, columns))}.")
        coded = [part for term in self.terms for part in _coded(term, columns[term.name], as_numeric, require)]
        return _stacked(coded, -1)

    def _from_array(self, covariates: Any) -> Numeric:
        values, count = as_numeric("covariates", covariates), len(self.names)
        if count == 1 and values.ndim < 2:
            values = values[..., None]
        if values.shape[-1:] != (count,):
            raise ValueError(
                f"covariates must have {count} entries on its last axis ({', '.join(self.names)}), "
                f"got shape {values.shape}."
            )
        require("covariates", values, FINITE.holds(values), FINITE.text)
        if not any(self.relations):
            return values
        terms = [term if term.relation else Term(name) for term in self.terms for name in term.names]
        return _stacked([_coded(term, values[..., k], as_numeric, require)[0] for k, term in enumerate(terms)], -1)


def read_covariates(
    batch: Batch, covariates: Any, reference: Mapping[str, Any] | None, relations: Mapping[str, Relation] | None = None
) -> Coding:
    """Add the column ``covariates``, as (covariates, rows)."""
    unused = unused_rows(batch)

    def check(name: str, values: Numeric, good: Numeric, text: str) -> None:
        if values.ndim and values.shape[-1] != batch.rows:
            raise ValueError(f"{name} has {values.shape[-1]} rows, but time has {batch.rows}.")
        batch.require(name, values, good | unused | np.zeros(batch.rows, bool), text)

    if not is_frame(covariates) and not isinstance(covariates, Mapping) and name_of(covariates):
        covariates = {name_of(covariates): covariates}
    columns, reference = named_columns("covariates", covariates), reference or {}
    if unknown := [name for name in reference if name not in (columns or ())]:
        raise ValueError(f"reference names {unknown[0]!r}, which is not a column of covariates.")
    if columns is None:
        values = _rows_last(batch, covariates, unused)
        coding = _within_limits(batch, Coding(tuple(Term(f"x{k}") for k in range(values.shape[-2]))))
    else:
        stresses = {name: Term(name, relation=relation) for name, relation in (relations or {}).items()}
        terms = (stresses.get(name) or _term(batch, name, column, reference) for name, column in columns.items())
        coding, coded = _within_limits(batch, Coding(tuple(terms), has_names=True)), []
        for term in coding.terms:
            batch.reader.match_index(term.name, columns[term.name])
            coded += _coded(term, columns[term.name], batch.reader.column, check)
            if term.levels is not None:
                batch.reader.note(f"{term.name} is coded against {term.levels[0]!r}.")
        values = _stacked([namespace(x).broadcast_to(x, (*x.shape[:-1], batch.rows)) for x in coded], -2)
    if batch.dtype == np.float32 and (origin := _distant_origin(values, unused)) is not None:
        values, coding = values - origin[:, None], coding._replace(origin=tuple(origin.tolist()))
    batch.column("covariates", values, None, axes=2)
    return coding


def _within_limits(batch: Batch, coding: Coding) -> Coding:
    require_small_design(len(coding.names), "covariates", batch.longest, "Use fewer covariates.")
    return coding


def _distant_origin(values: Numeric, unused: Any) -> np.ndarray | None:
    """For each covariate, a round number near its values if they lie far from zero beside their range, and else 0."""
    if not isinstance(values, np.ndarray) or is_off_host(unused) or values.dtype == bool:
        return None
    values, used = np.broadcast_arrays(values, ~np.expand_dims(np.atleast_1d(unused), -2))
    axes = (*range(values.ndim - 2), -1)
    # A few rows are enough to rule most data out.
    for part in ((*[slice(1)] * (values.ndim - 2), slice(None), slice(256)), ...):
        block = values[part].astype(float)
        low, high = (
            block.min(axes, where=used[part], initial=np.inf),
            block.max(axes, where=used[part], initial=-np.inf),
        )
        if not (is_distant := np.minimum(abs(low), abs(high)) > _DISTANT * (high - low)).any():
            return None
    if not (is_distant := is_distant & (high > low)).any():
        return None
    step = 2 ** np.ceil(np.log2(np.where(is_distant, high - low, 1)))
    return np.where(is_distant, np.round(low / step) * step, 0)


def add_offset(batch: Batch, offset: Any) -> None:
    if offset is not None:
        batch.column("offset", offset, FINITE, skip=unused_rows(batch))


def codes_of(name: str, labels: Any, known: tuple[Any, ...]) -> Numeric:
    """The position of each of ``labels`` among those ``known`` to a fit."""
    is_one = isinstance(labels, tuple) and isinstance(known[0], tuple) and not isinstance(labels[0], tuple)
    is_one = is_one or isinstance(labels, str | int | float | np.generic)
    codes, found = factorize(name, [labels] if is_one else labels)
    positions = {label: position for position, label in enumerate(known)}
    if new := [label for label in found if label not in positions]:
        shown = ", ".join(map(repr, known[:8])) + (", ..." if len(known) > 8 else "")
        raise ValueError(f"{name} holds {new[0]!r}, which the fit has not seen. It knows {shown}.")
    codes = np.array([positions[label] for label in found])[codes]
    return codes.reshape(()) if is_one else codes


def strata_columns(strata: Any) -> tuple[str, ...]:
    """The names by which new rows' strata are found."""
    return tuple(column_names(strata)) if is_frame(strata) else (name,) if (name := name_of(strata)) else ()


def strata_by_name(strata: Any, names: tuple[str, ...]) -> Any:
    """New rows' ``strata`` with their columns in the fit's order, if they have names and any is the fit's."""
    if is_pandas(strata) and not is_frame(strata) and names and all(name in strata for name in names):
        strata = dict(strata)  # one row of a frame
    columns = named_columns("strata", strata)
    if columns is None or not (columns.keys() & names or isinstance(strata, Mapping)):
        return strata
    if not names:
        raise ValueError("The fit's strata have no names, so pass the labels themselves as strata=, and not a dict.")
    if missing := [name for name in names if name not in columns]:
        raise ValueError(f"strata has no column {missing[0]!r}. The fit's strata are by {', '.join(map(repr, names))}.")
    if len(names) == 1:
        return columns[names[0]]
    labels = np.broadcast_arrays(*(np.asarray(decoded(columns[name]), object) for name in names))
    return tuple(x.item() for x in labels) if labels[0].ndim == 0 else list(zip(*labels, strict=True))


def _numbers(columns: dict[str, Any]) -> list[Numeric]:
    return [as_numeric(name, column) for name, column in columns.items()]


def _stacked(columns: list[Numeric], axis: int) -> Numeric:
    xp = namespace(*columns)
    try:
        return xp.stack(xp.broadcast_arrays(*columns), axis=axis)
    except ValueError:
        shapes = sorted({column.shape for column in columns})
        raise ValueError(f"The columns of covariates must have one shape, got {shapes}.") from None


def _rows_last(batch: Batch, covariates: Any, unused: Any) -> Numeric:
    values = as_numeric("covariates", covariates)
    values = values[:, None] if values.ndim == 1 else values
    if values.ndim < 2 or values.shape[-2] != batch.rows:
        raise ValueError(
            f"covariates must have shape (..., rows, covariates) with {batch.rows} rows, got {values.shape}. "
            "For one covariate in a batch, pass it as x[..., None]."
        )
    good = FINITE._replace(is_range=True).check(values)
    good = good | namespace(unused).expand_dims(unused, -1) if good.ndim else good
    if is_off_host(good):
        batch.require("covariates", values, good.swapaxes(-1, -2), FINITE.text, axes=2)
    else:
        require("covariates", values, good, FINITE.text)
    return values.swapaxes(-1, -2)


def _term(batch: Batch, name: str, column: Any, reference: Mapping[str, Any]) -> Term:
    is_declared = name in reference or categories_of(column) is not None
    if not is_declared and not _holds_text(name, column):
        return Term(name)
    levels = factorize(name, column)[1]
    _check_for_gaps(batch, name, column, levels, is_declared)
    if not is_declared:
        _refuse_numbers_as_text(name, column, levels)
    if not 1 < len(levels) <= MOST_LEVELS:
        alone = "If that names a column, pass the column itself." if isinstance(column, str) else "Leave it out."
        otherwise = worded("pass it as cluster= or strata=", "give it as --cluster or --strata")
        advice = alone if len(levels) == 1 else f"If it names units or sites, {otherwise}."
        raise ValueError(f"{name} must have from 2 to {MOST_LEVELS} different labels, got {len(levels):,}. {advice}")
    first = levels[int(codes_of(f"reference[{name!r}]", reference[name], levels))] if name in reference else levels[0]
    return Term(name, (first, *(level for level in levels if level != first)))


def _holds_text(name: str, column: Any) -> bool:
    values: Any = as_array(name, column)
    return values.dtype.kind in "UST" or (values.dtype.kind == "O" and any(isinstance(x, str) for x in values.flat))


def _refuse_numbers_as_text(name: str, column: Any, levels: tuple[Any, ...]) -> None:
    """One stray word, such as "unknown", would otherwise turn a column of ages into a covariate for each age."""
    words = [level for level in levels if not _is_number(level)]
    if len(levels) > 8 and len(words) <= len(levels) / 4:
        raise ValueError(
            f"{name} looks like numbers, but {_first_cell(name, column, (words or levels)[0])}. "
            "Convert it to numbers. If they are labels, name one of them in reference=."
        )


def _check_for_gaps(batch: Batch, name: str, column: Any, levels: tuple[Any, ...], is_declared: bool) -> None:
    """Rows that lack a label have nothing in common, so a word for a missing value is no level."""
    gaps = {level: word for level in levels if isinstance(level, str) and (word := level.strip().lower()) in MISSING}
    among_numbers = all(_is_number(level) for level in levels if level not in gaps)
    for level, word in gaps.items():
        found = f"{_first_cell(name, column, level)}, which stands for a missing value"
        if not is_declared and (among_numbers or word not in _MAY_BE_LABELS):
            raise ValueError(f"{found}. Fill it in, or leave the row out. If it is a label, rename it.")
        if word != "none":
            batch.reader.caution(f"{found}, and is fitted as a level. If it is missing, leave the row out.")


def _first_cell(name: str, column: Any, label: Any) -> str:
    cells = np.asarray(as_array(name, column), object)
    place = tuple(np.argwhere(cells == label)[0])
    return f"{element_name(name, place)} is the text {plain_scalar(cells[place])!r}"


def _is_number(label: Any) -> bool:
    try:
        float(label)
    except (TypeError, ValueError):
        return False
    return True


def _coded(term: Term, column: Any, read: Callable[[str, Any], Numeric], check: Callable[..., None]) -> list[Numeric]:
    if term.levels is None:
        values = read(term.name, column)
        rule = FINITE if term.relation is None else term.relation.rule
        check(term.name, values, rule.holds(values), rule.text)
        return [values if term.relation is None else term.relation.covariate(values)]
    codes = codes_of(term.name, column, term.levels)
    check(term.name, codes, np.True_, "")
    return [codes == code for code in range(1, len(term.levels))]
