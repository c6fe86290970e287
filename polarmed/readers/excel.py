"""Spreadsheets, as the same text cells that a CSV file gives."""

from pathlib import Path

from polarmed.checks import choice
from polarmed.errors import InputError
from polarmed.readers.grid import SAMPLE_LINES, Grid, build_grid, names_wanted
from polarmed.readers.request import Request, need


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # The exponent keeps a true number from ever looking like grouped thousands.
        return (
            str(int(cell))
            if cell.is_integer()
            else f"{cell!r}" + ("" if "e" in repr(cell) else "e0")
        )
    return str(cell)


def read_excel(path: Path, request: Request) -> Grid:
    calamine = need("python_calamine", "excel", str(path))
    try:
        with calamine.CalamineWorkbook.from_path(str(path)) as book:
            names = book.sheet_names
            names = names if request.sheet is None else [choice("sheet", request.sheet, names)]
            cells = {
                name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                for name in names
            }
    except calamine.CalamineError as error:
        raise InputError(
            f"{path} cannot be read as a workbook; it may be cut short: {error}"
        ) from None
    sheets = {name: [list(map(_text, row)) for row in rows] for name, rows in cells.items() if rows}
    fitting = [
        name
        for name, rows in sheets.items()
        if any(names_wanted(row, request) for row in rows[:SAMPLE_LINES])
    ]
    candidates = fitting or list(sheets)
    if len(candidates) > 1:
        raise InputError(
            f"{path} has data on the sheets {candidates}. Choose one with the sheet option."
        )
    return build_grid(
        str(path), enumerate(sheets[candidates[0]] if candidates else [], 1), request, None
    )
