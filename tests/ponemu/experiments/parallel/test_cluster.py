import socket
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from ponemu.errors import InputError, RunAbortedError
from ponemu.experiments.parallel import Failure, choose_executor
from tests.ponemu.experiments.parallel.cluster import dask_cluster, wait_until
from tests.ponemu.experiments.parallel.tasks import pid_after, reciprocal
from tests.ponemu.experiments.studies.example import STUDY

pytestmark = pytest.mark.slow


def test_same_results_as_local_until_the_scheduler_is_lost(tmp_path):
    points = STUDY.plan(False)
    with dask_cluster(tmp_path) as cluster, closing(choose_executor(None, cluster.address)) as dask:
        assert dict(dask.map(reciprocal, [2, -1])) == {0: 0.5, 1: Failure("negative")}
        pids = {pid for _, pid in dask.map(pid_after, [0.05] * 8)}
        assert pids == {worker.pid for worker in cluster.workers}

        results = STUDY.run(points, 3, dask, advance=cluster.workers[0].kill)
        np.testing.assert_equal(results, STUDY.run(points, 3))

        outcomes = dask.map(pid_after, [0.2] * 50)
        next(outcomes)
        cluster.scheduler.kill()
        with pytest.raises(RunAbortedError, match="lost the Dask scheduler"):
            list(outcomes)
        with pytest.raises(RunAbortedError, match="lost the Dask scheduler"):
            list(dask.map(reciprocal, [2]))


def test_a_sweep_that_loses_its_scheduler_says_so_and_no_more(tmp_path):
    with dask_cluster(tmp_path) as cluster:
        command = [sys.executable, "-m", "ponemu", "sweep", "one-onu", "--seeds", "200"]
        command += ["--scheduler", cluster.address, "--out", "out"]
        with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as sweep:
            wait_until(lambda: any((tmp_path / "out/points").glob("*.json")))
            cluster.scheduler.kill()
            lines = sweep.communicate(timeout=120)[1].splitlines()
    assert sweep.returncode == 3
    assert [line for line in lines if not line.startswith("sweep: ")] == [
        "To resume, repeat the command with --out out",
        f"ponemu: lost the Dask scheduler at {cluster.address}",
    ]


def test_an_address_where_nobody_listens(monkeypatch):
    monkeypatch.setattr("ponemu.experiments.parallel.cluster.CONNECT_TIMEOUT_S", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(RunAbortedError, match="no Dask scheduler answers"):
            choose_executor(None, f"tcp://127.0.0.1:{silent.getsockname()[1]}")


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1:port", "smoke://127.0.0.1"])
def test_what_is_no_address(address):
    with pytest.raises(InputError, match="not an address"):
        choose_executor(None, address)
