"""What ``tte warranty --model auto`` says of the form that it chose, and of each lot."""

from typing import Any

import numpy as np

from ...files.messages import listed
from ...inputs.nevada.chart import NevadaChart
from ..answer import Answer


def add_lots(
    answer: Answer, chart: NevadaChart, shipped_in: np.ndarray, groups: np.ndarray, periods: int, level: float
) -> None:
    """``shipped_in`` and ``groups`` have each lot's period and group, in the order in which they were fitted."""
    fit: Any = answer.fit
    in_groups = np.split(
        chart.clock.names(shipped_in)[np.argsort(groups, kind="stable")], np.cumsum(np.bincount(groups))[:-1]
    )
    for position, (record, names, lots) in enumerate(zip(answer.summary, in_groups, fit.suspect_lots, strict=True)):
        record["suspect_lots"] = suspects = [str(name) for name in names[lots]]
        if suspects:
            answer.caution(
                position, f"Far more came back from {listed(suspects)} than from the usual lot (--show lots)."
            )

    def by_lot() -> Any:
        frame, of_group = (
            fit.forecast_by_lot(periods, level=level).to_frame(),
            dict(zip(answer.labels, in_groups, strict=True)),
        )
        names = [
            of_group[group][int(lot)] if lot == lot else None for group, lot in zip(frame.group, frame.lot, strict=True)
        ]
        return frame.assign(lot=names)

    answer.tables["lots"] = by_lot
    if len(fit) == 1 and fit.ok[0]:
        words = fit._in_words(int(fit._choice[0]))
        answer.notes.append(f"the best form is {words} (--show summary).")
        answer.findings.append(f"The returns are best described by {words}.")
