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
TOTALS = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.I)
UNIT = re.compile(r"deg|°|^utc$|^yr$|^[\[(]|^[cm]?m$|^[KC]$", re.I)
Row = tuple[int, list[str]]  # a line's number and its cells
Header = tuple[int, str, list[str]]  # its line's number, the separator and the names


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
    except UnicodeDecodeError as error:
        ends_in_a_letter = (
            error.reason == "unexpected end of data" and not raw[: error.start].isascii()
        )
        if encoding != "utf-8" or ends_in_a_letter:
            raise UserError(f"{path} is not valid {encoding} text; it may be cut short") from None
        text = raw.decode("cp1252", errors="replace")
    if text.endswith("\0\0") and not text.rstrip("\0").endswith(("\n", "\r", "\x1a")):
        raise UserError(f"{path} ends in zero bytes within a line; it may be cut short")
    text = re.sub("[\ufeff\u200b\u200e\u200f\x1a]", "", text).replace("º", "°").rstrip("\0")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise UserError(f"{path} is neither a text table nor NetCDF: line {line} has a zero byte")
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


def _cells(line: str, separator: str) -> list[str]:
    return next((cells for _, cells in _split([line], 0, separator)), [])


def _is_comment(line: str) -> bool:
    return line.lstrip(' \t"').startswith(("#", "%", "//", "```")) and not line.startswith("#N/A")


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(re.match(r"[-+]?[.,]?\d", cell)) for cell in cells)


def read_text(path: Path, is_header: Callable[[list[str]], bool]) -> pd.DataFrame:
    """Cells as text, indexed by line number. A units row becomes brackets in the column names.

    The header is the last line before the data that `is_header` accepts. Failing that, it is the
    first line of words that has as many cells as the first line of numbers.
    """
    lines = decode(path).split("\n")
    try:
        start, separator, names = _header(lines, is_header, path)
        body = ["" if _is_comment(line) else line for line in lines[start:]]
        rows = list(_split(body, start + 1, separator))
        below = _cells("".join(lines[start : start + 1]).lstrip("#% "), separator)
    except csv.Error as error:
        raise UserError(f"{path} has a quote that is never closed ({error})") from error
    while names and not names[-1]:
        names.pop()
    width = len(names)
    rows = [(number, cells) for number, cells in rows if _is_data(cells) and cells[:width] != names]
    if _is_units(below, width) and below[:width] != names:
        rows = [row for row in rows if row[0] != start + 1]
        for column, unit in enumerate(cell.strip("()[]") for cell in below):
            names[column] += f" [{unit}]" if unit and names[column] else ""
    if rows and any(map(TOTALS.fullmatch, rows[-1][1])):
        raise UserError(f"{path}, line {rows[-1][0]}: this looks like a row of totals; remove it")
    for number, cells in rows:
        if len(cells) < width or any(cells[width:]):
            problem = f"{len(cells)} columns, but the header on line {start} has {width}"
            if separator == "," and len(cells) > width:
                problem += "; a decimal comma needs quotes or another separator"
            elif number == len(lines) and len(cells) < width:
                problem += "; the file may be cut short"
            raise UserError(f"{path}, line {number}: {problem}")
        broken = [cell for cell in cells if "\n" in cell]
        if broken and any(cell.count(separator) >= width - 1 > 0 for cell in broken):
            problem = "a quote is not closed, and swallows the rows below"
            raise UserError(f"{path}, line {number}: {problem}")
    if rows and rows[-1][0] == len(lines) and _is_cut(lines, rows):
        raise UserError(
            f"{path}, line {len(lines)}: the file seems cut short, at {rows[-1][1][-1]!r}; "
            "if it is whole, end it with a line break"
        )
    index = pd.Index([number for number, _ in rows], name="line")
    return pd.DataFrame([cells[:width] for _, cells in rows], index, names, dtype=object)


def _is_cut(lines: list[str], rows: list[Row]) -> bool:
    """Whether a last row with no line break stops within a quote, or short of the form that its
    last cell has in all the rows above. The less it lacks, the more rows it takes to tell."""
    if re.search(r'(^|[,;\t| ])"[^"]*$', lines[-1]) and lines[-1].count('"') % 2:
        return True
    *above, last = (cells[-1] for _, cells in rows[-200:])
    forms = {_form(cell) for cell in above}
    if len(forms) != 1 or re.fullmatch(r"-?99+|0", last):  # a fill value has a form of its own
        return False
    form = forms.pop()
    if not form.startswith("0") or not form[:-1].startswith(_form(last)):
        return False
    if re.search(r"\d[-.,:/]$", last):
        return True
    lost = min(map(len, above)) - len(last) - last.isdecimal()  # a whole number needs no point
    return len(above) >= (4 if last and lost > 1 else 30)


def _form(cell: str) -> str:
    """Every digit as 0, and a number's whole part as one 0."""
    return re.sub(r"^[-+]?0+(?=[.,]0*$|$)", "0", re.sub(r"\d", "0", cell))


def _is_data(cells: list[str]) -> bool:
    """Neither an empty row nor a ruled line."""
    text = "".join(cells)
    return bool(text.strip("-=: ") if "--" in text else text)


def _is_units(cells: list[str], width: int) -> bool:
    others = [cell for cell in cells if not re.fullmatch(r"1|1e-0?3|0\.001|MM", cell)]
    return len(cells) == width and not _count_numbers(others) and any(map(UNIT.search, others))


def _header(lines: list[str], is_header: Callable[[list[str]], bool], path: Path) -> Header:
    found, earlier = None, []
    for number, line in enumerate(lines[:500], 1):
        comment = _is_comment(line)
        splits = {sep: _cells(line.lstrip("#% ") if comment else line, sep) for sep in SEPARATORS}
        for separator, cells in splits.items():
            numbers = _count_numbers(cells)
            if not numbers and is_header(cells):
                if found is None or not comment or _is_comment(lines[found[0] - 1]):
                    found = number, separator, cells
                break
            below = found and separator == found[1] and len(cells) >= sum(map(bool, found[2]))
            if found and below and numbers >= 2 and not comment:  # the data have begun
                return found
        earlier.append((number, splits))
    if found:
        return found
    for separator in SEPARATORS:
        rows = [(number, each[separator]) for number, each in earlier if len(each[separator]) > 1]
        widths = [len(cells) for _, cells in rows if _count_numbers(cells) >= len(cells) // 2]
        for number, cells in rows:
            if len(cells) in widths[:1] and not _count_numbers(cells):
                return number, separator, cells
    raise UserError(f"{path} has no header line; it needs one with columns such as lon, lat, value")
