"""The code that a GPU would take, run on the CPU and exported for CUDA."""

import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import tte_jax as tte
from benchmarks import accelerator as check
from benchmarks.agreement import KEYS, agree_in_distribution, difference
from benchmarks.chunks import print_table
from benchmarks.estimators import Call, Size, calls
from tests.support import close, exported_for_cuda, loop_lengths
from tests.tiers import each_call
from tte_jax.dynamics.paths import stream
from tte_jax.engine import jobs
from tte_jax.engine.cache import compiled
from tte_jax.engine.platform.target import as_accelerator, current_target

SIZE = Size(members=14, rows=32, periods=36, lags=4, modes=5, replicates=11, paths=5000)
CALLS = calls(SIZE)
# The members, alone and with a CPU's two shards of paths; the modes, and their two bounds; the replicates, and in
# pairs; the windows, of the series as it is and as it is padded; and the modes at every lag.
INDEPENDENT = {14, 28, 5, 10, 11, 12, 19, 111, 20}


def independent_in(name):
    """Five steps that depend on each other invert a population's curvature, and sum Cox's baseline over 32 rows."""
    return (
        INDEPENDENT - {5} if name.startswith(("pooled", "fine_gray", "standardised")) or name == "cox" else INDEPENDENT
    )


@pytest.fixture
def chunks(monkeypatch):
    """Each program that a plain call compiles for an accelerator, with a function that gives its text for CUDA."""
    found, traces, compile_program, trace = [], {}, jobs.compile_program, compiled._trace

    def keep(request):
        traces[request.program, request.shapes] = traced = trace(request)
        return traced

    def record(program, arguments, *rest):
        def text():
            shapes = tuple((leaf.shape, leaf.dtype) for leaf in jax.tree.leaves(arguments))
            if (program, shapes) in traces:  # one that came from a cache has to be traced
                return traces[program, shapes][0].lower(lowering_platforms=("cuda",)).as_text()
            return exported_for_cuda(lambda *x: jax.tree.leaves(program.run(*x)), *arguments)

        if program.target.kind == "accelerator":
            found.append((program, text))
        return compile_program(program, arguments, *rest)

    monkeypatch.setattr(compiled, "_trace", keep)
    monkeypatch.setattr(jobs, "compile_program", record)
    return found


def loops_in(chunks):
    with jax.enable_x64():
        texts = [text() for _, text in chunks]
    assert texts
    assert not any("callback" in text or "lapack" in text for text in texts)
    return set().union(*map(loop_lengths, texts))


@pytest.mark.slow
@each_call(CALLS)
def test_a_plain_call_gives_the_same_answers_with_no_loop_over_independent_work(name, chunks):
    expected = CALLS[name].everything()
    assert np.all(getattr(expected[""], "ok", True))
    with as_accelerator():
        found = CALLS[name].everything()
    assert {part: gap for part in expected if (gap := difference(found[part], expected[part])) > 1e-9} == {}
    assert not loops_in(chunks) & independent_in(name)


@pytest.mark.slow
@each_call(CALLS)
def test_a_callers_export_follows_its_target_and_allows_strict_promotion(name, x64):
    call = CALLS[name]
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        text = exported_for_cuda(lambda data: jax.tree.leaves(call.everything(data)), call.data)
    assert not loop_lengths(text) & independent_in(name)


@pytest.mark.slow
def test_the_same_trace_loops_on_a_cpu(x64):
    """So `loop_lengths` would see such loops."""
    call = CALLS["deconvolve"]
    traced = jax.jit(lambda data: call(data).bootstrap(0, replicates=11).share_lower).trace(call.data)
    assert {14, 5, 11} <= loop_lengths(traced.lower(lowering_platforms=("cpu",)).as_text())
    assert not loop_lengths(traced.lower(lowering_platforms=("cuda",)).as_text()) & INDEPENDENT


@pytest.mark.slow
def test_the_modes_of_a_drifting_share_are_written_out(x64):
    """Seven modes, since nothing else in the fit takes seven steps."""
    flows = calls(SIZE._replace(members=1, modes=7))["deconvolve"].data
    traced = jax.jit(lambda data: tte.drifting_share(**data, max_lag=3).share).trace(flows)
    assert 7 in loop_lengths(traced.lower(lowering_platforms=("cpu",)).as_text())
    assert 7 not in loop_lengths(traced.lower(lowering_platforms=("cuda",)).as_text())


@pytest.mark.slow
def test_a_study_gives_the_same_table_with_no_loop_over_replicates(chunks):
    def draw(key):
        inflow = 500 + 400 * jnp.sin(jnp.arange(24.0) ** 2).round(2)
        return tte.simulate_cohorts(key, inflow.round(), {"a": [0.01, 0.02, 0.02]})

    def estimate(inflow, outflow):
        return tte.deconvolve(inflow, outflow, max_lag=2).share

    def table():
        found = tte.study(draw, estimate, truth=0.05, replicates=53, key=0)
        return found.to_frame()[["mean", "rmse", "failed"]].to_numpy()

    expected = table()
    with as_accelerator():
        close(table(), expected, rtol=1e-10)
    assert [program.most for program, _ in chunks] == [56]
    assert loops_in(chunks) == {3}  # the lags of the simulator


