"""The base of every result: a status for each data set, access to members, tables and figures."""

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from ..numerics.checks import one_of
from ..numerics.intervals import tail_probability
from ..numerics.newton import Maximum
from ..numerics.sharding import whole_along
from ..numerics.tracing import Function, array_namespace, in_usual_modes, is_traced, keeping_on_device
from ..numerics.types import Numeric
from .cautions import warn
from .chart import Chart, Forest
from .fields import Fields
from .ragged import Ragged
from .status import Status, messages
from .table import Table, flattened
from .text import percent

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from .frames import Members


def first_status(*cases: tuple[ArrayLike, ArrayLike]) -> jax.Array:
    """The status of the first condition that holds, or ``OK``."""
    xp = array_namespace(*(part for case in cases for part in case))
    status = xp.int32(Status.OK)
    for condition, code in reversed(cases):
        status = xp.where(condition, xp.asarray(code, np.int32), status)
    return status[()]


def solver_status(maximum: Maximum) -> jax.Array:
    diagnosis = maximum.diagnosis
    return first_status(
        (diagnosis.bad_start, Status.BAD_START),
        (diagnosis.redundant.any(), Status.NOT_IDENTIFIED),
        (diagnosis.diverging.any(), Status.NO_FINITE_MAXIMUM),
        (diagnosis.stalled, Status.NOT_CONVERGED),
    )


def _for_people(method: Function) -> Function:
    """Tables, figures and notes are made on the host, wherever the result lies."""

    @functools.wraps(method)
    def on_host(result: "Result", *args: Any, **kwargs: Any) -> Any:
        with keeping_on_device(False):
            return method(result._on_host(), *args, **kwargs)

    return cast(Function, in_usual_modes(on_host))


