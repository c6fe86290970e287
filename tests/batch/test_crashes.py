"""A job that is killed, or fails to write, at any step ends with the same tables."""

import contextlib
import errno
import itertools
import os
import random
import re
import shutil
from pathlib import Path

import pytest
from jobs import collect, run, same_tables, shifted, write_input

import polarmed

SMALL = {"method": "ols", "n_boot": 19, "shards": 2, "tables": ["effects"], "adjust": "bh"}
CHANGES = ("replace", "rename", "unlink", "rmdir", "mkdir", "fsync")  # all that alter a folder
SCENES = {
    "a first run": {},
    "an update": {"update": True},
    "an overwrite": {"overwrite": True, "shards": 1, "tables": ["groups"], "adjust": None},
    "a repair": {},
}


@contextlib.contextmanager
def before_each_change(step):
    busy = False

    def wrap(call):
        def wrapped(*arguments, **options):
            nonlocal busy
            if not busy:
                busy = True
                try:
                    step()
                finally:
                    busy = False
            return call(*arguments, **options)

        return wrapped

    with pytest.MonkeyPatch.context() as patch:
        for name in CHANGES:
            patch.setattr(os, name, wrap(getattr(os, name)))
        yield


class Scene:
    """The folder "start" as a job finds it, and the tables that may be served from then on."""

    def __init__(self, name):
        data, self.options = write_input(), SMALL | SCENES[name]
        Path("start").mkdir()
        self.old = None if name == "a first run" else collect(run(out="start", **SMALL))
        if name == "a repair":
            Path("start/effects/part-00001.parquet").write_bytes(b"PAR1")
            self.old = None
        else:
            shifted(data, random.Random(0).randrange(12)).write_parquet("in.parquet")
        self.new = collect(run(out="fresh", **self.options))

    def run(self, folder):
        return run(out=folder, **self.options)

    def check(self, folder):
        try:
            served = collect(polarmed.read_results(folder))
        except polarmed.OutputError:
            assert self.old is None
        else:
            assert same_tables(served, self.new) or same_tables(served, self.old or {})
        self.run(folder)
        assert same_tables(collect(polarmed.read_results(folder)), self.new)
        assert files(folder) == files("fresh")


def files(folder):
    return {path.relative_to(folder) for path in Path(folder).rglob("*")}


def state(folder):
    """What a later attempt can find, which is all but the scratch space."""
    kept = (p for p in files(folder) if not re.search("work/[0-9a-f]{32}", p.as_posix()))
    return {p: (folder / p).is_file() and (folder / p).read_bytes() for p in kept}


@pytest.mark.parametrize("name", SCENES)
def test_killed_at_every_step(name):
    """A copy of the folder, taken before a step, is what a kill at that moment leaves."""
    scene, copies = Scene(name), []

    def copy():
        if not copies or state(Path("start")) != state(copies[-1]):
            copies.append(shutil.copytree("start", Path(f"killed-{len(copies)}")))

    with before_each_change(copy):
        scene.run("start")
    assert len(copies) > 8
    for folder in copies:
        scene.check(folder)


@pytest.mark.parametrize("name", ["a first run", "an update"])
def test_a_write_fails_at_every_step(name):
    scene, errors = Scene(name), random.Random(1)
    for failing in itertools.count():
        folder, steps = shutil.copytree("start", f"failed-{failing}"), itertools.count()
        code = errors.choice([errno.ENOSPC, errno.EIO, errno.EACCES])

        def fail(steps=steps, failing=failing, code=code):
            if next(steps) == failing:
                raise OSError(code, os.strerror(code))

        with before_each_change(fail), contextlib.suppress(polarmed.OutputError):
            scene.run(folder)
        scene.check(folder)
        if next(steps) <= failing:
            break
    assert failing > 30
