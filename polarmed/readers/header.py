"""The top of a table: titles, the header, further header rows, and R's row names."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from polarmed.checks import show
from polarmed.errors import InputError
from polarmed.readers.markers import Markers
from polarmed.readers.numbers import looks_numeric
from polarmed.readers.remarks import Remarks, name_lines
from polarmed.readers.request import Request, fold

Line = tuple[int, Sequence[str]]  # a line's number, counted from 1, and its cells
SAMPLE_LINES = 200
KEEP_THEM = "To keep every row, give skip_rows as an empty list (--skip-rows none)."
_MOST_EXTRA_ROWS = 3
_ANSWER_KINDS = ("Response", "Open-Ended Response")  # in SurveyMonkey's second row
_NEARLY_A_NUMBER = re.compile(r"[<>≤≥~]?=? ?-?[\d.,]*\d ?\w{0,4}\+?")
_COUNTER_NAME = re.compile(
    r"(^|[^a-z])(n|t|i|no|nr|pp|vpn?|key|run|obs|row)($|[^a-z])|id($|[^a-z])|^id|#|num|code|subj"
    r"|partic|respond|case|person|patient|student|user|trial|index|idx|unit|record|sample|item"
    r"|seq|order|rank|time|day|week|month|year|wave"
)
_REMARK_NAME = re.compile(r"note|comment|remark|memo|bemerk|komment")


@dataclass(frozen=True)
class Origin:
    """Where rows of cells come from."""

    file: str
    separator: str | None = None  # None if the cells had types of their own
    unit: str = "line"
    first_lines: Sequence[str] = field(default=(), repr=False)  # as written, with their quotes

    def name(self, rows: Sequence[Line]) -> str:
        return name_lines(self.file, self.unit, [number for number, _ in rows])


@dataclass(frozen=True)
class Header:
    names: list[str]
    rows: int  # how many rows of the sample precede the data
    shift: int = 0  # how many fields precede the first named one


def has_content(cells: Sequence[str]) -> bool:
    return any(map(str.strip, cells))


def count_wanted(cells: Sequence[str], request: Request) -> int:
    return len(set(map(fold, cells)) & set(map(fold, request.uses))) if request.uses else 0


def names_wanted(cells: Sequence[str], request: Request) -> bool:
    return count_wanted(cells, request) >= 2


def cells_of(rows: Sequence[Line], k: int) -> list[str]:
    return [cells[k] for _, cells in rows if k < len(cells)]


def numeric_columns(rows: Sequence[Line], markers: Markers) -> set[int]:
    """The columns in which numbers outnumber words."""
    return {
        k
        for k, cells in enumerate(zip_longest(*(cells for _, cells in rows), fillvalue=""))
        if sum(map(looks_numeric, cells)) > sum(map(markers.is_word, cells))
    }


def _locate(sample: Sequence[Line], request: Request) -> int:
    """The first line that names most wanted columns, or else fills most of the table's width."""
    counts = [count_wanted(cells, request) for _, cells in sample]
    if max(counts) >= 2:
        return counts.index(max(counts))
    ((width, _),) = Counter(len(cells) for _, cells in reversed(sample)).most_common(1)
    filled = [sum(map(bool, cells)) for _, cells in sample]
    for position, (_, cells) in enumerate(sample):
        if (
            len(cells) >= width - 1
            and 2 * filled[position] > max(filled)
            and not cells[0].startswith("# ")
        ):
            return position
    return 0


def _starts_survey(rows: Sequence[Line]) -> bool:
    """Whether these start with SurveyMonkey's rows: questions, and kinds of answer or items."""
    if len(rows) < 3:
        return False
    (_, questions), (_, items) = rows[:2]
    kinds = [k for k, item in enumerate(items) if item in _ANSWER_KINDS]
    if fold(questions[0]).replace("_", " ") == "respondent id" and not items[0]:
        return bool(kinds) or not any(map(looks_numeric, items))
    return (
        bool(kinds)
        and sum(map(bool, questions)) >= 2
        and (not items[0] or len(kinds) >= 2)
        and not any(map(looks_numeric, items))
        and all(k < len(questions) and questions[k] for k in kinds)
        and all(items[k] not in cells_of(rows[2:], k) for k in kinds)
    )


def _join_names(questions: Sequence[str], items: Sequence[str], request: Request) -> list[str]:
    """A question that spans several columns stands above the first; the items name them."""
    pairs = list(zip_longest(questions, items, fillvalue=""))
    counts = Counter([*questions, *items])
    names, question = [], ""
    for (own, item), following in zip(pairs, [*pairs[1:], ("", "")], strict=True):
        question = own or question
        spans = not own or (not following[0] and following[1] and "(please" not in following[1])
        both = f"{question} - {item}"
        if not item or item in _ANSWER_KINDS:
            names.append(own)
        else:
            usual = (item if counts[item] == 1 else both) if spans else own
            asked = (name for name in (usual, both, own, item) if name and request.wants(name))
            names.append(next(asked, usual))
    return names


