"""Quality flags: by the user's word, else by their stated meanings, else by a published scale."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from roaf.estimator.core.checks import Array
from roaf.experiments.fields.reading.cells.flag_words import verdict
from roaf.experiments.fields.reading.cells.values import text_of

Flag = int | str  # a word is in lower case, and a row with no flag has ""


@dataclass(frozen=True)
class Scale:
    name: str
    kept: Iterable[Flag]
    dropped: Iterable[Flag]


ARGO = Scale("Argo's", (0, 1, 2, 5, 8), (3, 4, 6, 7, 9))  # its reference table 2
ARGO_PROFILES = Scale("Argo's grades of whole profiles", "abcde", "f")  # its table 2a
QARTOD = Scale("QARTOD's", (1, 2), (3, 4, 9))
WOCE = Scale("WOCE's", (2, 6, 7, 8), (1, 3, 4, 5, 9))
GHRSST = Scale("GHRSST's", (4, 5), (0, 1, 2, 3))
COPERNICUS = Scale("Copernicus's", (0, 1, 2, 5, 6, 7, 8), (3, 4, 9))
COMMON = Scale("Argo's, Copernicus's, QARTOD's or WOCE's", COPERNICUS.kept, COPERNICUS.dropped)
# How a variable's name or its description names each.
NAMED = {
    r"quality level of sst|ghrsst": GHRSST,
    r"argo .*table 2a|^profile \w+ qc": ARGO_PROFILES,
    r"woce|whp|flag w": WOCE,
    r"qartod": QARTOD,
    r"copernicus|cmems|oceansites|seadatanet": COPERNICUS,
    r"argo": ARGO,
}
DESCRIPTIONS = "conventions", "Conventions", "quality_control_conventions", "long_name"
L2P = {"flag_masks": [1, 2, 4, 8, 16], "flag_meanings": "microwave land ice lake river"}


@dataclass
class Reading:
    """How a column was read, which of its flags are bad, and what the user should be warned of."""

    how: str
    bad: set[Flag]
    doubts: list[str] = field(default_factory=list)


def rejected(
    column: pd.Series, name: str, attributes: Mapping[Any, Any], good: Any = None
) -> tuple[Array, str]:
    """The rows that a column of flags rejects, and a note on how it was read.

    `attributes` are those of its variable, and `good` has the codes or the meanings that the user
    wants kept. The reading depends on which flags occur, and not on how often.
    """
    rows, distinct = pd.factorize(column, use_na_sentinel=False)
    cells = [x.decode(errors="replace") if isinstance(x, bytes) else x for x in distinct]
    texts = text_of(pd.Series(cells, dtype=object)).str.removeprefix("b'").str.strip("' \0")
    flags = [_flag(text) for text in texts]
    if "l2p_flags" in name.lower() and "flag_meanings" not in attributes:
        attributes = {**attributes, **L2P}
    reading = _read(set(flags), name, attributes, set(_listed(good)))
    if reading is None:
        return np.zeros(len(column), bool), (
            f"Warning: the flags in {name} follow no scheme that is certain, and are not used; "
            "name those to keep with --good-flags."
        )
    dropped = f"dropping {_shown(reading.bad)}" if reading.bad else "and none is bad"
    said = "; ".join([f"the flags in {name} are read {reading.how}, {dropped}", *reading.doubts])
    bad = np.array([flag in reading.bad for flag in flags], bool)[rows]
    return bad, f"{'Warning' if reading.doubts else 'Note'}: {said}."


def _flag(text: str) -> Flag:
    """CDL writes a byte as `1b`, and a column with gaps has `1.0`."""
    number = re.fullmatch(r"([-+]?\d{1,19})(?:[.,]0*|u?[bsl])?", text, re.I)
    return int(number[1]) if number else re.sub(r"(?<=[a-z])(?=[A-Z])|\s+", "_", text).lower()


def _listed(stated: Any) -> list[Flag]:
    """An attribute or an option, which may be numbers, or text with spaces or commas."""
    items = np.ravel(np.asarray([] if stated is None else stated, dtype=object))
    text = " ".join(x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in items)
    return [_flag(word) for word in re.findall(r"[^\s,;\[\]'\"]+", text)]


def _shown(flags: Iterable[Flag]) -> str:
    ordered = sorted(flags, key=lambda flag: (isinstance(flag, str), flag))
    words = [str(flag)[:40] or "empty ones" for flag in ordered]
    return ", ".join(words[:8]) + f" and {len(words) - 8} more" * (len(words) > 8)


def _read(
    flags: set[Flag], name: str, attributes: Mapping[Any, Any], good: set[Flag]
) -> Reading | None:
    if not (present := flags - {""}):
        return Reading("as empty", set())
    values, masks = (_listed(attributes.get(f"flag_{kind}")) for kind in ("values", "masks"))
    words = _meanings(attributes.get("flag_meanings"), len(masks or values))
    stated = dict(zip(values, words, strict=True)) if len(values) == len(words) else {}
    # Good codes that lack 0 are meant for a scale that stands beside the bits.
    if masks and 0 not in good:
        return _by_bits(present, masks, values, words, good)
    if good:
        bad = {flag for flag in flags if not {flag, stated.get(flag)} & good}
        return Reading("by --good-flags", bad)
    scale = _named_scale(name, attributes)
    if stated:
        return _by_meanings(present, stated, scale)
    scale = scale or _likely_scale(present, name)
    reading = _by_scale(present, scale) if scale else _by_words(present)
    if reading and words:
        reading.doubts.append("its flag_meanings do not pair with its flag_values")
    return reading


def _meanings(stated: Any, count: int) -> list[str]:
    """CF parts them by spaces, but some files have phrases in a list or between commas."""
    phrases = re.split("[,;]", stated) if isinstance(stated, str) else stated
    if phrases is not None and np.size(phrases) == count > 1:
        stated = ["_".join(str(phrase).split()) for phrase in phrases]
    return [str(word) for word in _listed(stated)]


def _named_scale(name: str, attributes: Mapping[Any, Any]) -> Scale | None:
    """A name counts only where the attributes name none."""
    for text in [*(attributes.get(key, "") for key in DESCRIPTIONS), name]:
        words = " ".join(re.findall(r"[a-z\d]+", str(text).lower()))
        for form, scale in NAMED.items():
            if re.search(rf"\b({form})\b", words):
                return scale
    return GHRSST if re.search("quality[ _]?level", name, re.I) else None


def _likely_scale(present: set[Flag], name: str) -> Scale | None:
    """For bare numbers, unless they could as well be yes and no, or grades that rise to 5."""
    numbers = {flag for flag in present if isinstance(flag, int)}
    digits, checked = numbers & set(range(10)), re.search("qc|qf|flag|control", name, re.I)
    counted_from_zero = 0 in digits and digits <= {0, 1, 2}
    rising = 5 in digits and digits <= set(range(6)) and not (checked and digits & {1, 2})
    scores = len(numbers - digits) > len(digits)
    telling = digits & ({1, 2, 3, 4, 9} if checked else {1, 2})
    return COMMON if telling and not (counted_from_zero or rising or scores) else None


def _by_scale(present: set[Flag], scale: Scale) -> Reading | None:
    kept = {*scale.kept} | {flag for flag in present if verdict(str(flag)) in ("good", "neutral")}
    if not present & {*scale.kept, *scale.dropped}:
        return _by_words(present)
    foreign = present - kept - {*scale.dropped}
    doubts = [f"that scale has no {_shown(foreign)}"] if foreign else []
    return Reading(f"as {scale.name}", present - kept, doubts)


def _by_words(present: set[Flag]) -> Reading | None:
    verdicts = {flag: verdict(str(flag)) for flag in present}
    if not (unknown := {flag for flag in present if verdicts[flag] == "unknown"}) < present:
        return None
    bad = {flag for flag in present if verdicts[flag] == "bad"}
    return Reading("by their words", bad, _kept_in_doubt(unknown))


def _kept_in_doubt(meanings: Iterable[Flag]) -> list[str]:
    shown = _shown(meanings)
    return [f"rows with {shown} are kept, which --good-flags can change"] if shown else []


def _by_meanings(present: set[Flag], stated: dict[Flag, str], scale: Scale | None) -> Reading:
    verdicts = {code: verdict(word) for code, word in stated.items()}
    how = "by their flag_meanings"
    # GHRSST's producers word its levels freely. Only a scale that runs the other way is not it.
    rising = verdicts.get(5, "bad") != "bad" and "good" not in (verdicts.get(0), verdicts.get(1))
    if scale is GHRSST and rising:
        verdicts |= {code: "good" for code in scale.kept if verdicts.get(code) != "bad"}
        verdicts |= dict.fromkeys(scale.dropped, "bad")
        how = f"as {scale.name}"
    verdicts |= {word: verdicts[code] for code, word in stated.items()}
    unlisted = present - set(verdicts)
    bad = {flag for flag in present if verdicts.get(flag) == "bad"}
    unknown = {stated.get(flag, flag) for flag in present if verdicts.get(flag) == "unknown"}
    if "good" not in verdicts.values():  # it lists only faults, or is not about quality at all
        return Reading(how, bad, _kept_in_doubt(unknown | unlisted))
    doubts = [f"its flag_values have no {_shown(unlisted)}"] if unlisted else []
    return Reading(how, bad | unlisted, doubts + _kept_in_doubt(unknown))


def _by_bits(
    present: set[Flag], masks: list[Any], values: list[Any], words: list[str], good: set[Flag]
) -> Reading | None:
    """By section 3.5 of CF. With `values`, each mask cuts out a field that is compared to one."""
    numeric = all(isinstance(each, int) for each in (*masks, *values))
    if not numeric or not words or len(values) not in (0, len(masks)):
        return None
    chosen, bad, unknown = good & set(words), set[Flag](), set[Flag]()
    verdicts = {word: verdict(word) for word in words}
    if chosen:
        verdicts = {word: "neutral" if word in chosen else "bad" for word in words}
    listed = int(np.bitwise_or.reduce(np.array(masks[: len(words)], dtype=object)))
    for code in present:
        if not isinstance(code, int) or (code & ~listed and code > 0):
            unknown.add(code)
        if not isinstance(code, int):
            continue
        for index, (mask, word) in enumerate(zip(masks, words, strict=False)):
            holds = (code ^ values[index]) & mask == 0 if values else code & mask or code == mask
            if holds and verdicts[word] == "bad":
                bad.add(code)
            elif holds and verdicts[word] == "unknown":
                unknown.add(word)
            elif mask and not holds and not values and verdicts[word] == "good":
                unknown.add(f"{word} unset")
    doubts = _kept_in_doubt(unknown - bad)
    if len(words) != len(masks):
        doubts.append(f"it has {len(masks)} flag_masks but {len(words)} flag_meanings")
    return Reading("as bits, by " + ("--good-flags" if chosen else "their flag_masks"), bad, doubts)
