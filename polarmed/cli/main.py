"""The ``polarmed`` command: what it runs, what it prints, and how it ends."""

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from polarmed.api.calls import compare_methods, mediate
from polarmed.api.mediation import Mediation
from polarmed.batch.executors import ClusterError
from polarmed.batch.inputs import open_input
from polarmed.batch.job import run_settings
from polarmed.batch.settings import JobSettings
from polarmed.cli.arguments import build_parser, job_keys
from polarmed.datasets import sleep_study
from polarmed.errors import InputError, MediationWarning, OutputError, PolarmedError, SpecError
from polarmed.results.messages import describe_counts
from polarmed.summaries.document import Block, Heading, Summary, Table, printable
from polarmed.summaries.follow_ups import adjusted_blocks, comparison_blocks, heterogeneity_blocks
from polarmed.summaries.summary import STAT_TITLES, conditional_blocks, summary_blocks

_EXIT_CODES = {SpecError: 2, InputError: 3, OutputError: 4, ClusterError: 5}
_PRINTED_ROWS = 1000


def _say(message: object) -> None:
    print(f"polarmed: {printable(message)}", file=sys.stderr, flush=True)


def _demo() -> None:
    study, formula = sleep_study(), "mood ~ m(sleep) + dose + covariates(age, sex)"
    print(
        f"A simulated trial: does light therapy lift mood by way of sleep?\n\n    {formula}\n",
        flush=True,
    )
    print(mediate(study, formula).summary())
    both = compare_methods(study, formula, methods=["mm", "ols"]).filter(
        pl.col("effect") == "indirect"
    )
    heading = Heading(
        "What the twelve faulty records do to the indirect effect under least squares"
    )
    print(f"\n{Summary.of([heading, Table.of(both, {'method': ''} | STAT_TITLES)])}")


def _blocks(result: Mediation, settings: JobSettings) -> Iterator[Block]:
    yield from summary_blocks(result, _PRINTED_ROWS)
    if settings.get("at") is not None:
        yield from conditional_blocks(result, settings.get("at"), _PRINTED_ROWS)
    if settings.get("adjust"):
        yield from adjusted_blocks(result, settings.get("adjust"), _PRINTED_ROWS)
    if settings.get("heterogeneity"):
        yield from heterogeneity_blocks(result, _PRINTED_ROWS)
    if settings.get("compare"):
        yield from comparison_blocks(result, settings.get("reference"), _PRINTED_ROWS)


def _run(flags: dict[str, Any]) -> None:
    settings = JobSettings.of(flags.pop("job", None), job_keys(flags))
    if settings.get("out") is not None:
        stored = run_settings(JobSettings({"progress": True, **settings.values}))
        print(f"Groups: {describe_counts(stored.statuses)}")
        print(f"Tables in {printable(settings.get('out'))}: {', '.join(stored.tables)}")
        return
    for key in settings.among(("shards", "tables", "scheduler", "overwrite")):
        raise SpecError(f"--{key} needs --out.")
    given = open_input(settings)
    result = given.analyse(given.plan)
    print(Summary.of(_blocks(result, settings)), flush=True)
    if settings.get("report") is not None:
        result.report(settings.get("report"), reference=settings.get("reference"))


def main(arguments: Sequence[str] | None = None) -> int:
    flags = vars(build_parser().parse_args(arguments))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", MediationWarning)
            warnings.showwarning = lambda message, *_: _say(f"warning: {message}")
            if flags.pop("command") == "demo":
                _demo()
            else:
                _run(flags)
            sys.stdout.flush()
    except KeyboardInterrupt:
        _say("interrupted. With --out, finished shards are kept, and the same command resumes.")
        if arguments is None:  # as a program, do not wait for a thread that is still compiling
            os._exit(130)
        return 130
    except BrokenPipeError:  # the reader, such as head, has what it wanted
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except PolarmedError as error:
        _say(f"error: {error}")
        return _EXIT_CODES.get(type(error), 1)
    except (Exception, pl.exceptions.PanicException) as error:
        if os.environ.get("POLARMED_TRACEBACK"):
            raise
        _say(
            f"unexpected error: {type(error).__name__}: "
            f"{error} (set POLARMED_TRACEBACK=1 for details)"
        )
        return 1
    return 0
