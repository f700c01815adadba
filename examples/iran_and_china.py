"""Gholami and Elahian's (2020) piecewise fits to the WHO's counts, with their breaks and with the best ones."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from public_data import public_file

import tte_jax as tte

who = pd.read_csv(public_file("who/WHO-COVID-19-global-data.csv"), skipinitialspace=True, encoding="utf-8-sig")
figure, rows = Figure(figsize=(11, 8), layout="constrained"), []
axes = iter(figure.subplots(2, 2).ravel())
for name, code, first_day, by_eye in [("Iran", "IR", "2020-02-19", [43, 73]), ("China", "CN", "2020-01-04", [59])]:
    days = who[(who.Country_code == code) & who.Date_reported.between(first_day, "2020-09-15")]
    for series in ("cases", "deaths"):
        # The paper puts a day's events at the day's number, and a break day in the later phase.
        data = {"time": np.arange(1, len(days) + 1), "weight": days[f"New_{series}"], "end": len(days)}
        fits = {
            "one phase": tte.crow_amsaa(**data),
            "by eye": tte.crow_amsaa(**data, breaks=np.array(by_eye) - 1e-9),
            "best": tte.crow_amsaa(**data, phases=len(by_eye) + 1),
            "auto": tte.crow_amsaa(**data, phases="auto"),
        }
        for how, fit in fits.items():
            breaks, beta = fit.breaks[: fit.phases - 1].round().astype(int), fit.beta[: fit.phases].round(2)
            rows.append(
                {
                    "series": f"{name}, {series}",
                    "fit": how,
                    "breaks": breaks,
                    "beta": beta,
                    "loglik": f"{fit.loglik:,.2f}",
                }
            )
        fits["best"].plot(next(axes)).set(title=f"{name}, {series}", xlabel="day")
print(pd.DataFrame(rows).to_string(index=False))
figure.savefig("iran_and_china.png", dpi=80)
