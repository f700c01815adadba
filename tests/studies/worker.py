"""Runs a study and a batch fit in a process of its own, and saves what came out."""

import argparse
import itertools
import os
import signal
from pathlib import Path
from unittest import mock

import jax
import numpy as np

parser = argparse.ArgumentParser()
parser.add_argument("output")
parser.add_argument("--devices", type=int, default=1)
parser.add_argument("--host", type=int)
parser.add_argument("--port")
parser.add_argument("--checkpoint")
parser.add_argument("--replicates", type=int, default=2501)
parser.add_argument("--killed-at-save", type=int)


def draw(key, shape):
    import tte_jax as tte

    return tte.simulate_lifetimes(key, 15, shape=shape, censoring_rate=0.3)


def run_study(replicates, checkpoint=None):
    import tte_jax as tte

    found = tte.study(
        draw,
        tte.parametric,
        truth=lambda shape: {"shape": shape},
        scenarios={"shape": [1.0, 2.0]},
        replicates=replicates,
        key=0,
        checkpoint=checkpoint,
        checkpoint_seconds=0,
    )
    return found.to_frame().select_dtypes("number").drop(columns=["power", "power_mcse"]).to_numpy()


def run_batch():
    import tte_jax as tte

    time = np.random.default_rng(0).exponential(size=(37, 20))
    return tte.kaplan_meier(time, time < 2).survival([0.5, 1.0])


def refusal_of(devices):
    import tte_jax as tte

    try:
        with tte.batching(devices=devices):
            return ""
    except ValueError as error:
        return str(error)


def failure_with(checkpoint):
    try:
        run_study(2501, checkpoint)
    except (ValueError, OSError) as error:
        return f"{type(error).__name__}: {error}"
    return ""


def bad_checkpoints(folder):
    """Only the first host meets each fault."""
    found = [failure_with(folder / "missing" / "study.json"), failure_with(folder)]
    with mock.patch.object(os, "fsync", side_effect=OSError(28, "No space left on device")):
        return [*found, failure_with(folder / "full.json")]


def kill_at_save(number):
    """When the new checkpoint is written, and has yet to replace the old one."""
    replace, saves = Path.replace, itertools.count(1)

    def unless_killed(draft, target):
        if target.name == "study.json" and next(saves) == number:
            os.kill(os.getpid(), signal.SIGKILL)
        return replace(draft, target)

    Path.replace = unless_killed


if __name__ == "__main__":
    options = parser.parse_args()
    jax.config.update("jax_num_cpu_devices", options.devices)
    if options.host is not None:
        address = f"127.0.0.1:{options.port}"
        jax.distributed.initialize(
            coordinator_address=address,
            coordinator_bind_address=address,
            num_processes=2,
            process_id=options.host,
            cluster_detection_method="deactivate",
        )
    import tte_jax as tte

    if options.killed_at_save:
        kill_at_save(options.killed_at_save)
    refusal = ""
    with tte.batching(devices=jax.devices()):
        results = {"study": run_study(options.replicates, options.checkpoint), "batch": run_batch()}
        if options.host is not None:
            results["bad_checkpoints"] = bad_checkpoints(Path(options.output).parent)
        try:
            tte.kaplan_meier([1.0, 2.0 + jax.process_index()])
        except ValueError as error:
            refusal = str(error)
    refusals = [refusal]
    if options.host is not None:
        others = [device for device in jax.devices() if device.process_index != options.host]
        refusals.append(refusal_of(others))
        with mock.patch.object(jax, "process_count", return_value=3):
            refusals.append(refusal_of(jax.devices()))
    np.savez(options.output, devices=jax.device_count(), refusals=refusals, **results)
