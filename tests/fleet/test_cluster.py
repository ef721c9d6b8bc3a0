"""A Dask cluster that cannot do the work says why, in good time, and the batch can be resumed."""

import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import harness
from harness.fleet import cluster as ours
from harness.fleet.listing import list_feeders
from tests.commands.test_batch import STUDY, wait_for
from tests.support import TINY


@pytest.fixture
def cluster(tmp_path):
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, local_directory=str(tmp_path / "dask"), silence_logs=50) as running:
        yield running


def on_workers(cluster, code):
    with Client(cluster, set_as_default=False) as client:
        client.run(exec, code, {})


def test_workers_that_lack_the_package_or_hold_another_version(cluster, write, tmp_path):
    def error():
        outcome = harness.batch(write(TINY), study=STUDY, out=tmp_path / "out", scheduler=cluster.scheduler_address)
        assert not outcome.faulted
        return outcome.table["error"][0]

    on_workers(cluster, f"import sys; sys.modules['{ours.__name__}'] = None")
    assert "lacks opendss-harness" in error()
    on_workers(
        cluster, f"import sys; del sys.modules['{ours.__name__}']; import {ours.__name__} as c; c.fingerprint = str"
    )
    assert "holds another version" in error()
    on_workers(cluster, f"import importlib, {ours.__name__} as c; importlib.reload(c)")
    assert error() == "" and sys.modules[ours.__name__] is ours


def test_a_cluster_whose_workers_are_all_gone(cluster, write, tmp_path, monkeypatch):
    monkeypatch.setattr(ours, "_NO_WORKER_S", 1.0)
    feeders, out = [write(TINY, f"{name}.dss") for name in "abc"], tmp_path / "out"
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(harness.batch, feeders, study=STUDY, out=out, scheduler=cluster.scheduler_address)
        wait_for(lambda: cluster.scheduler.tasks)
        cluster.scale(0)
        table = running.result(timeout=120).table
    failed = table[table["status"] == "failed"]
    assert len(failed) >= 2 and failed["error"].str.contains("no workers left.*resume").all()
    assert harness.batch(feeders, study=STUDY, out=out).passed


def test_folder_names_avoid_those_that_windows_reserves(write):
    names = list_feeders([write(TINY, name) for name in ("a/con.dss", "a/COM1.dss", "a/console.dss")], None)
    assert list(names) == ["con_", "COM1_", "console"]