def _count_descriptions(rows: Sequence[Line], markers: Markers) -> int:
    """How many rows under the names describe the columns, with questions, labels or units."""
    for position, (_, cells) in enumerate(rows[:_MOST_EXTRA_ROWS]):
        if any(re.match(r"""\{\s*["']ImportId["']""", cell) for cell in cells):  # Qualtrics
            return position + 1
    numeric = numeric_columns(rows[min(_MOST_EXTRA_ROWS, len(rows) // 2) :][:30], markers)
    for position, (_, cells) in enumerate(rows[: _MOST_EXTRA_ROWS + 1]):
        filled = {k: cells[k] for k in numeric if k < len(cells) and cells[k]}
        words = {k: cell for k, cell in filled.items() if markers.is_word(cell)}
        if (
            len(words) < 2
            or any(looks_numeric(c) or _NEARLY_A_NUMBER.fullmatch(c) for c in filled.values())
            or any(cell in cells_of(rows[position + 1 :], k) for k, cell in words.items())
        ):
            return position
    return 0


def _distinct(cells: Sequence[str]) -> bool:
    """Whether these could name rows: all different, and none a fraction."""
    fractions = (looks_numeric(cell) and not cell.isdecimal() for cell in cells)
    return all(cells) and len(set(cells)) == len(cells) and not any(fractions)


def _quotes_like_r(origin: Origin, rows: Sequence[Line]) -> bool:
    """R puts quotes around a row's name, even if it is a number, and none around numbers."""
    lines = [
        "".join(origin.first_lines[end - 1 - "".join(cells).count("\n") : end])
        for end, cells in rows
        if end <= len(origin.first_lines)
    ]
    bare = re.compile(rf"{re.escape(origin.separator or ',')}([-\d]|NA\b)")
    return 2 * sum(line.startswith('"') and bool(bare.search(line)) for line in lines) > len(lines)


def _has_row_names(
    origin: Origin, names: Sequence[str], rows: Sequence[Line], request: Request, remarks: Remarks
) -> bool:
    """R's write.table starts each row with its name, and gives that column no header."""
    longer = [row for row in rows if len(row[1]) == len(names) + 1]
    first, second, last = (cells_of(longer, k) for k in (0, 1, len(names)))
    others = sum(len(cells) >= len(names) for _, cells in rows) - len(longer)
    if len(longer) <= others or not _distinct(first):
        return False
    quoted = _quotes_like_r(origin, longer)
    counted = first == [str(k + 1) for k in range(len(first))]
    if any(last):
        # Unquoted decimal commas lengthen each row as well.
        split = origin.separator == "," and all(map(str.isdecimal, last))
        numbers = [int(cell) for cell in first if cell.isdecimal() and len(cell) < 19]
        return quoted or (len(longer) > 2 and not split and numbers == sorted(numbers))
    # Either the last column is empty, or every row ends with a separator too many.
    if request.wants(names[-1]) and not (quoted and counted):
        return False
    shifted = _REMARK_NAME.search(fold(names[-1])) and all(
        map(looks_numeric, cells_of(longer, len(names) - 1))
    )
    if _COUNTER_NAME.search(fold(names[0])):
        return _distinct(second) and bool(quoted or shifted or first == second)
    if quoted or shifted or not counted or len(longer) < 5:
        return bool(quoted or shifted)
    doubt = (
        f"{origin.name(longer[:1])}: the rows have one field more than the header, and start with "
        f"1, 2, 3, which may be {names[0]!r} or R's row names."
    )
    remedy = "Settle it with skip_rows, and the name of every field in the columns option."
    if request.uses:
        raise InputError(f"{doubt} {remedy}")
    remarks.add("row names", f"{doubt} They are read as {names[0]!r}.", remedy)
    return False


def _read_names(
    origin: Origin, sample: Sequence[Line], request: Request, remarks: Remarks
) -> tuple[list[str], int, int]:
    """The names, the position of their first row, and how many rows they take."""
    if request.keeps_every_row:
        return list(sample[0][1]), 0, 1
    first = 0 if isinstance(request.skip_rows, int) else _locate(sample, request)
    first = next((k for k in range(first, -1, -1)[:3] if _starts_survey(sample[k:])), first)
    if first:
        remarks.add(
            "titles",
            f"{origin.name(sample[:first])}: left out, as text above the header, starting with "
            f"{show(next(filter(None, sample[0][1])))}.",
        )
    if _starts_survey(sample[first:]):
        return _join_names(sample[first][1], sample[first + 1][1], request), first, 2
    return list(sample[first][1]), first, 1


def find_header(
    origin: Origin, sample: Sequence[Line], request: Request, remarks: Remarks
) -> Header:
    sample = [(number, [cell.strip() for cell in cells]) for number, cells in sample]
    if request.columns is None:
        names, first, height = _read_names(origin, sample, request, remarks)
    else:
        names, first, height = list(request.columns), 0, 0
    start = first + height
    if not request.keeps_every_row:
        start += _count_descriptions(sample[start:], Markers.of(request))
    if extra := sample[first + min(height, 1) : start]:
        remarks.add(
            "header rows",
            f"{origin.name(extra)}: read as part of the header and not as data, starting with "
            f"{show(next(filter(None, extra[0][1])))}.",
            KEEP_THEM,
        )
    named = origin.separator is not None and request.columns is None and names[-1]
    shift = bool(named and _has_row_names(origin, names, sample[start:], request, remarks))
    if shift:
        remarks.add(
            "row names",
            f"{origin.name(sample[start : start + 1])}: each row's first field has no header, and "
            "is left out as a row name of R.",
        )
    while not names[-1]:
        names.pop()
    if height and all(map(looks_numeric, names)) and not any(map(request.wants, names)):
        doubt = f"{origin.name(sample[first : first + 1])}: the header holds only numbers."
        remedy = "If the file has no header, give the names in the columns option."
        if request.uses:
            raise InputError(f"{doubt} {remedy}")
        remarks.add("no header", doubt, remedy)
    return Header(names, start, shift)
