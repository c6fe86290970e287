"""The command line's flags, as the keys of a job."""

import argparse
import tomllib
from collections.abc import Callable, Sequence
from typing import Any

from polarmed._version import __version__
from polarmed.errors import SpecError
from polarmed.estimators import REGISTRY

EXIT_CODES = """exit codes:
  0    finished, even if some groups have no result
  1    the data do not allow the analysis, or an unexpected error
  2    the command or job file is wrong
  3    an input file cannot be read
  4    the output cannot be written, or its folder is busy, foreign or another job's
  5    the cluster cannot be reached, or failed
  130  interrupted"""

_MANY: dict[str, Any] = {"action": "append", "metavar": "COL"}
_FLAG: dict[str, Any] = {"action": "store_true"}
_FLAGS: dict[str, list[tuple[str, str, dict[str, Any]]]] = {
    "model": [
        ("formula", "such as 'y ~ m(m1, m2) + x + covariates(age)'", {}),
        ("x", "an exposure, instead of a formula; repeat for more", _MANY),
        ("m", "a mediator; repeat for more", _MANY),
        ("y", "the outcome", {"metavar": "COL"}),
        ("covariates", "a covariate; repeat for more", _MANY),
        ("model", "parallel (default) or serial", {}),
        ("by", "a column whose groups are analysed separately; repeat for more", _MANY),
        ("moderator", "a column that changes paths", {"metavar": "COL"}),
        ("moderates", "a (default), b, direct; separated by commas", {"action": "append"}),
        ("moderator-at", "the moderator's value for ordinary effects", {"type": float}),
        ("levels", "a column and its levels, reference first", {"action": "append", "nargs": "+"}),
    ],
    "method and test": [
        ("method", ", ".join(REGISTRY) + "; default mm", {}),
        (
            "setting",
            "of the method, such as efficiency=0.95",
            {"action": "append", "metavar": "KEY=VALUE"},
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
        ("adjust", "adjust p-values: bh, by, holm or bonferroni", {"metavar": "METHOD"}),
        ("heterogeneity", "pool each effect over the groups", _FLAG),
        ("compare", "test the differences between all pairs of groups", _FLAG),
        (
            "reference",
            "compare with this group only; a value per --by",
            {"action": "append", "metavar": "KEY"},
        ),
        ("at", "a moderator value for conditional effects; repeat for more", {"action": "append"}),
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
        ("sheet", "the name of a workbook's sheet", {}),
    ],
    "output and execution": [
        ("job", "a TOML file of these options; flags take precedence", {"metavar": "FILE"}),
        ("out", "write DIR/<table>/*.parquet instead of printing", {"metavar": "DIR"}),
        (
            "tables",
            "which tables to write; separated by commas",
            {"action": "extend", "nargs": "+"},
        ),
        ("report", "write an HTML report", {"metavar": "FILE"}),
        ("shards", "how many pieces the groups are dealt into", {"type": int}),
        ("scheduler", "run the shards on this Dask scheduler", {"metavar": "ADDRESS"}),
        ("overwrite", "replace a different job in DIR", _FLAG),
        ("n-threads", "default: all cores", {"type": int}),
        ("quiet", "show no progress", _FLAG),
    ],
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="polarmed", description="Robust mediation analysis.", allow_abbrev=False
    )
    parser.add_argument("--version", action="version", version=f"polarmed {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="analyse a simulated study")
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
            group.add_argument(f"--{name}", help=text, **options)
    return parser


def _value(text: str) -> Any:
    """A number if it is one, and otherwise the text."""
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        return text
    return value if type(value) in (int, float) else text


def _split_commas(texts: Sequence[str]) -> list[str]:
    return [word.strip() for text in texts for word in text.split(",")]


def job_keys(flags: dict[str, Any]) -> dict[str, Any]:
    """Flags in the form that a job file or a Python call has."""
    keys = {name: value for name, value in flags.items() if value != []}
    converters: dict[str, Callable[[Any], Any]] = {
        "tables": _split_commas,
        "moderates": _split_commas,
        "seed": _value,
        "at": lambda texts: list(map(_value, texts)),
        "levels": lambda lists: {name: levels for name, *levels in lists},
        "separator": lambda text: "\t" if text in ("tab", r"\t") else text,
    }
    keys |= {name: convert(keys[name]) for name, convert in converters.items() if name in keys}
    if settings := keys.pop("setting", None):
        if "method" not in keys or not all("=" in setting for setting in settings):
            raise SpecError("--setting takes KEY=VALUE, and goes with --method.")
        pairs = (setting.split("=", 1) for setting in settings)
        keys["method"] = {"name": keys["method"]} | {key: _value(value) for key, value in pairs}
    if keys.pop("quiet", False):
        keys["progress"] = False
    return keys
