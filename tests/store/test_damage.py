"""A damaged folder is never served, and the same command repairs it."""

import random
from pathlib import Path

import pytest
from jobs import collect, rewritten, run, same_tables, stamps, write_input

import polarmed
from polarmed.batch import job


@pytest.fixture(autouse=True)
def _input(_in_a_scratch_folder):
    write_input()


def flip(content, rng):
    damaged = bytearray(content)
    damaged[rng.randrange(len(content))] ^= 1 << rng.randrange(8)
    return bytes(damaged)


def test_a_flipped_bit_is_always_seen():
    run()
    rng, parts = random.Random(0), sorted(Path("out").glob("*/*.parquet"))
    for path in rng.choices(parts, k=100):
        content = path.read_bytes()
        path.write_bytes(flip(content, rng))
        with pytest.raises(polarmed.OutputError, match=f"{path.name} is damaged"):
            polarmed.read_results("out")
        path.write_bytes(content)


def test_just_the_bad_shards_are_repaired():
    good, before = collect(run(adjust="bh")), stamps()
    cut, flipped = Path("out/groups/part-00001.parquet"), Path("out/equations/part-00003.parquet")
    cut.write_bytes(cut.read_bytes()[:-1])
    flipped.write_bytes(flip(flipped.read_bytes(), random.Random(0)))
    Path("out/adjusted/part-00000.parquet").write_bytes(b"")
    with pytest.raises(polarmed.OutputError, match="2 more parts"):
        polarmed.read_results("out")
    run(adjust="bh")
    assert rewritten(before) == [1, 3]
    assert same_tables(collect(polarmed.read_results("out")), good)


@pytest.mark.parametrize("damage", ["empty", "null", "a count", "a part"])
def test_a_damaged_receipt_or_part_of_a_stopped_job_does_not_count(damage, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(job, "_commit", stop)
        with pytest.raises(KeyboardInterrupt):
            run()
    before = stamps()
    (receipt,) = Path("out/.polarmed-work/finished").glob("2-*")
    if damage == "a part":
        Path("out/groups/part-00002.parquet").write_bytes(b"PAR1 PAR1 PAR1")
    else:
        more = receipt.read_text().replace('"ok": ', '"ok": 1')
        receipt.write_text({"empty": "", "null": "null", "a count": more}[damage])
    assert run().statuses == {"ok": 12}
    assert rewritten(before) == [2]
    assert same_tables(collect(polarmed.read_results("out")), collect(run(out="fresh")))
