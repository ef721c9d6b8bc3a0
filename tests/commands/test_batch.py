import contextlib
import shutil
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest

import harness
from benchmarks import generate
from harness.fleet import runners
from tests.oracle import RANGE, plain, through
from tests.support import TINY, command, record

STUDY = {"objective": "losses", "capacitors": {"count": 1}, "limits": {"v_min": 0.8}}


@pytest.fixture
def fleet(write):
    return [write(generate.feeder(k, 12), f"f{k}/Master.dss") for k in range(3)]


def wait_for(condition):
    deadline = time.monotonic() + 200
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


@pytest.fixture
def workers(monkeypatch):
    """The processes that batches start for their feeders."""
    started, start = [], runners.Process
    monkeypatch.setattr(runners, "Process", lambda: started.append(start()) or started[-1])
    return started


def test_a_broken_feeder_and_a_killed_worker_cost_only_themselves(fleet, write, tmp_path, workers):
    write(TINY.replace("kw=900", "kwatts=900"), "zz/broken.dss")
    out = tmp_path / "out"
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(harness.batch, fleet[0].parents[1], study=STUDY, out=out, jobs=1)
        wait_for(lambda: workers)[0]._child.kill()
        outcome = running.result()
    assert len(workers) == 2 and not any(worker.alive for worker in workers)  # the second took all the other feeders
    table = outcome.table.set_index("name")
    assert not outcome.passed and list(table["status"]) == ["done", "done", "failed", "failed"]
    assert "crashed or was killed" in table["error"]["f0-Master"] and "broken.dss, line 8" in table["error"]["broken"]
    assert all(name in (out / "report.html").read_text(encoding="utf-8") for name in table.index)
    assert table["losses_saved_kw"].dropna().is_monotonic_decreasing
    assert table["losses_kw_after"]["f1-Master"] == pytest.approx(
        plain(fleet[1], out / "f1-Master" / "plan.dss")["losses_kw"]
    )

    shutil.copytree(out, tmp_path / "first")
    again = harness.batch(fleet[0].parents[1], study=STUDY, out=out).table.set_index("name")
    assert again["resumed"].to_dict() == {"f0-Master": False, "f1-Master": True, "f2-Master": True, "broken": False}
    assert harness.compare(tmp_path / "first", out).verdict == "better"
    assert harness.compare(out, tmp_path / "first").verdict == "regression"
    with pytest.raises(harness.OutputError, match="different study"):
        harness.batch(fleet, study=STUDY | {"seed": 2}, out=out)


def test_a_feeder_is_solved_alike_after_another_and_in_a_new_process(write, tmp_path, workers, monkeypatch):
    lasting = "Set DefaultBaseFrequency=50\n" + TINY + "Set earthmodel=carson\n"  # these outlive OpenDSS's `clear`
    charged = TINY + "BatchEdit Line..* c1=900 c0=900\n"  # so that the frequency matters
    feeders = [write(lasting, "a.dss"), write(charged, "b.dss")]
    monkeypatch.setattr("harness.commands.batch.cores", lambda *_: 1)  # OpenDSS then runs in the worker itself
    kept = harness.batch(feeders, study=STUDY, out=tmp_path / "kept")
    assert len(workers) == 1
    monkeypatch.setattr(runners, "_MOST_KEPT_BYTES", 0)
    new = harness.batch(feeders, study=STUDY, out=tmp_path / "new")
    assert len(workers) == 3 and record(kept.out / "b")["after"] == record(new.out / "b")["after"]


def test_it_resumes_after_being_killed(fleet, write, tmp_path):
    study, out = write("[capacitors]\ncount = 1\n[limits]\nv_min = 0.8\n", "s.toml"), tmp_path / "out"
    arguments = command("batch", fleet[0].parents[1] / "f[01]" / "*.dss", "--study", study, "--out", out, "--jobs", 1)
    with subprocess.Popen(arguments, stderr=subprocess.DEVNULL) as first:
        finished = wait_for(lambda: list(out.glob("f*/result.json")))[0]
        children = psutil.Process(first.pid).children(recursive=True)
        first.kill()
    written = finished.stat().st_mtime_ns
    assert subprocess.run(arguments, capture_output=True).returncode == 0
    assert finished.stat().st_mtime_ns == written and len(record(out)["cases"]) == 2
    for child in children:
        with contextlib.suppress(psutil.NoSuchProcess):
            assert child.status() == psutil.STATUS_ZOMBIE


def test_feeders_are_ranked_by_customer_hours_and_the_page_has_totals_and_links(write, tmp_path):
    high = TINY.replace("pu=1.0 ", "pu=1.07 ")  # over its limit at every load, but at few buses at the peak
    texts = {"sags": TINY, "high": high, "many": TINY.replace("kw=1100", "kw=1100 numcust=30")}
    feeders = [write(text, f"{name}.dss") for name, text in texts.items()]
    outcome = harness.batch(feeders, study={"capacitors": {"count": 1}}, out=tmp_path / "out")
    table, page = outcome.table.set_index("name"), (outcome.out / "report.html").read_text(encoding="utf-8")
    assert list(table.index) == ["many", "sags", "high"] and list(table["customers"]) == [32, 3, 3]
    share = through(feeders[0], loads=RANGE)["hours_outside"] / len(RANGE)
    assert list(table["hours_outside_before"]) == pytest.approx([8760 * share, 8760 * share, 8760])
    # The far end is outside whenever any bus is, and has 29 more customers in the first feeder than in the last.
    customer_hours = pd.read_csv(outcome.out / "summary.csv", index_col="name")["customer_hours_outside_before"]
    assert customer_hours["many"] - customer_hours["sags"] == pytest.approx(29 * 8760 * share)
    assert f">{customer_hours.sum():,.0f}<" in page
    assert "Customers affected, of 38" in page and f">{table['capital'].sum():,.0f}<" in page
    assert all(f'href="{name}/report.html"' in page and (outcome.out / name / "report.html").exists() for name in texts)


def test_a_time_out_is_reported(fleet, tmp_path):
    table = harness.batch(fleet[0], study=STUDY, out=tmp_path / "out", timeout=0.01).table
    assert "timed out" in table["error"][0]


def test_a_dask_cluster_gives_the_same_plans_without_the_files(fleet, tmp_path, monkeypatch):
    from distributed import LocalCluster

    from harness.fleet import resuming

    local = harness.batch(fleet[:2], study=STUDY, out=tmp_path / "local")
    read = resuming.read_studied

    def read_then_remove(feeder, study):
        model = read(feeder, study)
        shutil.rmtree(model.script.folders[0])
        return model

    monkeypatch.setattr(resuming, "read_studied", read_then_remove)
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, local_directory=str(tmp_path / "dask")) as cluster:
        remote = harness.batch(fleet[:2], study=STUDY, out=tmp_path / "remote", scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks == 2
    assert remote.passed and list(remote.table["plan"]) == list(local.table["plan"])
    assert harness.compare(local.out, remote.out).verdict == "same"
