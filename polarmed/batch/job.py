"""A job from files to a result folder, which can be stopped at any moment and resumed."""

import json
from collections.abc import Callable
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

import polars as pl

from polarmed.api.calls import run_plan
from polarmed.api.mediation import Mediation
from polarmed.batch.executors import connect, run_shards, show_progress
from polarmed.batch.settings import FOLLOW_UPS, JobSettings
from polarmed.batch.shards import ShardTask, deal, default_shards, read_receipt
from polarmed.errors import OutputError, SpecError, warn
from polarmed.readers.request import READ_OPTIONS
from polarmed.readers.source import Inputs, Source, list_inputs
from polarmed.results import across_groups
from polarmed.results.messages import describe_counts
from polarmed.spec.effects import Row, effect_rows
from polarmed.spec.model import Model, build_model
from polarmed.spec.options import Options
from polarmed.spec.plan import Plan
from polarmed.store.folder import (
    WHOLE_TABLES,
    Folder,
    Manifest,
    hold,
    part_path,
    write_part,
    writing,
)
from polarmed.store.results import (
    StoredResult,
    choose_tables,
    new_manifest,
    read_results,
    scan_table,
)


def analyse_in_memory(source: Source, plan: Plan) -> Mediation:
    empty = source.empty(plan.expressions())
    return Mediation(
        run_plan(plan, pl.concat([empty, *source.batches(plan.expressions())]).get_columns())
    )


def _changes(earlier: Manifest, manifest: Manifest) -> list[str]:
    def facts(one: Manifest) -> dict[str, Any]:
        versions = {} if earlier["finished"] else {"polarmed version": one["polarmed_version"]}
        return (
            one["options"]
            | {"seed": one["seed"], "shards": one["shards"], "tables": sorted(one["tables"])}
            | versions
        )

    old, new = facts(earlier), facts(manifest)
    changes = [
        f"{k} was {old.get(k)!r}, now {new.get(k)!r}" for k in old | new if old.get(k) != new.get(k)
    ]
    if earlier["input"]["fingerprint"] != manifest["input"]["fingerprint"]:
        changes.append("the input has changed")
    return changes


def _describe_job(
    settings: JobSettings, source: Source, fingerprint: str, plan: Plan, earlier: Manifest | None
) -> Manifest:
    tables = choose_tables(settings.get("tables"), plan)
    asked = zip(WHOLE_TABLES, ("adjust", "heterogeneity", "compare"), strict=True)
    whole = [table for table, key in asked if settings.get(key)]
    if whole and "effects" not in tables:
        raise SpecError(f"The table {whole[0]!r} is made from 'effects'. Add that to tables.")
    shards = settings.get("shards") or (earlier and earlier["shards"])
    if not shards:
        shards = default_shards(source.count_rows()) if plan.having("by") else 1
    extra = json.loads(json.dumps(settings.among((*READ_OPTIONS, *FOLLOW_UPS)), default=str))
    manifest = new_manifest(
        plan, tables + whole, int(shards), {k: v for k, v in extra.items() if v is not False}
    )
    return manifest | {"input": {"files": source.names, "fingerprint": fingerprint}}


def _finished_shards(folder: Folder, manifest: Manifest) -> dict[int, dict[str, int]]:
    """Their counts by status. A shard needs its receipt and all its parts."""
    finished = {}
    for shard in range(manifest["shards"]):
        counts = (
            manifest["statuses"][shard]
            if manifest["statuses"]
            else read_receipt(folder.receipts, shard)
        )
        parts = (
            part_path(folder.root, table, shard)
            for table in manifest["tables"]
            if table not in WHOLE_TABLES
        )
        if counts is not None and all(path.exists() for path in parts):
            finished[shard] = counts
    return finished


def _write_whole_tables(
    folder: Folder,
    manifest: Manifest,
    settings: JobSettings,
    options: Options,
    model: Model,
    rows: list[Row],
    in_memory: Callable[[], Mediation],
) -> None:
    effects = cache(lambda: scan_table(folder.root, manifest, "effects").collect())
    builders = {
        "adjusted": lambda: across_groups.adjust(effects(), rows, settings.get("adjust")),
        "heterogeneity": lambda: across_groups.heterogeneity(effects(), rows, options.level),
        "comparisons": lambda: in_memory().compare(settings.get("reference")),
    }
    if "heterogeneity" in manifest["tables"] and (
        reason := across_groups.why_incomparable(model, options)
    ):
        warn(reason)
    for table, build in builders.items():
        if table in manifest["tables"]:
            write_part(part_path(folder.root, table, 0), folder.scratch, [build()])


