"""A text file as a table of strings, whatever its encoding, separator and preamble."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

import pandas as pd

from roaf.experiments.errors import UserError

SEPARATORS = ("\t", ";", ",", "|", " ")
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
PACKED: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh.1AY": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
WORD = re.compile(r'"[^"]*"|\d{4}-\d\d-\d\d \d\d?:\S+|\S+?\s*(?:\([^)]*\)|\[[^\]]*\])|\S+')
Row = tuple[int, list[str]]


def _unpacked(path: Path) -> bytes:
    raw = path.read_bytes()
    unpack = next((each for mark, each in PACKED.items() if re.match(mark, raw, re.S)), bytes)
    try:
        raw = unpack(raw)
    except (EOFError, OSError, ValueError, lzma.LZMAError, zlib.error) as error:
        raise UserError(f"{path} is compressed, and damaged or cut short") from error
    if raw.startswith((b"CDF\x01", b"CDF\x02", b"\x89HDF")):
        raise UserError(f"{path} is a compressed NetCDF file; unpack it first")
    return raw


def decode(path: Path) -> str:
    """What is not Unicode is taken as Windows-1252: digits are the same in all code pages."""
    raw = _unpacked(path)
    encoding = next((name for mark, name in MARKS if raw.startswith(mark)), "utf-8")
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UserError(f"{path} is a spreadsheet or an archive; save or unpack it as CSV")
    if encoding == "utf-8" and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "utf-16-be" if raw[:200:2].count(0) > raw[1:200:2].count(0) else "utf-16-le"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise UserError(f"{path} is not valid {encoding} text; it may be cut short") from None
        text = raw.decode("cp1252", errors="replace")
    text = re.sub("[\ufeff\u200b\u200e\u200f\x1a]", "", text).replace("º", "°").rstrip("\0")
    if "\0" in text:
        raise UserError(f"{path} is neither a text table nor NetCDF")
    return re.sub("\r+\n|\r", "\n", re.sub("[−–]", "-", unicodedata.normalize("NFKC", text)))


def _split(lines: list[str], first: int, separator: str) -> Iterator[Row]:
    """The line number and the cells of each row, from the line numbered `first`."""
    if separator == " ":
        for number, line in enumerate(lines, first):
            yield number, [word.strip('"') for word in WORD.findall(line)]
        return
    reader = csv.reader(io.StringIO("\n".join(lines)), delimiter=separator, skipinitialspace=True)
    number = first
    for cells in reader:
        yield number, [cell.strip() for cell in cells]
        number = first + reader.line_num


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(("#", "%", "//")) and not line.startswith("#N/A")


def _is_number(cell: str) -> bool:
    return bool(re.match(r"[-+]?[.,]?\d", cell))


def read_text(path: Path, is_header: Callable[[list[str]], bool]) -> pd.DataFrame:
    """Cells as text, indexed by line number. A units row becomes brackets in the column names.

    The header is the last line before the data that `is_header` accepts. Failing that, it is the
    first line of words that has as many cells as the first line of numbers.
    """
    lines = decode(path).split("\n")
    try:
        start, separator, names = _header(lines, is_header, path)
        rows = list(
            _split(
                [("" if _is_comment(line) else line) for line in lines[start:]],
                start + 1,
                separator,
            )
        )
        (_, below), *_ = [
            *_split([line.lstrip("#% ") for line in lines[start : start + 1]], 0, separator),
            (0, []),
        ]
    except csv.Error as error:
        raise UserError(f"{path} has a quote that is never closed ({error})") from error
    while names and not names[-1]:
        names.pop()
    rows = [
        (number, cells) for number, cells in rows if any(cells) and cells[: len(names)] != names
    ]
    rows = [
        (number, cells)
        for number, cells in rows
        if "--" not in (text := "".join(cells)) or text.strip("-=: ")
    ]
    if _is_units(below, len(names)) and below[: len(names)] != names:
        rows = [row for row in rows if row[0] != start + 1]
        units = [cell.strip("()[]") for cell in below] + [""] * len(names)
        names = [
            f"{name} [{unit}]" if unit and name else name
            for name, unit in zip(names, units, strict=False)
        ]
    if rows and any(
        re.fullmatch(r"(?i)(grand )?(totals?|sum|mean|average):?", cell) for cell in rows[-1][1]
    ):
        raise UserError(f"{path}, line {rows[-1][0]}: this looks like a row of totals; remove it")
    for number, cells in rows:
        if len(cells) < len(names) or any(cells[len(names) :]):
            hint = "; a decimal comma needs quotes or another separator" * (
                separator == "," and len(cells) > len(names)
            )
            raise UserError(
                f"{path}, line {number}: {len(cells)} columns, but the header on line "
                f"{start} has {len(names)}{hint}"
            )
        if "\n" in "".join(cells) and any(
            cell.count("\n") and cell.count(separator) >= len(names) - 1 > 0 for cell in cells
        ):
            raise UserError(
                f"{path}, line {number}: a quote is not closed, and swallows the rows below"
            )
    index = pd.Index([number for number, _ in rows], name="line")
    return pd.DataFrame([cells[: len(names)] for _, cells in rows], index, names, dtype=object)


def _is_units(cells: list[str], width: int) -> bool:
    words = [
        cell for cell in cells if cell and cell.lower() not in ("na", "nan", "n/a", "null", "-")
    ]
    numbers = [
        cell for cell in cells if _is_number(cell) and not re.fullmatch(r"1|1e-0?3|0\.001", cell)
    ]
    if not words or numbers or len(cells) > width and any(cells[width:]):
        return False
    return len(cells) == width and any(
        re.search(r"deg|°|^utc$|^yr$|^[\[(]|^[cm]?m$|^[KC]$", word, re.I) and word != "MM"
        for word in words
    )


def _header(
    lines: list[str], is_header: Callable[[list[str]], bool], path: Path
) -> tuple[int, str, list[str]]:
    """Its line number, the separator and the names."""
    found, wordy = None, []
    for number, line in enumerate(lines[:500], 1):
        splits = {
            sep: next(_split([line.lstrip("#% ") if _is_comment(line) else line], 0, sep), (0, []))[
                1
            ]
            for sep in SEPARATORS
        }
        for separator, cells in splits.items():
            numbers = sum(map(_is_number, cells))
            if not numbers and is_header(cells):
                better = found is None or not _is_comment(line) or _is_comment(lines[found[0] - 1])
                found = (number, separator, cells) if better else found
                break
            if (
                found
                and separator == found[1]
                and numbers >= 2
                and len(cells) >= len([c for c in found[2] if c])
                and not _is_comment(line)
            ):
                return found
        wordy.append((number, splits))
    if found:
        return found
    for separator in SEPARATORS:
        rows = [
            (number, splits[separator]) for number, splits in wordy if len(splits[separator]) > 1
        ]
        width = next(
            (
                len(cells)
                for _, cells in rows
                if sum(map(_is_number, cells)) >= max(1, len(cells) // 2)
            ),
            0,
        )
        for number, cells in rows:
            if len(cells) == width and not any(map(_is_number, cells)):
                return number, separator, cells
    raise UserError(f"{path} has no header line; it needs one with columns such as lon, lat, value")
