"""From a frame, a dict of columns or an array to numbered covariates, coded the same way in a fit and in prediction."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ..engine.batch import Batch
from ..engine.limits import require_small_design
from ..engine.reading.columns import as_numeric
from ..engine.reading.containers import is_frame, is_pandas, name_of, named_columns
from ..numerics.checks import FINITE, require
from ..numerics.tracing import is_off_host, is_traced, namespace
from ..numerics.types import Codes, Column, Labels, Numeric
from ..survival.records import unused_rows
from .formula import Effect, Formula, columns_in, learn_formula
from .levels import codes_of, levels_of
from .stresses import Relation

Covariates: TypeAlias = Column | Mapping[str, Codes | str]
"""A frame, a dict of columns, one column, or an array of shape (..., rows, covariates)."""

Strata: TypeAlias = Labels | str | int | None
"""Of new rows: a label for each, or one for all."""

_DISTANT = 100
"""float32 loses two of its seven digits on a covariate that lies this many times its range from zero."""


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
    formula: Formula | None = None
    """With one, the covariates are what it makes of the ``terms``."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.formula.names if self.formula else tuple(name for term in self.terms for name in term.names)

    @property
    def effects(self) -> tuple[Effect, ...]:
        plain = (Effect(term.name, len(term.names), frozenset([term.name])) for term in self.terms)
        return self.formula.effects if self.formula else tuple(plain)

    @property
    def relations(self) -> tuple[Relation | None, ...]:
        """One for each of ``names``."""
        return tuple(term.relation for term in self.terms for _ in term.names)

    def code(self, covariates: Any) -> Numeric:
        """New rows as (..., rows, covariates), or one row as (covariates,). Named columns are found by name."""
        if (covariates is None) != (not self.terms):
            needed = f"The fit has covariates, so pass those of the new rows: {self._listed()}."
            raise ValueError(needed if self.terms else "covariates was given, but the fit has no covariates.")
        values = self._numbered(covariates) if self.terms else np.zeros(0)
        return values if self.origin is None else values - np.array(self.origin)

    def _listed(self) -> str:
        return ", ".join(term.name for term in self.terms) if self.formula else ", ".join(self.names)

    def _numbered(self, covariates: Any) -> Numeric:
        if is_pandas(covariates) and not is_frame(covariates) and self.terms[0].name in covariates:
            covariates = dict(covariates)  # one row of a frame
        columns = named_columns("covariates", covariates)
        if columns is None and self.formula:
            raise ValueError(f"The fit has a formula, so new rows need a frame or a dict with {self._listed()}.")
        if columns is None or not self.has_names:
            return self._from_array(covariates if columns is None else _stacked(_numbers(columns), -1))
        if missing := [term.name for term in self.terms if term.name not in columns]:
            raise ValueError(f"covariates has no column {missing[0]!r}. It has {', '.join(map(repr, columns))}.")
        if self.formula is None:
            coded = [part for term in self.terms for part in _coded(term, columns[term.name], as_numeric, require)]
            return _stacked(coded, -1)
        read = _on_host([_read(term, columns[term.name], as_numeric, require) for term in self.terms])
        values = self.formula.covariates(_for_formula(self.terms, read.reshape(-1, len(self.terms))))
        values = values.reshape(*read.shape[:-1], len(self.names))
        for name, column in zip(self.names, np.moveaxis(values, -1, 0), strict=True):
            require(name, column, FINITE.holds(column), FINITE.text)
        return values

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
    batch: Batch,
    covariates: Any,
    reference: Mapping[str, Any] | None,
    *,
    formula: str | None = None,
    relations: Mapping[str, Relation] | None = None,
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
    if formula is not None:
        if columns is None:
            raise ValueError("formula finds its columns by name, so covariates must be a frame or a dict of columns.")
        columns = {name: columns[name] for name in columns_in(formula, columns)}
    if columns is None:
        values = _rows_last(batch, covariates, unused)
        coding = _within_limits(batch, Coding(tuple(Term(f"x{k}") for k in range(values.shape[-2]))))
    else:
        stresses = {name: Term(name, relation=relation) for name, relation in (relations or {}).items()}
        terms = (
            stresses.get(name) or Term(name, levels_of(batch, name, column, reference))
            for name, column in columns.items()
        )
        coding, coded = _within_limits(batch, Coding(tuple(terms), has_names=True)), []
        for term in coding.terms:
            batch.reader.match_index(term.name, columns[term.name])
            if formula is None:
                coded += _coded(term, columns[term.name], batch.reader.column, check)
            else:
                coded.append(_read(term, columns[term.name], batch.reader.column, check))
            if term.levels is not None:
                batch.reader.note(f"{term.name} is coded against {term.levels[0]!r}.")
        coded = [namespace(x).broadcast_to(x, (*x.shape[:-1], batch.rows)) for x in coded]
        if formula is not None:
            coding, coded = _through_formula(batch, coding, formula, _on_host(coded), unused)
            for name, column in zip(coding.names, coded, strict=True):
                check(name, column, FINITE.holds(column), FINITE.text)
        values = _stacked(coded, -2)
    if batch.dtype == np.float32 and (origin := _distant_origin(values, unused)) is not None:
        values, coding = values - origin[:, None], coding._replace(origin=tuple(origin.tolist()))
    batch.column("covariates", values, None, axes=2)
    return coding


def _through_formula(
    batch: Batch, coding: Coding, text: str, read: np.ndarray, unused: Any
) -> tuple[Coding, list[Any]]:
    """All data sets share one set of knots and levels, to which rows of weight 0 add nothing."""
    is_used = True if is_off_host(unused) else ~np.asarray(unused)
    is_used, read = np.broadcast_arrays(np.expand_dims(is_used, -1), read)
    is_used = is_used[..., 0] if is_used.any() else ~is_used[..., 0]
    formula, of_used = learn_formula(text, _for_formula(coding.terms, read[is_used]))
    coding = _within_limits(batch, coding._replace(formula=formula))
    values = np.zeros((len(formula.names), *is_used.shape))
    values[:, is_used] = of_used.T
    return coding, list(values)


def _on_host(columns: list[Numeric]) -> np.ndarray:
    """(..., rows, columns)"""
    if any(map(is_traced, columns)):
        raise ValueError("A formula is worked out in NumPy, so its columns cannot be traced. Close over them.")
    return np.asarray(_stacked([np.asarray(column, float) for column in columns], -1))


def _for_formula(terms: tuple[Term, ...], rows: np.ndarray) -> dict[str, Any]:
    import pandas as pd

    return {
        term.name: column
        if term.levels is None
        else pd.Categorical.from_codes(column.astype(int), pd.Index(term.levels))
        for term, column in zip(terms, rows.T, strict=True)
    }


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


def _read(term: Term, column: Any, read: Callable[[str, Any], Numeric], check: Callable[..., None]) -> Numeric:
    """A column's numbers, or the positions of its labels among the levels."""
    if term.levels is None:
        values, rule = read(term.name, column), FINITE if term.relation is None else term.relation.rule
        check(term.name, values, rule.holds(values), rule.text)
        return values
    codes = codes_of(term.name, column, term.levels)
    check(term.name, codes, np.True_, "")
    return codes


def _coded(term: Term, column: Any, read: Callable[[str, Any], Numeric], check: Callable[..., None]) -> list[Numeric]:
    values = _read(term, column, read, check)
    if term.levels is not None:
        return [values == code for code in range(1, len(term.levels))]
    return [values if term.relation is None else term.relation.covariate(values)]
