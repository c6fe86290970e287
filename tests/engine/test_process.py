"""A good guest in its process: imports, global state, the kernel cache and Ctrl-C."""

import os
import signal
import subprocess
import sys
import threading
import time

import pytest
from support import SIMPLE, python, sample

import polarmed
from polarmed.engine import threads

CALL = (
    "import polarmed; print(polarmed.simulate(50).mediate('y ~ m(m) + x', "
    "method='ols').effects['conf_low'][2])"
)


def test_the_public_names():
    assert dir(polarmed) == sorted(polarmed.__all__)
    assert all(getattr(polarmed, name) is not None for name in polarmed.__all__)


def test_an_analysis_loads_no_plotting_and_changes_no_global_state():
    done = python("""
import multiprocessing, sys, threading
import numpy as np
state, errors = np.random.get_state()[1].copy(), np.geterr()
import polarmed
study = polarmed.datasets.sleep_study()
study.mediate("mood ~ m(sleep) + dose", by="site", progress=True).summary()
assert not {"seaborn", "matplotlib", "scipy.stats", "pandas"} & set(sys.modules)
assert (np.random.get_state()[1] == state).all() and np.geterr() == errors
assert threading.active_count() == 1
assert multiprocessing.get_start_method(allow_none=True) is None
""")
    assert done.stdout == ""


def test_the_cache_is_announced_reused_and_survives_damage(tmp_path):
    cache = tmp_path / "cache"
    first = python(CALL, NUMBA_CACHE_DIR=str(cache))
    assert first.stderr.count("compiling") == 1
    files = list(cache.rglob("*.nbc"))
    modules = {file.name.split(".")[0] for file in files}
    assert "ols" in modules
    assert not modules & {"mm", "huber", "median", "likelihood", "winsorize", "boxcox"}
    second = python(CALL, NUMBA_CACHE_DIR=str(cache))
    assert (second.stdout, second.stderr) == (first.stdout, "")

    cut, flipped = (
        next(file for file in files if file.name.startswith(name))
        for name in ("ols", "intervals.summ")
    )
    cut.write_bytes(cut.read_bytes()[:500])
    content = bytearray(flipped.read_bytes())
    content[len(content) // 2] ^= 0xFF
    flipped.write_bytes(content)
    assert python(CALL, NUMBA_CACHE_DIR=str(cache)).stdout == first.stdout
    assert python(CALL, NUMBA_CACHE_DIR=str(cache)).stderr == ""


def test_no_writable_cache_costs_only_time():
    refuse = """
from numba.core import caching
def refuse(self): raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
"""
    done = python(refuse + CALL)
    assert "compiling" in done.stderr
    assert done.stdout == python(CALL).stdout


def test_a_bar_shows_only_on_long_interactive_runs(monkeypatch, capsys):
    data = sample(100, 200)
    data.mediate(SIMPLE, n_boot=99, progress=False)
    monkeypatch.setattr(threads, "_QUIET_SECONDS", 0)
    for interactive, progress, shown in (
        (False, None, False),
        (True, None, True),
        (True, False, False),
        (False, True, True),
    ):
        monkeypatch.setattr(threads, "is_interactive", lambda interactive=interactive: interactive)
        data.mediate(SIMPLE, by="g", progress=progress)
        assert ("%|" in capsys.readouterr().err) == shown


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("call", ["method='select', n_boot=10**6", "n_boot=10**6, by='run'"])
def test_ctrl_c_ends_work_that_would_take_hours(call):
    code = f"""
import signal, polarmed
signal.signal(signal.SIGINT, signal.default_int_handler)
data = polarmed.simulate(2000, runs=100)
data.head(4000).mediate('y ~ m(m) + x', **dict({call}) | dict(n_boot=5))
print('ready', flush=True)
data.mediate('y ~ m(m) + x', {call})
"""
    with subprocess.Popen(
        [sys.executable, "-c", code], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        watchdog = threading.Timer(240, process.kill)
        watchdog.start()
        assert process.stdout.readline() == "ready\n"
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        error = process.communicate()[1]
        watchdog.cancel()
    assert error.rstrip().endswith("KeyboardInterrupt")
    assert process.returncode == -signal.SIGINT
