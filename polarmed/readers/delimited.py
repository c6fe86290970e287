"""CSV and TSV files: their encoding, their separator and their lines."""

import codecs
import csv
import gzip
import io
import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from polarmed.errors import InputError
from polarmed.readers.grid import SAMPLE_LINES, Grid, Line, build_grid, has_content
from polarmed.readers.request import Request

_MARKS = {  # UTF-32's marks start with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = "\t;|,"  # in a tie the comma loses, since it may be a decimal mark
_NOT_WESTERN = re.compile(r"(?:(?![€–—…“”‘’«»\xa0])[^\x00-\x7f]){4,}")  # how other scripts come out
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*(?=[\r\n])', re.IGNORECASE)


def _detect_encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[0:2000:2], content[1:2000:2]
    if max(even.count(0), odd.count(0)) > len(even) / 2:
        return "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    # Any valid multi-byte character marks the file as UTF-8, whose damage must then be reported.
    return (
        "utf-8" if content.isascii() or not content.decode(errors="ignore").isascii() else "cp1252"
    )


def _decode(file: str, content: bytes, encoding: str | None) -> str:
    guessed, encoding = encoding is None, encoding or _detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{file}, line {line}: the text is not valid {encoding}. Name the right one with the "
            "encoding option, or check whether the file is cut short."
        ) from None
    if "\0" in text:
        raise InputError(f"{file} holds binary data, not text. Check its format and its extension.")
    if guessed and encoding == "cp1252" and (garbled := _NOT_WESTERN.search(text)):
        raise InputError(
            f"{file} is not UTF-8, and {garbled[0]!r} does not look like Windows-1252 either. "
            "Name its code page with the encoding option."
        )
    # One spelling of each accented letter, or two levels could look the same.
    return unicodedata.normalize("NFC", text.lstrip("\ufeff").removesuffix("\x1a"))


def _split(file: str, text: str, separator: str, strict: bool = True) -> Iterator[Line]:
    stream = io.StringIO(text, newline="")
    # Strict parsing catches a file that ends inside quotes, but not padding after a closing quote.
    padding = re.compile(rf'" +(?={re.escape(separator)}|\r|\n|$)')
    lines = (padding.sub('"', line) if '" ' in line else line for line in stream)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error as error:
        if strict:
            raise InputError(
                f"{file}, line {reader.line_num}: a quote is not closed properly ({error}); "
                "the file may be cut short."
            ) from None


def _detect_separator(file: str, text: str) -> str:
    """The one that cuts most lines into the same number of fields."""

    def agreement(separator: str) -> int:
        lines = islice(
            filter(has_content, _split(file, text[:2_000_000], separator, False)), SAMPLE_LINES
        )
        widths = Counter(len(cells) for _, cells in lines if len(cells) > 1)
        return max(widths.values(), default=0)

    return max(_SEPARATORS, key=agreement)


def read_delimited(path: Path, request: Request) -> Grid:
    file, content = str(path), path.read_bytes()
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{file} cannot be decompressed: {error}") from None
    text, separator = _decode(file, content, request.encoding), request.separator
    if declared := _DECLARED.match(text):
        text, separator = text[declared.end() :], separator or declared[1]
    separator = separator or _detect_separator(file, text)
    return build_grid(file, _split(file, text, separator), request, separator)
