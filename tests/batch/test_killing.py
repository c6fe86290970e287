"""Real signals, to a job's process and to a Dask worker."""

import functools
import os
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import polars as pl
import pytest
from distributed import Client, LocalCluster
from jobs import assert_stored, stamps
from support import SIMPLE, sample

import polarmed
from polarmed.store.folder import RECEIPTS


@functools.cache
def long_job():
    data = sample(100, 1200)
    return data, data.mediate(SIMPLE, by="g", n_boot=10_000)


def finished_parts():
    """A shard whose part is there may yet be run again, unless it has its receipt."""
    shards = {int(path.name.split("-")[0]) for path in Path("out", RECEIPTS).glob("*.json")}
    return {path: stamp for path, stamp in stamps().items() if int(path.stem[5:]) in shards}


def results_held(cluster):
    return sum(task.state == "memory" for task in list(cluster.scheduler.tasks.values()))


def start_long_job(*flags):
    data, result = long_job()
    data.write_parquet("in.parquet")
    command = [
        sys.executable,
        "-m",
        "polarmed",
        "run",
        "in.parquet",
        "--formula",
        SIMPLE,
        "--by",
        "g",
    ]
    command += ["--n-boot", "10000", "--out", "out", "--shards", "24", *flags]

    def allow_interrupts():
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    process = subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=allow_interrupts,
    )
    while len(stamps()) < 3:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)
    return result, command, process


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize(("name", "code"), [("SIGKILL", -9), ("SIGINT", 130)])
def test_a_killed_job_resumes(name, code):
    result, command, process = start_long_job()
    process.send_signal(getattr(signal, name))
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == code
    kept = finished_parts()
    assert 2 <= len(kept) < 24
    assert pl.read_parquet("out/effects/*.parquet").height > 0
    resumed = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "keeping" in resumed.stderr
    assert "Groups: 1,200 ok" in resumed.stdout
    assert kept.items() <= stamps().items()
    assert_stored(result)


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
def test_dask_survives_a_killed_worker():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        workers = client.run(os.getpid)
        result, _, process = start_long_job("--scheduler", cluster.scheduler_address)
        while len(kept := finished_parts()) < 8 or results_held(cluster) > 1:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.005)
        os.kill(next(iter(workers.values())), signal.SIGKILL)
        assert len(stamps()) < 24
        error = process.communicate(timeout=200)[1]
        assert process.returncode == 0, error
        assert kept.items() <= stamps().items()
        finished = Counter(
            key for key, _, end, *_ in cluster.scheduler.transition_log if end == "memory"
        )
        assert sum(finished.values()) <= 24 + 2  # but for one or two that were being handed in
        assert_stored(result)
        sample(3).write_parquet("tiny.parquet")
        with pytest.raises(polarmed.FitError, match="too_few_rows"):
            polarmed.run_job(Path("tiny.parquet"), SIMPLE, out="other", scheduler=client)