def _job_to_continue(
    folder: Folder, settings: JobSettings, source: Source, plan: Plan
) -> tuple[Plan, Manifest, bool]:
    """The plan and manifest to work on, and whether they are those of the job in the folder.

    ``overwrite`` too continues the same job if it is unfinished, so any command can be repeated.
    """
    earlier, overwrite = folder.manifest, settings.get("overwrite")
    fingerprint = source.fingerprint()
    if earlier and not (overwrite and earlier["finished"]):
        drawn = settings.values.get("seed", 0) is None
        same = plan.but(seed=earlier["seed"]) if drawn else plan
        changes = _changes(earlier, _describe_job(settings, source, fingerprint, same, earlier))
        if not changes:
            return same, earlier, True
        if not overwrite:
            raise OutputError(
                f"{folder.root} holds a different job: {'; '.join(changes)}. Choose another "
                "folder, or replace it with --overwrite (overwrite=True)."
            )
    return plan, _describe_job(settings, source, fingerprint, plan, None), False


def _run_in(folder: Folder, settings: JobSettings, source: Source, plan: Plan, client: Any) -> None:
    plan, manifest, continued = _job_to_continue(folder, settings, source, plan)
    finished = _finished_shards(folder, manifest) if continued else {}
    pending = [shard for shard in range(manifest["shards"]) if shard not in finished]
    quiet = plan.without_forced_bar().but(on_error="ignore")
    in_memory = cache(lambda: analyse_in_memory(source, quiet))

    whole = [
        part_path(folder.root, table, 0) for table in manifest["tables"] if table in WHOLE_TABLES
    ]
    if pending or not manifest["finished"] or not all(path.exists() for path in whole):
        # All the input is read, and the model built, before an earlier result is touched.
        plan = deal(source, plan, manifest["shards"], set(pending), folder.scratch)
        model = build_model(plan, plan.levels)
        rows = effect_rows(model, plan.options)
        if not continued:
            with writing(folder.root):
                folder.start(manifest)
        tables = tuple(table for table in manifest["tables"] if table not in WHOLE_TABLES)
        task = ShardTask(
            plan.without_forced_bar(),
            tables,
            settings.get("at"),
            folder.root,
            folder.scratch,
            folder.receipts,
        )
        with show_progress(plan.options.progress, len(finished), manifest["shards"]) as advance:
            run_shards(task, pending, client, advance)
        _write_whole_tables(folder, manifest, settings, plan.options, model, rows, in_memory)
        statuses = [
            finished.get(shard, read_receipt(folder.receipts, shard))
            for shard in range(manifest["shards"])
        ]
        folder.save(manifest | {"finished": True, "statuses": statuses})
    if settings.get("report") is not None:
        in_memory().report(settings.get("report"), reference=settings.get("reference"))


def run_settings(settings: JobSettings) -> StoredResult:
    if settings.get("out") is None:
        raise SpecError("out is missing. Name the folder to write to.")
    root = Path(settings.get("out"))
    source, plan = settings.open()
    folders = [
        Path(name).resolve() for name in list_inputs(settings.get("input")) if Path(name).is_dir()
    ]
    inside = any(root.resolve().is_relative_to(folder) for folder in folders)
    if inside or any(file.resolve().is_relative_to(root.resolve()) for file in source.files):
        raise SpecError(
            f"out={str(root)!r} and the input lie inside one another. Choose a separate folder."
        )
    choose_tables(settings.get("tables"), plan)
    with connect(settings.get("scheduler")) as client, hold(root) as folder:
        _run_in(folder, settings, source, plan, client)
    stored = read_results(root)
    if set(stored.statuses) - {"ok"} and plan.options.on_error == "warn":
        warn(
            f"Some groups have no result ({describe_counts(stored.statuses)}); "
            "the groups table says why."
        )
    return stored


def run_job(
    input: Inputs | None = None,
    formula: str | None = None,
    *,
    job: str | PathLike[str] | None = None,
    **options: Any,
) -> StoredResult:
    """Analyse files into a result folder, shard by shard. The same call resumes a stopped job.

    Parameters
    ----------
    input
        Files, globs, folders or object-store URLs, as for `scan`.
    formula
        The model, unless ``x``, ``m`` and ``y`` give it.
    job
        A TOML file with the same keys; arguments given here take precedence.
    **options
        Those of `mediate` and of `scan`, and:

        - ``out``: the result folder, which is required;
        - ``tables``: by default, all but ``weights``, ``replicates`` and ``variables``;
        - ``shards``: how many pieces the groups are dealt into;
        - ``scheduler``: a Dask scheduler's address, or a ``Client``;
        - ``overwrite``: whether to replace a different job in the folder;
        - ``adjust``, ``heterogeneity``, ``compare``, ``reference``, ``at`` and ``report``: what the
          result's methods of those names give.

    Examples
    --------
    >>> polarmed.datasets.sleep_study().write_parquet("study.parquet")
    >>> stored = polarmed.run_job("study.parquet", "mood ~ m(sleep) + dose", by="site", out="out")
    >>> stored.tables["effects"].filter(effect="indirect").collect().height
    6
    """
    positional = {
        key: value for key, value in (("input", input), ("formula", formula)) if value is not None
    }
    return run_settings(JobSettings.of(job, positional | options))
