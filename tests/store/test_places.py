"""Names of places, and locks where the file system has none."""

import errno
import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
from jobs import run, write_input

import polarmed
from polarmed.store import folder, locks
from polarmed.store.places import Disk

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(autouse=True)
def _input(_in_a_scratch_folder):
    write_input()


def test_a_tilde_and_a_file_url_are_not_names_of_folders(monkeypatch, tmp_path):
    Path("home").mkdir()
    Path("jobs").mkdir()
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    Path("jobs/job.toml").write_text('out = "~/third"')
    url = (tmp_path / "home" / "two words").as_uri()
    assert run(out="~/first").directory == tmp_path / "home" / "first"
    assert run(out=url).directory == tmp_path / "home" / "two words"
    polarmed.run_job("in.parquet", "y ~ m(m) + x", job="jobs/job.toml")
    result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose", n_boot=19)
    assert result.write_parquet("~/fourth") == tmp_path / "home" / "fourth"
    assert polarmed.read_results(url).statuses == polarmed.read_results("~/first").statuses
    assert sorted(os.listdir()) == ["home", "in.parquet", "jobs"]
    assert sorted(os.listdir("home")) == ["first", "fourth", "third", "two words"]


@pytest.mark.parametrize(
    ("out", "message"),
    [
        ("https://127.0.0.1/out?sig=SECRET", "cannot hold results"),
        ("s3://bucket/out?sig=SECRET", "with a query"),
        ("s3://key:SECRET@bucket/out", "password"),
        ("s3://", "not of the form"),
        (Path("s3://bucket/out"), "in a Path"),
        ("file://host/out", "names the host"),
    ],
)
def test_other_urls_are_refused_before_any_request(out, message):
    with pytest.raises(polarmed.SpecError, match=message) as refusal:
        run(out=out)
    assert "SECRET" not in str(refusal.value)
    assert os.listdir() == ["in.parquet"]


def test_no_file_is_opened_to_append_or_to_change(monkeypatch):
    modes, opener = set(), Path.open

    def spy(path, mode="r", *arguments, **options):
        modes.add((mode, path.exists()))
        return opener(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", spy)
    monkeypatch.setattr(polarmed.readers.source, "_ROWS_AT_ONCE", 100)
    run()
    assert {mode for mode, existed in modes if existed} == {"rb"}


@pytest.fixture(params=[errno.ENOLCK, errno.ENOSYS])
def no_flock(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(locks, "RENEW_SECONDS", 0.02)


def leave_lease(**holder):
    Path("out", locks.LEASES).mkdir(parents=True, exist_ok=True)
    lease = {"host": "elsewhere", "pid": 1, "renewed": time.time()} | holder
    Path("out", locks.LEASES, "0").write_text(json.dumps(lease))


@pytest.mark.usefixtures("no_flock")
def test_without_flock_a_lease_keeps_jobs_apart():
    result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose", n_boot=19)
    result.write_parquet("out")
    with (
        folder.hold(Disk(Path("out").absolute())),
        pytest.raises(polarmed.OutputError, match=f"Another job is running.*{os.getpid()}"),
    ):
        run(overwrite=True)
    assert run(overwrite=True).statuses == {"ok": 12}
    assert not Path("out", locks.LEASES).exists()


@pytest.mark.usefixtures("no_flock")
def test_a_dead_jobs_lease_is_taken_over(monkeypatch):
    monkeypatch.setattr(locks, "EXPIRY_SECONDS", 10_000)  # which these two must not wait for
    leave_lease(renewed=time.time() - 3600)
    run()
    if locks._process_table():
        with subprocess.Popen([sys.executable, "-c", ""]) as ended:
            pass
        leave_lease(pid=ended.pid, table=locks._process_table())
        run()
    monkeypatch.setattr(locks, "EXPIRY_SECONDS", 0.1)
    leave_lease()
    assert run().statuses == {"ok": 12}
    assert not Path("out", locks.LEASES).exists()


@pytest.mark.usefixtures("no_flock")
def test_a_job_that_lost_its_lease_changes_nothing():
    manifest = run().manifest
    with folder.hold(Disk(Path("out").absolute())) as held:
        Path("out", locks.LEASES, "1").write_text("{}")
        with pytest.raises(polarmed.OutputError, match="took over"):
            held.commit(manifest | {"seed": 5}, [])
    assert polarmed.read_results("out").manifest == manifest
    assert Path("out", locks.LEASES, "1").exists()
