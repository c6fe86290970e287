"""A job from files to a result folder, which can be stopped at any moment and resumed."""

from collections.abc import Callable
from functools import cache
from os import PathLike
from pathlib import Path
from typing import Any

from polarmed.api.mediation import Mediation
from polarmed.batch.executors import connect, run_shards, show_progress
from polarmed.batch.identity import job_to_continue
from polarmed.batch.inputs import JobInput, check_apart, open_input
from polarmed.batch.settings import JobSettings
from polarmed.batch.shards import ShardTask, deal, read_receipt
from polarmed.errors import SpecError, warn
from polarmed.readers.source import Inputs
from polarmed.results import across_groups
from polarmed.results.messages import describe_counts
from polarmed.spec.effects import Row, effect_rows
from polarmed.spec.model import Model, build_model
from polarmed.spec.options import Options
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
    read_results,
    scan_table,
)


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


def _run_in(folder: Folder, settings: JobSettings, given: JobInput, client: Any) -> None:
    plan, manifest, continued = job_to_continue(folder, settings, given)
    finished = _finished_shards(folder, manifest) if continued else {}
    pending = [shard for shard in range(manifest["shards"]) if shard not in finished]
    quiet = plan.without_forced_bar().but(on_error="ignore")
    in_memory = cache(lambda: given.analyse(quiet))

    whole = [
        part_path(folder.root, table, 0) for table in manifest["tables"] if table in WHOLE_TABLES
    ]
    if pending or not manifest["finished"] or not all(path.exists() for path in whole):
        # All the input is read, and the model built, before an earlier result is touched.
        plan = deal(given, plan, manifest["shards"], set(pending), folder.scratch)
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
    given = open_input(settings)
    check_apart(settings, given.source, root)
    choose_tables(settings.get("tables"), given.plan)
    with connect(settings.get("scheduler")) as client, hold(root) as folder:
        _run_in(folder, settings, given, client)
    stored = read_results(root)
    if set(stored.statuses) - {"ok"} and given.plan.options.on_error == "warn":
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
