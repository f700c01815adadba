import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import tte_jax as tte

random = np.random.default_rng(0)
ROWS = pd.DataFrame({"fleet": random.permutation(np.repeat([f"f{k}" for k in range(40)], 30))})
ROWS = ROWS.assign(
    site=ROWS.index % 2, hours=random.weibull(2, 1200), failed=(random.random(1200) < 0.7) & (ROWS.fleet != "f7")
)


def in_parts(function, rows=ROWS, by="fleet"):
    return tte.map_fleets(function, dd.from_pandas(rows, npartitions=5), by=by, rows_at_once=400)


def weibull(rows):
    return tte.parametric(rows.hours, rows.failed, by=rows.fleet)


@pytest.mark.slow
def test_two_processes_give_the_single_call_s_table(tmp_path):
    def fit(rows):
        return tte.parametric(rows.hours, rows.failed, by=rows.fleet)

    ROWS.to_parquet(tmp_path / "fleets", partition_cols=["site"], row_group_size=100)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path)}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
        with pytest.warns(tte.FitWarning, match="1 of 40 data sets are not ok: 1 no_events"):
            found = tte.map_fleets(fit, tmp_path / "fleets", by="fleet", columns=["hours", "failed"], rows_at_once=200)
        assert len(client.nthreads()) == 2
    pd.testing.assert_frame_equal(found, fit(ROWS).summary(), rtol=1e-9)


@pytest.mark.filterwarnings("error:A fleet's")
def test_rows_keep_their_order_and_fleets_that_of_one_call():
    def first_and_last(rows):
        return rows.groupby(["site", "fleet"]).hours.agg(["first", "last"])

    pd.testing.assert_frame_equal(
        in_parts(first_and_last, by=["site", "fleet"]), first_and_last(ROWS).reset_index(), check_dtype=False
    )
    ordered = ROWS.assign(fleet=pd.Categorical(ROWS.fleet, [f"f{k}" for k in range(40)]))
    for rows in (ROWS, ordered):
        pd.testing.assert_frame_equal(in_parts(weibull, rows), weibull(rows).summary(), rtol=1e-9)


def test_figures_that_depend_on_other_fleets_are_flagged():
    with pytest.warns(UserWarning, match="A fleet's hours depends on which others"):
        in_parts(lambda rows: rows.groupby("fleet")[["hours"]].mean() / rows.hours.mean())
    # Each fleet fills a part by itself, and only the last has the cause that comes first.
    rows = pd.DataFrame({"fleet": np.arange(1200) // 300, "hours": ROWS.hours, "cause": ["seal", "wear"] * 600})
    rows.loc[1199, "cause"] = "bearing"
    with pytest.warns(UserWarning, match="A fleet's incidence depends on which others"):
        in_parts(lambda rows: tte.aalen_johansen(rows.hours, rows.cause, causes=3, by=rows.fleet), rows)


def by_a_categorical(path):
    ROWS.astype({"fleet": "category"}).to_parquet(path, partition_cols=["fleet"])


def by_a_number(path):
    ROWS.astype({"fleet": "category"}).to_parquet(path, partition_cols=["site"])


def in_odd_files(path):
    path.mkdir()
    (path / "_SUCCESS").touch()
    ROWS[:0].to_parquet(path / "a.parquet")
    ROWS[:500].astype({"site": float}).to_parquet(path / "b.parquet.gzip", compression="gzip", row_group_size=90)
    ROWS[500:].set_index("fleet").to_parquet(path / "c")


@pytest.mark.filterwarnings("error:A fleet's")
@pytest.mark.parametrize("write", [by_a_categorical, by_a_number, in_odd_files])
def test_any_layout_of_parquet(write, tmp_path):
    def sums(rows):
        return rows.groupby("fleet", observed=True)[["hours", "site"]].sum()

    write(tmp_path / "fleets")
    found = tte.map_fleets(sums, tmp_path / "fleets", by="fleet", rows_at_once=400).astype({"fleet": str})
    pd.testing.assert_frame_equal(found.set_index("fleet").sort_index(), sums(ROWS), check_dtype=False)


@pytest.mark.parametrize(
    ("function", "rows", "error", "message"),
    [
        (lambda rows: tte.parametric(rows.hours), ROWS, TypeError, "must fit each fleet apart"),
        (lambda rows: tte.parametric(rows.hours, by=rows.site), ROWS, ValueError, "Its by= must include fleet"),
        (lambda rows: pd.crosstab(rows.fleet, rows.fleet == "f3"), ROWS, ValueError, "Only some parts gave"),
        (weibull, ROWS.assign(fleet=ROWS.fleet.mask(ROWS.index == 9)), ValueError, "must name a fleet in every row"),
        (
            weibull,
            ROWS.assign(hours=ROWS.hours.mask(ROWS.index == 9, -1)),
            ValueError,
            f"rows of fleet {ROWS.fleet[9]} are",
        ),
        (weibull, ROWS.rename(columns={"fleet": "depot"}), ValueError, "no column 'fleet'"),
    ],
)
def test_mistakes_are_explained(function, rows, error, message):
    with pytest.raises(error, match=message):
        in_parts(function, rows)