@pytest.mark.slow
def test_ten_million_paths_take_one_step_for_each_time(x64, accelerator):
    def mean(rate):
        return tte.simulate_paths(key=0, rate=rate, sigma=0.2, times=np.linspace(0, 1, 101), paths=10**7).mean

    with tte.batching(memory=2**38):
        assert loop_lengths(exported_for_cuda(mean, 1.0)) == {100}


@pytest.mark.slow
def test_paths_in_several_shards_and_blocks_are_the_same_paths(optimised):
    """1,025 data sets leave each a single shard, and 600,000 paths need three."""
    for rate, paths in ((np.linspace(0, 1, 1025), 4200), (1.0, 600_000)):
        options = {"key": 1, "rate": rate, "sigma": 0.3, "times": [0, 0.5, 1], "paths": paths, "threshold": 0.8}
        expected = tte.simulate_paths(**options)
        with as_accelerator():
            assert difference(tte.simulate_paths(**options), expected) < 1e-12


@pytest.mark.slow
def test_the_pilots_of_a_batch_may_be_read_a_few_at_a_time(monkeypatch):
    options = {"key": 1, "rate": np.arange(6.0).reshape(2, 3), "sigma": 0.3, "times": [0, 0.1, 0.2], "paths": 100}
    expected = tte.simulate_paths(**options, keep=100)
    close(expected.median, np.median(expected.paths, axis=-2))
    monkeypatch.setattr(stream, "_HELD_BY_THE_HOST", 800)
    assert difference(tte.simulate_paths(**options, keep=100), expected) == 0


def test_the_check_for_an_accelerator_s_owner(capsys, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())
    arguments = ["parametric_loglik", "--members", "3"]
    if jax.default_backend() == "cpu":
        with pytest.raises(SystemExit, match="finds no accelerator"):
            check.main(arguments)
    check.main([*arguments, "--on-cpu"])
    assert "All that were run agree" in capsys.readouterr().out

    fetch = jobs.Job._fetch
    monkeypatch.setattr(
        jobs.Job, "_fetch", lambda job, x: [y + (job._target.kind == "accelerator") * 0.01 for y in fetch(job, x)]
    )
    with pytest.raises(SystemExit, match=r"differ from the CPU.*parametric_loglik"):
        check.main([*arguments, "--on-cpu"])


def test_the_check_takes_other_counts_from_the_same_law_and_no_others(capsys, monkeypatch):
    def check_with(**changes):
        """The accelerator's counts are drawn with these changes."""

        def draw(key, scale):
            options = {"key": key, "ends": 200, "beta": 1.0, "scale": scale, "batch": 8}
            other = {name: change(options[name]) for name, change in changes.items() if current_target().kind}
            return tte.simulate_growth_counts(**options | other)

        call = Call(draw, {}, {"key": 0, "scale": 50.0}, draws_counts=True)
        return check.print_table([("counts", call, call)], as_accelerator, minutes=1)[0]

    assert check_with(key=lambda key: key + 100) == []
    assert "other counts from the same law" in capsys.readouterr().out
    assert check_with(scale=lambda scale: 1.02 * scale) == ["counts"]


@pytest.mark.parametrize(
    ("change", "agrees"),
    [
        (lambda x: x, True),
        (lambda x: x + 0.2, False),
        (lambda x: 1.2 * x, False),
        (lambda x: x + 10 * (np.arange(300) == 7), False),
        (lambda x: np.where(np.arange(300) == 7, np.nan, x), False),
    ],
)
@pytest.mark.parametrize("seed", range(5))
def test_distributions_differ_by_level_by_spread_or_in_one_place(change, agrees, seed):
    random = np.random.default_rng(seed)
    expected = [{"drawn": random.normal(size=300), "fixed": np.arange(3.0)} for _ in range(KEYS)]
    found = [{"drawn": change(random.normal(size=300)), "fixed": np.arange(3.0) + 1e-9} for _ in range(KEYS)]
    assert agree_in_distribution(found, expected) == agrees
    assert not agree_in_distribution([x | {"fixed": x["fixed"] + 1e-4} for x in expected], expected)


def test_the_check_says_what_it_had_no_time_for(capsys, monkeypatch):
    monkeypatch.setattr(os, "environ", os.environ.copy())
    check.main(["main", "--members", "3", "--on-cpu", "--minutes", "0"])
    assert f"No time was left for: {' '.join(check.MAIN_JOBS)}" in capsys.readouterr().out


@pytest.mark.slow
def test_the_table_of_chunks(capsys):
    assert print_table(Size(100, rows=30, periods=20, lags=3), 1e6, ["kaplan_meier"]) == []
    assert "| kaplan_meier | 112 | 1 | 0.00 | 20% | 0 | 0 |" in capsys.readouterr().out


@pytest.mark.slow
def test_a_method_of_many_fits_pads_their_rows_as_little_as_the_fit_did(capsys):
    assert print_table(Size(512, rows=130, periods=20, lags=3), 1e9, ["parametric: interval, likelihood"]) == []
    assert "| 11% |" in capsys.readouterr().out  # 144 rows for 130
