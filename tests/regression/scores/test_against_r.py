import numpy as np
import pytest

import tte_jax as tte
from tests.regression.r_models import COUNTS, SAMPLED, Call, agrees, counts_of, fitted, r
from tests.tiers import slow_unless

PAIRS = {
    "age": Call([], {"score": "age"}),
    "age_to_365": Call([], {"score": "age"}, {"horizon": 365}),
    "ecog_month": Call([], {"time": "month", "score": "ph_ecog"}),
    "age_weight": Call([], {"score": "age", "weight": "weight"}, SAMPLED),
    "age_strata": Call([], {"score": "age", "strata": "sex"}),
}
METHODS = {"n": "harrell", "n/G2": "uno", "S/G": "uno", "S": "peto", "I": "logrank"}


@pytest.mark.parametrize(
    "row",
    [slow_unless(row.model == "age", row, id=row.model + row.timewt) for _, row in r("lung_concordance").iterrows()],
)
def test_concordance(row):
    pairs = tte.concordance(**PAIRS[row.model].arguments(r("lung_data")), method=METHODS[row.timewt])
    agrees([pairs.estimate, pairs.se], row[["concordance", "se"]])
    agrees(counts_of(pairs), row[COUNTS])


def test_brier_score():
    lung, table = r("lung_data"), r("lung_brier")
    predicted = fitted("lung", "efron").survival(table.time, lung)
    agrees(tte.brier_score(lung.time, lung.event, predicted, at=table.time), table.r_brier)
    for_all = np.tile(tte.kaplan_meier(lung.time, lung.event).survival(table.time), (len(lung), 1))
    agrees(tte.brier_score(lung.time, lung.event, for_all, at=table.time), table.own_brier_km)
