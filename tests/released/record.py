"""Record what a release offers: ``python -m tests.released.record COMMIT``, in a checkout of that commit."""

import contextlib
import json
import pickle
import sys
import tempfile
from pathlib import Path
from unittest import mock

from tests.released import draws, interface, stored
from tests.support import DATA


def write(path, content):
    path.write_text(
        json.dumps(content, indent=1, default=lambda x: sorted(x) if isinstance(x, set) else x.tolist()) + "\n"
    )


def half_finished_checkpoint(path):
    """Stop the study, as Ctrl-C would, when it is about to save for the fifth time."""
    replace, saves = Path.replace, []

    def interrupted(draft, target):
        saves.append(target)
        if len(saves) == 5:
            raise KeyboardInterrupt
        return replace(draft, target)

    with mock.patch.object(Path, "replace", interrupted), contextlib.suppress(KeyboardInterrupt):
        draws.run_study(path)


def record(folder):
    folder.mkdir(parents=True)
    results = interface.example_results()
    frames = interface.frame_facts(results) | interface.comparison_facts()
    write(
        folder / "interface.json",
        {"python": interface.python_facts(), "flags": interface.flag_facts(), "frames": frames},
    )
    with tempfile.TemporaryDirectory() as scratch:
        write(
            folder / "json_keys.json", {line: interface.json_keys(line, Path(scratch)) for line in interface.COMMANDS}
        )
    write(folder / "draws.json", {name: draws.draw(name) for name in draws.DRAWS})
    half_finished_checkpoint(folder / "checkpoint.json")
    draws.run_study().to_csv(folder / "study.csv", index=False)
    objects = results | stored.other_objects()
    contents = {name: stored.contents(item) for name, item in objects.items()}
    (folder / "results.pickle").write_bytes(pickle.dumps((objects, contents), protocol=4))


if __name__ == "__main__":
    record(DATA / "released" / sys.argv[1])
