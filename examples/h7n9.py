"""H7N9 in China, 2013: the estimate from daily counts alone, beside the line list that the counts came from."""

import numpy as np
import pandas as pd
from public_data import public_file

import tte_jax as tte

cases = pd.read_csv(public_file("outbreaks/h7n9_china_2013.csv"), parse_dates=["date_of_onset", "date_of_outcome"])
known = cases.dropna(subset=["date_of_onset", "date_of_outcome", "outcome"])
known = known.assign(delay=(known.date_of_outcome - known.date_of_onset).dt.days)
days = pd.date_range(known.date_of_onset.min(), known.date_of_outcome.max())
print(f"{len(known)} of {len(cases)} cases have an onset, an outcome and its date.")
print(f"The longest delay is {known.delay.max()} days.")


def daily(dates):
    return dates.value_counts().reindex(days, fill_value=0).to_numpy()


groups = dict(list(known.groupby("outcome")))
outflow = {mode: daily(rows.date_of_outcome) for mode, rows in groups.items()}
table = [
    {
        "mode": mode,
        "from": "line list",
        "share": f"{len(rows) / len(known):.2f}",
        "mean": rows.delay.mean(),
        "median": rows.delay.median(),
    }
    for mode, rows in groups.items()
]
for name, smooth in [("counts", False), ("counts, smooth", True)]:
    fit = tte.deconvolve(daily(known.date_of_onset), outflow, max_lag=int(known.delay.max()), smooth=smooth)
    lower, upper = fit.share_interval()
    for k, (mode, rows) in enumerate(groups.items()):
        seen = np.mean(rows.delay.to_numpy()[:, None] > np.arange(fit.pmf.shape[-1]), axis=0)
        figures = {
            "mean": fit.mean_delay()[k],
            "median": fit.delay_quantile(0.5)[k],
            "largest error of S": abs(fit.conditional_survival()[k] - seen).max(),
        }
        table.append(
            {"mode": mode, "from": name, "share": f"{fit.share[k]:.2f} ({lower[k]:.2f} to {upper[k]:.2f})", **figures}
        )
print(pd.DataFrame(table).sort_values("mode", kind="stable").round(2).to_string(index=False, na_rep=""))
