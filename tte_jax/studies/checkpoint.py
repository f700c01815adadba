"""A study's progress as a file: JSON with a version and a checksum. docs/studies.md describes the format."""

import hashlib
import json
from pathlib import Path
from typing import Any

import jax
import numpy as np

from ..engine.alerts import warn
from ..engine.atomic import write_atomically
from ..engine.devices.hosts import is_first_host, on_first_host
from ..engine.devices.settings import active_devices
from .tally import SUMS, Tally

FORMAT, VERSION = "tte_jax.study", 2
_BODIES = {1: ("settings", "scenarios"), 2: ("settings", "scenarios", "drawn_by")}
"""What the checksum covers in each version."""
_ARRAYS = ("truth", "centre", "sums", "probe")


def _digest(body: Any) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def drawing_with() -> str:
    """What a key's counts depend on, beside the study."""
    return f"JAX {jax.__version__} on {active_devices()[0].platform}"


def save(path: Path, settings: dict[str, Any], tallies: list[Tally]) -> None:
    # Hexadecimal floats are exact, and have a spelling for NaN that JSON allows.
    scenarios = [
        {"done": tally.done, "rows": tally.rows, "fit_sums": tally.own_counts().astype(int).tolist()}
        | {name: [float(x).hex() for x in getattr(tally, name).ravel()] for name in _ARRAYS}
        for tally in tallies
    ]
    body = {"settings": settings, "scenarios": scenarios, "drawn_by": drawing_with()}
    if is_first_host():
        write_atomically(
            path, json.dumps({"format": FORMAT, "version": VERSION, "sha256": _digest(body), **body}).encode()
        )


def save_or_warn(path: Path, settings: dict[str, Any], tallies: list[Tally]) -> None:
    """For a study that is under way, whose work is worth more than its checkpoint."""
    try:
        save(path, settings, tallies)
    except OSError as error:
        warn(
            f"The checkpoint {path} could not be written ({error.strerror or error}), so it holds earlier progress. "
            "The study goes on, and tries again at each later save.",
            RuntimeWarning,
        )


def load(path: Path, settings: dict[str, Any]) -> tuple[list[Tally], str | None]:
    """The scenarios that were begun, and what they were `drawing_with`, if the file says."""

    def read() -> bytes | None:
        if not path.parent.is_dir():
            raise ValueError(f"The folder of the checkpoint {path} does not exist.")
        return path.read_bytes() if path.exists() else None

    if (found := on_first_host(read)) is None:
        return [], None
    damaged = ValueError(f"The checkpoint {path} is damaged, or is not a study's. Delete it to start again.")
    try:
        stored = json.loads(found)
        if stored["format"] != FORMAT:
            raise damaged
        version = stored["version"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged from None
    if version not in tuple(_BODIES):
        raise ValueError(
            f"The checkpoint {path} has format version {version!r}, and this release reads up to {VERSION}. "
            "Upgrade tte_jax."
        )
    if stored.get("sha256") != _digest({name: stored.get(name) for name in _BODIES[version]}):
        raise damaged
    for name, value in json.loads(json.dumps(settings)).items():
        if stored["settings"].get(name) != value:
            raise from_other_settings(path, f"its {name}: {stored['settings'].get(name)}, and this call's: {value}")
    return [_tally(scenario) for scenario in stored["scenarios"]], stored.get("drawn_by")


def from_other_settings(path: Path, difference: str) -> ValueError:
    return ValueError(
        f"The checkpoint {path} is from a different study ({difference}). Use another path, or delete it."
    )


def _tally(scenario: dict[str, Any]) -> Tally:
    truth, centre, sums, probe = (np.array([float.fromhex(x) for x in scenario[name]]) for name in _ARRAYS)
    rows = [(estimator, estimand) for estimator, estimand in scenario["rows"]]
    sums, probe = sums.reshape(-1, len(SUMS)), probe.reshape(-1, len(rows), 4)
    fit_sums = np.array(scenario["fit_sums"], float) if "fit_sums" in scenario else None
    return Tally(scenario["done"], rows, truth, centre, sums, probe, fit_sums)
