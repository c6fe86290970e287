"""Input and output on object storage, against a stand-in on this machine."""

import json
import logging
import os
import signal
import subprocess
import sys
import time

import pytest
from distributed import Client, LocalCluster
from jobs import CALL, FORMULA, collect, run, same_tables, shifted, write_input
from s3 import s3, s3_port  # noqa: F401
from support import SIMPLE, sample

import polarmed
from polarmed.store import folder, locks
from polarmed.store.buckets import locate
from polarmed.store.places import read

SMALL = {"tables": ["effects", "groups"], "adjust": "bh", "shards": 2}


@pytest.fixture
def bucket(s3):  # noqa: F811
    return locate(s3.url, s3.options, "out")


@pytest.fixture
def remote(s3):  # noqa: F811
    return {"out": f"{s3.url}/nightly/day=1 é", "storage_options": s3.options}


def opened(remote):
    return polarmed.read_results(remote["out"], storage_options=remote["storage_options"])


def test_a_job_is_run_updated_and_repaired_in_a_bucket(bucket, remote, caplog):
    data, url = write_input(), f"{bucket.root}/in.parquet"
    out = locate(remote["out"], remote["storage_options"], "out")
    data.write_parquet(url, storage_options=remote["storage_options"])
    first = run(url, **SMALL, **remote)
    assert first.directory == remote["out"]
    assert same_tables(collect(opened(remote)), collect(run(**SMALL)))
    assert "made-up" not in json.dumps(first.manifest) + repr(first) + repr(out)
    assert run(url, **SMALL, **remote).manifest == first.manifest

    shifted(data, 5).write_parquet(url, storage_options=remote["storage_options"])
    with caplog.at_level(logging.INFO, "polarmed"):
        second = run(url, update=True, **SMALL, **remote)
    assert "Running 1 of 2 shards" in caplog.text
    before, after = (each.manifest["parts"]["effects"] for each in (first, second))
    assert sum(old != new for old, new in zip(before, after, strict=True)) == 1
    good = collect(run(shifted(data, 5), overwrite=True, **SMALL))
    assert same_tables(collect(second), good)

    name = "effects/part-00001.parquet"
    out.write(name, read(out, name)[:-1] + b"0")
    with pytest.raises(polarmed.OutputError, match=f"{name} is damaged"):
        opened(remote)
    assert same_tables(collect(run(url, **SMALL, **remote)), good)
    left = {".polarmed-tests", "adjusted", "effects", "groups", "manifest.json"}
    assert set(out.children()) == left


def test_write_parquet_and_refusals(bucket, remote, monkeypatch):
    result, options = write_input().mediate(FORMULA, **CALL), remote["storage_options"]
    assert result.write_parquet(remote["out"], storage_options=options) == remote["out"]
    assert opened(remote).tables["effects"].collect().equals(result.effects)
    monkeypatch.setattr(locks, "RENEW_SECONDS", 0.05)
    with (
        folder.hold(locate(remote["out"], options, "out")),
        pytest.raises(polarmed.OutputError, match="Another job is running"),
    ):
        run(overwrite=True, **remote)
    with pytest.raises(polarmed.OutputError, match="did not write, such as 'nightly'"):
        run(out=bucket.root, storage_options=options)
    with pytest.raises(polarmed.OutputError, match="holds no polarmed result"):
        polarmed.read_results(f"{bucket.root}/nothing", storage_options=options)
    with pytest.raises(polarmed.OutputError, match="NoSuchBucket"):
        run(out=f"{bucket.root}-absent/out", storage_options=options)
    with pytest.raises(polarmed.SpecError, match="aws_regoin"):
        run(out=remote["out"], storage_options=options | {"aws_regoin": "x"})
    assert os.listdir() == ["in.parquet"]


@pytest.mark.skipif(not locks._process_table(), reason="would wait for the lease to expire")
def test_a_killed_job_resumes_in_a_bucket(s3, remote):  # noqa: F811
    data, out = sample(100, 400), locate(remote["out"], s3.options, "out")
    data.write_parquet("in.parquet")
    command = [sys.executable, "-m", "polarmed", "run", "in.parquet", "--formula", SIMPLE, "--json"]
    command += ["--by=g", "--shards=12", "--tables=effects", "--out", remote["out"], *s3.flags]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while len(out.children("effects")) < 3:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.01)
        process.send_signal(signal.SIGKILL)
    with pytest.raises(polarmed.OutputError, match="not finished"):
        opened(remote)
    outcome = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert 0 < outcome["shards_run"] <= 10
    assert opened(remote).tables["effects"].collect().equals(data.mediate.effects(SIMPLE, by="g"))


def test_dask_workers_need_only_the_bucket(remote, tmp_path):
    write_input()
    (tmp_path / "elsewhere").mkdir()
    cluster = LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        client.run(os.chdir, tmp_path / "elsewhere")
        stored = run(scheduler=client, reference=2, **SMALL, **remote)
    assert same_tables(collect(stored), collect(run(reference=2, **SMALL)))
