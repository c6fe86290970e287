"""Where the records of a block of CSV end, and how many fields each has.

Polars pads short rows and, when it reads some columns only, overlooks long ones; and it knows no
line numbers. So each block is checked first, at the speed of NumPy, with one bit for each byte.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint64]
Places = NDArray[np.int64]
_ONE, _LAST = np.uint64(1), np.uint64(63)
_CACHED_BYTES = 1 << 18  # a part that stays in the processor's cache between its searches


@dataclass(frozen=True)
class Records:
    ends: Places  # just after each record's line feed
    lines: Places  # the line of the block on which each ends, counted from 1
    fields: Places
    blank: NDArray[np.bool_]


def _mark(block: bytes, size: int, characters: str) -> list[Bits]:
    """For each character, where it is in the block's first ``size`` bytes."""
    data = np.frombuffer(block, np.uint8, size)
    packed = np.zeros((len(characters), size // 64 + 1), "<u8")
    for start in range(0, size, _CACHED_BYTES):
        part = data[start : start + _CACHED_BYTES]
        for bits, code in zip(packed.view(np.uint8), characters.encode(), strict=True):
            if block.find(code, start, start + len(part)) >= 0:
                found = np.packbits(part == code, bitorder="little")
                bits[start // 8 : start // 8 + len(found)] = found
    return list(packed)


def _places(bits: Bits) -> Places:
    octets = bits.view(np.uint8)
    used = np.flatnonzero(octets != 0)
    found = octets[used]
    if (found & (found - 1)).any():  # two in eight bytes
        return np.flatnonzero(np.unpackbits(octets, bitorder="little").view(bool))
    return 8 * used + np.bitwise_count(found - 1)


def _after(bits: Bits) -> Bits:
    """The bytes that follow the marked ones."""
    moved = bits << _ONE
    moved[1:] |= bits[:-1] >> _LAST
    return moved


def _count_per_record(bits: Bits, ends: Places) -> Places:
    words = ends >> 6
    through = np.cumsum(np.bitwise_count(bits), dtype=np.int64)[words]
    before = through - np.bitwise_count(bits[words] >> (ends & 63).view(np.uint64))
    return np.diff(before, prepend=0)


def _between(quotes: Bits) -> Bits:
    """The bytes from each opening quote up to its closing one: a running parity."""
    inside = quotes.copy()
    for shift in (1, 2, 4, 8, 16, 32):
        inside ^= inside << np.uint64(shift)
    inside[1:] ^= -np.bitwise_xor.accumulate(inside >> _LAST)[:-1]
    return inside


def _quotes_whole_fields(quotes: Bits, inside: Bits, edges: Bits, returns: Bits) -> bool:
    may_open = _after(edges)
    may_open[0] |= _ONE
    opening = quotes & inside
    return (
        not (opening & ~may_open).any()
        and not (_after(quotes ^ opening) & ~(edges | returns)).any()
    )


def find_records(block: bytes, separator: str) -> Records | None:
    """The block's whole records, or None if parsers could differ on its quotes or line ends."""
    size = block.rfind(b"\n") + 1
    feeds, separators, quotes, returns = _mark(block, size, f'\n{separator}"\r')
    if returns.any() and (_after(returns) & ~feeds).any():
        return None
    ends = _places(feeds)
    lines = np.arange(1, len(ends) + 1)
    if quotes.any():
        inside = _between(quotes)
        if not _quotes_whole_fields(quotes, inside, separators | feeds | quotes, returns):
            return None
        separators &= ~inside
        if (feeds & inside).any():
            outside = (inside[ends >> 6] >> (ends & 63).view(np.uint64)) & _ONE == 0
            ends, lines = ends[outside], lines[outside]
    if not len(ends):
        return None
    blank = np.zeros(len(ends), bool)
    # Only a record that starts with one of these can be blank.
    data, is_filler = np.frombuffer(block, np.uint8), np.zeros(256, bool)
    is_filler[list(f'\n{separator}"\r '.encode())] = True
    if is_filler[data[0]] or is_filler[data[ends[:-1] + 1]].any():
        filler = separators | quotes | returns | feeds | _mark(block, size, " ")[0]
        blank = _count_per_record(~filler, ends) == 0
    return Records(ends + 1, lines, _count_per_record(separators, ends) + 1, blank)
