"""Run scenarios to their ends: add up their replicates, keep some, and save the progress."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .checkpoint import Progress, save_or_warn
from .scenario import Scenario
from .stopping import require_measurable, unmet
from .tally import BLOCK, Tally

_WORK_BETWEEN_SAVES = 10
"""In units of the last save's time. With many kept replicates, a save after each scenario would take over."""


class Work:
    """Adds to the scenarios that were ``begun``, and saves them now and then."""

    def __init__(
        self,
        begun: list[Progress],
        settings: dict[str, Any],
        targets: dict[str, float],
        keep: int,
        path: Path | None,
        seconds: float,
    ) -> None:
        self._begun, self._settings, self._targets, self._keep = begun, settings, targets, keep
        self._path, self._seconds = path, seconds
        self._saved_at, self._saving_took, self._is_saved = time.monotonic(), 0.0, True

    def finish(self, number: int, run: Scenario, advance: Callable[[int], None]) -> None:
        done = counted = 0
        if number < len(self._begun):
            tally, kept = self._begun[number]
            done = tally.done
            if sum(map(len, kept)) < min(self._keep, done):  # the checkpoint was written with a smaller keep
                kept[:], self._is_saved = [run.first(min(self._keep, done))], False

        def count(replicates: int) -> None:
            nonlocal counted
            counted += replicates
            advance(replicates)

        if not done or not self._is_precise(self._begun[number].tally):
            seconds = None if self._path is None else self._seconds
            for estimates in run.rounds(done, count, seconds=seconds, may_stop=bool(self._targets)):
                if number == len(self._begun):
                    self._begun.append(Progress(Tally.start(*run.rows, estimates, self._settings["alpha"]), []))
                if self._add(self._begun[number], estimates):
                    break
                self._save_after(self._seconds)
        advance(self._settings["replicates"] - done - counted)
        is_last = number == len(self._settings["scenarios"]) - 1
        self._save_after(0 if is_last else min(self._seconds, _WORK_BETWEEN_SAVES * self._saving_took))

    def _add(self, progress: Progress, estimates: np.ndarray) -> bool:
        """Returns whether the scenario is finished. That is asked after each block, so chunks do not change it."""
        (tally, kept), self._is_saved = progress, False
        for start in range(0, len(estimates), BLOCK):
            block = estimates[start : start + BLOCK]
            if self._keep > tally.done:
                kept.append(block[: self._keep - tally.done].copy())
            tally.add(block)
            if self._targets and len(self._begun) == 1 and tally.done <= BLOCK:
                require_measurable(self._targets, tally)
            if (is_whole := tally.done == self._settings["replicates"]) or self._is_precise(tally):
                tally.settle(for_good=is_whole)
                return True
        return False

    def _is_precise(self, tally: Tally) -> bool:
        return bool(self._targets) and not unmet(self._targets, tally)

    def _save_after(self, seconds: float) -> None:
        began = time.monotonic()
        if self._path is not None and not self._is_saved and began - self._saved_at >= seconds:
            save_or_warn(self._path, self._settings, self._begun)
            self._is_saved = True
            self._saved_at = time.monotonic()
            self._saving_took = self._saved_at - began
