"""Programs on disk. A new process is stood in for by forgetting the programs in memory, unless it is the point."""

import os
import shutil
import subprocess
import sys
import tomllib

import jax
import numpy as np
import pytest
from jax.experimental.compilation_cache.compilation_cache import reset_cache

import tte_jax as tte
from tests.support import ROOT, close
from tte_jax.backend import releases, xla
from tte_jax.engine.cache import compiled, folder, keys, mappings

TIME = [1.0, 2, 4, 9]
LOGLIK = -4 * np.log(2) - 8
"""Of those times, under an exponential law with mean 2."""


@pytest.fixture
def jax_cache(tmp_path):
    """Moves JAX's own cache, which is off to begin with."""
    before, was_enabled = jax.config.jax_compilation_cache_dir, jax.config.jax_enable_compilation_cache
    jax.config.update("jax_enable_compilation_cache", True)

    def move(place):
        jax.config.update("jax_compilation_cache_dir", place)
        reset_cache()

    move(None)
    yield move
    jax.config.update("jax_enable_compilation_cache", was_enabled)
    move(before)


@pytest.fixture
def kept(tmp_path, monkeypatch, jax_cache):
    monkeypatch.setenv("TTE_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache" / "tte-programs"


@pytest.fixture
def compiles(kept, monkeypatch):
    """Whether a call in a new process traces and compiles. By default it is a small one with a known answer."""
    made, make = [], compiled._trace
    monkeypatch.setattr(compiled, "_trace", lambda *arguments: made.append(1) or make(*arguments))

    def compiles(call=lambda: close(tte.parametric_loglik(TIME, scale=2), LOGLIK)):
        compiled._compile.cache_clear()
        made.clear()
        call()
        return bool(made)

    return compiles


def test_a_kept_program_gives_the_same_result(compiles, kept):
    fits = []
    assert [compiles(lambda: fits.append(tte.parametric(TIME))) for _ in range(2)] == [True, False]
    assert jax.tree.structure(fits[0]) == jax.tree.structure(fits[1])
    assert jax.tree.all(jax.tree.map(np.array_equal, *fits))
    assert kept.stat().st_mode & 0o077 == 0


def test_a_method_is_kept_too(compiles):
    chain = tte.markov_chain({"failed": [0.5]})
    assert [compiles(lambda: close(chain.mean_lifetime(), 2)) for _ in range(2)] == [True, False]


def test_other_options_shapes_and_settings_get_other_programs(compiles):
    assert compiles()
    assert compiles(lambda: tte.parametric_loglik(TIME, scale=2, family="loglogistic"))
    assert compiles(lambda: tte.parametric_loglik(TIME, scale=2, dtype="float32"))
    assert compiles(lambda: tte.parametric_loglik(TIME * 10, scale=2))
    with jax.threefry_partitionable(not jax.config.jax_threefry_partitionable):
        assert compiles()
    assert not compiles()


@pytest.mark.parametrize("change", ["jax", "processor", "flags"])
def test_another_jax_or_processor_compiles_again(compiles, monkeypatch, change):
    assert compiles()
    if change == "jax":
        monkeypatch.setattr(jax, "__version__", "0.0.1")
        monkeypatch.setattr(keys, "_installation", keys._installation.__wrapped__)
    elif change == "processor":
        monkeypatch.setattr(keys, "_processor", lambda: ["another"])
    else:
        monkeypatch.setenv("XLA_FLAGS", os.environ.get("XLA_FLAGS", "") + " --xla_cpu_max_isa=AVX2")
    assert [compiles(), compiles()] == [True, False]


def test_a_users_function_is_never_served_by_its_name(compiles):
    def ends_at(value):
        def drift(t, x):
            return value

        run = tte.simulate_paths(key=0, drift=drift, diffusion=lambda t, x: 0.0, times=[0, 1], paths=2, level=None)
        close(run.mean[-1], 1 + value)

    assert compiles(lambda: ends_at(1.0))
    assert compiles(lambda: ends_at(2.0))


def test_only_what_no_kernel_can_import_is_left_out_of_a_program_s_name():
    layers = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"][0]["layers"]
    assert list(keys._ABOVE_THE_KERNELS) == layers[: layers.index("studies")]
    device = jax.devices()[0]
    assert keys.key_for(tte.parametric.__wrapped__, device) is not None
    assert keys.key_for(tte.TableError, device) is None


def test_a_study_is_traced_again_but_compiled_once(kept, monkeypatch):
    def mean(shift):
        study = tte.study(lambda key: np.ones(3) + shift, jax.numpy.mean, truth=0.0, replicates=2, key=0)
        return study.to_frame()["mean"][0]

    assert [mean(1), mean(2)] == [2, 3]
    monkeypatch.setattr(xla, "compile_as", pytest.fail)
    assert mean(1) == 2


def test_a_study_of_a_test_is_kept(kept, monkeypatch):
    """JAX 0.12 calls its own C code for the log gamma function that a p-value needs."""

    def mean():
        study = tte.study(lambda key: 4 + jax.random.uniform(key), jax.lax.lgamma, truth=0.0, replicates=2, key=0)
        return study.to_frame()["mean"][0]

    first = mean()
    monkeypatch.setattr(xla, "compile_as", pytest.fail)
    assert mean() == first


def test_a_study_that_closes_over_a_long_array_is_kept_and_known_by_its_values(kept, monkeypatch):
    def mean(last):
        values = np.append(np.zeros(999), last)
        return tte.study(lambda key: values, jax.numpy.max, truth=0.0, replicates=2, key=0).to_frame()["mean"][0]

    assert [mean(1), mean(2)] == [1, 2]
    monkeypatch.setattr(xla, "compile_as", pytest.fail)
    assert mean(1) == 1


def test_programs_that_differ_only_in_which_argument_they_read_are_told_apart(kept):
    def mean(name):
        def draw(key, **scenario):
            return jax.numpy.ones(3) * scenario[name]

        scenarios = {"a": [2.0], "b": [5.0]}
        return tte.study(draw, jax.numpy.mean, truth=0.0, scenarios=scenarios, replicates=2, key=0).to_frame()["mean"][
            0
        ]

    assert [mean("a"), mean("b")] == [2, 5]


def test_a_program_that_calls_python_is_not_kept(kept):
    def estimator(x):
        return jax.pure_callback(np.negative, x, x, vmap_method="sequential")

    study = tte.study(lambda key: jax.numpy.ones(()), estimator, truth=0.0, replicates=2, key=0)
    assert study.to_frame()["mean"][0] == -1
    assert not list(kept.glob("*"))


@pytest.mark.parametrize(
    "damage",
    [
        lambda entry: b"",
        lambda entry: entry[: len(entry) // 2],
        lambda entry: entry[:-2000] + bytes([entry[-2000] ^ 1]) + entry[-1999:],
        lambda entry: entry.replace(b"program 1", b"program 2", 1),
    ],
    ids=["empty", "cut", "one bit", "later format"],
)
def test_a_damaged_entry_is_replaced(compiles, kept, damage):
    compiles()
    (entry,) = kept.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [compiles(), compiles()] == [True, False]


def test_an_entry_that_cannot_be_loaded_or_has_another_name_is_not_used(compiles, kept):
    compiles()
    (entry,) = kept.iterdir()
    shutil.copy(entry, kept / "other")
    assert folder.read(kept, "other") is None
    folder.write(kept, entry.name, b"not a program")
    assert [compiles(), compiles()] == [True, False]


def test_a_program_from_jaxs_own_cache_is_not_kept(compiles, kept, jax_cache, tmp_path):
    """It would be written without its machine code."""
    jax_cache(str(tmp_path / "jax"))
    compiles()
    shutil.rmtree(kept)
    compiles()
    compiles()  # which checks the answer
    assert list((tmp_path / "jax").iterdir())


def test_the_cache_can_be_turned_off(compiles, kept, monkeypatch):
    monkeypatch.setenv("TTE_NO_CACHE", "1")
    assert compiles()
    assert not kept.parent.exists()
    monkeypatch.setenv("TTE_NO_CACHE", "0")
    assert [compiles(), compiles()] == [True, False]


def test_a_folder_that_others_could_fill_is_not_used(compiles, kept, monkeypatch):
    compiles()
    kept.chmod(0o777)
    assert compiles()
    kept.chmod(0o700)
    assert not compiles()
    (entry,) = kept.iterdir()
    monkeypatch.setattr(os, "geteuid", lambda: kept.stat().st_uid + 1)
    assert compiles()
    assert folder.read(kept, entry.name) is None


def test_a_home_that_cannot_be_written_is_no_obstacle(compiles, kept, monkeypatch, tmp_path):
    def refuse(*_, **__):
        raise OSError(30, "Read-only file system")

    compiles()
    monkeypatch.setattr(os, "utime", refuse)
    monkeypatch.setattr(folder, "write_atomically", refuse)
    assert not compiles()
    assert compiles(lambda: tte.parametric_loglik(TIME * 10, scale=2))
    for name in ("TTE_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    (tmp_path / "file").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "file"))
    assert compiles()


def test_the_entries_unused_for_longest_make_room(kept, monkeypatch):
    monkeypatch.setattr(folder, "MOST_BYTES", 3500)
    assert folder.open_folder() == kept
    (kept.parent / "notes.txt").write_bytes(bytes(10_000))
    for second, name in enumerate("abc"):
        folder.write(kept, name, bytes(1000))
        os.utime(kept / name, (second, second))
    assert folder.read(kept, "a") == bytes(1000)
    folder.write(kept, "d", bytes(1000))
    folder.write(kept, "huge", bytes(3000))
    assert sorted(path.name for path in kept.iterdir()) == ["a", "c", "d"]
    assert (kept.parent / "notes.txt").exists()


SCRIPT = """
import pathlib, sys, jax
seen = []
jax.monitoring.register_event_duration_secs_listener(lambda event, *_, **__: seen.append(event))
import tte_jax as tte
estimator = tte.kaplan_meier
if sys.argv[1:]:
    source = pathlib.Path("tte_jax/lifetimes/nonparametric/kaplan_meier.py")
    source.write_text(source.read_text().replace("n_events=table.events.sum()", "n_events=-table.events.sum()"))
fit = estimator([1, 2, 3, 4])
print(int(fit.n_events), float(fit.survival(2)), any("/compile/" in event for event in seen), bool(str(fit)))
"""


@pytest.mark.slow
def test_real_processes_share_programs_until_the_code_changes(kept, tmp_path, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    shutil.copytree(ROOT / "tte_jax", tmp_path / "tte_jax")

    def start(*arguments):
        command = [sys.executable, "-c", SCRIPT, *arguments]
        return subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True)

    def answer(process):
        return process.communicate()[0].split()[:3]

    assert [answer(process)[:2] for process in [start(), start()]] == [["4", "0.5"]] * 2
    assert len(list(kept.iterdir())) == 1
    with (tmp_path / "tte_jax/cli/app.py").open("a") as file:
        file.write("# No kernel can run this.\n")
    assert answer(start()) == ["4", "0.5", "False"]
    # A process whose files change under it must not keep its old program under the new code's name.
    assert answer(start("edit")) == ["4", "0.5", "True"]
    assert answer(start()) == ["-4", "0.5", "True"]


@pytest.mark.slow
def test_a_kept_program_can_call_lapack_in_a_process_that_has_traced_nothing(kept, monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    call = "tte.deconvolve(**tte.datasets.dr_congo(), max_lag=6).share"
    script = f"import tte_jax as tte; tte.kaplan_meier; tte.engine.cache.compiled._lower = None; print(*{call})"
    expected = eval(call)
    printed = subprocess.run([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True, check=True).stdout
    close(np.array(printed.split(), float), expected, rtol=1e-15)


@pytest.mark.parametrize(("module", "options"), [(xla, "_CHEAP_OPTIONS"), (releases, "PRODUCTS_ALONE")])
def test_an_option_that_xla_refuses_is_left_out(compiles, monkeypatch, module, options):
    monkeypatch.setattr(module, options, getattr(module, options) | {"xla_cpu_gone_in_this_release": True})
    assert compiles(lambda: close(tte.kaplan_meier(TIME).survival(2), 0.5))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux limits a process's mappings")
def test_programs_are_released_before_the_process_runs_out_of_mappings(kept, monkeypatch):
    tte.deconvolve([90, 40, 70, 20], TIME, max_lag=1)
    crowded = mappings.in_use()
    assert not mappings.are_running_out()
    monkeypatch.setattr(mappings, "allowed", lambda: crowded)
    close(tte.parametric_loglik(np.tile(TIME, 50), scale=2), 50 * LOGLIK)
    assert mappings.in_use() < crowded - 50
