"""Folders of every format version open whole, and are recognised as the jobs that they are."""

import hashlib
import json
import shutil
from pathlib import Path

import polars as pl
import pytest
from jobs import collect, rewritten, stamps
from polars.testing import assert_frame_equal
from support import STUDY, TABLES

import polarmed

STORED = Path(__file__).parents[1] / "stored"
JOB = {
    "by": "site",
    "n_boot": 19,
    "shards": 2,
    "tables": list(TABLES),
    "adjust": "bh",
    "out": "out",
}


@pytest.fixture
def data(study):
    return study.filter(pl.int_range(600) % 3 == 0)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_folder_opens_whole(version, data):
    folder = STORED / f"version-{version}"
    stored = polarmed.read_results(folder)
    assert (stored.statuses, stored.manifest["format_version"]) == ({"ok": 6}, version)
    assert set(stored.tables) == {*TABLES, "adjusted"}
    for name, table in collect(stored).items():
        assert_frame_equal(table, pl.read_parquet(folder / name), check_row_order=False)
    indirect = stored.tables["effects"].filter(effect="indirect").collect()
    today = data.mediate.effects(STUDY, by="site", n_boot=19).filter(effect="indirect")
    rounded = ["boot_mean", "std_error", "conf_low", "conf_high"]
    assert_frame_equal(indirect.drop(rounded), today.drop(rounded), rel_tol=1e-6)
    # Resamples are summed in single precision, and may move by 1e-4 standard errors.
    moved = (indirect[rounded] - today[rounded]).to_numpy() / indirect[["std_error"]].to_numpy()
    assert abs(moved).max() < 1e-5


def first_version(data, name="study.parquet", **changes):
    """The stored folder, as if made from the Parquet file that today's Polars writes."""
    Path(name).parent.mkdir(exist_ok=True)
    data.write_parquet(name)
    shutil.copytree(STORED / "version-1", "out")
    content = hashlib.sha256(Path(name).read_bytes()).digest()
    folders = repr([part for part in Path(name).parts if "=" in part]).encode()
    made_of = {
        "files": [name],
        "fingerprint": f"sha256:{hashlib.sha256(content + folders).hexdigest()}",
    }
    manifest = json.loads(Path("out/manifest.json").read_text()) | {"input": made_of} | changes
    Path("out/manifest.json").write_text(json.dumps(manifest))
    return stamps()


def test_a_version_1_job_is_left_alone_and_takes_follow_ups(data):
    before = first_version(data, "day=1/study.parquet")
    shutil.copy("day=1/study.parquet", "study.parquet")
    text = Path("out/manifest.json").read_text()
    for name in ("day=1/study.parquet", "study.parquet"):
        polarmed.run_job(name, STUDY, **JOB)
        assert Path("out/manifest.json").read_text() == text
    with pytest.raises(polarmed.OutputError, match="n_boot was 19"):
        polarmed.run_job("study.parquet", STUDY, **JOB | {"n_boot": 20})
    for _ in range(2):
        stored = polarmed.run_job("study.parquet", STUDY, heterogeneity=True, **JOB)
        assert stored.tables["heterogeneity"].collect().height == 5
    assert stamps() == before
    assert polarmed.read_results("out").manifest["parts"]["effects"][0]["sha256"]
    data.head(199).write_parquet("study.parquet")
    with pytest.raises(polarmed.OutputError, match="input has changed"):
        polarmed.run_job("study.parquet", STUDY, **JOB)


def test_a_version_1_job_with_its_default_tables_is_the_same_job(data):
    tables = dict.fromkeys(("effects", "coefficients", "equations", "groups"), 2) | {"adjusted": 1}
    before = first_version(data, tables=tables)
    assert list(polarmed.run_job("study.parquet", STUDY, **JOB | {"tables": None}).tables) == [
        *tables
    ]
    assert stamps() == before


@pytest.mark.parametrize("cause", ["a cut part", "a lost receipt", "an update"])
def test_a_version_1_job_that_needs_work_is_run_whole(data, cause):
    before = first_version(data, **{"statuses": [{"ok": 4}, None]} if "receipt" in cause else {})
    if cause == "a cut part":
        part = Path("out/groups/part-00001.parquet")
        part.write_bytes(part.read_bytes()[:-10])
    if cause != "an update":
        with pytest.raises(polarmed.OutputError, match="cut short|not finished"):
            polarmed.read_results("out")
    stored = polarmed.run_job("study.parquet", STUDY, update=cause != "a cut part", **JOB)
    assert rewritten(before) == [0, 1]
    assert (
        stored.tables["effects"].collect().equals(data.mediate.effects(STUDY, by="site", n_boot=19))
    )
