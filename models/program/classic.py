"""Whether a classic NetCDF file is whole.

The library refuses a NetCDF-4 file that is too short, but reads zeros beyond the end of a classic
one. So the length that a classic file needs is worked out from its header.
"""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

CLASSIC = b"CDF\x01", b"CDF\x02", b"CDF\x05"
TYPE_BYTES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def damage(path: Path) -> str | None:
    """What is wrong with a classic file that ends before its last value."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if (mark := file.read(4)) not in CLASSIC:
            return None
        try:
            needed = _Header(file, size, version=mark[3]).end_of_values()
        except (EOFError, LookupError):
            return "is damaged or cut short in its header"
    return f"is cut short: it has {size:,} of {needed:,} bytes" if size < needed else None


def _padded(size: int) -> int:
    return size + -size % 4


class _Header:
    """Walks through the header, as Unidata's specification of the classic formats lays it out."""

    def __init__(self, file: BinaryIO, size: int, version: int) -> None:
        self.file, self.size = file, size
        self.count_bytes = 8 if version == 5 else 4
        self.offset_bytes = 4 if version == 1 else 8

    def end_of_values(self) -> int:
        records = self._count()
        lengths = [self._count() for _ in self._named_items()]
        self._skip_attributes()
        ends, in_records = [0], []
        for _ in self._named_items():
            shape = [lengths[self._count()] for _ in range(self._count())]
            self._skip_attributes()
            size = TYPE_BYTES[self._number(4)] * math.prod(filter(None, shape))
            self._count()  # the size again, which overflows for large variables
            start = self._number(self.offset_bytes)
            if shape[:1] == [0]:  # the unlimited axis is stated to have the length 0
                in_records.append((start, size))
            else:
                ends.append(start + size)
        if records:
            sizes = [size for _, size in in_records]
            stride = sizes[0] if len(sizes) == 1 else sum(map(_padded, sizes))
            ends += [start + (records - 1) * stride + size for start, size in in_records]
        return max(ends)

    def _number(self, width: int) -> int:
        if len(raw := self.file.read(width)) < width:
            raise EOFError
        return int.from_bytes(raw, "big")

    def _count(self) -> int:
        return self._number(self.count_bytes)

    def _skip(self, size: int) -> None:
        self.file.seek(min(self.file.tell() + _padded(size), self.size))

    def _named_items(self) -> Iterator[None]:
        """Pauses after the name of each item in a list of axes, attributes or variables."""
        self._number(4)
        for _ in range(self._count()):
            self._skip(self._count())
            yield

    def _skip_attributes(self) -> None:
        for _ in self._named_items():
            self._skip(TYPE_BYTES[self._number(4)] * self._count())
