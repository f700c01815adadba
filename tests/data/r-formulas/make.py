"""Writes scikit-survival's scores for the lung data. Run it from here, with scikit-survival installed."""

import numpy as np
import pandas as pd
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.metrics import cumulative_dynamic_auc, integrated_brier_score
from sksurv.util import Surv

lung, times, found = pd.read_csv("../r-regression/lung_data.csv"), np.array([90.0, 180, 365, 730]), []
covariates = lung[["age", "sex", "ph_ecog", "wt_loss"]]
for name, time in {"tied": lung.time, "untied": lung.time + np.arange(1, len(lung) + 1) / 1000}.items():
    y = Surv.from_arrays(lung.event, time)
    fit = CoxPHSurvivalAnalysis(alpha=5.0, ties="efron", tol=1e-14).fit(covariates, y)
    survival = np.array([curve(times) for curve in fit.predict_survival_function(covariates)])
    scores = {
        "auc_of_age": cumulative_dynamic_auc(y, y, lung.age, times)[0],
        "auc_of_cox": cumulative_dynamic_auc(y, y, fit.predict(covariates), times)[0],
        "integrated_brier": integrated_brier_score(y, y, survival, times),
        "concordance": fit.score(covariates, y),
        "first_row_survival": survival[0],
        "coef": fit.coef_,
    }
    found.append(pd.DataFrame({"times": name, "at": times, **scores}))
pd.concat(found).to_csv("lung_scikit_survival.csv", index=False)
