"""How often a test rejects, at any size of its data, from one program where that is possible."""

import inspect
from collections import Counter
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..inference.figures import MOST_FAILED
from ..inference.function import on_a_draw
from ..lifetimes.sizes import Room
from ..numerics.precision import by_precision
from ..numerics.tracing import is_traced
from ..results.result import Result
from ..results.significance import Significance
from .estimate import Estimate
from .replicate import FIGURES, Design, status_name
from .scenario import Scenario
from .tally import BLOCK


class Rejections:
    """``rejected`` and ``failed`` count the replicates at each size that was run, the latter by status."""

    def __init__(
        self, generator: Any, test: Any, seed: Any, replicates: int, alpha: float, dtype: np.dtype, low: int, high: int
    ) -> None:
        self.name, self.replicates = _name_of_size(generator), replicates
        self.rejected: dict[int, int] = {}
        self.failed: dict[int, Counter[float]] = {}
        self._generator, self._test, self._seed, self._alpha, self.dtype = generator, test, seed, alpha, dtype
        self._design = Design(self._draw, (("test", self._estimate),), 0.95, dtype.name, object())
        self._room, self._says_yes_or_no = Room(), False
        self._is_traced = self._can_trace(low, high)

    def power_at(self, size: int) -> float:
        self.rejected[size], self.failed[size] = 0, Counter()
        for estimates in self._scenario(float(size) if self._is_traced else size).rounds(0, lambda _: None):
            p_value, status = (estimates[:, 0, FIGURES.index(name)] for name in ("p_value", "status"))
            self.rejected[size] += int(np.sum((p_value <= self._alpha) & (status == 0)))
            if not self._says_yes_or_no and set(p_value[status == 0].tolist()) == {0, 1}:
                raise ValueError("test gives only 0 and 1, which are read as p-values. Return True for a rejection.")
            self.failed[size].update(status[status != 0].tolist())
        return self.rejected[size] / self.replicates

    def failures_at(self, size: int) -> str:
        if (failed := self.failed[size].total() / self.replicates) <= MOST_FAILED:
            return ""
        names = ", ".join(status_name(code) for code, _ in self.failed[size].most_common(3))
        return f"At {self.name} = {size}, {failed:.1%} of the tests failed ({names}), and count as not rejecting."

    def _scenario(self, size: float) -> Scenario:
        """A float is traced, and an integer is not."""
        return Scenario(self._design, {"size": size}, None, self._seed, 0, self.replicates)

    def _can_trace(self, low: int, high: int) -> bool:
        """A test may be misled by padding, as by counting rows. So it must give the same with the most as with none."""
        self._scenario(high)  # its draw is traced, which sizes the room
        count = min(self.replicates, BLOCK)
        try:
            traced = self._scenario(float(low)).first(count)
        except Exception:  # whatever needs the size itself; any other fault is raised again when it gets that
            return False
        tolerance = by_precision(self, double=1e-6, single=1e-2)
        return np.allclose(traced, self._scenario(low).first(count), rtol=tolerance, atol=0, equal_nan=True)

    def _draw(self, key: Any, size: Any) -> tuple[Any]:
        with self._room.in_use():
            return (self._generator(key, _whole(size)),)

    def _estimate(self, data: Any, size: Any) -> Estimate:
        output = on_a_draw(self._test, data, {self.name: _whole(size)})
        self._says_yes_or_no = getattr(output, "dtype", type(output)) in (bool, np.dtype(bool))
        found = Estimate(p_value=jnp.where(output, 0.0, 1.0)) if self._says_yes_or_no else _as_test(output)
        if found.p_value is None or np.size(found.p_value) != 1:
            got = "none" if found.p_value is None else np.size(found.p_value)
            raise ValueError(
                f"test must give one p-value, but gives {got}. For several looks or coefficients, return the p-value "
                "that decides, or True for a rejection."
            )
        return found


def _whole(size: Any) -> Any:
    return size.astype(int) if is_traced(size) else size


def _name_of_size(generator: Any) -> str:
    names = [p.name for p in inspect.signature(generator).parameters.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
    return names[1] if len(names) > 1 else "size"


def _as_test(output: Any) -> Estimate:
    if isinstance(output, Result):
        field = output._main_figure()
        p_value = None if field is None else output._p_value_of(field)
        return Estimate(p_value=p_value, status=output.status)
    if isinstance(output, Estimate | Significance):
        return output if isinstance(output, Estimate) else Estimate(p_value=output.p_value)
    if isinstance(output, tuple | list | dict):
        raise ValueError(f"test must give one p-value, or True for a rejection, got a {type(output).__name__}.")
    return Estimate(p_value=output)
