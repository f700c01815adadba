"""Record what a release offers: ``python -m tests.released.record COMMIT``, with that commit's package.

Run again under another release of JAX, it adds only the counts that this one draws.
"""

import contextlib
import json
import pickle
import sys
import tempfile
from pathlib import Path
from unittest import mock

import jax

from tests.released import commands, draws, examples, interface, stored
from tests.support import DATA


def write(path, content):
    path.write_text(
        json.dumps(content, indent=1, default=lambda x: sorted(x) if isinstance(x, set) else x.tolist()) + "\n"
    )


def half_finished_checkpoint(run_study, path):
    """Stop the study, as Ctrl-C would, when it is about to save the end of its second scenario."""
    replace = Path.replace

    def interrupted(draft, target):
        if target.name == path.name and [x["done"] for x in json.loads(draft.read_text())["scenarios"]] == [2048] * 2:
            raise KeyboardInterrupt
        return replace(draft, target)

    with mock.patch.object(Path, "replace", interrupted), contextlib.suppress(KeyboardInterrupt):
        run_study(path)


def record(folder):
    folder.mkdir(parents=True)
    results = examples.example_results()
    frames = examples.frame_facts(results) | examples.comparison_facts()
    write(
        folder / "interface.json",
        {"python": interface.python_facts(), "flags": interface.flag_facts(), "frames": frames},
    )
    with tempfile.TemporaryDirectory() as scratch:
        printed = {line: commands.printed(line, Path(scratch)) for line in commands.COMMANDS}
    write(folder / "json_keys.json", {line: set(frame) for line, frame in printed.items()})
    write(folder / "json_figures.json", {line: commands.figures(line, frame) for line, frame in printed.items()})
    write(folder / "draws.json", {name: draws.draw(name) for name in draws.DRAWS})
    for run_study, suffix in ((draws.run_study, ""), (draws.run_study_of_counts, "_of_counts")):
        half_finished_checkpoint(run_study, folder / f"checkpoint{suffix}.json")
        run_study().to_csv(folder / f"study{suffix}.csv", index=False)
    objects = results | stored.other_objects(results)
    contents = {name: stored.contents(item) for name, item in objects.items()}
    (folder / "results.pickle").write_bytes(pickle.dumps((objects, contents), protocol=4))
    write(folder / "fields.json", {name: stored.fields(result) for name, result in results.items()})
    write(folder / "answers.json", {name: stored.answers(name, results[name]) for name in stored.QUESTIONS})


if __name__ == "__main__":
    release = DATA / "released" / sys.argv[1]
    if not release.exists():
        record(release)
    write(release / f"counts-jax-{jax.__version__}.json", {name: draws.draw(name) for name in draws.COUNTS})
