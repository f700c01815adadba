"""From a public function's arguments to checked, aligned data sets, and on to the runner."""

import copy
import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from ..numerics import checks
from ..numerics.arrays import nan_unless
from ..numerics.checks import Rule
from ..numerics.precision import cast_floats, working_dtype
from ..numerics.sharding import whole_along
from ..numerics.tracing import is_traced, is_transformed, namespace, stays_in_jax
from ..numerics.types import Numeric
from ..numerics.wording import argument
from ..results.result import Result
from ..results.status import Status
from .alerts import warn_of_failures
from .devices.hosts import require_same_on_all_hosts
from .devices.settings import active_target
from .jobs import Bucket
from .outputs import trimmed
from .padding import LONG_DATA_SET, fewer_lengths, padded_length, snug_length
from .programs import Plan
from .reading.columns import ColumnReader, as_numeric
from .reading.containers import is_frame, is_pandas
from .reading.groups import Groups
from .reading.keys import seed_words
from .reading.labels import is_reordered, values_by_label
from .runner import map_chunks, map_in_jax

R = TypeVar("R")
Fitted = TypeVar("Fitted", bound=Result)
_WORTH_ALIGNING = 2**18
_PADDING_FOR_FEWER_PROGRAMS = 2**22
"""Elements of light work, which take a small part of the time of one compilation."""


class _Argument(NamedTuple):
    values: Numeric
    core_axes: int
    fill: float | None
    """What pads a column. A setting has no padding."""


