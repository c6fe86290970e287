"""What several test modules share."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import polars as pl

from polarmed.estimators import REGISTRY

ROOT = Path(__file__).parents[1]
SIMPLE = "y ~ m(m) + x"
STUDY = "mood ~ m(sleep) + dose"
METHODS = list(REGISTRY)
LIKELIHOOD = ("student", "skewnormal", "skewt", "select")
TABLES = ("effects", "coefficients", "equations", "weights", "replicates", "groups")


def few(method):
    """Options for a quick run of any method."""
    return {"method": method, "n_boot": 12 if method in LIKELIHOOD else 99}


def sample(n=80, groups=1, seed=0):
    rng = np.random.default_rng(seed)
    size = n * groups
    x, c = rng.normal(size=(2, size))
    m = 0.5 * x + 0.3 * c + rng.standard_t(5, size)
    m2 = 0.3 * x + 0.4 * m + rng.standard_t(5, size)
    y = 0.5 * m + 0.2 * m2 + 0.3 * x + rng.standard_t(5, size)
    arm = rng.choice(["a", "b", "c"], size)
    return pl.DataFrame(
        {"g": np.arange(size) // n, "x": x, "c": c, "arm": arm, "m": m, "m2": m2, "y": y}
    )


def likert(n=40, groups=200, seed=0):
    rng = np.random.default_rng(seed)
    size = n * groups
    x = rng.integers(0, 2, size)
    m = np.clip(np.round(2.7 + 0.6 * x + rng.normal(size=size)), 1, 5)
    y = np.clip(np.round(1.7 + 0.4 * m + 0.2 * x + rng.normal(size=size)), 1, 5)
    c = rng.choice(["a", "b", "c"], size, p=[0.5, 0.4, 0.1])
    return pl.DataFrame({"g": np.arange(size) // n, "x": x, "m": m, "y": y, "c": c})


def effect(result, name="indirect", **filters):
    return result.effects.filter(effect=name, **filters).row(0, named=True)


def design(frame, *columns):
    return np.column_stack([np.ones(frame.height), frame.select(columns).to_numpy()])


def has_nan(frame):
    return any(values.is_nan().any() for values in frame if values.dtype.is_float())


def python(code, **environment):
    """Run code in a new process, and return it once it has ended well."""
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def callable_from_python(helper):
    return numba.njit(lambda *arguments: helper(*arguments))
