"""Results in a folder: what the manifest records, and writing and opening a whole result."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from polarmed._version import __version__
from polarmed.checks import choice, show
from polarmed.engine.analysis import Analysis
from polarmed.errors import OutputError, SpecError
from polarmed.results.conditional import conditional_effects
from polarmed.results.messages import count_statuses
from polarmed.results.tables import BUILDERS, replicate_pieces
from polarmed.spec.plan import Plan
from polarmed.spec.variables import ROLES, Variable
from polarmed.store.folder import (
    FORMAT,
    FORMAT_VERSION,
    SHARDED_TABLES,
    WHOLE_TABLES,
    Manifest,
    hold,
    part_path,
    part_paths,
    read_manifest,
    write_part,
    writing,
)

DEFAULT_TABLES = ("effects", "coefficients", "equations", "groups")


def choose_tables(tables: Any, plan: Plan) -> list[str]:
    moderated = bool(plan.having("moderator"))
    if tables is None:
        extra = {"conditional": moderated, "powers": plan.options.estimator.name == "boxcox"}
        return [*DEFAULT_TABLES, *(name for name, wanted in extra.items() if wanted)]
    listed = [tables] if isinstance(tables, str) else tables
    if not isinstance(listed, list | tuple) or not listed:
        raise SpecError(
            f"tables={show(tables)} is not a list of tables. Choose from {SHARDED_TABLES}."
        )
    chosen = {choice("tables", table, SHARDED_TABLES) for table in listed}
    if "conditional" in chosen and not moderated:
        raise SpecError("tables lists 'conditional', which needs moderator.")
    return [table for table in SHARDED_TABLES if table in chosen]


def table_pieces(analysis: Analysis, table: str, at: Any = None) -> Iterable[pl.DataFrame]:
    if table == "replicates":
        return replicate_pieces(analysis)
    return [
        conditional_effects(analysis, at) if table == "conditional" else BUILDERS[table](analysis)
    ]


def _describe(variable: Variable) -> str:
    if isinstance(variable.source, str):
        return variable.name
    serialised = hashlib.sha256(variable.source.meta.serialize()).hexdigest()[:16]
    return f"{variable.name} = {variable.source} [{serialised}]"


def new_manifest(
    plan: Plan, tables: Iterable[str], shards: int, extra: Mapping[str, Any]
) -> Manifest:
    """``options`` holds all that decides the numbers, apart from the seed and the input."""
    options, estimator = dict(vars(plan.options)), plan.options.estimator
    for name in ("seed", "on_error", "n_threads", "progress"):
        del options[name]
    settings = {
        k: v.item() if isinstance(v, np.generic) else v
        for k, v in asdict(estimator.settings).items()
    }
    options["method"] = {"name": estimator.name, **settings}
    options["moderates"] = list(plan.options.moderates or ())
    if plan.options.resamples is not None:
        options["resamples"] = (
            f"sha256:{hashlib.sha256(plan.options.resamples.tobytes()).hexdigest()}"
        )
    roles = {role: list(map(_describe, plan.having(role))) for role in ROLES}
    levels = {name: list(values) for name, values in plan.levels.items()}
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "polarmed_version": __version__,
        "finished": False,
        "seed": plan.options.seed,
        "options": roles | {"levels": levels} | options | dict(extra),
        "input": None,
        "by": list(plan.key_schema()),
        "shards": shards,
        "tables": {table: 1 if table in WHOLE_TABLES else shards for table in tables},
        "statuses": None,
    }


def _fingerprint(analysis: Analysis) -> str:
    sample, digest = analysis.sample, hashlib.sha256()
    for array in (sample.data, sample.offsets, sample.hashes, sample.origin, sample.cluster):
        digest.update(np.ascontiguousarray(array).data)
    return f"sha256:{digest.hexdigest()}"


def write_result(analysis: Analysis, root: Path, tables: Any, overwrite: bool) -> Path:
    chosen = choose_tables(tables, analysis.plan)
    manifest = new_manifest(analysis.plan, chosen, 1, {})
    manifest["input"] = {"files": [], "fingerprint": _fingerprint(analysis)}
    with hold(root) as folder, writing(root):
        if folder.manifest is not None and not overwrite:
            raise OutputError(f"{root} already holds a result. Pass overwrite=True to replace it.")
        folder.start(manifest)
        for table in chosen:
            write_part(
                part_path(folder.root, table, 0), folder.scratch, table_pieces(analysis, table)
            )
        folder.save(manifest | {"finished": True, "statuses": [count_statuses(analysis)]})
    return root


def scan_table(root: Path, manifest: Manifest, table: str) -> pl.LazyFrame:
    paths = part_paths(root, manifest, table)
    for path in paths:
        if not path.exists():
            raise OutputError(f"{path} is missing. Run the job again to restore it.")
    frame = pl.scan_parquet(paths, glob=False, hive_partitioning=False)
    if len(paths) == 1:
        return frame
    return frame.sort([pl.nth(k) for k in range(len(manifest["by"]))], maintain_order=True)


@dataclass(frozen=True)
class StoredResult:
    """A finished result folder, as `read_results` and `run_job` give it.

    Attributes
    ----------
    tables
        A LazyFrame for each stored table, in the order of the same call in memory.
    statuses
        How many groups have each status.
    manifest
        The contents of ``manifest.json``.

    Examples
    --------
    >>> result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose", by="site")
    >>> polarmed.read_results(result.write_parquet("out")).statuses
    {'ok': 6}
    """

    directory: Path
    tables: Mapping[str, pl.LazyFrame]
    statuses: Mapping[str, int]
    manifest: Mapping[str, Any]


def read_results(directory: str | PathLike[str]) -> StoredResult:
    """Open a folder written by `run_job`, the command line or ``result.write_parquet``.

    An unfinished or incomplete folder is refused, so that no group goes missing unnoticed.

    Examples
    --------
    >>> result = polarmed.datasets.sleep_study().mediate("mood ~ m(sleep) + dose", by="site")
    >>> stored = polarmed.read_results(result.write_parquet("out"))
    >>> stored.tables["effects"].collect().equals(result.effects)
    True
    """
    root = Path(directory).absolute()
    manifest = read_manifest(root)
    if manifest is None:
        raise OutputError(f"{root} holds no polarmed result.")
    if not manifest["finished"]:
        raise OutputError(
            f"The job in {root} has not finished. Run the same command again to resume it."
        )
    tables = {table: scan_table(root, manifest, table) for table in manifest["tables"]}
    statuses = sum(map(Counter, manifest["statuses"]), Counter[str]())
    return StoredResult(root, tables, dict(statuses), manifest)
