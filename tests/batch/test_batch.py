"""Jobs from files to a result folder: equal to the call in memory, resumable, and careful."""

import errno
import json
import os
from pathlib import Path

import polars as pl
import pytest
from jobs import FORMULA, JOB, assert_stored, run, stamps, write_input
from support import TABLES

import polarmed
from polarmed.readers import source
from polarmed.store import folder
from polarmed.store.places import Disk


@pytest.fixture
def data():
    return write_input()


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
    assert polarmed.run_job("in.parquet", FORMULA, **JOB).manifest == stored.manifest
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
        folder.hold(Disk(Path("out").absolute())),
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
        ({"replaced": {"../victim": 1}, "moving": []}, "damaged"),
        ({"moving": [["../victim", 0]]}, "damaged"),
        ({"statuses": [None] * 4}, "damaged"),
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
    calls = iter(range(3 + 2 * (len(run(out="other").tables) + 1)))  # two shards, and a little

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
