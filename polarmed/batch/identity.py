"""Whether the job that is asked for is the one in the folder."""

import json
from typing import Any

from polarmed.batch.inputs import JobInput
from polarmed.batch.settings import FOLLOW_UPS, JobSettings
from polarmed.batch.shards import default_shards
from polarmed.errors import OutputError, SpecError
from polarmed.readers.request import READ_OPTIONS
from polarmed.spec.plan import Plan
from polarmed.store.folder import (
    WHOLE_TABLES,
    Folder,
    Manifest,
)
from polarmed.store.results import (
    choose_tables,
    new_manifest,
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
    settings: JobSettings, given: JobInput, plan: Plan, earlier: Manifest | None
) -> Manifest:
    tables = choose_tables(settings.get("tables"), plan)
    asked = zip(WHOLE_TABLES, ("adjust", "heterogeneity", "compare"), strict=True)
    whole = [table for table, key in asked if settings.get(key)]
    if whole and "effects" not in tables:
        raise SpecError(f"The table {whole[0]!r} is made from 'effects'. Add that to tables.")
    shards = settings.get("shards") or (earlier and earlier["shards"])
    if not shards:
        shards = default_shards(given.source.count_rows()) if plan.having("by") else 1
    extra = json.loads(json.dumps(settings.among((*READ_OPTIONS, *FOLLOW_UPS)), default=str))
    manifest = new_manifest(
        plan, tables + whole, int(shards), {k: v for k, v in extra.items() if v is not False}
    )
    return manifest | {"input": {"files": given.source.names, "fingerprint": given.fingerprint}}


def job_to_continue(
    folder: Folder, settings: JobSettings, given: JobInput
) -> tuple[Plan, Manifest, bool]:
    """The plan and manifest to work on, and whether they are those of the job in the folder.

    ``overwrite`` too continues the same job if it is unfinished, so any command can be repeated.
    """
    earlier, overwrite = folder.manifest, settings.get("overwrite")
    plan = given.plan
    if earlier and not (overwrite and earlier["finished"]):
        drawn = settings.values.get("seed", 0) is None
        same = plan.but(seed=earlier["seed"]) if drawn else plan
        changes = _changes(earlier, _describe_job(settings, given, same, earlier))
        if not changes:
            return same, earlier, True
        if not overwrite:
            raise OutputError(
                f"{folder.root} holds a different job: {'; '.join(changes)}. Choose another "
                "folder, or replace it with --overwrite (overwrite=True)."
            )
    return plan, _describe_job(settings, given, plan, None), False
