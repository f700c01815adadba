"""When a study saves its progress, and what it does if it cannot."""

import itertools
import json
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest

import tte_jax as tte
from tte_jax.engine import atomic
from tte_jax.studies import checkpoint, scenario, work


def table(**options):
    return tte.study(jax.random.normal, lambda x: x, truth=0.0, replicates=40_000, key=0, **options).to_frame()


def done_in(path):
    return sum(scenario["done"] for scenario in json.loads(path.read_text())["scenarios"])


@pytest.mark.parametrize(("chunk", "seconds_a_chunk"), [(2560, 20.0), (1280, 2.0), (40, 0.5)])
def test_saves_follow_the_clock_however_long_a_chunk_is(chunk, seconds_a_chunk, accelerator, tmp_path, monkeypatch):
    clock, saves, run, save = [0.0], [], scenario.map_stretch, checkpoint.save

    def run_slowly(job, stretch, advance):
        clock[0] += seconds_a_chunk * len(stretch) / chunk
        return run(job, stretch, advance)

    for module in (scenario, work):
        monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(scenario, "map_stretch", run_slowly)
    monkeypatch.setattr(checkpoint, "save", lambda *given: saves.append(clock[0]) or save(*given))
    with tte.batching(chunk_size=chunk):
        found = table(checkpoint=tmp_path / "study.json", checkpoint_seconds=30)
    gaps = [later - earlier for earlier, later in itertools.pairwise(saves)]
    assert 30 <= min(gaps[:-1]) <= max(gaps) <= 30 + max(seconds_a_chunk, 15)
    assert found.equals(table())


@pytest.fixture
def renames(monkeypatch):
    """Those whose numbers are ``failing`` fail, as when another program holds the file."""
    state, replace = SimpleNamespace(count=0, failing=()), Path.replace

    def held(draft, target):
        if Path(target).name == "study.json":
            state.count += 1
            if state.count in state.failing:
                raise PermissionError(13, "Access is denied")
        return replace(draft, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(atomic, "_PAUSES", [0] * len(atomic._PAUSES))
    return state


@pytest.mark.filterwarnings("error")
def test_a_rename_that_fails_for_a_moment_is_tried_again(renames, tmp_path):
    renames.failing = {1, 2, 4, 5, 6, 7}
    table(checkpoint=tmp_path / "study.json")
    assert done_in(tmp_path / "study.json") == 40_000


def test_a_save_that_fails_on_the_way_only_warns(renames, tmp_path):
    path, renames.failing = tmp_path / "study.json", range(3, 10**6)
    with pytest.warns(RuntimeWarning, match=r"study.json could not be written \(Access is denied\)") as caught:
        found = table(checkpoint=path, checkpoint_seconds=0)
    assert {warning.filename for warning in caught} == {__file__}
    assert found.equals(table())
    assert 0 < done_in(path) < 40_000
    assert list(tmp_path.iterdir()) == [path]
    renames.failing = ()
    assert table(checkpoint=path).equals(found)


def test_a_path_that_can_never_be_written_fails_before_any_work(renames, tmp_path, monkeypatch):
    renames.failing = range(10**6)
    monkeypatch.setattr(scenario, "map_stretch", pytest.fail)
    with pytest.raises(PermissionError):
        table(checkpoint=tmp_path / "study.json")
