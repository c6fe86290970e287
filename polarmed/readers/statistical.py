"""SPSS, Stata and SAS files. User-defined missing values arrive as nulls."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import polars as pl

from polarmed.errors import InputError, warn
from polarmed.readers.request import Request, Use, need

READERS = {
    ".sav": "read_sav",
    ".zsav": "read_sav",
    ".por": "read_por",
    ".dta": "read_dta",
    ".sas7bdat": "read_sas7bdat",
    ".xpt": "read_xport",
}


def _interpret(
    values: pl.Series, labels: Mapping[Any, str], measure: str | None, use: Use
) -> pl.Series:
    """Codes become their labels only where they name categories, and all of them have one."""
    if values.dtype == pl.String:
        return values.str.strip_chars().replace("", None)
    if not values.dtype.is_numeric() or use == "number":
        return values
    values = values.fill_nan(None) if values.dtype.is_float() else values
    codes = values.drop_nulls().unique().sort().to_list()
    names = [labels.get(code) for code in codes]
    labelled = len(codes) > 0 and None not in names and len(set(names)) == len(names)
    nominal = measure == "nominal" and use == "either"
    if labelled and (nominal or use in ("key", "category")):
        return values.replace_strict(codes, names, return_dtype=pl.Enum(map(str, names)))
    if (
        use == "either"
        and len(codes) > 2
        and (labelled or (nominal and labels))
        and measure != "scale"
    ):
        warn(
            f"{values.name} has value labels but is used as a number. "
            "Wrap it in factor() if they name categories."
        )
    whole = use in ("key", "category") and all(
        float(code).is_integer() and abs(code) < 2**53 for code in codes
    )
    return values.cast(pl.Int64) if whole else values


def _is_whole_transport_file(path: Path, rows: int, row_bytes: int) -> bool:
    """The reader stops quietly where a file is cut. A whole one is padded to 80-byte records."""
    content = path.read_bytes()
    end = content.find(b"HEADER RECORD*******OBS") + 80 + rows * row_bytes
    return len(content) % 80 == 0 and not content[end:].strip(b" \0")


def read_statistical(path: Path, request: Request) -> tuple[list[str], pl.DataFrame]:
    """All the file's column names, and the wanted columns."""
    pyreadstat = need("pyreadstat", "readstat", str(path))
    read = getattr(pyreadstat, READERS[path.suffix.lower()])
    encoding = {} if request.encoding is None else {"encoding": request.encoding}
    try:
        frame, about = read(str(path), output_format="polars", **encoding)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise InputError(f"{path} cannot be read; it may be cut short: {error}") from None
    row_bytes = sum(about.variable_storage_width.values())
    if path.suffix.lower() == ".xpt" and not _is_whole_transport_file(
        path, frame.height, row_bytes
    ):
        raise InputError(f"{path} ends in the middle of a row; it may be cut short.")
    columns = [
        _interpret(
            frame.to_series(k).alias(repr(name)),
            about.variable_value_labels.get(frame.columns[k], {}),
            about.variable_measure.get(frame.columns[k]),
            request.uses.get(name, "unknown"),
        ).alias(name)
        for name, k in request.match(frame.columns, str(path)).items()
    ]
    return frame.columns, pl.DataFrame(columns)
