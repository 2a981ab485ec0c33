"""Longitudes and latitudes as people write them: decimal, or in degrees, minutes and seconds."""

import re

import numpy as np
import pandas as pd

from roaf.estimator.core.checks import Array
from roaf.experiments.fields.reading.cells import values as parse

LETTERS = {"longitude": "EW", "latitude": "NS"}
LIMITS = {"longitude": 360, "latitude": 90}
NUMBER = r"\d+(?:[.,]\d*)?"
MINUTE, SECOND = "['′’´`]|min|m", "[\"”]|''|′′|’’|´´|sec"
ANGLE = re.compile(
    rf"(?P<before>[-+a-z]?)\s*(?P<degrees>{NUMBER})"
    rf"(?:(?:\s*(?:[°º˚*:_-]|deg|[do])\s*|\s+)(?P<minutes>{NUMBER})"
    rf"(?:(?:\s*(?:{MINUTE}|[:_-])\s*|\s+)(?P<seconds>{NUMBER})\s*(?:{SECOND}|s(?=\s*[a-z]))?"
    rf"|\s*(?:{MINUTE})?)|\s*(?:[°º˚]|deg)?)"
    r"\s*(?P<after>north|south|east|west|[a-z]?)",
    re.I,
)


def angles(column: pd.Series, kind: str, fail: parse.Fail) -> Array:
    """In degrees east or north, and NaN where missing."""
    values = parse.plain_numbers(column)
    if values is None:
        text = parse.text_of(column).str.replace("−", "-")
        spelled = text.str.fullmatch(f"{parse.ANY_NUMBER}|")
        commas = parse.has_decimal_commas(column[spelled])
        values = parse.numbers(text.where(spelled, ""), fail, commas)
        known = {cell: _angle(cell, kind) for cell in text[~spelled].unique()}
        values[~spelled] = text[~spelled].map(known).to_numpy(dtype=float)
        if (bad := ~spelled & np.isnan(values)).any():
            example = f"35.5 or 35°30'{LETTERS[kind][1]}"
            fail(column, bad, f"is not a {kind} such as {example}")
    values[np.isin(values, (999, 999.9, 999.99, 9999, 99999))] = np.nan
    if kind == "latitude":
        values[np.isin(np.abs(values), (99, 99.9, 99.99, 99.999))] = np.nan
    if (beyond := np.abs(values) > LIMITS[kind]).any():
        fail(column, beyond, f"is not a {kind} in degrees")
    return values


def _angle(text: str, kind: str) -> float:
    """NaN if it is no angle of this kind."""
    found = ANGLE.fullmatch(text)
    if not found or (found["before"] and found["after"]):
        return np.nan
    side = (found["before"] or found["after"] or "+")[0].upper()
    parts = [x.replace(",", ".") for x in found.group("degrees", "minutes", "seconds") if x]
    if len(parts) == 1 and (packed := re.fullmatch(r"(\d{2,3})(\d\d(?:\.\d*)?)", parts[0])):
        parts = list(packed.groups())  # 3530.0W, as a GPS receiver writes it
    whole = all(float(part).is_integer() for part in parts[:-1])
    if side not in f"+-{LETTERS[kind]}" or not whole or any(float(x) >= 60 for x in parts[1:]):
        return np.nan
    size = sum(float(part) / 60**place for place, part in enumerate(parts))
    return -size if side in "-SW" else size


def joined(degrees: pd.Series, further: list[pd.Series]) -> pd.Series:
    """One column of text from those of degrees, minutes, seconds and hemisphere."""
    text = parse.text_of(degrees)
    complete = text != ""
    for column in further:
        part = parse.text_of(column)
        text, complete = text + " " + part, complete & (part != "")
    return text.where(complete, "").rename(degrees.name)
