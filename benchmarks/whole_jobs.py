"""A user's whole job: from a frame or a file to the answer, and from the start of a process."""

import functools
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import jax
import numpy as np
import pandas as pd

import tte_jax as tte
from tte_jax.engine.cache.compiled import release_programs
from tte_jax.engine.jobs import Job

from . import data, peers
from .work import Peer, Work

GROUPS, FLEETS = 10_000, 8000


def _from_frame(answer, shuffled, ours, peer, estimate, tolerance, misses=0):
    frame = data.fleets(FLEETS, shuffled=shuffled)

    def in_order(by_label):
        return [by_label[label] for label in sorted(by_label)]

    def loop(name, over):
        return Peer(f"{name} and {peer}", lambda: over(frame, estimate), in_order, tolerance, misses=misses)

    return Work(
        f"From `read_csv` to {answer}: {FLEETS:,} groups of 100-300 rows, {'shuffled' if shuffled else 'grouped'}",
        [()],
        lambda: ours(frame["time"], frame["event"], frame["fleet"]),
        lambda values: values[None],
        [loop("`groupby().indices`", peers.by_indices), loop("`for ... in groupby()`", peers.by_frames)],
        runs=5,
    )


def frame_to_survival(shuffled):
    def ours(time, event, by):
        return tte.kaplan_meier(time, event, by=by).survival(2.0)

    return _from_frame("S(t)", shuffled, ours, "survival", functools.partial(peers.survival_at, t=2.0), 1e-9)


def frame_to_b10(shuffled):
    def ours(time, event, by):
        return tte.parametric(time, event, by=by).quantile(0.1)

    # nextstat reports that it did not converge for a few of the groups.
    return _from_frame("the Weibull B10", shuffled, ours, "nextstat", peers.b10_nextstat, 1e-4, misses=0.005)


def matrix_to_survival():
    time, event = data.lifetimes(GROUPS, 200, steps=1000)
    return Work(
        f"Matrix {GROUPS:,} x 200, in steps of 0.001, to S(t)",
        list(zip(time, event, strict=True)),
        lambda: tte.kaplan_meier(time, event).survival(1.0),
        lambda values: values[:, None],
        [Peer("survival (Rust)", lambda *member: [peers.survival_at(*member, 1.0)], list, 1e-9)],
    )


def reading(name, read, figures, of_curve):
    """A read of that matrix's fit. ``of_curve`` gives the same figures from the Rust library's curve."""
    time, event = data.lifetimes(GROUPS, 200, steps=1000)
    fit = tte.kaplan_meier(time, event)

    def expected(_):
        return np.hstack([of_curve(peers.km_survival(*member)) for member in zip(time[:50], event[:50], strict=True)])

    yardstick = Peer("our fit", lambda: tte.kaplan_meier(time, event), expected, 1e-9, is_yardstick=True)
    return Work(
        f"{name} of that fit",
        [()],
        lambda: read(fit),
        lambda x: np.asarray(figures(x))[None],
        [yardstick],
        batched=False,
    )


def _survival_at_one(curve):
    return curve.surv[np.searchsorted(curve.time, 1.0, side="right") - 1]


def _median(curve):
    """The middle of any stretch at exactly a half."""
    return np.mean([curve.time[np.argmax(np.array(curve.surv) < 0.5 + slack)] for slack in (1e-9, -1e-9)])


def one_small_job(name, estimator, expected):
    (time,), (event,) = data.lifetimes(1, 200)
    time, repeats = 2 * time, range(200)

    @functools.cache
    def program():
        with mock.patch.object(Job, "_dispatch", autospec=True, side_effect=Job._dispatch) as dispatch:
            estimator(time, event)
        job, loaded = dispatch.call_args.args
        return functools.partial(job.compiled.call, *jax.tree.leaves(loaded), *job._arrays)

    def bare_calls():
        call = program()
        with jax.enable_x64():
            for _ in repeats:
                jax.block_until_ready(call())

    yardstick = Peer("bare calls of its program", bare_calls, lambda _: [expected(time, event)], 1e-4)
    return Work(
        f"{name} on 200 rows and one look-up, {len(repeats)} times",
        [()],
        lambda: [estimator(time, event).survival(2.0) for _ in repeats],
        lambda values: np.array([values]),
        [yardstick._replace(is_yardstick=True)],
        batched=False,
        runs=15,
    )


def _weibull_survival(time, event):
    shape, scale = np.exp(peers.weibull_nextstat(time, event).parameters)
    return np.exp(-((2 / scale) ** shape))


def _python(*arguments, **environment):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True, env=os.environ | environment).stdout


def _importing(expected, tolerance):
    importing = functools.partial(_python, "-c", "import jax, equinox")
    return Peer("`import jax, equinox`", importing, expected, tolerance, is_yardstick=True)


FIRST_SCRIPT = """
import tte_jax as tte
fits = [estimator(**tte.datasets.whas100()) for estimator in (tte.kaplan_meier, tte.parametric)]
for fit in fits:
    print(fit, fit.interval(1000), fit.quantile_interval(0.1))
print(*[fit.survival(1000) for fit in fits])
"""