class Result(Fields):
    """The fits of one data set or of a batch. Every field starts with the batch's axes.

    In a plain call the fields are NumPy arrays, which stay float64 whatever JAX's flags say. Under a transformation,
    or ``batching(on_device=True)``, they are JAX arrays.

    A subclass describes a batch by ``_headline`` and ``_rows``, and one data set by ``_chart`` and ``_notes``.

    Attributes:
        status: A `Status` code for each data set.
        labels: The groups of ``by=``, in order, or None.
    """

    _chart_kinds: ClassVar[tuple[str, ...]] = ()

    @property
    def _runs_in_numpy(self) -> bool:
        """Whether a `lookup` can. One that calls a user's function needs a program."""
        return True

    @property
    def ok(self) -> Numeric:
        """Whether each data set was fitted."""
        return self.status == Status.OK.value

    @property
    def status_name(self) -> Any:
        """Each status by name, such as ``"ok"`` or ``"no_events"``."""
        return np.array([status.name.lower() for status in Status], dtype=object)[np.asarray(self.status)]

    @property
    def message(self) -> Any:
        """What each status means, and what to try next."""
        return np.array([text for _, text in sorted(self._messages().items())], dtype=object)[np.asarray(self.status)]

    @property
    @_for_people
    def notes(self) -> Any:
        """Cautions that do not stop a fit: a list of sentences, or one such list for each data set."""
        shown = self._examined()
        return [member.notes for member in shown] if self.batch_shape else [*self._provenance.notes, *shown._notes()]

    def __getitem__(self, index: Any) -> Self:
        """Members by label or position. Where the labels are integers, an integer is a label: see `at`."""
        labels = self.labels
        if labels is None and isinstance(index, str):
            raise KeyError(f"No group {index!r}: this result was not made with by=.")
        if not labels or isinstance(index, slice) or is_traced(index):
            return self.at(index)
        if isinstance(labels[0], tuple) and isinstance(index, tuple | list):  # from several columns
            several = isinstance(index, list)
            by_position = (
                not all(isinstance(item, tuple) for item in index)
                if several
                else len(self.batch_shape) > 1 and index not in labels
            )
        elif isinstance(index, tuple):
            several, by_position = False, True
        else:
            kind, several = np.asarray(index).dtype.kind, bool(np.ndim(index))
            by_position = (kind == "b" and several) or (kind in "iu" and not isinstance(labels[0], int | float))
        if by_position:
            return self.at(index)

        def position(label: Any) -> int:
            if label not in labels:
                shown = ", ".join(map(repr, labels[:8])) + (", ..." if len(labels) > 8 else "")
                raise KeyError(f"No group {label!r}. The groups are {shown}; .at(i) selects by position.")
            return labels.index(label)

        found = [position(label) for label in index] if several else position(index)
        return self.at(found if len(self.batch_shape) == 1 else (..., found))

    def __contains__(self, label: Any) -> bool:
        return label in (self.labels or ())

    @in_usual_modes
    def at(self, index: Any) -> Self:
        """Members by position: an integer, slice, mask or tuple over the batch's axes."""
        shape = self.batch_shape
        if not shape:
            raise IndexError("This result holds one data set, so it has no members.")
        members, common = self._split()
        common["_provenance"] = self._provenance
        if is_traced(index):
            return jax.tree.map(lambda values: whole_along(jnp.asarray(values))[index], members)._replace(**common)
        # As coordinates, an index can neither reach a curve's axis nor be clamped by JAX.
        index = index if isinstance(index, tuple | slice | int) else np.asarray(index)
        place = tuple(np.broadcast_to(axis, shape)[index] for axis in np.indices(shape, sparse=True))

        def pick(values: Any) -> Any:
            if isinstance(values, Ragged) and not place[0].ndim:
                return values.member(int(place[0]))
            if not values.size:  # JAX cannot index an empty array that lies on a mesh
                return np.empty(values.shape, values.dtype)[place]
            return whole_along(values)[place]

        picked, groups = jax.tree.map(pick, members)._replace(**common), place[-1]
        # The labels belong to the last axis. They stay if the picked members still run along it.
        if self.labels is not None and groups.ndim and groups.size:
            along = groups.reshape(-1, groups.shape[-1])
            if (along == along[0]).all() and (len(shape) == 1 or len(set(along[0])) == along.shape[1]):
                picked = picked._replace(labels=tuple(self.labels[i] for i in along[0]))
        return picked._trimmed()

    def __len__(self) -> int:
        if not self.batch_shape:
            raise TypeError("This result holds one data set, so it has no length.")
        return self.batch_shape[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return (self.at(i) for i in range(len(self)))

    @_for_people
    def summary(self) -> "pd.DataFrame":
        """One row for each data set: its status and headline figures."""
        from .frames import summary_frame

        return summary_frame(self._members(), self._headline() if np.size(self.status) else {})

    def to_frame(self, *, level: float = 0.95) -> "pd.DataFrame":
        """The full result in long form: a row for each time, phase or lag of each data set.

        ``level`` is that of any bounds. As in `plot`, a result that holds its bounds keeps their level.
        """
        self._check_level(level)
        return self._long_frame(lambda block: block._rows(level))

    @_for_people
    def plot(self, ax: "Axes | None" = None, *, kind: str | None = None, level: float = 0.95) -> "Axes":
        """Draw on ``ax``, or on new axes, and return them. ``kind`` picks among a result's figures.

        ``level`` is that of the bands. A result that holds its bounds, such as a forecast, keeps the level that it was
        made with, and warns if another is asked for.
        """
        from .draw import MOST_OVERLAID, draw_chart, draw_overlaid

        kind = str(self._chart_kinds[0] if kind is None else one_of("kind", kind, self._chart_kinds))
        self._check_level(level)
        if not self.batch_shape:
            failure = "" if self.ok else f"{self.status_name}: {self.message}"
            return draw_chart(self._trimmed()._labelled_chart(kind, level), ax, remark=failure)
        places: list[Any] = list(itertools.islice(np.ndindex(self.batch_shape), MOST_OVERLAID))
        members = [self.at(place if len(place) > 1 else place[0]) for place in places]
        names = [str(self.labels[place[-1]]) if self.labels else ", ".join(map(str, place)) for place in places]
        titles = [name if fit.ok else f"{name} ({fit.status_name})" for name, fit in zip(names, members, strict=True)]
        charts = [member._labelled_chart(kind, level) for member in members]
        return draw_overlaid(charts, ax, names=names, titles=titles, total=np.size(self.status))

    def _check_level(self, level: float) -> None:
        tail_probability(level)
        if (held := self._provenance.level) is not None and percent(level) not in (percent(held), "95%"):
            warn(
                f"This {type(self).__name__} holds {percent(held)} bounds, so those are shown. For {percent(level)} "
                f"bounds, pass level={level} to the call that made it.",
                UserWarning,
            )

    def __repr__(self) -> str:
        if not isinstance(self.status, np.ndarray | np.generic | jax.Array) or is_traced(self.status):
            return f"{type(self).__name__}(traced)"
        return self._description()

    @_for_people
    def _description(self) -> str:
        name = type(self).__name__
        if not self.batch_shape:
            shown, lines = self._examined(), [f"{name}: {self.status_name}", *([] if self.ok else [self.message])]
            with np.printoptions(precision=6, threshold=12, legacy="1.25"):
                lines += [f"{key}: {_short(value)}" for key, value in shown._headline().items()]
            return "\n  ".join([*lines, *shown.notes])
        title = f"{name}: {self.status.size} data sets, {np.count_nonzero(self.ok)} ok"
        if len(self.batch_shape) > 1 or not self.status.size:
            return f"{title}, in a batch of shape {self.batch_shape}"
        head = self.at(slice(8)).summary().to_string(index=False, formatters=None, float_format=_short)
        return (
            f"{title}\n{head}"
            + ("\n..." if len(self) > 8 else "")
            + "".join(f"\n{note}" for note in self._provenance.notes)
        )

    def _examined(self) -> Self:
        """With what its headline and notes need that is too costly to find in every fit."""
        return self

    def _warn_if_rejected(self) -> None:
        """For a method whose answer is acted on, from a result that can test its fit."""

    def _headline(self) -> dict[str, Any]:
        """Headline figures, each with the batch's axes: an array, or a dict of arrays."""
        raise NotImplementedError

    def _rows(self, level: float) -> Table:
        """The long table of data sets on one axis. By default each has one row, of its headline figures."""
        figures = flattened(self._headline())
        return Table({name: np.asarray(value)[:, None] for name, value in figures.items() if np.ndim(value) == 1})

    def _chart(self, kind: str, level: float) -> Chart | Forest:
        """One data set's figure, for a ``kind`` in ``_chart_kinds``."""
        raise NotImplementedError

    def _labelled_chart(self, kind: str, level: float) -> Chart | Forest:
        """`_chart`, which says the level of any bounds that the result holds."""
        chart, held = self._chart(kind, level), self._provenance.level
        if held is not None and isinstance(chart, Forest):
            return chart._replace(x_label=f"{chart.x_label} ({percent(held)} bounds)")
        return chart if held is None else chart._replace(y_label=f"{chart.y_label} ({percent(held)} band)")

    def _made_from(self, source: "Result | None", level: float | None) -> Self:
        """With the names and notes of the ``source`` of this result, and the ``level`` of the bounds that it holds."""
        source = self if source is None else source
        modes = {"modes": vars(source)["modes"]} if "modes" in vars(self).keys() & vars(source) else {}
        return self._replace(labels=source.labels, _provenance=source._provenance._replace(level=level), **modes)

    def _without_names(self) -> Self:
        """What a method's program is given. Any of the user's words that it kept would compile it anew."""
        return self._replace(modes=("",) * len(vars(self)["modes"])) if "modes" in vars(self) else self

    def _messages(self) -> dict[Status, str]:
        """A subclass may say more of a status than fits every estimator."""
        return messages()

    def _notes(self) -> list[str]:
        return []

    def _main_figure(self) -> str | None:
        """The name of what a study measures when its truth names nothing."""
        return None

    def _p_value_of(self, name: str) -> Any:
        """The p-value that goes with that figure, or None."""
        return None

    def _estimate_of(self, name: str) -> tuple[Any, Any]:
        """The figure that a study's truth calls ``name``, and its standard error. Either may be None."""
        return getattr(self, name, None), getattr(self, f"{name}_se", None)

    def _interval_of(self, name: str, level: float) -> tuple[Any, Any] | None:
        """The bounds that this result gives on that figure, where they may differ from value +- z se."""
        has_own = hasattr(self, f"{name}_se") and hasattr(self, f"{name}_interval")
        return getattr(self, f"{name}_interval")(level=level) if has_own else None

    def _members(self) -> "Members":
        from .frames import Members

        return Members(np.asarray(self.status_name, object), self.labels)

    @_for_people
    def _long_frame(self, table: Callable[[Self], Table]) -> "pd.DataFrame":
        """The ``table`` of every data set, in one frame. It is asked of many data sets at once, on one axis."""
        from .frames import long_frame

        members, common = self._split()
        blocks = members._blocks() if np.size(self.status) else []
        return long_frame(self._members(), [(places, table(block._replace(**common))) for places, block in blocks])


def _short(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_short(item)}" for key, item in value.items())
    array = np.asarray(value)
    return f"{array:.6g}" if array.ndim == 0 and array.dtype.kind == "f" else str(array)