class Batch:
    """The arguments of one call. Add its columns, then its settings, then `fit` a kernel to them.

    A *column* has the data on its last axis. A *setting* has one value for each data set.
    """

    def __init__(self, by: Any = None, dtype: Any = None) -> None:
        self.dtype = working_dtype(dtype)
        self.reader = ColumnReader(self.dtype)
        self.shape: tuple[int, ...] = ()
        self.labels: tuple[Any, ...] | None = None
        self.advice_on_fractions: str | None = "Give whole counts, or trust the estimates alone."
        """The way out if the column ``weight`` has fractions, or None where a weight is no count."""
        self._arguments: dict[str, _Argument] = {}
        self._rows: tuple[str, int] | None = None
        self._faults: list[Any] = []
        self._has_own_order = False
        self._groups = groups = None if by is None else Groups(by)
        if groups is not None:
            self.labels = groups.labels
            self.reader.match_index("by", by)
            self._has_own_order = is_reordered(by, self.labels)
            self.shape, self._rows = (len(self.labels),), ("by", len(groups.of_row))

    @classmethod
    def of_shape(cls, shape: int | tuple[int, ...], dtype: Any) -> "Batch":
        """A batch with settings alone, for a simulator."""
        batch = cls(None, dtype)
        batch.shape = tuple(checks.whole_number("batch", size) for size in np.atleast_1d(shape))
        return batch

    def column(
        self,
        key: str,
        value: Any,
        rule: Rule | None,
        *,
        fill: float = 0.0,
        axes: int = 1,
        skip: Any = None,
        shown: str = "",
        convert: Callable[[Any], Numeric] | None = None,
    ) -> Numeric:
        """Add a column. ``axes`` counts one data set's axes, and ``rule`` is waived where ``skip`` is true.

        The kernel gets it as ``key``. Messages call it ``shown``, if the user knows it by another name.
        ``convert`` reads a column that may hold something other than numbers.
        """
        name = shown or key
        values = self.reader.column(name, value, convert)
        if values.ndim == 0 and self._rows is not None:
            values = namespace(values).broadcast_to(values, self._rows[1:])
        if values.ndim < axes:
            raise ValueError(f"{name} must be an array with the data on its last axis, got one number.")
        if self._rows is None and values.shape[-1] == 1 < values.size and not is_transformed():
            self.reader.caution(
                f"{name} has shape {values.shape}, which is {values.size:,} data sets of one row each, as the data "
                "lie on the last axis. If it is one data set, pass its .ravel()."
            )
        self._rows = other, rows = self._rows or (name, values.shape[-1])
        if values.shape[-1] != rows:
            raise ValueError(f"{name} has {values.shape[-1]} rows, but {other} has {rows}.")
        if values.size == 0:
            raise ValueError(f"{name} is empty: its shape is {values.shape}.")
        leading = values.shape[:-axes]
        if self.labels is not None and leading:
            raise ValueError(f"With by=, {name} must be one long column, got shape {values.shape}.")
        try:
            self.shape = np.broadcast_shapes(self.shape, leading)
        except ValueError:
            raise ValueError(
                f"{name} has batch axes {leading}, which do not match {self.shape} of the other arguments."
            ) from None
        self._arguments[key] = _Argument(values, axes, fill)
        if rule is not None:
            good = rule.check(values)
            self.require(name, values, good if skip is None else good | skip, rule.text, axes=axes)
        return values

    def setting(self, name: str, value: Any, rule: Rule, *, axes: int = 0) -> Numeric:
        """Add a setting: one value for all, one for each data set, or a mapping from the labels of ``by``."""
        by_label = isinstance(value, Mapping) or is_pandas(value)
        if self.labels is not None and by_label:
            if is_pandas(value) and len(value) == self.rows != len(self.labels):
                raise ValueError(f"{name} has a value for each row, but takes one for each group: a dict by label.")
            if is_frame(value) and all(label in value for label in self.labels):
                value = {label: value[label] for label in self.labels}  # a column for each group
            value = values_by_label(name, value, self.labels)
            if axes:
                value = [np.atleast_1d(self.reader.setting(name, row)) for row in value]
                longest = max(map(len, value))
                value = [[*row, *np.full((longest - len(row), *np.shape(row)[1:]), np.nan)] for row in value]
        # A simulator's numbers are taken as they are, since its draws for a key must never change.
        values = as_numeric(name, value) if self._rows is None else self.reader.setting(name, value)
        values = whole_along(values, axes if self._groups is None else None)
        values = values.reshape((1,) * (axes - values.ndim) + values.shape)
        leading = values.shape[: values.ndim - axes]
        sizes = zip(leading[::-1], self.shape[::-1], strict=False)
        if len(leading) > len(self.shape) or any(own not in (1, full) for own, full in sizes):
            raise ValueError(
                f"{name} must be given once, or once for each data set of the batch {self.shape}, "
                f"got shape {values.shape}."
            )
        if self._has_own_order and not by_label and math.prod(leading) > 1:
            self.reader.caution(
                f"{name} is matched to the groups in the order of by's categories, which is not the sorted order. "
                "To be sure of each group's value, pass a dict by label."
            )
        self._arguments[name] = _Argument(values, axes, None)
        self.require_setting(name, values, rule.holds(values), rule.text, axes=axes)
        return values

    def breaks(self, breaks: Any, *, key: str = "breaks", rule: Rule = checks.POSITIVE) -> Numeric:
        """Add the setting ``breaks``: rising times. NaN pads the lists of data sets that have fewer."""
        values = self.setting("breaks", breaks, rule.or_nan("no break"), axes=1)
        self._arguments[key] = self._arguments.pop("breaks")
        xp = namespace(values)
        before = xp.concatenate([np.full(values[..., :1].shape, -np.inf), values[..., :-1]], axis=-1)
        text = "must rise strictly, with any NaN last"
        self.require_setting("breaks", values, (values > before) | (values != values), text, axes=1)
        return values

    def dispersion(self, dispersion: Any) -> None:
        """Add the setting ``dispersion``, unless it is "auto"."""
        if isinstance(dispersion, str):
            checks.one_of(f"{argument('dispersion')}, if not a number,", dispersion, ("auto",))
        else:
            self.setting("dispersion", dispersion, checks.AT_LEAST_ONE)

    def keys(self, key: Any) -> None:
        """Add the setting ``seed``: ``key`` split among the data sets, or an array with a key for each."""
        self.computed("seed", seed_words(key, self.shape, self.labels), axes=1)

    def computed(self, name: str, values: Numeric, *, axes: int) -> None:
        """Add or replace a setting that is ours and not the user's, and so needs no reading or checking."""
        self._arguments[name] = _Argument(values, axes, None)

    def values_of(self, key: str) -> Numeric | None:
        """A column or setting as it was read, if it was given."""
        return self._arguments[key].values if key in self._arguments else None

    def per_row(self, setting: Numeric, *, axes: int = 0) -> Numeric:
        """A setting, aligned with the columns for a check against them. Its own ``axes`` come last."""
        xp = namespace(setting)
        if self._groups is None:
            return xp.expand_dims(setting, -1 - axes)
        return xp.broadcast_to(setting, self.shape + setting.shape[setting.ndim - axes :])[self._groups.of_row]

    def positions(self) -> np.ndarray:
        """Each row's position within its data set."""
        return np.arange(self.rows) if self._groups is None else self._groups.positions

    def data_set_of_rows(self) -> np.ndarray:
        """Each row's data set, by number, aligned with the columns."""
        return np.arange(math.prod(self.shape)).reshape(*self.shape, 1) if self._groups is None else self._groups.of_row

    def any_in_data_set(self, marked: np.ndarray) -> np.ndarray:
        """For each row, whether any row of its own data set is marked."""
        if self._groups is None:
            return np.any(marked, axis=-1, keepdims=True)
        return (np.bincount(self._groups.of_row, marked) > 0)[self._groups.of_row]

    def first_data_sets(self, column: np.ndarray, most: int) -> np.ndarray:
        """Up to ``most`` data sets of a column, as rows that are padded with NaN."""
        if self._groups is None:
            return column.reshape(-1, column.shape[-1])[:most].astype(float)
        sizes = self._groups.sizes[:most]
        blocks = self._groups.padded({"column": (column, np.nan)}, np.arange(len(sizes)), int(sizes.max()), float)
        return np.asarray(blocks["column"])

    def previous(self, column: Numeric, first: float) -> Numeric:
        """Each row's predecessor within its data set, and ``first`` where it has none."""
        xp = namespace(column)
        if self._groups is None:
            start = xp.full_like(column[..., :1], first, type(first))  # with the column's sharding
            return xp.concatenate([start, column[..., :-1]], axis=-1)
        before = self._groups.predecessors()
        return xp.where(before < 0, first, column[before])

    def require(self, name: str, column: Numeric, good: Numeric, text: str, *, axes: int = 1) -> None:
        """Refuse rows that are not ``good``. Where that is traced, their data sets get a status."""
        checks.require(name, column, good, text)
        if is_traced(good):
            bad = (~good).any(axis=tuple(range(-axes, -1)))
            if self._groups is None:
                self._faults.append(bad.any(axis=-1))
            else:
                self._faults.append(jnp.zeros(self.shape, bool).at[self._groups.of_row].max(bad))

    def require_setting(self, name: str, setting: Numeric, good: Numeric, text: str, *, axes: int = 0) -> None:
        checks.require(name, setting, good, text)
        if is_traced(good):
            self._faults.append((~good).any(axis=tuple(range(-axes, 0))))

    def fit(self, kernel: Callable[..., R], plan: Plan = Plan(), /, **options: Any) -> R:  # noqa: B008
        """Run ``kernel(**columns, **settings, **options)`` on each data set."""
        result = self.run(kernel, plan, **options)
        return self.finish(result) if isinstance(result, Result) else result

    def finish(self, result: Fitted, **names: Any) -> Fitted:
        """Give a result from `run` its labels and any other static ``names``, and warn of its failures."""
        if self.advice_on_fractions is not None and _has_fractions(self.values_of("weight")):
            self.reader.caution(
                f"{argument('weight')} has fractions, but is read as a count, so errors, bounds and tests may be far "
                f"off. {self.advice_on_fractions}"
            )
        result = result._replace(labels=self.labels, _provenance=self.reader.provenance, **names)
        warn_of_failures(result)
        return result

    def run(self, kernel: Callable[..., R], plan: Plan, /, **options: Any) -> R:
        """`fit` without its labels and warnings, for a round whose result the user does not see."""
        return self._fit_in_jax(kernel, plan, options) if stays_in_jax() else self._fit(kernel, plan, options)

    def in_rounds(self, kernel: Callable[..., R], plan: Plan, /, **options: Any) -> Callable[..., R]:
        """`run` as a function of further settings, each with the batch's axes, for a fit that goes over the data often.

        It is a pytree of any traced data, so it can be handed to a loop or to a derivative's rule.
        """
        shape, dtype, cost = self.shape, self.dtype, plan.cost(self.longest)

        def in_jax(data: dict[str, Numeric], **settings: Numeric) -> R:
            return map_in_jax(kernel, data | settings, options, shape, dtype=dtype, cost=cost, plan=plan)

        def on_host(**settings: Numeric) -> R:
            batch = copy.copy(self)
            added = {name: _Argument(values, values.ndim - len(shape), None) for name, values in settings.items()}
            batch._arguments = self._arguments | added
            return batch._fit(kernel, plan, options)

        return jax.tree_util.Partial(in_jax, self._whole()) if stays_in_jax() else jax.tree_util.Partial(on_host)

    def some_members(self, most: int) -> "Batch":
        """Up to ``most`` data sets of the commonest length, from all over the batch, for a plain call's rough start."""
        members, length = max(self._by_length(Plan()), key=lambda bucket: len(bucket[0]))
        chosen = members[:: max(len(members) // most, 1)][:most]
        data, batch = self._load(self._flat(), chosen, length, np.arange(len(chosen))), Batch(None, self.dtype)
        batch._arguments = {name: given._replace(values=data[name]) for name, given in self._arguments.items()}
        batch.shape, batch._rows = chosen.shape, ("rows", length)
        return batch

    def _fit(self, kernel: Callable[..., Any], plan: Plan, options: dict[str, Any]) -> Any:
        return map_chunks(kernel, self.buckets(plan), options, self.shape, dtype=self.dtype, plan=plan)

    def buckets(self, plan: Plan) -> list[Bucket]:
        """The data sets of a plain call, by their padded length."""
        require_same_on_all_hosts([given.values for given in self._arguments.values()])
        flat = self._flat()
        return [
            Bucket(
                members,
                functools.partial(self._load, flat, members, length),
                plan.cost(length),
                longest_curve=plan.curve_length and plan.curve_length(self._longest_of(members)),
            )
            for members, length in self._by_length(plan)
        ]

    def lengths(self, plan: Plan) -> list[int]:
        """Those that the kernel's columns will have."""
        return [self.longest] if stays_in_jax() else sorted({length for _, length in self._by_length(plan)})

    def data_set(self, position: int) -> dict[str, np.ndarray]:
        """The kernel's arguments for one data set of a plain call, without padding."""
        data = self._load(self._flat(), np.array([position]), int(self.sizes[position]), np.arange(1))
        return {name: values[0] for name, values in data.items()}

    def _fit_in_jax(self, kernel: Callable[..., Any], plan: Plan, options: dict[str, Any]) -> Any:
        cost = plan.cost(self.longest)
        result = map_in_jax(kernel, self._whole(), options, self.shape, dtype=self.dtype, cost=cost, plan=plan)
        if self._faults:
            bad = jnp.broadcast_to(functools.reduce(jnp.logical_or, self._faults), self.shape)
            result = jax.tree.map(lambda x: nan_unless(~jnp.expand_dims(bad, range(bad.ndim, x.ndim)), x), result)
            if isinstance(result, Result):
                result = result._replace(status=jnp.where(bad, jnp.int32(Status.INVALID_INPUT), result.status))
        result = cast_floats(result, self.dtype)
        return result if is_transformed() else trimmed(result)

    def _whole(self) -> dict[str, Numeric]:
        """All data sets at once, with the batch's axes first. Groups are padded to the longest."""
        data, long_columns = {}, {}
        for name, (values, axes, fill) in self._arguments.items():
            if fill is None or self._groups is None:
                data[name] = _over_batch(values, self.shape, axes).astype(self._dtype_of(name))
            else:
                long_columns[name] = values, fill
        if self._groups is None:
            return data
        return data | self._groups.padded(long_columns, np.arange(self.shape[0]), self.longest, self.dtype)

    def _dtype_of(self, name: str) -> Any:
        return np.uint32 if name == "seed" else self.dtype

    @property
    def longest(self) -> int:
        """The rows of the longest data set."""
        return self._longest_of(slice(None))

    @property
    def sizes(self) -> np.ndarray:
        """The rows of each data set, on one axis."""
        return np.full(math.prod(self.shape), self.rows) if self._groups is None else self._groups.sizes

    @property
    def rows(self) -> int:
        """The length of the columns."""
        return 0 if self._rows is None else self._rows[1]

    def _longest_of(self, members: np.ndarray | slice) -> int:
        return self.rows if self._groups is None else int(self._groups.sizes[members].max())

    def _by_length(self, plan: Plan) -> list[tuple[np.ndarray, int]]:
        """The positions of the members that are padded to each length."""
        if plan.pads_if_needed and np.all(self.sizes == self.longest):
            return [(np.arange(math.prod(self.shape)), self.longest)]
        if self._groups is None:
            alike = [(np.arange(math.prod(self.shape)), padded_length(self.rows))]
        else:
            sizes, inverse = np.unique(self._groups.sizes, return_inverse=True)
            lengths = np.array([padded_length(int(size), ragged=len(sizes) > 1) for size in sizes])[inverse]
            if len(sizes) > 1 and "seed" not in self._arguments:
                own, inverse, counts = np.unique(lengths, return_inverse=True, return_counts=True)
                affordable = _PADDING_FOR_FEWER_PROGRAMS // (1 if plan.work == "light" else 16)
                final = fewer_lengths(dict(zip(own.tolist(), counts.tolist(), strict=True)), plan.cost, affordable)
                lengths = np.array(list(final.values()))[inverse]
            alike = [(np.flatnonzero(lengths == length), int(length)) for length in np.unique(lengths)]
        # An accelerator compiles for the size of the batch anyway. What a kernel draws may depend on its padding.
        if plan.work != "heavy" or ("seed" not in self._arguments and active_target().kind == "accelerator"):
            alike = [(members, snug_length(self._longest_of(members), len(members), to)) for members, to in alike]
        return [
            (part, length)
            for members, length in alike
            for part in (members[:, None] if length > LONG_DATA_SET else [members])
        ]

    def _flat(self) -> dict[str, _Argument]:
        """The arguments with the batch on one axis. Long columns stay as they are."""
        flat = {}
        for name, (values, axes, fill) in self._arguments.items():
            if fill is None or self._groups is None:
                values = _over_batch(values, self.shape, axes)
                values = values.reshape(math.prod(self.shape), *values.shape[len(self.shape) :])
            else:
                values = np.ascontiguousarray(values)  # or NumPy would copy it whole for each chunk
            flat[name] = _Argument(values, axes, fill)
        return flat

    def _load(self, flat: dict[str, _Argument], members: np.ndarray, length: int, positions: np.ndarray) -> Any:
        """The data sets ``members[positions]``, with their columns padded to ``length``."""
        chosen = members[positions]
        columns = {name: (values, fill) for name, (values, _, fill) in flat.items() if fill is not None}
        data = {
            name: values[chosen].astype(self._dtype_of(name))
            for name, (values, _, fill) in flat.items()
            if fill is None
        }
        if self._groups is not None:
            return data | self._groups.padded(columns, chosen, length, self.dtype)
        # A slice saves a copy.
        run = slice(chosen[0], chosen[-1] + 1) if chosen[-1] - chosen[0] + 1 == len(chosen) else chosen
        for name, (values, fill) in columns.items():
            data[name] = _empty_for_jax((len(chosen), *values.shape[1:-1], length), self.dtype)
            data[name][..., : values.shape[-1]] = values[run]
            data[name][..., values.shape[-1] :] = fill
        return data


def _has_fractions(values: Numeric | None) -> bool:
    """Beyond the rounding of a count that was computed, such as 0.07 * 100."""
    if not isinstance(values, np.ndarray) or values.dtype.kind != "f":
        return False
    fractions = values[values != np.rint(values)]
    return bool(np.any(np.abs(fractions - np.rint(fractions)) > 8 * np.finfo(values.dtype).eps * fractions))


def _empty_for_jax(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """JAX copies an array to the CPU device, unless it begins at a multiple of 64 bytes."""
    size = math.prod(shape) * dtype.itemsize
    if size < _WORTH_ALIGNING:
        return np.empty(shape, dtype)
    memory = np.empty(size + 64, np.uint8)
    return memory[-memory.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def _over_batch(values: Numeric, shape: tuple[int, ...], axes: int) -> Numeric:
    whole = shape + values.shape[values.ndim - axes :]
    return values if values.shape == whole else namespace(values).broadcast_to(values, whole)
