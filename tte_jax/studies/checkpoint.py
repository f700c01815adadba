"""A study's progress as a file: JSON with a version and a checksum. docs/studies.md describes the format."""

import base64
import dataclasses
import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from ..engine.alerts import warn
from ..engine.atomic import write_atomically
from ..engine.devices.hosts import is_first_host, on_first_host
from ..engine.devices.settings import active_devices
from .details import Details
from .means import Means
from .near_mean import NearMean
from .replicate import FIGURES
from .tally import SUMS, Tally

FORMAT, VERSION = "tte_jax.study", 3
_BODIES = {1: ("settings", "scenarios"), **dict.fromkeys((2, 3), ("settings", "scenarios", "drawn_by"))}
"""What the checksum covers in each version."""
_ARRAYS = ("truth", "centre", "sums", "probe")


class Progress(NamedTuple):
    """One scenario that was begun."""

    tally: Tally
    kept: list[np.ndarray]
    """Its first replicates, in stretches of shape (replicates, rows, figures)."""


def _digest(body: Any) -> str:
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()


def drawing_with() -> str:
    """What a key's counts depend on, beside the study."""
    return f"JAX {jax.__version__} on {active_devices()[0].platform}"


def save(path: Path, settings: dict[str, Any], begun: list[Progress]) -> None:
    body = {"settings": settings, "scenarios": list(map(_written, begun)), "drawn_by": drawing_with()}
    if is_first_host():
        write_atomically(
            path, json.dumps({"format": FORMAT, "version": VERSION, "sha256": _digest(body), **body}).encode()
        )


def save_or_warn(path: Path, settings: dict[str, Any], begun: list[Progress]) -> None:
    """For a study that is under way, whose work is worth more than its checkpoint."""
    try:
        save(path, settings, begun)
    except OSError as error:
        warn(
            f"The checkpoint {path} could not be written ({error.strerror or error}), so it holds earlier progress. "
            "The study goes on, and tries again at each later save.",
            RuntimeWarning,
        )


def load(path: Path, settings: dict[str, Any]) -> tuple[list[Progress], str | None]:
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
    # Before version 3, each scenario had draws of its own, and nothing depended on alpha.
    stored["settings"] = {"common_draws": False, "alpha": settings["alpha"]} | stored["settings"]
    for name, value in json.loads(json.dumps(settings)).items():
        if stored["settings"].get(name) != value:
            raise from_other_settings(path, f"its {name}: {stored['settings'].get(name)}, and this call's: {value}")
    return [_read(scenario, settings["alpha"]) for scenario in stored["scenarios"]], stored.get("drawn_by")


def from_other_settings(path: Path, difference: str) -> ValueError:
    return ValueError(
        f"The checkpoint {path} is from a different study ({difference}). Use another path, or delete it."
    )


def _written(progress: Progress) -> dict[str, Any]:
    tally, details = progress.tally, progress.tally.details
    scenario = {"done": tally.done, "rows": tally.rows, "fit_sums": tally.own_counts().astype(int).tolist()}
    # Hexadecimal floats are exact, and have a spelling for NaN that JSON allows.
    scenario |= {name: [float(x).hex() for x in getattr(tally, name).ravel()] for name in _ARRAYS}
    scenario |= {"probe_figures": tally.probe.shape[-1], "kept": _packed(*progress.kept)}
    if details is not None:
        scenario["details"] = {
            "by_row": _packed(details.by_row.parts),
            "by_pair": _packed(details.by_pair.parts),
            "failures": {name: counts.tolist() for name, counts in details.failures.items()},
            "near_mean": [_packed(near.as_array()) for near in details.near_mean],
        }
    return scenario


def _read(scenario: dict[str, Any], alpha: float) -> Progress:
    truth, centre, sums, probe = (np.array([float.fromhex(x) for x in scenario[name]]) for name in _ARRAYS)
    rows = [(estimator, estimand) for estimator, estimand in scenario["rows"]]
    sums, probe = sums.reshape(-1, len(SUMS)), probe.reshape(-1, len(rows), scenario.get("probe_figures", 4))
    fit_sums = np.array(scenario["fit_sums"], float) if "fit_sums" in scenario else None
    tally = Tally(scenario["done"], rows, truth, centre, sums, probe, fit_sums)
    if stored := scenario.get("details"):
        empty = Details.start(rows, alpha)
        means = {
            name: Means(_unpacked(stored[name]).reshape(getattr(empty, name).parts.shape))
            for name in ("by_row", "by_pair")
        }
        tally.details = dataclasses.replace(
            empty,
            **means,
            failures={name: np.array(counts) for name, counts in stored["failures"].items()},
            near_mean=[NearMean.from_array(_unpacked(text)) for text in stored["near_mean"]],
        )
    return Progress(tally, [_unpacked(scenario.get("kept", "")).reshape(-1, len(rows), len(FIGURES))])


def _packed(*arrays: np.ndarray) -> str:
    return base64.b64encode(b"".join(array.astype("<f8").tobytes() for array in arrays)).decode()


def _unpacked(text: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), "<f8").astype(float)
