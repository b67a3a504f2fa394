"""Against `dask scheduler` and `dask worker` processes on the loopback interface."""

import json
import logging
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from functools import partial

import pytest

import navfilter
from navfilter.core.config import Config
from navfilter.fleet import cluster
from navfilter.fleet.discovery import find_drives
from navfilter.fleet.drive_task import DriveTask
from navfilter.fleet.tasks import DIED
from navfilter.io import ReadOptions

distributed = pytest.importorskip("distributed")

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextmanager
def dask(folder, *arguments):
    # With no second chances, a death is blamed on every task that the worker held.
    settings = {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0", "DASK_TEMPORARY_DIRECTORY": str(folder)}
    command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
    with subprocess.Popen(command, cwd=folder, env=os.environ | settings, start_new_session=True) as process:
        try:
            yield process
        finally:
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)


@contextmanager
def scheduler(folder):
    file = folder / "scheduler.json"
    with dask(folder, "scheduler", "--port", "0", "--scheduler-file", file) as process:
        while not (file.exists() and file.read_text().endswith("}")):
            assert process.poll() is None
            time.sleep(0.05)
        yield json.loads(file.read_text())["address"]


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with scheduler(folder) as address, dask(folder, "worker", address, "--nworkers", "2", "--nthreads", "1"):
        yield address


def test_a_cluster_gives_what_local_processes_give(cli, address, fleet, tmp_path, results):
    (fleet / "bad.nmea").write_text("nothing")
    with (fleet / "a/gps.csv").open("a") as file:
        file.write("31,damaged,0\n")
    study = ("montecarlo", "--seeds", 2, "--set", "duration=30", "--sweep", "window=5,9")
    rows = [f"{bus},{second},48.000{second},11\n" for second in range(9) for bus in ("007", "7")]
    (table := tmp_path / "buses.csv").write_text("".join(["vehicle,time,lat,lon\n", *rows]))
    for number, (command, code) in enumerate([(("batch", fleet), 1), (("batch", table), 0), (study, 0)]):
        here, there = tmp_path / f"here{number}", tmp_path / f"there{number}"
        assert cli(*command, "-o", here).code == cli(*command, "-o", there, "--scheduler", address).code == code
        assert results(here) == results(there)


def test_a_drive_travels_with_its_files(fleet, tmp_path):
    drive = find_drives(fleet, tmp_path / "out", ReadOptions())[0][0]
    task = DriveTask(fleet, drive, 0, Config(), ReadOptions())
    expected, travelling = task().track, task.portable()
    shutil.rmtree(fleet)
    assert travelling().track == expected


def test_a_worker_of_another_version_is_refused(cli, address, fleet, tmp_path, monkeypatch):
    monkeypatch.setattr(navfilter, "__version__", "9")
    run = cli("batch", fleet, "-o", tmp_path / "out", "--scheduler", address)
    assert run.code == 1
    assert "install 9 there" in run.err


def test_a_worker_that_dies_costs_only_the_task_that_killed_it(address):
    tasks = [partial(os._exit, 1), *(partial(abs, -number) for number in range(1, 8))]
    with cluster.connect(address, print) as workers:
        assert dict(workers.run(tasks, int)) == {0: DIED} | {number: number for number in range(1, 8)}


def test_a_worker_that_is_killed_for_good_loses_no_drive(cli, address, fleet, tmp_path, results, monkeypatch):
    cli("batch", fleet, "-o", tmp_path / "here")
    finished = cluster.ClusterWorkers._finished

    with dask(tmp_path, "worker", address, "--nthreads", "1", "--no-nanny") as doomed:

        def kill_once_drives_are_out(workers, futures):
            if len(futures) > 1 and doomed.poll() is None:
                doomed.kill()
            return finished(workers, futures)

        with distributed.Client(address) as client:
            client.wait_for_workers(3, timeout=60)
        monkeypatch.setattr(cluster.ClusterWorkers, "_finished", kill_once_drives_are_out)
        assert cli("batch", fleet, "-o", tmp_path / "there", "--scheduler", address).code == 0
        assert doomed.wait(10) == -signal.SIGKILL
    assert results(tmp_path / "here") == results(tmp_path / "there")


def test_a_scheduler_without_workers_or_that_goes_away_is_one_line(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(logging.getLogger("distributed"), "handlers", [caplog.handler])
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 2)
    with ExitStack() as running:
        address = running.enter_context(scheduler(tmp_path))
        with pytest.raises(navfilter.InputError, match="no worker came"), monkeypatch.context() as patch:
            patch.setattr(cluster, "WORKER_SECONDS", 0)
            with cluster.connect(address, print) as workers:
                list(workers.run([int], int))
        with (
            pytest.raises(navfilter.InputError, match="the connection was lost"),
            cluster.connect(address, lambda warning: running.close()) as workers,
        ):
            list(workers.run([int], int))
    assert not caplog.records


def test_a_cluster_that_scales_from_zero_is_given_work_first():
    settings = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(n_workers=0, threads_per_worker=1, **settings) as adaptive:
        adaptive.adapt(minimum=0, maximum=1, interval="50ms")
        assert not adaptive.workers
        with cluster.connect(adaptive.scheduler_address, print) as workers:
            answers = dict(workers.run([partial(abs, -number) for number in range(5)], int))
    assert answers == {number: number for number in range(5)}


def test_an_unreachable_scheduler_is_one_line(cli, fleet, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as closed:  # bound, so that nothing else can listen there
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        run = cli("batch", fleet, "-o", tmp_path / "out", "--scheduler", address)
    assert (run.code, run.err) == (1, f"error: --scheduler {address}: no dask scheduler answered in 0.3 s\n")
    assert not (tmp_path / "out").exists()
