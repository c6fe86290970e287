"""A job's settings, from a TOML file and from arguments, sorted by what they govern."""

import glob
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from polarmed.checks import choice, integer, known_keys, show
from polarmed.errors import InputError, SpecError
from polarmed.inference.multiplicity import ADJUSTMENTS
from polarmed.readers.request import READ_OPTIONS
from polarmed.readers.source import is_url, list_inputs
from polarmed.spec.plan import ARGUMENTS

MAX_SHARDS = 100_000
_JOB_KEYS = ("input", "out", "shards", "tables", "scheduler", "overwrite", "report")
FOLLOW_UPS = ("adjust", "heterogeneity", "compare", "reference", "at")
KEYS = (*_JOB_KEYS, *FOLLOW_UPS, *READ_OPTIONS, *ARGUMENTS)
_NONE_BY_NAME = ("inference", "seed")  # TOML and the command line have no None of their own


def read_job_file(path: Path) -> dict[str, Any]:
    """Its paths are relative to its own folder."""
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise SpecError(f"The job file {path} cannot be read: {error}") from None
    known_keys(f"a key of the job file {path}", values, KEYS)
    for key in ("out", "report", "resamples"):
        if isinstance(values.get(key), str):
            values[key] = path.parent / values[key]

    def locate(name: str) -> str:
        if is_url(name):
            return name
        literal = path.parent / name
        return str(literal if literal.exists() else Path(glob.escape(str(path.parent))) / name)

    if "input" in values:
        values["input"] = list(map(locate, list_inputs(values["input"])))
    return values


def _load_resamples(path: Path) -> Any:
    try:
        return np.load(path) if path.suffix == ".npy" else np.loadtxt(path, ndmin=2)
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path} cannot be read as resamples, one per line: {error}") from None


@dataclass(frozen=True)
class JobSettings:
    values: Mapping[str, Any]

    @classmethod
    def of(cls, job: str | PathLike[str] | None, given: Mapping[str, Any]) -> "JobSettings":
        known_keys("an option of a job", given, KEYS)
        values = (read_job_file(Path(job)) if job is not None else {}) | dict(given)
        for key in _NONE_BY_NAME:
            if values.get(key) == "none":
                values[key] = None
        if values.get("input") is None:
            raise SpecError("input is missing. Name the files to read.")
        for key in ("out", "report"):
            if not isinstance(values.get(key), str | PathLike | None):
                raise SpecError(f"{key}={show(values[key])} is not a path.")
        for key in ("overwrite", "heterogeneity", "compare"):
            if not isinstance(values.get(key, False), bool):
                raise SpecError(f"{key}={show(values[key])} is neither true nor false.")
        if values.get("shards") is not None:
            integer("shards", values["shards"], 1, MAX_SHARDS)
        choice("adjust", values.get("adjust"), (*ADJUSTMENTS, None))
        if isinstance(values.get("resamples"), str | PathLike):
            values["resamples"] = _load_resamples(Path(values["resamples"]))
        if "reference" in values:
            values["compare"] = True
        return cls(values)

    def get(self, key: str) -> Any:
        return self.values.get(key)

    def among(self, keys: tuple[str, ...]) -> dict[str, Any]:
        return {key: self.values[key] for key in keys if key in self.values}
