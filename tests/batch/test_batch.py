"""Jobs from files to a result folder: equal to the call in memory, resumable, and careful."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import pytest
from distributed import Client, LocalCluster
from polars.testing import assert_frame_equal
from support import SIMPLE, TABLES, sample

import polarmed
from polarmed.readers import source
from polarmed.store import folder

FORMULA = "y ~ m(m) + x + covariates(arm)"
JOB = {"by": "g", "n_boot": 99, "out": "out", "shards": 4}


@pytest.fixture
def data():
    frame = sample(40, 12).sample(fraction=1, shuffle=True, seed=0)
    frame = frame.with_columns(arm=pl.when(g=3, arm="a").then(pl.lit("b")).otherwise("arm"))
    frame.write_parquet("in.parquet")
    return frame


def run(**changes):
    return polarmed.run_job("in.parquet", FORMULA, **JOB | changes)


def assert_stored(result, tables=("effects", "groups")):
    stored = polarmed.read_results("out")
    for table in tables:
        assert_frame_equal(stored.tables[table].collect(), getattr(result, table), check_exact=True)


def stamps():
    return {path: path.stat().st_mtime_ns for path in Path("out/effects").glob("*")}


@pytest.mark.parametrize("shards", [1, 4, 30])
def test_every_table_equals_the_call_in_memory(data, shards, monkeypatch):
    monkeypatch.setattr(source, "_ROWS_AT_ONCE", 100)
    stored = run(shards=shards, tables=list(TABLES), adjust="holm", heterogeneity=True, reference=2)
    result = data.mediate(FORMULA, by="g", n_boot=99)
    assert_stored(result, TABLES)
    assert stored.tables["adjusted"].collect().equals(result.adjust("holm"))
    assert stored.tables["heterogeneity"].collect().equals(result.heterogeneity())
    assert stored.tables["comparisons"].collect().equals(result.compare(2))
    assert pl.read_parquet("out/effects/*.parquet").height == result.effects.height
    assert stored.statuses == {"ok": 12}


def test_expressions_categorical_keys_and_no_groups(data):
    data = data.with_columns(
        pl.col("g").cast(pl.String).cast(pl.Categorical),
        pl.col("arm").cast(pl.Enum(["c", "b", "a"])),
    )
    data.write_ipc("in.arrow")
    call = {
        "x": pl.col("x") - pl.col("x").max(),
        "m": "m",
        "y": "y",
        "moderator": "arm",
        "method": "ols",
        "n_boot": 99,
    }
    for by, shards in (("g", 3), (None, None)):
        stored = polarmed.run_job(
            "in.arrow", out="out", overwrite=True, by=by, shards=shards, on_error="ignore", **call
        )
        result = data.mediate(by=by, on_error="ignore", **call)
        assert_stored(result)
        assert stored.tables["conditional"].collect().equals(result.conditional())


def test_the_input_is_read_once_however_many_shards(data, monkeypatch):
    passes, batches = [], source.Source.batches
    monkeypatch.setattr(source.Source, "batches", lambda *args: passes.append(1) or batches(*args))
    run(shards=50)
    assert len(passes) == 1


def test_a_url_goes_through_to_polars(data):
    stored = polarmed.run_job(Path("in.parquet").absolute().as_uri(), FORMULA, **JOB)
    assert_stored(data.mediate(FORMULA, by="g", n_boot=99))
    assert stored.manifest["input"]["fingerprint"].startswith("sha256:")
    assert source.public_name("s3://key:secret@bucket/a.parquet?token=1") == "s3://bucket/a.parquet"


def test_write_parquet_has_the_same_layout(data):
    result = data.mediate(FORMULA, by="g", n_boot=99)
    result.write_parquet("out", tables=TABLES)
    assert_stored(result, TABLES)
    written, job = polarmed.read_results("out").manifest, run(out="job").manifest
    assert (written.keys(), written["options"]) == (job.keys(), job["options"])
    with pytest.raises(polarmed.OutputError, match="overwrite=True"):
        result.write_parquet("out")
    result.write_parquet("out", tables=["groups"], overwrite=True)
    assert [path.name for path in Path("out").iterdir() if path.is_dir()] == ["groups"]


def test_a_folder_of_format_version_1_opens():
    stored = polarmed.read_results(Path(__file__).parents[1] / "stored" / "version-1")
    assert stored.statuses == {"ok": 6}
    assert set(TABLES) <= set(stored.tables)
    indirect = stored.tables["effects"].filter(effect="indirect").collect()
    today = polarmed.datasets.sleep_study().filter(pl.int_range(600) % 3 == 0)
    today = today.mediate.effects("mood ~ m(sleep) + dose", by="site", n_boot=19)
    assert_frame_equal(indirect, today.filter(effect="indirect"), rel_tol=1e-6)


def test_a_finished_job_is_left_alone_and_a_lost_part_restored(data):
    first = run(seed=None)
    before = stamps()
    assert run(seed=None, shards=None, n_threads=1).manifest == first.manifest
    assert stamps() == before
    Path("out/groups/part-00002.parquet").unlink()
    with pytest.raises(polarmed.OutputError, match="part-00002.parquet is missing"):
        polarmed.read_results("out")
    run(seed=None)
    assert sum(before[path] != stamp for path, stamp in stamps().items()) == 1
    assert_stored(data.mediate(FORMULA, by="g", n_boot=99, seed=first.manifest["seed"]))


def test_refusals_lose_nothing(data):
    run()
    Path("out/notes.txt").write_text("mine")
    Path("out/effects/mine.parquet").write_text("mine")
    before = stamps()
    for changes, message in (
        ({"level": 0.9}, "level was 0.95, now 0.9"),
        ({"seed": 1}, "seed"),
        ({"shards": 2}, "shards"),
        ({"tables": ["groups"]}, "tables"),
    ):
        with pytest.raises(polarmed.OutputError, match=message):
            run(**changes)
    with (
        folder.hold(Path("out")),
        pytest.raises(polarmed.OutputError, match="Another job is running"),
    ):
        run(overwrite=True)
    with pytest.raises(polarmed.SpecError, match="holds 'c'"):
        run(overwrite=True, levels={"arm": ["a", "b"]})
    data.head(400).write_parquet("in.parquet")
    with pytest.raises(polarmed.OutputError, match="input has changed"):
        run()
    assert stamps() == before

    run(overwrite=True, shards=2)
    assert sorted(path.name for path in Path("out/effects").iterdir()) == [
        "mine.parquet",
        "part-00000.parquet",
        "part-00001.parquet",
    ]
    assert Path("out/notes.txt").read_text() == "mine"


@pytest.mark.parametrize("name", ["thesis.tex", "manifest.json"])
def test_a_foreign_folder_is_refused_even_with_overwrite(data, name):
    Path("out").mkdir()
    Path("out", name).write_text("{}")
    with pytest.raises(polarmed.OutputError, match=name):
        run(overwrite=True)
    assert os.listdir("out") == [name]


def test_a_manifest_cannot_point_outside_or_ahead(data):
    manifest = dict(run().manifest)
    for change, message in (
        ({"tables": {"../victim": 1}}, "damaged"),
        ({"format_version": 99}, "Upgrade"),
    ):
        Path("out/manifest.json").write_text(json.dumps(manifest | change))
        with pytest.raises(polarmed.OutputError, match=message):
            run(overwrite=True)


def test_a_file_damaged_in_the_middle_is_named(data):
    content = bytearray(Path("in.parquet").read_bytes())
    content[4:6000] = bytes(5996)
    Path("later.parquet").write_bytes(content)
    with pytest.raises(polarmed.InputError, match="later.parquet"):
        polarmed.run_job("*.parquet", FORMULA, **JOB)


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_full_disk_keeps_what_is_finished(data, monkeypatch, overwrite):
    calls = iter(range(13))

    def fsync(_):
        if next(calls, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        with pytest.raises(polarmed.OutputError, match="No space left"):
            run()
    with pytest.raises(polarmed.OutputError, match="not finished"):
        polarmed.read_results("out")
    before = stamps()
    run(overwrite=overwrite)
    assert sum(stamps()[path] == stamp for path, stamp in before.items()) == 2
    assert_stored(data.mediate(FORMULA, by="g", n_boot=99))


def start_long_job(*flags):
    data = sample(100, 1200)
    data.write_parquet("in.parquet")
    result = data.mediate(SIMPLE, by="g", n_boot=10_000)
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
    kept = dict(sorted(stamps().items())[:2])
    assert len(stamps()) < 24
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
        os.kill(next(iter(workers.values())), signal.SIGKILL)
        assert len(stamps()) < 24
        error = process.communicate(timeout=200)[1]
        assert process.returncode == 0, error
        assert_stored(result)
        sample(3).write_parquet("tiny.parquet")
        with pytest.raises(polarmed.FitError, match="too_few_rows"):
            polarmed.run_job(Path("tiny.parquet"), SIMPLE, out="other", scheduler=client)
