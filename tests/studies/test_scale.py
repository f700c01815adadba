import json
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest

import tte_jax as tte
from tests.studies import worker
from tests.support import close

pytestmark = pytest.mark.slow

HUNG = 900
"""Seconds after which a process is taken to wait for ever. A busy machine needs a small part of them."""


@pytest.fixture(scope="module")
def expected():
    return {"study": worker.run_study(2501), "batch": worker.run_batch()}


@pytest.fixture
def start():
    started = []

    def start(*arguments):
        started.append(subprocess.Popen([sys.executable, worker.__file__, *map(str, arguments)]))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


def check(path, expected):
    found = np.load(path)
    assert found["devices"] == 2
    for name, values in expected.items():
        close(found[name], values, rtol=1e-12)
    return found


def test_chunk_sizes(expected):
    with tte.batching(chunk_size=37):
        close(worker.run_study(2501), expected["study"], rtol=1e-12)


def test_two_devices(expected, start, tmp_path):
    assert start(tmp_path / "out.npz", "--devices", 2).wait(HUNG) == 0
    check(tmp_path / "out.npz", expected)


def test_two_processes(expected, start, tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    checkpoints = [tmp_path / f"{host}.json" for host in range(2)]
    hosts = [
        start(tmp_path / f"{host}.npz", "--host", host, "--port", port, "--checkpoint", checkpoints[host])
        for host in range(2)
    ]
    assert [host.wait(HUNG) for host in hosts] == [0, 0]
    for host in range(2):
        found = check(tmp_path / f"{host}.npz", expected)
        of_data, of_the_other_host, of_some_hosts = found["refusals"]
        missing, unreadable, unwritable = found["bad_checkpoints"]
        assert missing.startswith("ValueError: The folder of the checkpoint")
        assert unreadable.startswith("IsADirectoryError")
        assert unwritable.startswith("OSError: [Errno 28]")
        assert "different data" in of_data
        assert f"hosts [{1 - host}] of 2" in of_the_other_host
        assert "hosts [0, 1] of 3" in of_some_hosts
    assert [path.exists() for path in checkpoints] == [True, False]
    close(worker.run_study(2501, checkpoints[0]), expected["study"], rtol=1e-12)


def test_a_killed_study_resumes_to_the_same_table(start, tmp_path):
    path, replicates = tmp_path / "study.json", 30_001
    process = start(tmp_path / "out.npz", "--checkpoint", path, "--replicates", replicates, "--killed-at-save", 3)
    assert process.wait(HUNG) == -signal.SIGKILL
    assert 0 < sum(scenario["done"] for scenario in json.loads(path.read_text())["scenarios"]) < 2 * replicates
    np.testing.assert_array_equal(worker.run_study(replicates, path), worker.run_study(replicates))
