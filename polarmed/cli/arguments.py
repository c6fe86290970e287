"""The command line's commands and flags."""

import argparse
from typing import Any

from polarmed._version import __version__
from polarmed.estimators import REGISTRY
from polarmed.inference.multiplicity import ADJUSTMENTS

EXIT_CODES = """exit codes:
  0    finished, even if some groups have no result, up to --max-failed
  1    the data do not allow the analysis, or an unexpected error
  2    the command or job file is wrong
  3    an input file cannot be read
  4    the output cannot be written, or its folder is busy, foreign or another job's
  5    the cluster cannot be reached, or failed
  130  interrupted"""

_MANY: dict[str, Any] = {"action": "append", "metavar": "COL"}
_PAIRS: dict[str, Any] = {"action": "append", "metavar": "KEY=VALUE"}
_FLAG: dict[str, Any] = {"action": "store_true"}
_FLAGS: dict[str, list[tuple[str, str, dict[str, Any]]]] = {
    "model": [
        ("formula", "such as 'y ~ m(m1, m2) + x + covariates(age)'", {}),
        ("x", "an exposure, instead of a formula; repeat for more", _MANY),
        ("m", "a mediator; repeat for more", _MANY),
        ("y", "an outcome; repeat for more", _MANY),
        ("covariates", "a covariate; repeat for more", _MANY),
        (
            "covariates-of",
            "a mediator or outcome, and the covariates of its equation",
            {"action": "append", "nargs": "+", "metavar": ("EQUATION", "COL")},
        ),
        ("model", "parallel (default) or serial", {}),
        ("by", "a column whose groups are analysed separately; repeat for more", _MANY),
        ("moderator", "a column that changes paths; repeat for more", _MANY),
        (
            "moderates",
            "a (default), b, d, direct or a link like 'm -> y'; separated by commas",
            {"action": "append", "metavar": "[COL=]PATHS"},
        ),
        (
            "moderator-at",
            "a moderator's value for ordinary effects",
            {"action": "append", "metavar": "[COL=]VALUE"},
        ),
        (
            "family",
            "gaussian, binomial or poisson, for a mediator or outcome",
            _PAIRS | {"metavar": "COL=FAMILY"},
        ),
        ("interaction", "let the exposure change the mediators' effects", _FLAG),
        (
            "exposure-at",
            "the two exposures that natural effects compare",
            {"nargs": 2, "type": float, "metavar": ("CONTROL", "TREATED")},
        ),
        (
            "reliability",
            "of a column that is measured with error",
            _PAIRS | {"metavar": "COL=VALUE"},
        ),
        ("within", "estimate the effects within clusters", _FLAG),
        ("levels", "a column and its levels, reference first", {"action": "append", "nargs": "+"}),
    ],
    "method and test": [
        ("method", ", ".join(REGISTRY) + "; default mm", {}),
        (
            "setting",
            "of the method, such as efficiency=0.95",
            _PAIRS,
        ),
        ("inference", "percentile (default), bca, sobel, aroian, product or none", {}),
        ("n-boot", "replicates; default 5000", {"type": int}),
        ("level", "confidence level; default 0.95", {"type": float}),
        ("alternative", "two-sided (default), less or greater", {}),
        ("std-errors", "bootstrap or model", {}),
        ("contrast", "difference or absolute", {}),
        ("indirect", "product (default) or difference", {}),
        ("standardize", "partial or full", {}),
        ("cluster", "a column whose clusters are resampled whole", {"metavar": "COL"}),
        ("seed", "a whole number (default 0), or none to draw one", {}),
        ("resamples", "a file with one zero-based resample per line", {"metavar": "FILE"}),
        ("on-error", "for groups without a result: warn (default), ignore or raise", {}),
    ],
    "across groups and along the moderator": [
        ("adjust", f"adjust p-values: {', '.join(ADJUSTMENTS)}", {"metavar": "METHOD"}),
        ("heterogeneity", "pool each effect over the groups", _FLAG),
        ("compare", "test the differences between all pairs of groups", _FLAG),
        (
            "reference",
            "compare with this group only; a value per --by",
            {"action": "append", "metavar": "KEY"},
        ),
        (
            "at",
            "a moderator value for conditional effects; repeat for more",
            {"action": "append", "metavar": "[COL=]VALUE"},
        ),
    ],
    "reading": [
        ("encoding", "of text files, such as cp1250", {}),
        ("separator", "one character, or tab", {}),
        ("decimal", "the decimal mark, . or ,", {}),
        (
            "missing",
            "a text that means missing, instead of the usual ones; repeat for more",
            {"action": "append"},
        ),
        ("sheet", "a workbook's sheet, an archive's member or an R file's object", {}),
        (
            "skip-rows",
            "how many rows lie above the header; or lines to skip, like 2,3 or 18, or none",
            {"metavar": "N"},
        ),
        ("columns", "names for a file without a header; separated by commas", {"action": "append"}),
        (
            "storage-options",
            "for URLs of input and output, such as aws_region=eu-west-1; repeat for more",
            _PAIRS,
        ),
    ],
    "output and execution": [
        ("job", "a TOML file of these options; flags take precedence", {"metavar": "FILE"}),
        ("out", "write DIR/<table>/*.parquet instead of printing", {"metavar": "DIR"}),
        (
            "tables",
            "which tables to write; separated by commas",
            {"action": "extend", "nargs": "+"},
        ),
        ("report", "write a report: .html or .docx", {"metavar": "FILE"}),
        ("table", "write a table for a paper: .docx, .tex, .md or .html", {"metavar": "FILE"}),
        ("shards", "how many pieces the groups are dealt into", {"type": int}),
        ("scheduler", "run the shards on this Dask scheduler", {"metavar": "ADDRESS"}),
        ("overwrite", "replace a different job in DIR", _FLAG),
        ("update", "follow a changed input, running only the shards whose rows changed", _FLAG),
        (
            "max-failed",
            "exit with 1 if a larger share of the groups has no result",
            {"type": float, "metavar": "SHARE"},
        ),
        ("n-threads", "default: all cores that the process may use", {"type": int}),
        ("json", "print the outcome as one line of JSON, also after an error", _FLAG),
        ("verbose", "log the job's steps", _FLAG),
        ("quiet", "show no progress", _FLAG),
    ],
}
_OTHER_SPELLINGS = {"storage-options": ["--storage-option"]}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="polarmed", description="Robust mediation analysis.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"polarmed {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="analyse a simulated study")
    kernels = commands.add_parser(
        "compile", help="compile the kernels now, as for a container image"
    )
    kernels.add_argument(
        "methods", nargs="*", metavar="METHOD", help=", ".join(REGISTRY) + "; default all"
    )
    run = commands.add_parser(
        "run",
        help="analyse files",
        usage="polarmed run [INPUT ...] (--formula F | --job FILE) [options]",
        epilog=EXIT_CODES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    run.add_argument("input", nargs="*", metavar="INPUT", help="files, globs, folders or URLs")
    for title, flags in _FLAGS.items():
        group = run.add_argument_group(title)
        for name, text, options in flags:
            spellings = [f"--{name}", *_OTHER_SPELLINGS.get(name, ())]
            group.add_argument(*spellings, help=text, **options)
    return parser