def new_process(*, empty):
    def ours():
        with tempfile.TemporaryDirectory() as folder:
            return _python("-c", FIRST_SCRIPT, **({"TTE_CACHE_DIR": folder} if empty else {}))

    def expected(_):
        whas = tte.datasets.whas100()
        fits = (fit(whas["time"], whas["event"]) for fit in (peers.km_lifelines, peers.weibull_lifelines))
        return [fit.predict(1000.0) for fit in fits]

    return Work(
        f"New process, {'empty' if empty else 'filled'} cache: Kaplan-Meier and Weibull on `whas100`, with intervals",
        [()],
        ours,
        lambda printed: np.array([printed.splitlines()[-1].split()], float),
        [_importing(expected, 1e-4)],
        batched=False,
        in_new_process=True,
    )


def predictions():
    random, arm = np.random.default_rng(0), np.arange(500) % 2
    life, age = random.weibull(1.5, 500), random.normal(size=500)
    fits = [tte.cox(life, None, {f"age {k}": age, "arm": np.where(arm, f"new {k}", "control")}) for k in range(20)]

    def predict(count):
        """From an empty cache."""
        release_programs()
        with mock.patch.dict(os.environ, TTE_NO_CACHE="1"):
            for k, fit in enumerate(fits[:count]):
                rows = {f"age {k}": age[: 1 + 25 * k], "arm": "control"}
                bounds = fit.survival_interval(np.linspace(1, 0.1, 1 + 5 * k), rows)
        return np.array(bounds)[:, 0, 0]

    return Work(
        "Twenty Cox predictions with bounds, each with new labels and new numbers of rows and times",
        [()],
        lambda: predict(20),
        lambda bounds: bounds[None],
        [Peer("the first of them", lambda: predict(1), list, 1e-9, is_yardstick=True)],
        batched=False,
        runs=1,
    )


def study(replicates=1_000_000, sampled=10_000):
    law = {"shape": 1.5, "scale": 2.0, "censoring_rate": 0.2}

    def ours():
        def draw(key):
            return tte.simulate_lifetimes(key, 100, **law)

        return tte.study(draw, tte.parametric, truth={"shape": 1.5}, replicates=replicates, key=0).to_frame()

    loop = functools.partial(peers.study_nextstat, sampled, 100, **law)
    return Work(
        f"Study of {replicates:,} Weibull fits of 100 units",
        [()],
        ours,
        lambda table: table[["mean", "empirical_se"]].to_numpy(),
        [Peer("NumPy draws and nextstat", loop, list, 0.03, scale=replicates / sampled)],
        runs=3,
    )


def command():
    if not os.environ.get("TTE_DATA_DIR"):
        return None
    files = [
        Path(os.environ["TTE_DATA_DIR"], f"jhu/time_series_covid19_{x}_global.csv") for x in ("confirmed", "deaths")
    ]
    flags = ["--by", "Country/Region", "--cumulative", "--max-lag", 59, "--format", "json"]
    countries = ["Brazil", "Germany", "India", "Italy", "US"]

    def shares(printed):
        by_country = {row["group"]: row["share"] for row in json.loads(printed)}
        return np.array([[sum(by_country[country].values()) for country in countries]])

    def crude_ratios(_):
        """After three years few cases are still open, so the share is close to deaths over cases."""
        cases, deaths = (pd.read_csv(file).groupby("Country/Region").sum(numeric_only=True) for file in files)
        return (deaths.iloc[:, -1] / cases.iloc[:, -1])[countries]

    return Work(
        "`tte deconvolve` on the JHU files: 201 countries x 1,143 days",
        [()],
        lambda: _python("-m", "tte_jax", "deconvolve", "--inflow", files[0], "--outflow", files[1], *flags),
        shares,
        [_importing(crude_ratios, 0.03)],
        batched=False,
        runs=3,
        in_new_process=True,
    )


WORK = {
    "frame_grouped": lambda: frame_to_survival(shuffled=False),
    "frame_shuffled": lambda: frame_to_survival(shuffled=True),
    "b10_grouped": lambda: frame_to_b10(shuffled=False),
    "b10_shuffled": lambda: frame_to_b10(shuffled=True),
    "matrix": matrix_to_survival,
    "lookup": lambda: reading("One look-up", lambda fit: fit.survival(1.0), lambda x: x, _survival_at_one),
    "summary": lambda: reading("`summary()`", lambda fit: fit.summary(), lambda x: x["median"], _median),
    "to_frame": lambda: reading("`to_frame()`", lambda fit: fit.to_frame(), lambda x: x["survival"], lambda x: x.surv),
    "small_kaplan_meier": lambda: one_small_job(
        "Kaplan-Meier", tte.kaplan_meier, functools.partial(peers.survival_at, t=2.0)
    ),
    "small_weibull": lambda: one_small_job("Weibull", tte.parametric, _weibull_survival),
    "first_call": lambda: new_process(empty=True),
    "later_call": lambda: new_process(empty=False),
    "predictions": predictions,
    "study": study,
    "command": command,
}
