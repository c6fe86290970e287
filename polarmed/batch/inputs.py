"""A job's input: opened, checked against the settings, fingerprinted and read, in one place."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import polars as pl

from polarmed.api.calls import run_plan
from polarmed.api.mediation import Mediation
from polarmed.batch.settings import JobSettings
from polarmed.errors import SpecError
from polarmed.readers.request import READ_OPTIONS, request_for
from polarmed.readers.source import Source, list_inputs, open_source
from polarmed.spec.plan import ARGUMENTS, Plan, make_plan


@dataclass(frozen=True)
class JobInput:
    source: Source
    plan: Plan

    @cached_property
    def fingerprint(self) -> str:
        return self.source.fingerprint()

    def empty(self) -> pl.DataFrame:
        return self.source.empty(self.plan.expressions())

    def batches(self) -> Iterator[pl.DataFrame]:
        """The values of the plan's variables."""
        return self.source.batches(self.plan.expressions())

    def analyse(self, plan: Plan) -> Mediation:
        """All of it at once, in memory."""
        return Mediation(run_plan(plan, pl.concat([self.empty(), *self.batches()]).get_columns()))


def open_input(settings: JobSettings) -> JobInput:
    """Open the input, and check the whole job against its columns."""
    arguments = settings.among(ARGUMENTS)
    source = open_source(
        settings.values["input"], request_for(arguments, settings.among(READ_OPTIONS))
    )
    plan = make_plan(source.frame.collect_schema(), arguments)
    for key in ("heterogeneity", "compare", "shards"):
        if (settings.get(key) or 0) > (key == "shards") and not plan.having("by"):
            raise SpecError(f"{key} needs groups. Give by.")
    if settings.get("compare") and not plan.options.bootstraps:
        raise SpecError('compare needs replicates. Use inference="percentile".')
    if settings.get("at") is not None and not plan.having("moderator"):
        raise SpecError("at needs moderator. Name the moderating column.")
    if (report := settings.get("report")) is not None:
        if Path(report).is_dir() or not (
            Path(report).parent.is_dir() or Path(report).parent == Path(settings.get("out") or "")
        ):
            raise SpecError(f"report={str(report)!r} is not a file in an existing folder.")
        if Path(report).resolve() in map(Path.resolve, source.files):
            raise SpecError(
                f"report={str(report)!r} would replace an input file. Choose another name."
            )
    return JobInput(source, plan)


def check_apart(settings: JobSettings, source: Source, root: Path) -> None:
    folders = [
        Path(name).resolve() for name in list_inputs(settings.get("input")) if Path(name).is_dir()
    ]
    inside = any(root.resolve().is_relative_to(folder) for folder in folders)
    if inside or any(file.resolve().is_relative_to(root.resolve()) for file in source.files):
        raise SpecError(
            f"out={str(root)!r} and the input lie inside one another. Choose a separate folder."
        )
