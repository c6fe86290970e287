"""Rows of text cells, from a text file or a sheet: find the header and keep the wanted columns."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import polars as pl

from polarmed.errors import InputError, warn
from polarmed.readers.request import Request, fold

Line = tuple[int, Sequence[str]]  # a line's number, counted from 1, and its cells
SAMPLE_LINES = 200
_ROWS_AT_ONCE = 50_000
_SUMMARY_ROW = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)


@dataclass(frozen=True)
class Grid:
    file: str
    header: list[str]
    # Trimmed text. Each Series has its name in quotes, which Polars cannot take for a pattern.
    cells: dict[str, pl.Series]
    lines: pl.Series
    separator: str | None  # None for a sheet


def has_content(line: Line) -> bool:
    return any(map(str.strip, line[1]))


def names_wanted(cells: Sequence[str], request: Request) -> bool:
    return len(set(map(fold, cells)) & set(map(fold, request.uses))) >= 2


def _find_header(sample: Sequence[Line], request: Request) -> int:
    """The first line that names the wanted columns, or else fills most of the table's width."""
    for position, (_, cells) in enumerate(sample):
        if names_wanted(cells, request):
            return position
    ((width, _),) = Counter(len(cells) for _, cells in reversed(sample)).most_common(1)
    filled = [sum(bool(cell.strip()) for cell in cells) for _, cells in sample]
    for position, (_, cells) in enumerate(sample):
        if (
            len(cells) >= width - 1
            and 2 * filled[position] > max(filled)
            and not cells[0].startswith("# ")
        ):
            return position
    return 0


def build_grid(file: str, lines: Iterable[Line], request: Request, separator: str | None) -> Grid:
    content = filter(has_content, lines)
    sample = list(islice(content, SAMPLE_LINES))
    if not sample:
        raise InputError(f"{file} is empty.")
    first = _find_header(sample, request)
    header = [cell.strip() for cell in sample[first][1]]
    while not header[-1]:
        header.pop()
    if len(sample) == first + 1:
        raise InputError(f"{file} has no rows below its header; it may be cut short.")
    places, width = request.match(header, file), len(header)

    body = chain(sample[first + 1 :], content)
    columns = {name: pl.Series(repr(name), [], pl.String) for name in places}
    numbers = []
    while batch := list(islice(body, _ROWS_AT_ONCE)):
        for number, cells in batch:
            if len(cells) < width or (len(cells) > width and has_content((number, cells[width:]))):
                cause = (
                    "the file may be cut short"
                    if len(cells) < width
                    else "a value may hold the separator"
                )
                raise InputError(
                    f"{file}, line {number}: {len(cells)} fields, but the header "
                    f"has {width}; {cause}."
                )
        numbers += [number for number, _ in batch]
        for name, k in places.items():
            columns[name].append(
                pl.Series([cells[k].strip() for _, cells in batch], dtype=pl.String)
            )
    if label := _SUMMARY_ROW.fullmatch(next(cell for cell in map(str.strip, cells) if cell)):
        warn(
            f"{file}, line {number}: the last row starts with {label[0]!r}, and is read as "
            "data. Remove it if it is not."
        )
    return Grid(file, header, columns, pl.Series(numbers), separator)
